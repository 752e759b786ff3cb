"""Signals logged on change that report while the others are silent.

Power is logged every five minutes up to minute 55. Its last reading holds until minute 60, or until 70 if more follow.
"""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from pumpscope.alarms import AlarmHistory
from pumpscope.readings import MINUTE, WHOLE_STATION, HeldReadings, Series
from pumpscope.store import open_store
from pumpscope_analytics.alarms.evaluation import merge_windows
from pumpscope_analytics.engine import Analysis, analyse_with_alarms
from pumpscope_analytics.window_state import WindowState
from pumpscope_service.stored.recompute import catch_up
from tests.support.alarms import alarms_of, assert_same_alarms, minutes
from tests.support.audits import assert_same_results
from tests.support.stations import START, signals, station

HOUR_OF_POWER = range(0, 60, 5)
NORMAL = {"trip": 0, "high": 0, "low": 0, "door": 0, "level": 1}


def on_change(tag, **more):
    return {"tag": tag, "on_change": True, **more}


def plant(**tables):
    own = {
        "high_level": on_change("high"),
        "low_level": on_change("low"),
        "level": on_change("level", unit="m"),
        "other_door": on_change("door", alarms=[{"above": 0.5, "delay": "0 s"}]),
    }
    pump = {"signals": signals(power="kW") | {"tripped": on_change("trip")}}
    return station(signals=own, control={"alarm": "3 m"}, pumps={"P1": pump}, **tables)


def series(by_minute):
    return Series.of([START + round(minute * MINUTE) for minute in by_minute], list(by_minute.values()))


def record(power=HOUR_OF_POWER, **changes):
    logged = {tag: series({0: value} | changes.get(tag, {})) for tag, value in NORMAL.items()}
    return logged | {"power": series(dict.fromkeys(power, 12))}


@pytest.mark.parametrize(
    ("minute", "gaps"), [(58, []), (60.5, []), (64, []), (69.99, []), (70, [(70, None)]), (85, [(70, None)])]
)
@pytest.mark.parametrize(
    ("tag", "kind"), [("trip", "pump_tripped"), ("high", "high_level"), ("low", "dry_run"), ("door", "signal_limit")]
)
def test_a_lone_contact_alarms_at_once_and_covers_no_time(tag, kind, minute, gaps):
    found = analyse_with_alarms(plant(), HeldReadings(record(**{tag: {minute: 1}})))
    assert minutes(found.alarms, kind) == [(minute, None)]
    assert minutes(found.alarms, "data_gap") == gaps
    assert len(found.alarms) == 1 + len(gaps)
    whole = found.results[WHOLE_STATION]
    assert (np.nansum(whole["hours"]), np.nansum(whole["energy_kwh"])) == approx((1, 12))


def test_a_gap_does_not_clear_after_the_newest_reading():
    # Readings a quarter of an hour apart: that of minute 60 holds until 105, and the off delay is five minutes.
    before = range(0, 75, 15)
    assert minutes(alarms_of(plant(), record([*before, 200]))) == [(115, None)]
    assert minutes(alarms_of(plant(), record([*before, 200, 215]))) == [(115, 205)]


def test_a_contact_clears_and_trips_again_within_one_gap():
    alarms = alarms_of(plant(), record([*HOUR_OF_POWER, 300, 305], trip={80: 1, 100: 0, 200: 1}))
    # The off delay ends at minute 105, where a quarter of an hour begins.
    assert minutes(alarms, "pump_tripped") == [(80, 105), (200, None)]
    assert minutes(alarms, "data_gap") == [(80, 305)]


def test_a_delay_runs_in_the_silence_and_a_later_reading_completes_it():
    delayed = plant(alarms={"pump_tripped": {"delay": "10 min"}})
    assert minutes(alarms_of(delayed, record(trip={57: 1})), "pump_tripped") == []
    assert minutes(alarms_of(delayed, record(trip={57: 1}, door={68: 0})), "pump_tripped") == [(68, None)]
    assert minutes(alarms_of(plant(), record(level={76: 3.1, 77: 3.2})), "high_level") == [(77, None)]


def test_what_was_known_before_the_silence_neither_raises_nor_clears():
    delayed = plant(alarms={"pump_tripped": {"delay": "10 min", "off_delay": "10 min"}})
    assert minutes(alarms_of(delayed, record(trip={54: 1}, door={200: 0})), "pump_tripped") == []
    assert minutes(alarms_of(delayed, record(trip={10: 1, 54: 0}, door={200: 0})), "pump_tripped") == [(20, None)]


def test_a_bad_reading_is_no_news():
    assert minutes(alarms_of(plant(), record(trip={80: np.nan}, door={200: 0})), "pump_tripped") == []
    # Nor does one that is out of range keep the level that follows it alive.
    logged = record(level={10: 1e6, 54.9: 3.5}, door={200: 0})
    assert minutes(alarms_of(plant(alarms={"high_level": {"delay": "20 min"}}), logged), "high_level") == []


def switching(*values):
    return st.dictionaries(st.integers(1, 1800), st.sampled_from(values), max_size=5).map(
        lambda changes: dict(sorted(changes.items()))
    )


@pytest.mark.slow
@settings(max_examples=15, deadline=None)
@given(switching(0, 1), switching(0, 1), switching(1, 3.5), st.integers(60, 1800), st.randoms(use_true_random=False))
def test_windows_and_the_order_of_arrival_make_no_difference(tmp_path_factory, trip, high, level, back, random):
    sump = plant()
    logged = record([*HOUR_OF_POWER, *range(back, back + 20, 5)], trip=trip, high=high, level=level)
    source, analysis = HeldReadings(logged), Analysis.of(sump)
    expected = analyse_with_alarms(sump, source)
    assert all(max(alarm.start, alarm.end or 0) <= expected.horizon for alarm in expected.alarms)

    first, last = analysis.extent(source)
    analysis, window_state, found = analysis.having_seen(source, first, last), WindowState(), []
    for start, end in pairwise([*range(first, last, 45 * MINUTE), last]):
        (window,) = analysis.windows(source, start, end, window_state)
        window_state = WindowState.model_validate_json(window.window_state.model_dump_json())
        found.append(window.alarms)
    assert_same_alarms(merge_windows(found), expected.alarms)

    cuts = [START + minute * MINUTE for minute in sorted({0, 56, back, back + 1, *trip, *high, *level, 2000})]
    live = [{tag: one.between(start, end) for tag, one in logged.items()} for start, end in pairwise(cuts)]
    for parts in (live, [*random.sample(live, len(live)), *live[:3]]):
        with open_store(tmp_path_factory.mktemp("data")) as store:
            for part in parts:
                store.write({sump.id: part})
                catch_up(store, sump)
            assert_same_results(store.read_results(sump.id, 0, 2**50), expected.results)
            with AlarmHistory(store.folder) as book:
                assert_same_alarms(book.search(), expected.alarms)
