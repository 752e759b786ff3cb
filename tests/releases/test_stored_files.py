"""What each release stored opens whole, and its commands and routes are all there.

A release's folder was written by that release, from the first 40 hours of the example riverside: a data folder with
30 of them, its backup and its summary.json, and a spool that holds the last ten, unsent.
"""

import csv
import json
import tarfile
from pathlib import Path

import pytest
import typer.main
from pytest import approx

from pumpscope_service.cli import app
from tests.support.live import get, serving
from tests.support.programs import free_port, pumpscope

pytestmark = pytest.mark.parametrize(
    "release", sorted(path.parent for path in Path(__file__).parent.glob("*/backup.zip")), ids=lambda path: path.name
)


def unpacked(release, folder):
    with tarfile.open(release / "folders.tar.gz") as archive:
        archive.extractall(folder, filter="data")
    return folder / "data"


def succeeds(*arguments):
    done = pumpscope(*arguments)
    assert done.returncode == 0, done.stderr
    return done.stdout


def keys(value, path=""):
    """The path of every key in some JSON."""
    if isinstance(value, list):
        return {key for item in value for key in keys(item, f"{path}[]")}
    if isinstance(value, dict):
        return {key for name, item in value.items() for key in (f"{path}.{name}", *keys(item, f"{path}.{name}"))}
    return set()


@pytest.mark.slow
@pytest.mark.parametrize("source", ["folder", "backup"])
def test_a_data_folder_and_its_backup_give_the_same_report(release, source, tmp_path):
    data = unpacked(release, tmp_path) if source == "folder" else tmp_path / "restored"
    if source == "backup":
        succeeds("restore", release / "backup.zip", "--data", data)
    succeeds("report", release / "station.toml", "--data", data, "--out", tmp_path, "--format", "json")
    then, now = (json.loads((folder / "summary.json").read_text("utf-8")) for folder in (release, tmp_path))
    assert keys(then) <= keys(now)
    totals = ("energy_kwh", "volume_m3", "cost", "run_hours")
    assert [now[key] for key in totals] == approx([then[key] for key in totals], rel=1e-3)
    assert "Impeller on order" in succeeds("alarms", "journal", "--data", data)
    assert "historian" in succeeds("users", "list", "--data", data)


@pytest.mark.servers
def test_a_spool_is_sent_to_a_service_that_has_every_route(release, tmp_path):
    data, station, web, mqtt = unpacked(release, tmp_path), release / "station.toml", free_port(), free_port()
    with serving(tmp_path / "serve.log", web, station, "--data", data, "--mqtt-port", mqtt):
        paths = json.loads(get(web, "/api/v1/openapi.json")[1])["paths"]
        replay = "--spool", tmp_path / "spool", "--replay", release / "next.csv"
        succeeds("edge", station, "--broker", f"mqtt://127.0.0.1:{mqtt}", *replay)
    assert not list(tmp_path.rglob("*damaged*"))
    succeeds("export", "--data", data, "--out", tmp_path / "all.csv")
    with (tmp_path / "all.csv").open(encoding="utf-8-sig") as file:
        assert sum(row["tag"] == "LT01" for row in csv.DictReader(file)) == 40 * 12 + 1
    for route, parameters in json.loads((release / "routes.json").read_text()).items():
        method, path = route.split()
        assert set(parameters) <= {one["name"] for one in paths[path][method.lower()].get("parameters", [])}, route


def test_every_command_takes_its_flags(release):
    for path, flags in json.loads((release / "commands.json").read_text()).items():
        command = typer.main.get_command(app)
        for word in path.split():
            command = command.commands[word]
        assert set(flags) <= {flag for parameter in command.params for flag in parameter.opts}, path
