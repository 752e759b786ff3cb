"""From a reading on the broker to a notification."""

import json
import os
from contextlib import contextmanager
from dataclasses import replace

import pytest

from pumpscope.alarms import AlarmHistory
from pumpscope.readings import DAY, MINUTE, SECOND
from pumpscope.station import parse_station
from pumpscope.wire.connection import Broker
from pumpscope_dashboards.notifications.routes import Route
from pumpscope_edge.agent import Agent
from pumpscope_service.monitoring import communication_alarms
from pumpscope_service.runtime.settings import Settings
from pumpscope_service.server.service import Service
from tests.support.live import Dial, device, link_of, now
from tests.support.mosquitto import Mosquitto
from tests.support.programs import free_port, pumpscope, wait_until
from tests.support.recipients import SECRET, mail_server, webhook
from tests.support.stations import readings

pytestmark = pytest.mark.servers

NORTH = parse_station("""
id = "north"
timezone = "UTC"
alarms.agent_offline = { delay = "0 s" }
[pumps.P1.signals]
running = { tag = "run" }
tripped = { tag = "trip" }
vibration = { tag = "shake", unit = "mm/s" }
""")


@contextmanager
def watching(tmp_path, hook, **options):
    routes = [Route(name="hook", url=hook.url), Route(name="scada", mqtt="pumpscope/{station}/alarms")]
    with Service(Settings([NORTH], tmp_path, routes=routes, **options)) as service, AlarmHistory(tmp_path) as history:
        wait_until(lambda: not any(service.troubles().values()), "the service to be ready")
        yield service, history


def send(agent, **given):
    agent.send_history([readings(step=1, **given)])
    agent.drain()


def titles(hook):
    return [message["title"] for message in hook.heard]


def test_a_reading_that_raises_an_alarm_does_not_wait_for_the_rotation(tmp_path):
    with (
        webhook() as hook,
        watching(tmp_path, hook, analyse_every=3600) as (service, _),
        device(service.broker, "pumpscope/+/alarms") as scada,
        Agent("north", service.broker, tmp_path / "spool") as agent,
    ):
        start = now() - 130 * SECOND
        send(agent, start=start, rows=100, run=1, trip=0, shake=9)
        wait_until(lambda: service.store.results_span("north"), "the first analysis")
        send(agent, start=start + 100 * SECOND, rows=21, run=1, trip=0, shake=9)
        wait_until(lambda: hook.heard, "the vibration")
        send(agent, start=start + 121 * SECOND, rows=1, run=0, trip=1, shake=0)
        wait_until(lambda: len(hook.heard) == len(scada.heard) == 2, "the trip")
    assert titles(hook) == ["[HIGH] north: P1 vibrates", "[HIGH] north: P1 has tripped"]
    assert [json.loads(message.payload)["alarm"]["kind"] for message in scada.heard] == ["vibration", "pump_tripped"]


def test_a_lone_trip_pages_while_the_other_signals_are_silent(tmp_path):
    slow = parse_station("""
        id = "north"
        timezone = "UTC"
        [pumps.P1.signals]
        running = { tag = "run" }
        tripped = { tag = "trip", on_change = true }
    """)
    with (
        webhook() as hook,
        Service(Settings([slow], tmp_path, routes=[Route(name="hook", url=hook.url)])) as service,
        AlarmHistory(tmp_path) as history,
    ):
        wait_until(lambda: not any(service.troubles().values()), "the service to be ready")
        with Agent("north", service.broker, tmp_path / "spool") as agent:
            # The last of twelve readings is six minutes old, and stopped holding a minute ago.
            tripped = now()
            agent.send_history([readings(step=300, rows=12, start=tripped - 61 * MINUTE, run=1)])
            send(agent, start=tripped, rows=1, trip=1)
            wait_until(lambda: hook.heard, "the trip")
            assert [(one.kind, one.start) for one in history.search()] == [("pump_tripped", tripped)]
    assert titles(hook) == ["[HIGH] north: P1 has tripped"]


def test_a_backlog_pages_nobody_and_a_restart_repeats_nothing(tmp_path):
    with webhook() as hook:
        with watching(tmp_path, hook, analyse_every=0.2) as (service, history):
            with Agent("north", service.broker, tmp_path / "spool") as agent:
                send(agent, start=now() - DAY, run=0, trip=([0] * 400 + [1] * 10) * 3, shake=0)
                wait_until(lambda: len(history.search()) == 3, "the history")
                send(agent, start=now(), rows=1, run=0, trip=0, shake=0)
                wait_until(lambda: history.search(kinds=["data_gap"]), "the gap")
            # The last trip has yet to clear, and the gap too, but neither is so now.
            assert {one.kind for one in history.active()} >= {"pump_tripped", "data_gap"}
            with Agent("north", service.broker, tmp_path / "live", [Dial()]):
                wait_until(lambda: (link := link_of(service.store)) and link.online, "the agent")
            wait_until(lambda: sum(entry.action == "notified" for entry in history.journal()) == 2, "both routes")
        with (
            watching(tmp_path, hook) as (service, history),
            Agent("north", service.broker, tmp_path / "spool") as agent,
        ):
            send(agent, start=now(), run=0, trip=[0] * 400 + [1], shake=0)
            wait_until(lambda: len(hook.heard) > 1, "a new trip")
    assert titles(hook) == ["[HIGH] north: The station's agent is offline", "[HIGH] north: P1 has tripped"]


def test_the_command_that_sends_a_test(tmp_path):
    routes = tmp_path / "routes.toml"
    with webhook() as hook, mail_server() as mail, Mosquitto(tmp_path / "broker") as broker:
        dead = f"json://127.0.0.1:{free_port()}/{SECRET}"
        tables = [f'name = "{name}"\nurl = "{url}"' for name, url in (("a", hook.url), ("b", mail.url), ("c", dead))]
        routes.write_text("".join(f"[[routes]]\n{table}\n" for table in [*tables, 'name = "d"\nmqtt = "alarms"']))
        environment = os.environ | {"PUMPSCOPE_NOTIFY_FILE": str(routes)}
        done = pumpscope("alarms", "test", "--broker", f"mqtt://127.0.0.1:{broker.port}", env=environment)
    assert [line.split(": ")[1] for line in done.stdout.splitlines()] == ["sent", "sent", "NOT SENT", "sent"]
    assert (done.returncode, titles(hook), mail.heard[0]["Subject"]) == (1, ["[TEST] Pumpscope"], "[TEST] Pumpscope")
    assert SECRET not in done.stdout + done.stderr


def test_a_broker_that_stays_down_pages_once_and_clears(tmp_path, monkeypatch):
    monkeypatch.setattr(
        communication_alarms, "_OUTAGE_RULE", replace(communication_alarms._OUTAGE_RULE, delay=SECOND, off_delay=0)
    )
    broker = Mosquitto(tmp_path / "broker")
    with webhook() as hook, broker, watching(tmp_path, hook, broker=Broker("127.0.0.1", broker.port)) as (_, history):
        broker.kill()
        wait_until(lambda: any("has lost its broker" in title for title in titles(hook)), "the page")
        assert [(one.kind, one.variant) for one in history.active()] == [("agent_offline", "service")]
        broker.start()
        wait_until(lambda: not history.active(), "the alarm to clear")
