"""Routes, escalation and retries, against a real webhook and mail server, on a clock that the tests turn."""

import json
import logging
from contextlib import closing

import pytest

from pumpscope.alarms import AlarmHistory
from pumpscope.alarms.recording import Recorder
from pumpscope.errors import PumpscopeError
from pumpscope.readings import DAY, HOUR, MINUTE
from pumpscope_dashboards.notifications.notifier import Notifier
from pumpscope_dashboards.notifications.outbox import Outbox
from pumpscope_dashboards.notifications.routes import Route, parse_routes
from tests.support.alarms import alarm
from tests.support.recipients import SECRET, mail_server, webhook
from tests.support.stations import START, station

STATIONS = [station(id="north", name="Sjöö\nBcc: all@example.com", timezone="Europe/Helsinki"), station(id="south")]


@pytest.fixture
def history(tmp_path):
    with AlarmHistory(tmp_path, now=lambda: history.time) as history:
        history.time, history.published = START, []
        yield history


@pytest.fixture
def hook():
    with webhook() as server:
        yield server


def record(history, *alarms, station="north"):
    Recorder(history).record(station, "readings", alarms)


def tell(history, *routes, after=0):
    """One turn of a notifier that has just been started, so that nothing is remembered but what is on disk."""
    history.time += after

    def publish(topic, payload):
        history.published.append((topic, json.loads(payload)))
        return True

    with closing(Outbox(history.database.path.parent)) as outbox:
        notifier = Notifier(routes, STATIONS, history, outbox, publish, lambda _: True)
        notifier.plan()
        for route in routes:
            notifier.deliver(route)


def leads(hook):
    return [message["title"].split("]")[0][1:] for message in hook.heard]


@pytest.mark.servers
def test_an_email_says_what_to_do(history):
    record(history, alarm(START))
    with mail_server() as server:
        tell(history, Route(name="mail", url=server.url))
    (mail,) = server.heard
    assert (mail["Subject"], mail["Bcc"]) == ("[HIGH] Sjöö Bcc: all@example.com: P1 has tripped", None)
    for line in ("Made.", "Likely cause: Heat.", "Action: Go.", "Raised: 2026-05-04 03:00:00 EEST"):
        assert line in mail.get_content()


@pytest.mark.servers
def test_each_route_is_told_once_of_an_alarm_and_once_of_its_end(history, hook):
    routes = Route(name="hook", url=hook.url), Route(name="scada", mqtt="plant/{station}/alarms", cleared=False)
    for end in (None, None, START + HOUR, START + HOUR):
        record(history, alarm(START, end))
        tell(history, *routes, after=HOUR)
    assert leads(hook) == ["HIGH", "CLEARED"]
    ((topic, told),) = history.published
    assert (topic, told["event"], told["alarm"]["start"]) == (
        "plant/north/alarms",
        "raised",
        "2026-05-04T00:00:00+00:00",
    )


def test_routing_by_station_priority_and_kind(history):
    record(history, alarm(1), alarm(2, pump="P2", priority="low"), alarm(3, kind="no_flow", suppressed_by="dry_run"))
    record(
        history,
        alarm(4, station="south", priority="critical"),
        alarm(5, 6, station="south", pump="P2"),
        station="south",
    )
    tell(
        history,
        Route(name="a", mqtt="a", stations="north", priority="low"),
        Route(name="b", mqtt="b"),
        Route(name="c", mqtt="c", kinds="no_flow"),
    )
    told = [(topic, message["alarm"]["priority"]) for topic, message in history.published]
    assert told == [("a", "high"), ("a", "low"), ("b", "critical"), ("b", "high")]


@pytest.mark.servers
@pytest.mark.parametrize(
    ("answer", "expected"), [(None, ["UNACKNOWLEDGED HIGH"]), ("acknowledged", []), ("cleared", [])]
)
def test_escalation(history, hook, answer, expected):
    route, raised = Route(name="chief", url=hook.url, after="15 min"), alarm(START)
    record(history, raised)
    tell(history, route)
    tell(history, route, after=14 * MINUTE)
    assert hook.heard == []
    if answer == "acknowledged":
        history.acknowledge(raised.id, "ana")
    elif answer == "cleared":
        record(history, alarm(START, history.time))
    tell(history, route, after=MINUTE)
    tell(history, route, after=HOUR)
    assert leads(hook) == expected


@pytest.mark.servers
def test_a_shelved_alarm_is_told_when_its_shelf_runs_out(history, hook):
    route, raised = Route(name="hook", url=hook.url), alarm(START)
    record(history, raised)
    history.shelve(raised.id, "ana", START + HOUR, "testing")
    tell(history, route)
    assert hook.heard == []
    tell(history, route, after=HOUR)
    assert leads(hook) == ["HIGH"]


@pytest.mark.servers
def test_a_failure_is_tried_again_and_gives_no_address_away(history, hook, caplog, tmp_path):
    caplog.set_level(logging.INFO)
    route, hook.status = Route(name="hook", url=hook.url), 503
    record(history, alarm(START))
    for wait in (0, 1000, 1000):
        tell(history, route, after=wait)
    assert len(hook.refused) == 2
    record(history, alarm(START, history.time))
    hook.status = 200
    tell(history, route, after=HOUR)
    tell(history, route, after=HOUR)
    assert [("Cleared:" in message["message"]) for message in hook.heard] == [True]
    assert "the server answered 503" in caplog.text
    assert SECRET not in caplog.text + repr(route)
    assert not any(SECRET.encode() in path.read_bytes() for path in tmp_path.iterdir())


@pytest.mark.servers
def test_what_is_over_is_given_up_after_a_day(history, hook):
    route, hook.status = Route(name="hook", url=hook.url), 500
    record(history, alarm(START))
    tell(history, route)
    record(history, alarm(START, START + 1))
    hook.status = 200
    tell(history, route, after=2 * DAY)
    assert hook.heard == []
    assert "Gave up" in history.journal()[0].note


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"json://{SECRET}", "not valid TOML at line 1"),
        (f'[[routes]]\nname = "a"\nurl = "nothing://{SECRET}"', "routes[1].url: is not one address"),
        (f'[[routes]]\nname = "a"\nurl = ["json://{SECRET}"]', "routes[1].url: should be a valid string"),
        (f'[[routes]]\nname = "a"\nulr = "json://{SECRET}"', 'routes[1]: has an unknown key; did you mean "url"?'),
        (f'[[routes]]\nname = "json://{SECRET}"', "routes[1].name: use up to 40"),
        ('[[routes]]\nname = "a"', "routes[1]: give either url or mqtt"),
        ('[[routes]]\nname = "a"\nmqtt = "pumpscope/{station}/frames"', "routes[1].mqtt: carries readings"),
        ('[[routes]]\nname = "a"\nmqtt = "a"\nstations = ["nort"]', 'did you mean "north"?'),
        ('[[routes]]\nname = "a"\nmqtt = "a"\nafter = 15', 'routes[1].after: write it like "15 min"'),
        ("routes = [1]", "routes[1]: should be"),
    ],
)
def test_a_mistake_in_the_routes(text, message, caplog):
    with pytest.raises(PumpscopeError) as refusal:
        parse_routes(text, ["north"])
    assert message in str(refusal.value)
    assert SECRET not in str(refusal.value) + caplog.text
