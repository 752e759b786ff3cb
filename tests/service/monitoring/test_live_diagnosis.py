"""The diagnosis of the last week raises, clears and suppresses alarms as readings arrive."""

from contextlib import contextmanager

import pytest

from pumpscope.alarms import AlarmHistory
from pumpscope.alarms.recording import Recorder
from pumpscope.readings import DAY, HOUR, MINUTE, Series
from pumpscope.station import load_station
from pumpscope.store import open_store
from pumpscope.store.folder import EARLIEST, LATEST
from pumpscope_dashboards.notifications.routes import Route
from pumpscope_edge.agent import Agent
from pumpscope_service.monitoring import live_diagnosis
from pumpscope_service.monitoring.live_diagnosis import LiveDiagnosis
from pumpscope_service.reports.audit import audit_stored
from pumpscope_service.runtime.settings import Settings
from pumpscope_service.server.service import Service
from pumpscope_service.stored.recompute import up_to_date
from tests.support.alarms import heard
from tests.support.audits import assert_same_results, audit
from tests.support.cases import case
from tests.support.live import now
from tests.support.programs import pumpscope, wait_until
from tests.support.recipients import webhook
from tests.support.stations import START
from tests.support.twin_pumps import between, twin_readings, twins

EVER = 99


class Replay:
    """Stores readings up to a day, analyses them, and runs the diagnosis, with no service."""

    def __init__(self, plant, given, store, history):
        self.plant, self.given, self.store, self.history, self.until = plant, given, store, history, START
        self.restart()

    def restart(self):
        self.diagnosis = LiveDiagnosis([self.plant], self.store, Recorder(self.history))

    def analyse(self, day):
        end = START + round(day * DAY)
        self.store.write({self.plant.id: between(self.given, self.until, end)})
        with up_to_date(self.store, self.plant, self.history) as recorder:
            self.diagnosis.on_analysed(self.plant.id, recorder.watermark(self.plant.id).horizon)
        self.until = end

    def to(self, *days):
        for day in days:
            self.analyse(day)
            self.diagnosis.run(self.plant.id)
        return sorted(heard(self.history.active()))


@contextmanager
def replay(folder, plant, given):
    with open_store(folder) as store, AlarmHistory(folder) as history:
        yield Replay(plant, given, store, history)


@pytest.mark.slow
def test_a_meter_that_drifts_and_is_mended_is_one_alarm_across_restarts(tmp_path):
    with replay(tmp_path, twins(), twin_readings(17, P1_flow=(3, 12, 0.85))) as live:
        assert live.to(3) == []
        for day in range(5, 13):
            assert live.to(day) == [("suspect_instrument", "P1")]
            live.restart()
        assert live.to(13, 14, 15, 16, 17) == []
        found = {alarm.kind: alarm for alarm in live.history.search()}
        assert len(live.history.search()) == 2
        assert found["degraded"].suppressed_by == "suspect_instrument"
        assert abs(found["suspect_instrument"].onset - START - 3 * DAY) < 2 * HOUR


def test_a_meter_that_failed_hours_ago_is_found_before_its_pump_is_paged(tmp_path):
    with replay(tmp_path, twins(), twin_readings(8, P1_flow=(7, EVER, 0.85))) as live:
        assert live.to(7.19) == []
        assert [(one.kind, one.suppressed_by) for one in live.history.active()] == [("degraded", "suspect_instrument")]
        assert live.to(7.3) == [("suspect_instrument", "P1")]


@pytest.mark.slow
def test_a_suppressed_alarm_is_released_when_the_pump_really_wears(tmp_path):
    given = twin_readings(8, P2_flow=(0, EVER, 0.85), wear=(5, EVER, 0.2))
    with replay(tmp_path, twins(alarms={"out_of_zone": {"enabled": False}}), given) as live:
        assert live.to(5) == [("suspect_instrument", "P2")]
        assert live.to(6, 7, 8) == [("degraded", "P2"), ("suspect_instrument", "P2")]


