"""However readings arrive and wherever windows are cut, results and alarms are those of one pass over them all."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from pytest import approx

from pumpscope.alarms import AlarmHistory
from pumpscope.examples import load_example
from pumpscope.readings import DAY, HOUR, MINUTE, HeldReadings, Series, Table
from pumpscope.store import open_store
from pumpscope_analytics.alarms.evaluation import merge_windows
from pumpscope_analytics.engine import Analysis, analyse_with_alarms
from pumpscope_analytics.window_state import WindowState
from pumpscope_edge.simulator.scenarios import SCENARIOS
from pumpscope_service.reports.audit import audit_stored, month_range
from pumpscope_service.stored.recompute import catch_up
from tests.support.alarms import assert_same_alarms, troubled_sump, worn_pump
from tests.support.audits import assert_same_results, simulated
from tests.support.stations import START, millis, readings, signals, station


def metered():
    """With a gap, bad readings, a frozen meter and a change in the rate of logging."""
    plant = load_example("riverside")
    given = {}
    for tag, series in simulated(plant, step=60).items():
        time, value = series.time, series.value.copy()
        value[np.random.default_rng(len(given)).random(len(value)) < 0.003] = np.nan
        if tag == "PT90":
            value[1300:1700] = value[1299]
        keep = (time < START + 5 * HOUR) | (time > START + 7 * HOUR + 7 * MINUTE)
        keep &= (time < START + 40 * HOUR) | (time % (5 * MINUTE) == 0)
        given[tag] = Series(time[keep], value[keep])
    return plant, given


def sump():
    """Known by drawdown, through a storm, a trip and a probe that freezes across midnight."""
    plant = load_example("underpass")
    usual = SCENARIOS["underpass"](START + 2 * DAY)

    def condition(time):
        return replace(usual.condition(time), probe_frozen=22 * HOUR < time - START < 26 * HOUR)

    return plant, simulated(plant, scenario=replace(usual, condition=condition))


def counters():
    """A coarse counter with a dropout and a reset, a contact logged on change, and no model to give a scale."""
    on = (np.arange(2880) // 170) % 2
    energy = 5000 + np.floor(np.cumsum(on * 17 / 60))
    energy[2000:] -= energy[2000]
    energy[1400:1500] = 0
    given = readings(energy=energy, flow=on * np.linspace(20, 90, 2880))
    changes = np.flatnonzero(np.diff(on, prepend=-1))
    given["running"] = Series.of(START + changes * MINUTE, on[changes])
    wired = signals(energy="kWh", flow="m3/h") | {"running": {"tag": "running", "on_change": True}}
    return station(pumps={"P1": {"signals": wired}}), given


def only_changes():
    times = START + np.cumsum(np.random.default_rng(1).integers(MINUTE, 4 * HOUR, 24))
    plant = station(pumps={"P1": {"signals": {"running": {"tag": "run", "on_change": True}}}})
    return plant, {"run": Series.of(times, np.arange(24) % 2)}


@pytest.fixture(scope="module", params=[metered, sump, counters, only_changes, troubled_sump, worn_pump])
def record(request):
    plant, given = request.param()
    return plant, given, analyse_with_alarms(plant, HeldReadings(given))


def test_two_processes_give_the_results_and_alarms_of_one(record, monkeypatch):
    plant, given, expected = record
    monkeypatch.setattr("pumpscope_analytics.engine._LONGEST_WINDOW", 11 * HOUR)
    found = analyse_with_alarms(plant, HeldReadings(given), fork=True)
    assert_same_results(found.results, expected.results)
    assert_same_alarms(found.alarms, expected.alarms)
    assert found.horizon == expected.horizon


def assert_stored(store, plant, expected):
    assert_same_results(store.read_results(plant.id, 0, 2**50), expected.results)
    with AlarmHistory(store.folder) as history:
        assert_same_alarms(history.search(), expected.alarms)


def pieces(given, cuts):
    edges = [0, *sorted(cuts), 2**50]
    return [{tag: series.between(start, end) for tag, series in given.items()} for start, end in pairwise(edges)]


@pytest.mark.slow
def test_results_do_not_depend_on_the_windows(record):
    plant, given, expected = record
    source, analysis = HeldReadings(given), Analysis.of(plant)
    first, last = analysis.extent(source)
    analysis, window_state, found = analysis.having_seen(source, first, last), WindowState(), []
    for start, end in pairwise([*range(first, last, 75 * MINUTE), last]):
        (window,) = analysis.windows(source, start, end, window_state)
        window_state = WindowState.model_validate_json(window.window_state.model_dump_json())
        found.append(window)
    parts = {part: Table.join(window.results[part] for window in found) for part in expected.results}
    assert_same_results(parts, expected.results)
    assert_same_alarms(merge_windows(window.alarms for window in found), expected.alarms)


@pytest.mark.slow
@pytest.mark.parametrize("order", ["live", "late and twice"])
def test_results_do_not_depend_on_how_readings_arrive(record, order, tmp_path):
    plant, given, expected = record
    random = np.random.default_rng(7)
    parts = pieces(given, random.integers(START, START + 2 * DAY, 30 if order == "live" else 9))
    if order != "live":
        parts = [parts[index] for index in random.permutation(len(parts))] + parts[2:4]
    with open_store(tmp_path) as store:
        for part in parts:
            store.write({plant.id: part})
            catch_up(store, plant)
        assert_stored(store, plant, expected)
        assert not store.changes(plant.id)


@pytest.mark.slow
def test_one_tag_may_arrive_after_all_the_others(record, tmp_path):
    plant, given, expected = record
    with open_store(tmp_path) as store:
        for tag in sorted(given)[::-1][:4]:
            store.write({plant.id: {other: given[other] for other in given if other >= tag}})
            catch_up(store, plant)
        store.write({plant.id: {tag: series for tag, series in given.items() if tag < sorted(given)[-4:][0]}})
        catch_up(store, plant)
        assert_stored(store, plant, expected)


def power_meter(unit="kW", **more):
    return station(pumps={"P1": {"signals": signals(power=unit)}}, **more)


def test_mending_a_unit_mends_the_past(tmp_path):
    with open_store(tmp_path) as store:
        store.write({"test": readings(power=2000)})
        assert audit_stored(power_meter("kW"), store).summary.energy_kwh == approx(2000)
        assert audit_stored(power_meter("W"), store).summary.energy_kwh == approx(2)


def test_results_outlive_their_raw_readings(tmp_path):
    with open_store(tmp_path) as store:
        store.write({"test": readings(step=600, rows=6 * 144, power=10)})
        catch_up(store, power_meter())
        store.set_retention(2)
        store.maintain(START + 6 * DAY)
        assert store.kept_from("test") == START + 4 * DAY
        assert audit_stored(power_meter(tariff={"price": 0.1}), store).summary.energy_kwh == approx(10 * 24 * 6)


@pytest.mark.parametrize(
    ("zone", "first", "month", "kwh"),
    [
        ("Europe/Rome", "2026-02-27T00:00+01:00", "2026-03", 743),
        ("Asia/Kolkata", "2025-11-29T00:00+05:30", "2025-12", 744),
    ],
)
def test_a_month_is_the_stations_own(zone, first, month, kwh, tmp_path):
    plant = power_meter(timezone=zone)
    with open_store(tmp_path) as store:
        store.write({"test": readings(step=900, rows=96 * 36, start=millis(first), power=1)})
        assert audit_stored(plant, store, month_range(plant, month)).summary.energy_kwh == approx(kwh)


def test_a_reading_late_on_new_years_eve_counts_in_december(tmp_path):
    plant = power_meter(timezone="Asia/Kolkata")
    with open_store(tmp_path) as store:
        store.write({"test": readings(step=300, start=millis("2025-12-31T23:50+05:30"), power=[60, 120, 12, 12])})
        assert audit_stored(plant, store, month_range(plant, "2025-12")).summary.energy_kwh == approx(15)
        assert audit_stored(plant, store, month_range(plant, "2026-01")).summary.energy_kwh == approx(2)
