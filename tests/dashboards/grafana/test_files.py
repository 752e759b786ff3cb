"""The shipped files: that they are current, that they hang together, and that Grafana's types accept them."""

import json
import os
import re
import subprocess
from pathlib import Path

import pytest
import yaml

from tests.support.grafana import BOARDS, SHIPPED, provisioned
from tests.support.programs import pumpscope, require

MODULES = Path(__file__).parent / "schema" / "node_modules"
PANELS = {
    "stat": "stat",
    "bargauge": "bargauge",
    "timeseries": "timeseries",
    "state-timeline": "statetimeline",
    "xychart": "xychart",
    "table": "table",
}


def files(folder):
    return {path.relative_to(folder): path.read_text("utf-8") for path in folder.rglob("*") if path.is_file()}


def test_they_are_what_export_writes(tmp_path):
    assert pumpscope("grafana", "export", "--out", tmp_path).returncode == 0
    assert files(tmp_path) == files(SHIPPED), "run: pumpscope grafana export --out dashboards/grafana"


def test_export_takes_another_influxdb_and_refuses_a_faulty_address(tmp_path):
    pumpscope("grafana", "export", "--out", tmp_path, "--influx", "https://db:8086/", "--bucket", "no: $HOME")
    (source,) = yaml.safe_load((tmp_path / "datasources" / "pumpscope.yaml").read_text())["datasources"]
    assert (source["url"], source["jsonData"]["dbName"]) == ("https://db:8086", "no: $$HOME")
    done = pumpscope("grafana", "export", "--out", tmp_path / "other", "--influx", "http://me:hunter2@db")
    assert done.returncode == 1 and "--influx" in done.stderr and "hunter2" not in done.stderr
    assert not (tmp_path / "other").exists()


def values_of(key, node):
    if isinstance(node, dict):
        yield from [node[key]] if key in node else []
    for child in node.values() if isinstance(node, dict) else node if isinstance(node, list) else ():
        yield from values_of(key, child)


def test_every_uid_link_and_variable_resolves():
    (source,) = provisioned("datasources")["datasources"]
    rules = provisioned("alerting")["groups"][0]["rules"]
    assert {one["uid"] for one in values_of("datasource", [*BOARDS.values()])} == {source["uid"]}
    assert set(values_of("datasourceUid", rules)) == {source["uid"], "__expr__"}
    variables = {board["uid"]: {one["name"] for one in board["templating"]["list"]} for board in BOARDS.values()}
    assert len(variables) == 6
    reached = set()
    for board in BOARDS.values():
        used = set(re.findall(r"\$\{(\w+)", json.dumps(board)))
        assert used - {"__from", "__to", "__value", "__series", "__url_time_range"} == variables[board["uid"]]
        assert board["links"][0]["tags"] == board["tags"]
        for url in values_of("url", board):
            uid = re.match(r"/d/([\w-]+)\?", url)[1]
            assert set(re.findall(r"var-(\w+)=", url)) <= variables[uid]
            reached.add((board["title"], uid))
        cells = [
            (x, y)
            for place in values_of("gridPos", board)
            for x in range(place["x"], place["x"] + place["w"])
            for y in range(place["y"], place["y"] + place["h"])
        ]
        assert len(cells) == len(set(cells)) == 24 * (max(y for _, y in cells) + 1), "panels overlap or leave a hole"
    assert {("Fleet", "pumpscope-station"), ("Station", "pumpscope-pump")} <= reached


def test_a_bookmark_holds_only_what_the_user_chose():
    """One that held the level's factor would go on using it after the station file was mended."""
    variables = [one for board in BOARDS.values() for one in board["templating"]["list"]]
    assert {one["name"] for one in variables if not one.get("skipUrlSync")} == {"station", "pump", "setting", "tag"}


def nested(path, value):
    for key in reversed(path.split(".")):
        value = {key: value}
    return value


def declarations(board):
    """Each part of a dashboard, with the TypeScript type that it must have."""
    bare = [{key: value for key, value in panel.items() if key != "targets"} for panel in board["panels"]]
    marks = [{key: value for key, value in mark.items() if key != "target"} for mark in board["annotations"]["list"]]
    yield "Dashboard", board | {"panels": bare, "annotations": {"list": marks}}
    for panel in board["panels"]:
        module, config = PANELS[panel["type"]], panel["fieldConfig"]
        yield f"{module}.Options", panel["options"]
        settings = [
            nested(one["id"], one["value"]) for override in config["overrides"] for one in override["properties"]
        ]
        for standard in map(dict, [config["defaults"], *settings]):
            if "custom" in standard:
                yield f"Partial<Custom['{module}']>", standard.pop("custom")
            yield "Standard", standard


def test_panel_options_compile_against_grafana_s_schema(tmp_path):
    node = require("node")
    if not (MODULES / "typescript").is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("@grafana/schema is not installed; `make test` does it")
    types = MODULES / "@grafana" / "schema" / "dist" / "types"
    lines = [(MODULES.parent / "prelude.ts").read_text().replace("TYPES", str(types))]
    # Each of these must be refused, or the check proves nothing.
    faulty = [
        ("Partial<xychart.Options>", {"mapping": "automatic"}),
        ("Partial<Custom['timeseries']>", {"stacking": {"mod": "normal"}}),
        ("Standard", {"color": {"mode": "fixd"}}),
    ]
    parts = [part for board in BOARDS.values() for part in declarations(board)]
    for place, (kind, value) in enumerate([*parts, *faulty]):
        lines += ["// @ts-expect-error"] * (place >= len(parts))
        lines.append(f"const part{place}: AsJson<{kind}> = {json.dumps(value)};")
    (tmp_path / "node_modules").symlink_to(MODULES)
    (tmp_path / "boards.ts").write_text("\n".join(lines))
    options = "--noEmit --strict --skipLibCheck --target es2022 --module esnext --moduleResolution bundler"
    command = [node, MODULES / "typescript" / "bin" / "tsc", *options.split(), "boards.ts"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
