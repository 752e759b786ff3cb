import json
import signal
import socket
import sqlite3
from contextlib import closing

import pytest

from pumpscope.store import open_store
from tests.support.influx import Influx
from tests.support.live import device, get, link_of, metric, now, serving, station_text, stored
from tests.support.mosquitto import Mosquitto
from tests.support.plant import busy_plant
from tests.support.programs import PUMPSCOPE, free_port, pumpscope, running, wait_until

pytestmark = pytest.mark.servers


@pytest.fixture
def station(tmp_path):
    path = tmp_path / "station.toml"
    path.write_text(station_text(mqtt='topic = "plant/level"'))
    return path


def refusal(*arguments, **options):
    done = pumpscope(*arguments, **options)
    assert done.returncode != 0
    (message,) = done.stderr.splitlines()
    return message


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM], ids=["SIGINT", "SIGTERM"])
def test_an_agent_and_the_service_run_report_and_stop(tmp_path, stop):
    station, data, port, mqtt_port = tmp_path / "station.toml", tmp_path / "data", free_port(), free_port()
    edge = ["edge", station, "--broker", f"mqtt://127.0.0.1:{mqtt_port}", "--spool", tmp_path / "spool"]
    with busy_plant(station, 1, 0.1), running([*PUMPSCOPE, *edge], tmp_path / "edge.log") as agent:
        wait_until(lambda: "cannot be reached" in (tmp_path / "edge.log").read_text(), "the agent to say that it waits")
        options = ["--data", data, "--mqtt-port", mqtt_port, "--keep-days", 400]
        with serving(tmp_path / "serve.log", port, station, *options) as service:
            wait_until(lambda: metric(port, "pumpscope_lag_seconds_count"), "a live reading")
            assert metric(port, "pumpscope_readings_stored_total", station="north") >= 5
            assert metric(port, "pumpscope_agent_online", station="north") == 1
            assert metric(port, "pumpscope_spool_hours_left", station="north") > 100
            assert metric(port, "pumpscope_spool_readings", station="north") >= 0
            wait_until(lambda: metric(port, "pumpscope_job_seconds_count", name="analysis"), "the analysis")
            assert get(port, "/")[0] in (200, 307)
            if stop == signal.SIGINT:
                assert "another agent is using this spool" in refusal(*edge)
            else:
                assert "another `pumpscope serve`" in refusal("serve", station, "--data", data, "--port", 0)
                assert pumpscope("backup", "--data", data, "--out", tmp_path / "backup.zip").returncode == 0
            for process in (agent, service):
                process.send_signal(stop)
                assert process.wait(60) == 0
    logs = (tmp_path / "edge.log").read_text() + (tmp_path / "serve.log").read_text()
    assert logs.count("cannot be reached") == 1
    assert "Traceback" not in logs
    assert "failed" not in logs
    with open_store(data) as store:
        assert (link_of(store).cause, store.retention()) == ("stopped", 400)
        assert all(1 <= value <= 100 for value in stored(store, tag="P1_flow"))


def test_the_service_waits_for_its_store_and_its_broker_and_says_so_once(tmp_path, station):
    influx, broker, port, log = (
        Influx(tmp_path / "influx"),
        Mosquitto(tmp_path / "broker"),
        free_port(),
        tmp_path / "log",
    )
    options = ["--data", tmp_path / "data", "--port", port, "--broker", broker.url, "--influx", influx.url]
    with running([*PUMPSCOPE, "serve", station, *options], log):
        wait_until(lambda: "waiting for it" in get(port, "/healthz")[1], "word of the store")
        assert get(port, "/healthz")[0] == 503
        with influx:
            wait_until(
                lambda: "cannot be reached" in json.loads(get(port, "/healthz")[1])["broker"], "word of the broker"
            )
            assert get(port, "/healthz")[0] == 503
            with broker:
                wait_until(lambda: get(port, "/healthz")[0] == 200, "health")
                assert log.read_text().count("waiting for it") == 2


def test_the_service_is_killed_with_20_messages_received_and_unstored(tmp_path, station):
    data, port = tmp_path / "data", free_port()
    with Mosquitto(tmp_path / "broker") as broker, device(broker.address) as client:
        serve = (tmp_path / "log", port, station, "--data", data, "--broker", broker.url)
        with serving(*serve) as service, closing(sqlite3.connect(data / "store.sqlite", timeout=60)) as blocker:
            blocker.execute("BEGIN IMMEDIATE")
            for value in range(20):
                client.send("plant/level", value)
            with device(broker.address, "pumpscope/north/acks") as agent:
                # The answer to a later message shows that the service has received all twenty.
                agent.send("pumpscope/north/status", '{"sender": "test", "state": "replaying"}')
                wait_until(lambda: agent.heard, "an answer")
            service.kill()
            service.wait()
        with open_store(data) as store:
            assert stored(store) == []
            with serving(*serve):
                client.send("plant/level", 20)
                wait_until(lambda: 20 in stored(store), "the message after them")
            assert stored(store) == list(range(21))


@pytest.mark.parametrize("option", ["--port", "--mqtt-port"])
def test_a_port_in_use(tmp_path, station, option):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        ports = {"--port": 0, "--mqtt-port": 0, option: taken.getsockname()[1]}
        message = refusal(
            "serve", station, "--data", tmp_path / "data", *(word for pair in ports.items() for word in pair)
        )
    assert message == f"port {ports[option]} is in use; stop what holds it, or choose another with {option}"


def test_bad_arguments_to_edge(tmp_path, station):
    with Mosquitto(tmp_path / "broker") as broker:
        edge = ["edge", station, "--broker", broker.url, "--spool", tmp_path / "spool"]
        assert "nothing to read" in refusal(*edge)
        assert "--spool-limit" in refusal(*edge, "--spool-limit", "lots")
        assert "is a file" in refusal(*edge[:-1], station, "--replay", station)
        (tmp_path / "june.csv").write_text(f"time,LT2\n{now()},1\n")
        assert '"LT1"' in refusal(*edge, "--replay", tmp_path / "june.csv")


def test_once_prints_raw_and_scaled_values_and_fails_on_a_dead_device(tmp_path):
    station = tmp_path / "station.toml"
    with busy_plant(station, 1, 3600):
        station.write_text(station.read_text().replace('unit = "kW"', 'unit = "kW", scale = 0.5'))
        done = pumpscope("edge", station, "--once")
    assert done.returncode == 0
    *_, raw, scaled, unit = next(line for line in done.stdout.splitlines() if "P1_power" in line).split()
    assert (float(scaled), unit) == (pytest.approx(float(raw) / 2), "kW")
    done = pumpscope("edge", station, "--once")
    assert (done.returncode, done.stdout.count("bad: ")) == (1, 5)
