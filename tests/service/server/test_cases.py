"""Readings that arrive live give the figures that the same file gives at once."""

import json
import subprocess
import sys
from contextlib import ExitStack

import pytest

from tests.support.cases import CASES, case
from tests.support.influx import Influx
from tests.support.live import metric, serving
from tests.support.mosquitto import Mosquitto
from tests.support.programs import PUMPSCOPE, free_port, pumpscope, running, wait_until
from tests.support.relay import Relay

pytestmark = pytest.mark.servers


def summary(out, *command):
    done = pumpscope(*command, "--out", out, "--format", "json")
    assert done.returncode == 0, done.stderr
    return json.loads((out / "summary.json").read_text())


def leaves(node, path=""):
    if not isinstance(node, dict | list):
        return {path: node}
    items = node.items() if isinstance(node, dict) else enumerate(node)
    return {key: value for step, inner in items for key, value in leaves(inner, f"{path}/{step}").items()}


@pytest.fixture(scope="module")
def audited(tmp_path_factory):
    return summary(tmp_path_factory.mktemp("audit"), "audit", *case("blominmaki"))


@pytest.mark.parametrize("embedded", [False, True], ids=["Mosquitto and InfluxDB", "embedded"])
def test_a_replayed_workbook_gives_the_figures_of_its_audit(tmp_path, audited, embedded):
    (station, readings), store = case("blominmaki"), ["--data", tmp_path / "data"]
    with ExitStack() as stack:
        if embedded:
            port = free_port()
            url, where = f"mqtt://127.0.0.1:{port}", ["--mqtt-port", port]
        else:
            url = stack.enter_context(Mosquitto(tmp_path / "broker")).url
            where = ["--broker", url]
            store += ["--influx", stack.enter_context(Influx(tmp_path / "influx")).url, "--bucket", "plant"]
        stack.enter_context(serving(tmp_path / "serve.log", free_port(), station, *store, *where))
        replay = pumpscope("edge", station, "--broker", url, "--spool", tmp_path / "spool", "--replay", readings)
        assert replay.returncode == 0, replay.stderr
        reported = summary(tmp_path / "out", "report", station, *store)
    assert audited["energy_kwh"] > 0
    # Notes are about the file as it was read, which the store never sees.
    expected = leaves(audited | {"notes": []})
    expected |= {key: pytest.approx(value, rel=1e-9) for key, value in expected.items() if isinstance(value, float)}
    assert leaves(reported | {"notes": []}) == expected


def test_a_replay_survives_the_service_being_killed(tmp_path):
    (station, readings), port, mqtt_port = case("throttled-main"), free_port(), free_port()
    serve = (tmp_path / "serve.log", port, station, "--data", tmp_path / "data", "--mqtt-port", mqtt_port)
    with Relay(mqtt_port) as link:
        edge = ["edge", station, "--broker", link.address, "--spool", tmp_path / "spool", "--replay", readings]
        # The link is slow, so that the replay is still under way at each kill.
        link.pause = 0.2
        with running([*PUMPSCOPE, *edge], tmp_path / "edge.log") as replay:
            for _ in range(2):
                with serving(*serve) as service:
                    stored = ("pumpscope_readings_stored_total",)
                    wait_until(lambda: metric(port, *stored, station="throttled-main"), "some readings")  # noqa: B023
                    service.kill()
                assert replay.poll() is None
            link.pause = 0
            with serving(*serve) as service:
                assert replay.wait(120) == 0, (tmp_path / "edge.log").read_text()
                service.kill()
    summary(tmp_path, "report", station, "--data", tmp_path / "data")
    check = [sys.executable, CASES / "check", station.parent, tmp_path / "summary.json"]
    done = subprocess.run(check, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
