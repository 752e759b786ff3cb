import json
from functools import partial

import pytest
from pytest import approx

from pumpscope.display import Display
from pumpscope.errors import PumpscopeError
from pumpscope.readings import DAY, HOUR, MINUTE
from pumpscope.store import open_store
from pumpscope_analytics.summary import Summary
from pumpscope_dashboards.notifications.reports import report_message
from pumpscope_dashboards.notifications.routes import Route
from pumpscope_service.reports.files import FILE_NAMES, write_audit
from pumpscope_service.reports.monthly import MonthlyReports
from pumpscope_service.runtime.settings import Settings
from pumpscope_service.server.service import Service
from pumpscope_service.stored.editing import Deletion
from pumpscope_service.stored.recompute import catch_up
from tests.support.programs import wait_until
from tests.support.recipients import mail_server, webhook
from tests.support.stations import millis
from tests.support.steady import steady, steady_station

MARCH, APRIL = "2026-03-01T00:00+01:00", "2026-04-01T00:00+02:00"
TOPIC = Route(name="scada", mqtt="reports/{station}", reports=True)


class Works:
    """A service's reports, under a clock that the test sets. Each `run` starts afresh, as after a restart."""

    def __init__(self, store):
        self.store, self.station, self.routes = store, steady_station(), [TOPIC]
        self.now, self.written, self.sent, self.up, self.formats = 0, [], [], True, ["json"]

    def add(self, *span, **values):
        self.store.write({"north": steady(*span, **values)})

    def run(self, at=None, after=0):
        self.now = (millis(at) if at else self.now) + after
        catch_up(self.store, self.station)
        reports = MonthlyReports([self.station], self.store, self.routes, self._publish, lambda: self.now, self._write)
        reports.make()
        reports.send()

    def settle(self, at=None):
        for after in (0, 11 * MINUTE):
            self.run(None if after else at, after)

    def _write(self, audit, folder):
        self.written.append(folder.name)
        write_audit(audit, folder, self.formats)

    def _publish(self, _topic, payload):
        self.sent += [json.loads(payload)["report"]] * self.up
        return self.up

    def summary(self, month):
        return json.loads((self.store.folder / "reports" / "north" / month / "summary.json").read_text())


@pytest.fixture
def works(tmp_path):
    with open_store(tmp_path) as store:
        yield Works(store)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("zone", "start", "end", "hours"),
    [
        ("Europe/Rome", MARCH, APRIL, 743),
        ("Europe/Rome", "2026-10-01T00:00+02:00", "2026-11-01T00:00+01:00", 745),
        ("Pacific/Auckland", "2025-12-01T00:00+13:00", "2026-01-01T00:00+13:00", 744),
    ],
)
def test_a_report_is_made_on_the_stations_first_and_sent_once(works, zone, start, end, hours):
    works.station = steady_station(timezone=zone)
    works.add(start, end)
    works.run(end, -MINUTE)
    works.run(end, 59 * MINUTE)
    assert not works.written
    works.run(end, HOUR)
    assert works.summary(start[:7])["energy_kwh"] == approx(10 * hours)
    assert works.summary(start[:7])["period"]["end"] == end.replace("T00:00", "T00:00:00")
    for after in (11 * MINUTE, HOUR, 2 * DAY):
        works.run(after=after)
    assert works.written == [start[:7]]
    assert [(one["month"], one["revision"]) for one in works.sent] == [(start[:7], 0)]


def test_months_missed_while_down_are_made_on_start_once(works):
    works.run("2026-03-30T12:00+02:00")
    works.add("2026-03-30T00:00+02:00", "2026-04-02T00:00+02:00")
    works.run("2026-05-09T12:00+02:00")
    assert works.written == ["2026-04", "2026-03"]
    works.settle()
    works.settle()
    assert len(works.written) == 2
    assert [one["month"] for one in works.sent] == ["2026-03", "2026-04"]


@pytest.mark.slow
def test_an_import_of_old_months_is_kept_and_only_the_last_is_sent(works):
    for month in ("2025-12", "2026-02", "2026-03"):
        works.add(f"{month}-10T00:00+01:00", f"{month}-11T00:00+01:00")
    works.settle("2026-04-20T12:00+02:00")
    assert works.written == ["2026-03", "2026-02", "2025-12"]
    assert [one["month"] for one in works.sent] == ["2026-03"]


def test_a_draining_backlog_gives_one_revision_and_one_message(works):
    works.add("2026-03-20T00:00+01:00", "2026-03-21T00:00+01:00")
    works.settle("2026-04-02T12:00+02:00")
    for day in range(21, 25):
        works.add(f"2026-03-{day}T00:00+01:00", f"2026-03-{day + 1}T00:00+01:00")
        works.run(after=6 * MINUTE)
    assert works.summary("2026-03")["revision"] is None
    works.settle()
    revised = works.summary("2026-03")
    assert (revised["revision"]["number"], revised["energy_kwh"]) == (1, approx(1200))
    assert revised["revision"]["previous"]["energy_kwh"] == approx(240)
    assert len(works.sent) == 1
    works.run(after=DAY)
    works.run(after=DAY)
    assert [(one["revision"], one["energy_kwh"]) for one in works.sent] == [(0, approx(240)), (1, approx(1200))]


