"""A sump whose pump is known only by drawdown, held against its first day."""

import numpy as np
import pytest

from tests.support.alarms import alarms_of, minutes
from tests.support.stations import readings, signals, station

SUMP = station(
    baseline={"from": "2026-05-04", "to": "2026-05-04"},
    source={"area": "2 m2"},
    signals=signals(level="m"),
    pumps={"P1": {"signals": signals(running=None)}},
)


def degraded(step, inflow, flow=lambda hour: 12):
    """The hours of the alarms in four days. Flows are in L/s, and the marks are 1 m apart."""
    level, on, rows = 1.5, False, []
    for second in range(0, 4 * 86_400, 2):
        on = level >= 2 or (on and level > 1)
        if second % step == 0:
            rows.append((round(level, 3), on))
        level += (inflow(second / 3600) - on * flow(second / 3600)) / 1000
    levels, running = np.array(rows, dtype=float).T
    found = alarms_of(SUMP, readings(step=step, level=levels, running=running))
    return [start / 60 for start, _ in minutes(found, "degraded")]


def daily(hour):
    return 2.5 + 0.3 * np.sin(hour * np.pi / 12)


@pytest.mark.slow
def test_runs_that_a_reading_a_minute_cannot_time_raise_nothing():
    assert degraded(60, daily) == []


@pytest.mark.slow
def test_one_long_run_in_a_storm_is_one_test():
    assert degraded(10, lambda hour: 3 + 9.5 * np.sin((hour - 40) * np.pi / 3.5) * (40 < hour < 43.5)) == []


@pytest.mark.slow
@pytest.mark.parametrize(("step", "within"), [(10, 3), (60, 8)])
def test_a_clog_is_still_found(step, within):
    (hour,) = degraded(step, daily, lambda hour: 12 if hour < 60 else 9.5)
    assert 60 < hour < 60 + within
