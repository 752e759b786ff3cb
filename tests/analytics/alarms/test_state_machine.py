"""Delays, deadbands, settling, missing data and suppression, on readings a minute apart."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pumpscope.readings import MINUTE, Series
from tests.support.alarms import alarms_of, metered_pump, minutes
from tests.support.stations import readings, signals, station

NAN = float("nan")


def limited(**limit):
    limit = {"above": 10, "deadband": 2, "delay": "3 min", "off_delay": "2 min"} | limit
    return station(signals={"other_x": {"tag": "x", "alarms": [limit]}, **signals(flow="L/s")})


def run(values, **limit):
    return minutes(alarms_of(limited(**limit), readings(x=values, flow=1)), "signal_limit")


def test_the_reading_that_completes_the_delay_raises_it():
    assert run([0, 11, 11, 11]) == []
    assert run([0, 11, 11, 11, 11]) == [(4, None)]
    assert run([0, 11, 11, 11, 0, 0, 0, 0]) == []


def test_it_clears_only_beyond_the_deadband_and_after_the_off_delay():
    assert run([11] * 4 + [9] * 20) == [(3, None)]
    assert run([11] * 4 + [9] * 5 + [8] * 3) == [(3, 11)]


def test_noise_about_the_limit_raises_nothing():
    assert run([9, 11] * 200) == []


def test_missing_data_neither_raises_nor_clears():
    assert run([11] + [NAN] * 20) == []
    assert run([11] * 4 + [NAN] * 3000) == [(3, None)]


@pytest.mark.slow
@given(st.lists(st.tuples(st.sampled_from([0, 9, 11, NAN]), st.integers(1, 6)), min_size=2, max_size=25))
def test_it_agrees_with_a_plain_loop_over_the_readings(runs):
    values = [value for value, length in runs for _ in range(length)]
    expected, count, active = [], 0, False
    for minute, value in enumerate(values):
        toward, goal = (value <= 8, 2) if active else (value > 10, 3)
        if toward and count >= goal:
            expected[len(expected) - active :] = [(expected[-1][0], minute) if active else (minute, None)]
            active, count = not active, 0
        elif not np.isnan(value):
            count = max(count + (1 if toward else -1), 0)
    assert run(values) == expected


def test_a_pump_is_not_judged_while_it_settles():
    given = readings(running=([0] * 5 + [1] * 5) * 40, flow=([0] * 5 + [50, 50, 50, 100, 100]) * 40)
    assert minutes(alarms_of(metered_pump(alarms={"out_of_zone": {"settle": "3 min"}}), given)) == []
    assert minutes(alarms_of(metered_pump(alarms={"out_of_zone": {"settle": "0 min"}}), given)) != []


def test_short_runs_add_up_to_one_alarm_which_lapses_after_a_day_at_rest():
    on = np.array(([1] * 5 + [0] * 10) * 30 + [0] * 1500)
    ((start, end),) = minutes(alarms_of(metered_pump(), readings(running=on, flow=50 * on)))
    # Four minutes of each run count, so the eighth or the ninth completes 30.
    assert 7 * 15 < start < 9 * 15
    assert 29 * 15 + 1400 < end <= 29 * 15 + 5 + 1441


def test_a_consequence_is_suppressed_until_it_outlasts_its_cause():
    flow = [100] * 10 + [0] * 60 + [50] * 120
    alarms = alarms_of(metered_pump(), readings(running=1, flow=flow))
    assert [(alarm.kind, alarm.suppressed_by) for alarm in alarms] == [
        ("no_flow", None),
        ("out_of_zone", "no_flow"),
        ("out_of_zone", None),
    ]
    assert minutes(alarms) == [(12, 72), (40, 102), (102, None)]


def test_the_further_of_two_limits_suppresses_the_nearer():
    limits = [{"above": 10, "priority": "low"}, {"above": 20, "priority": "critical", "title": "Burst"}]
    plant = station(signals={"flow": {"tag": "x", "unit": "L/s", "alarms": limits}})
    near, far = alarms_of(plant, readings(x=[0, 30, 30, 30]))
    assert (near.variant, near.suppressed_by) == ("above", "signal_limit")
    assert (far.variant, far.suppressed_by, far.priority, far.title) == ("above_2", None, "critical", "Burst")


def test_a_gap_is_one_alarm_and_leaves_the_others_standing():
    given = readings(running=1, flow=[50] * 400)
    kept = np.r_[0:100, 300:400]
    alarms = alarms_of(metered_pump(), {tag: Series(s.time[kept], s.value[kept]) for tag, s in given.items()})
    assert [alarm.kind for alarm in alarms] == ["out_of_zone", "data_gap"]
    # The last reading, at minute 99, holds for three intervals.
    assert minutes(alarms) == [(30, None), (112, 305)]
    assert alarms[1].start - alarms[1].onset == 10 * MINUTE


def test_settings_of_the_pump_beat_those_of_the_station():
    given = readings(running=1, flow=[50] * 60)
    tuned = {"out_of_zone": {"delay": "5 min", "priority": "critical"}}
    (found,) = alarms_of(metered_pump(alarms=tuned, pump={"alarms": {"out_of_zone": {"delay": "9 min"}}}), given)
    assert (minutes([found]), found.priority) == ([(9, None)], "critical")
    assert alarms_of(metered_pump(alarms=tuned, pump={"alarms": {"out_of_zone": {"enabled": False}}}), given) == []
