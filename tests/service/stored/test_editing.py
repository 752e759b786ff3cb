"""Ordinary mistakes with a store: rows from the future, the wrong export, the wrong station file, a renamed tag."""

import json
from datetime import UTC, datetime

import pytest
from pytest import approx
from typer.testing import CliRunner

from pumpscope.alarms import AlarmHistory
from pumpscope.errors import PumpscopeError
from pumpscope.readings import DAY, HOUR, MINUTE
from pumpscope.station import parse_station
from pumpscope.store import future_readings, open_store
from pumpscope.store.folder import clock
from pumpscope_service.cli import app
from pumpscope_service.reports.audit import audit_stored
from pumpscope_service.stored.recompute import catch_up, serving, up_to_date
from tests.support.influx import Influx, as_version
from tests.support.stations import START, readings
from tests.support.stored import ALWAYS, plain, tables

TEXT = """
id = "s"
timezone = "UTC"
tariff = { currency = "EUR", price = 0.1 }
signals.high_level = { tag = "high" }
[pumps.P1.signals]
power = { tag = "kw", unit = "kW" }
tripped = { tag = "trip" }
"""
STATION = parse_station(TEXT)
UNWIRED = TEXT.replace('tripped = { tag = "trip" }', "").replace("0.1", "0.2")


def hour(start=START, kw=30, high=0, trip=0, rows=60):
    return readings(start=start, rows=rows, kw=kw, high=high, trip=trip)


class Desk:
    """The command line on one data folder."""

    def __init__(self, folder, *influx):
        self.folder, self.where = folder, (folder / "data", *influx)
        self.options = ["--data", folder / "data", *(["--influx", influx[0], "--bucket", influx[1]] if influx else [])]

    def run(self, *words, answer=None):
        done = CliRunner().invoke(app, [*map(str, (*words, *self.options))], input=answer, catch_exceptions=False)
        assert done.exit_code == 0, done.output
        return done.output

    def file(self, text):
        path = self.folder / f"{abs(hash(text))}.toml"
        path.write_text(text)
        return path

    def load(self, given, text=TEXT):
        rows = [
            f"{datetime.fromtimestamp(time // 1000, UTC):%Y-%m-%d %H:%M:%S},{tag},{value}"
            for tag, series in plain(given).items()
            for time, value in series.items()
        ]
        (self.folder / "in.csv").write_text("\n".join(["time,tag,value", *rows]))
        return self.run("import", self.file(text), self.folder / "in.csv")

    def report(self, text=TEXT, formats="json"):
        self.run("report", self.file(text), "--out", self.folder / "out", "--format", formats)
        return json.loads((self.folder / "out/summary.json").read_text())

    def state(self):
        with open_store(*self.where) as store, AlarmHistory(store.folder) as history:
            return tables(store.read_results("s", *ALWAYS)), history.search(withdrawn=True)

    def energy(self):
        return sum(filter(None, self.state()[0].get("*", {}).get("energy_kwh", [])))

    def alarms(self):
        return sorted((one.kind, one.active) for one in self.state()[1] if not one.withdrawn)


@pytest.fixture
def desk(tmp_path):
    return Desk(tmp_path)


@pytest.fixture(scope="module")
def influx(tmp_path_factory):
    with Influx(tmp_path_factory.mktemp("influx")) as server, as_version(server, "v2.9.1") as url:
        yield url


@pytest.fixture(params=["sqlite", pytest.param("influx", marks=pytest.mark.servers)])
def either(request, tmp_path):
    if request.param == "sqlite":
        return Desk(tmp_path)
    return Desk(tmp_path, request.getfixturevalue("influx"), tmp_path.name)


def test_an_import_keeps_future_rows_aside_but_stores_prices(desk):
    text = TEXT.replace("[pumps", 'signals.price = { tag = "price", unit = "EUR/kWh" }\n[pumps').replace(
        ", price = 0.1", ""
    )
    now = clock() // HOUR * HOUR
    prices = readings(start=now - 3 * HOUR, step=3600, rows=27, price=0.2)
    desk.load(hour(now - 2 * HOUR) | prices, text)
    said = desk.load(hour(now + 30 * DAY, rows=4) | prices, text)
    assert "12 readings dated in the future" in said
    (aside,) = (desk.folder / "data/set-aside").iterdir()
    assert len(aside.read_text().splitlines()) == 1 + 12
    with open_store(*desk.where) as store:
        assert store.span("s") == (now - 3 * HOUR, now + 23 * HOUR)
        assert store.results_span("s")[1] < now + HOUR
    with pytest.raises(PumpscopeError, match=r"dated in the future.*Nothing was stored"):
        desk.load(hour(now + DAY))


@pytest.mark.slow
@pytest.mark.parametrize("ahead", [10 * MINUTE, 30 * DAY])
def test_stored_future_rows_silence_no_alarm_and_count_once_their_time_comes(either, monkeypatch, ahead):
    monkeypatch.setattr(future_readings, "clock", lambda: START + HOUR)
    with open_store(*either.where) as store:
        store.write({"s": hour(START + HOUR + ahead, kw=600, rows=4)})
        store.write({"s": hour(high=1, trip=1)})
        catch_up(store, STATION)
        assert either.alarms() == [("high_level", True), ("pump_tripped", True)]
        assert either.energy() == approx(30)
        monkeypatch.setattr(future_readings, "clock", lambda: START + 31 * DAY)
        catch_up(store, STATION)
        assert either.energy() == approx(30 + 40, abs=1.1)