@pytest.mark.slow
def test_a_later_alarm_waits_for_the_diagnosis_and_no_result_is_altered(tmp_path):
    with replay(tmp_path, twins(), twin_readings(6, P1_power=(0, EVER, 1.3))) as live:
        live.to(3)
        live.analyse(6)
        later = [alarm for alarm in live.history.search(kinds=["motor_overload"]) if alarm.start > START + 3 * DAY]
        assert later and all(map(live.diagnosis.holds_back, later))
        before = live.store.read_results("test", EARLIEST, LATEST)
        live.diagnosis.run("test")
        assert heard(live.history.search()) == [("suspect_instrument", "P1")]
        assert not any(map(live.diagnosis.holds_back, later))
        assert_same_results(live.store.read_results("test", EARLIEST, LATEST), before)


def test_a_station_with_no_new_running_is_not_diagnosed_again(tmp_path, monkeypatch):
    runs, diagnose = [], live_diagnosis.diagnosed_period
    monkeypatch.setattr(live_diagnosis, "diagnosed_period", lambda *given: runs.append(1) or diagnose(*given))
    given = twin_readings(4)
    for tag, series in given.items():
        if tag.endswith(("running", "speed", "power", "flow")):
            given[tag] = Series(series.time, series.value * (series.time < START + 2 * DAY))
    with replay(tmp_path, twins(), given) as live:
        live.to(1, 2.5, 3, 4)
    assert len(runs) == 2


def test_a_diagnosis_that_fails_is_logged_and_releases_what_it_suppressed(tmp_path, monkeypatch, caplog):
    with replay(tmp_path, twins(), twin_readings(5, P1_flow=(0, EVER, 0.85))) as live:
        assert live.to(4) == [("suspect_instrument", "P1")]
        monkeypatch.setattr(live_diagnosis, "diagnosed_period", lambda *_: 1 / 0)
        assert live.to(5) == [("degraded", "P1"), ("suspect_instrument", "P1")]
        assert not any(map(live.diagnosis.holds_back, live.history.active()))
    assert "test: the diagnosis: failed" in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize("meters", [True, False])
def test_thirty_healthy_days_raise_nothing(tmp_path, meters):
    with replay(tmp_path, twins(meters), twin_readings(30)) as live:
        live.to(0.3, *range(1, 31))
        assert live.history.search(withdrawn=True) == []


@pytest.mark.slow
def test_a_real_station_has_the_alarms_of_its_report(tmp_path):
    path, export = case("blominmaki")
    assert pumpscope("import", path, export, "--data", tmp_path).returncode == 0
    with replay(tmp_path, load_station(path), {}) as live:
        live.diagnosis.on_analysed(live.plant.id, Recorder(live.history).watermark(live.plant.id).horizon)
        live.diagnosis.run(live.plant.id)
        assert set(heard(live.history.search())) == set(heard(audit_stored(live.plant, live.store).summary.alarms))


@pytest.mark.servers
@pytest.mark.parametrize(
    ("meters", "fault", "expected", "title"),
    [
        (True, {"P1_power": (3, EVER, 1.3)}, ("suspect_instrument", "P1"), '"P1_power" (power of P1) reads'),
        (True, {"leak": (0, EVER, 0.015)}, ("check_valve_leak", "P2"), "The check valve of P2 leaks"),
        (False, {"wear": (0, EVER, 0.12)}, ("degraded", "P2"), "P2 is worn or clogged"),
    ],
    ids=["drift", "leak", "wear"],
)
def test_a_running_service_pages_the_alarm_of_the_audit_once(tmp_path, meters, fault, expected, title):
    plant, start = twins(meters), (now() - 6 * DAY) // (5 * MINUTE) * 5 * MINUTE
    given = twin_readings(6, start=start, **fault)
    with webhook() as hook:
        settings = Settings([plant], tmp_path, routes=[Route(name="hook", url=hook.url)], analyse_every=0.2)
        with Service(settings) as service, AlarmHistory(tmp_path) as history:
            wait_until(lambda: not any(service.troubles().values()), "the service to be ready")
            with Agent("test", service.broker, tmp_path / "spool") as agent:
                agent.send_history([given])
                agent.drain()
            wait_until(lambda: hook.heard, "the page", 60)
            wait_until(lambda: heard(history.search()) == [expected], "the other alarms to be explained", 60)
            reported = audit_stored(plant, service.store).summary
    (page,) = hook.heard
    assert title in page["title"]
    audited = audit(plant, given)
    assert [(alarm.kind, alarm.pump) for alarm in audited.alarms] == [expected]
    assert [(a.kind, a.pump, a.start, a.message) for a in reported.alarms] == [
        (a.kind, a.pump, a.start, a.message) for a in audited.alarms
    ]