def test_repeats_revise_nothing_and_a_trifle_is_not_sent(works):
    works.add("2026-03-20T00:00+01:00", "2026-03-25T00:00+01:00")
    works.settle("2026-04-02T12:00+02:00")
    works.add("2026-03-21T00:00+01:00", "2026-03-22T00:00+01:00")
    works.settle("2026-04-04T12:00+02:00")
    assert works.written == ["2026-03"]
    works.add("2026-03-21T00:00+01:00", "2026-03-21T01:00+01:00", power=11)
    works.settle()
    assert works.summary("2026-03")["revision"]["number"] == len(works.sent) == 1


def test_a_dated_change_leaves_earlier_months_alone(works):
    works.add("2026-03-30T00:00+02:00", "2026-04-03T00:00+02:00")
    works.settle("2026-05-02T12:00+02:00")
    march = works.summary("2026-03")
    works.station = steady_station({"from": "2026-04-01", "tariff": {"price": 0.5}})
    works.settle()
    assert works.written == ["2026-04", "2026-03", "2026-04"]
    assert works.summary("2026-03") == march
    assert works.summary("2026-04")["cost"] == approx(480 * 0.5)


def test_a_report_that_cannot_be_written_or_sent_is_tried_again(works):
    works.add("2026-03-20T00:00+01:00", "2026-03-21T00:00+01:00")
    (works.store.folder / "reports").write_text("")
    with pytest.raises(PumpscopeError, match=r"north 2026-03: .*cannot be written"):
        works.run("2026-04-02T12:00+02:00")
    (works.store.folder / "reports").unlink()
    works.up = False
    works.settle()
    works.up = True
    works.settle()
    assert len(works.sent) == 1


@pytest.mark.servers
def test_mail_carries_the_files_and_routes_choose(works):
    works.add("2026-03-20T00:00+01:00", "2026-03-21T00:00+01:00")
    works.station, works.formats = steady_station(name="Север\nBcc: x@example.com"), list(FILE_NAMES)
    with mail_server() as mail, webhook() as hook:
        other = partial(Route, url=hook.url)
        works.routes = [
            Route(name="chief", url=mail.url, alarms=False),
            other(name="escalation", after="15 min"),
            other(name="south", stations=["south"]),
            other(name="pager", reports=False),
            Route(name="scada", mqtt="alarms"),
        ]
        works.settle("2026-04-02T12:00+02:00")
    (message,) = mail.heard
    assert message["Subject"] == "[REPORT] Север Bcc: x@example.com: 2026-03"
    assert "240\xa0kWh (48.0\xa0EUR)" in message.get_body(("plain",)).get_content()
    folder = works.store.folder / "reports" / "north" / "2026-03"
    assert {part.get_filename(): part.get_content() for part in message.iter_attachments()} == {
        f"north_2026-03.{kind}": (folder / f"report.{kind}").read_bytes() for kind in ("pdf", "xlsx")
    }
    assert not hook.heard and not works.sent


@pytest.mark.servers
def test_serve_makes_a_missed_month_in_every_format(tmp_path):
    with open_store(tmp_path) as store:
        store.write({"north": steady("2020-03-20T00:00+01:00", "2020-03-21T00:00+01:00")})
    folder = tmp_path / "reports" / "north" / "2020-03"
    with Service(Settings([steady_station()], tmp_path)):
        wait_until((folder / "summary.json").exists, "the report", 120)
    assert {path.name for path in folder.iterdir()} == set(FILE_NAMES.values())


def test_the_report_of_a_month_whose_readings_are_deleted_is_withdrawn(works):
    works.add(MARCH, APRIL)
    works.run(APRIL, HOUR)
    Deletion("north").carry_out(works.store, "ana")
    for after in (MINUTE, 11 * MINUTE, HOUR):
        works.run(after=after)
    assert [path.name[:18] for path in (works.store.folder / "reports/north").iterdir()] == ["2026-03.withdrawn-"]
    assert not works.sent


def test_half_a_month_is_sent_as_a_least_figure_that_covers_half(works):
    works.add("2026-04-01T00:00+02:00", "2026-04-16T00:00+02:00")
    works.settle("2026-05-02T00:00+02:00")
    summary = Summary.model_validate(works.summary("2026-04"))
    message = report_message(summary, "2026-04", Display.of(works.station), [], None)
    assert "50 % covered" in (body := " ".join(message.body.split())) and "Energy: at least" in body
    assert "energy_kwh" in works.sent[0]["at_least"]