def test_a_store_whose_future_rows_were_analysed_raises_its_alarms_again(either, monkeypatch):
    with open_store(*either.where) as store:
        store.write({"s": hour(high=1, trip=1)})
        store.write({"s": hour(START + 3 * DAY, rows=30)})
        catch_up(store, STATION)
        assert not any(active for _, active in either.alarms())
        monkeypatch.setattr(future_readings, "clock", lambda: START + HOUR)
        catch_up(store, STATION)
        assert either.alarms() == [("high_level", True), ("pump_tripped", True)]
        assert store.results_span("s")[1] < START + HOUR
        assert "future_readings" in [finding.kind for finding in audit_stored(STATION, store).summary.findings]


def test_a_device_whose_clock_is_a_little_fast_alarms_at_once(desk, monkeypatch):
    monkeypatch.setattr(future_readings, "clock", lambda: START + 50 * MINUTE)
    with open_store(*desk.where) as store:
        store.write({"s": hour(trip=[0] * 57 + [1] * 3)})
        with up_to_date(store, STATION, heard=START + 59 * MINUTE):
            pass
        catch_up(store, STATION)
    assert desk.alarms() == [("pump_tripped", True)]


@pytest.mark.slow
@pytest.mark.parametrize("wrong", [0, 1, 2])
def test_results_and_alarms_follow_a_deletion_and_its_undo(either, wrong):
    for at in range(3):
        either.load(hour(START + at * HOUR, **({"kw": 900, "trip": 1} if at == wrong else {})))
    span = "--station", "s", "--start", f"2026-05-04T0{wrong}:00", "--end", f"2026-05-04T0{wrong + 1}:00"
    with pytest.raises(PumpscopeError, match="Nothing was changed"):
        either.run("delete", *span, answer="")
    assert either.energy() == approx(960)
    assert "removes 180 readings" in either.run("delete", *span, "--by", "ana", answer="y\n")
    # Across a gap, the last reading before it holds for three intervals.
    assert either.energy() == approx(61 if wrong == 1 else 60)
    assert "pump_tripped" not in dict(either.alarms())
    assert "brings back 180 deleted readings" in either.run("undo", 4, "--yes", "--by", "bo")
    assert (either.energy(), "pump_tripped" in dict(either.alarms())) == (approx(960), True)
    with AlarmHistory(either.where[0]) as history:
        assert [(one.who, one.action) for one in history.journal(limit=2)] == [("bo", "undid"), ("ana", "deleted")]


def test_deleting_everything_leaves_no_result_or_alarm_and_the_station_can_start_again(either):
    either.load(hour(trip=1))
    either.run("delete", "--station", "s", "--yes")
    assert (either.state()[0], either.alarms()) == ({}, [])
    either.load(hour(START + DAY, kw=10))
    assert (either.energy(), either.alarms()) == (approx(10), [])


def test_an_import_says_what_it_changes_and_its_undo_restores_that(either):
    either.load(hour())
    assert "90 are new, and the import changed 30 stored values" in either.load(hour(START + 30 * MINUTE, kw=900))
    assert "no stored value changed" in either.load(hour(START + 30 * MINUTE, kw=900))
    assert "removes 90 readings and restores 30 overwritten values" in either.run("undo", 2, "--yes")
    assert either.energy() == either.report()["energy_kwh"] == approx(30)
    assert "(undone)" in either.run("undo").splitlines()[1]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("delete --station t --yes", 'no station "t"'),
        ("delete --station s --tag kW --yes", 'did you mean "kw"'),
        ("delete --station s --end 2020-01-01 --yes", "no such readings"),
        ("undo 7 --yes", "has the number 7"),
    ],
)
def test_a_mistaken_deletion_is_refused(desk, words, message):
    desk.load(hour())
    with pytest.raises(PumpscopeError, match=message):
        desk.run(*words.split())
    assert desk.energy() == approx(30)


@pytest.mark.parametrize(("text", "cost", "alarms"), [(TEXT, 6, ["pump_tripped"]), (UNWIRED, 12, [])])
def test_a_report_is_up_to_date_and_right_for_its_file_and_alters_nothing(either, text, cost, alarms):
    either.load(hour(trip=1))
    with open_store(*either.where) as store:
        store.write({"s": hour(START + HOUR, trip=1)})
    before = either.state()
    summary = either.report(text)
    assert (summary["cost"], [alarm["kind"] for alarm in summary["alarms"]]) == (approx(cost), alarms)
    either.run("fleet", either.file(text), "--out", either.folder / "fleet", "--format", "json")
    assert either.state() == before


def test_no_command_with_another_file_clears_a_served_stations_alarm(desk):
    desk.load(hour(trip=1))
    before = desk.state()
    with open_store(*desk.where) as store, serving(store, [STATION]):
        assert desk.report(UNWIRED)["cost"] == approx(6)
        assert "another station file" in desk.load(readings(start=START + HOUR, kw=30, high=0), UNWIRED)
        with pytest.raises(PumpscopeError, match="another station file"):
            desk.run("recompute", desk.file(UNWIRED))
        assert desk.state() == before
    desk.run("recompute", desk.file(UNWIRED))
    assert desk.alarms() == []


def test_a_renamed_tag_is_warned_of_until_former_tags_names_it(desk):
    desk.load(hour())
    renamed = TEXT.replace('"kw"', '"JT1"')
    assert 'former_tags = ["kw"]' in desk.load(readings(start=START + HOUR, JT1=30, high=0, trip=0), renamed)
    (finding,) = [one for one in desk.report(renamed, "json,html")["findings"] if one["kind"] == "unused_readings"]
    assert "from 2026-05-04 00:00 to 2026-05-04 00:59" in finding["text"]
    assert "former_tags" in (desk.folder / "out/report.html").read_text()
    mended = desk.report(renamed.replace('"JT1"', '"JT1", former_tags = ["kw"]'))
    assert mended["energy_kwh"] == approx(60)
    assert "unused_readings" not in [one["kind"] for one in mended["findings"]]
