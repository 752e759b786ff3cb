import json
import re
import signal
import socket

import httpx
import psutil
import pytest

from pumpscope.alarms import AlarmHistory
from pumpscope.store import open_store
from tests.support.programs import PUMPSCOPE, free_port, listening, pumpscope, running, wait_until

pytestmark = pytest.mark.servers

SEEDED_FAULTS = {
    ("riverside", "throttling"),
    ("underpass", "pump_tripped"),
    ("shaft", "nozzle_wear"),
    ("minefall", "off_design"),
    ("powerplant", "condenser_fouling"),
}


def test_the_demo_has_history_runs_live_and_stops_cleanly(tmp_path):
    log, data, mqtt_port = tmp_path / "log", tmp_path / "data", free_port()
    with running([*PUMPSCOPE, "demo", "--all", "--port", 0, "--mqtt-port", mqtt_port, "--data", data], log) as demo:
        address = wait_until(lambda: re.search(r"http://\S+", log.read_text()), "the demo's address", 120)[0]
        assert httpx.get(address, trust_env=False).status_code == 200
        with open_store(data) as store:
            for station in ("riverside", "underpass", "shaft", "minefall", "powerplant"):
                first, last = store.span(station)
                assert last - first > 6 * 86_400_000
                wait_until(lambda station=station, last=last: store.span(station)[1] > last + 2000, "live readings")
        with AlarmHistory(data) as history:
            raised = {(alarm.station, alarm.kind) for alarm in history.search()}
        assert raised >= SEEDED_FAULTS
        curves = httpx.get(f"{address}/api/v1/stations/powerplant/curves?pump=P1", trust_env=False).json()
        assert curves["unstable_m3s"][1] < curves["zone_m3s"][0]
        assert not psutil.Process(demo.pid).children()
        demo.send_signal(signal.SIGINT)
        assert demo.wait(30) == 0
    assert not listening(mqtt_port)
    assert "Traceback" not in log.read_text()

    done = pumpscope("report", data / "riverside.toml", "--data", data, "--out", tmp_path, "--format", "json")
    assert done.returncode == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["findings"][0]["kind"] == "throttling"


def test_a_port_in_use_gets_one_message():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        done = pumpscope("demo", "--port", taken.getsockname()[1])
    assert (done.returncode, len(done.stderr.splitlines())) == (1, 1)
    assert "in use" in done.stderr
