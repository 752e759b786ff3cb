"""How long a reading holds."""

import numpy as np

from pumpscope.readings import HOUR, MINUTE, SECOND, Array, Times
from pumpscope.station.signals import Signal

NEIGHBOURS = 5
"""A tag's usual interval is the median of this many on each side, so that its rate may change along a record."""
UNEVEN_NEIGHBOURS = 12
"""Among this many intervals on each side, long ones that recur are part of the sampling and not gaps."""
LOOK_BACK = 200
"""In readings: how far back a check may look for what a signal used to do."""
FOR_EVER = 2**62
_LONGEST_PAUSE = 20 * MINUTE
"""Between bursts of readings. Longer pauses must make up a quarter of the intervals to count as sampling."""
_BURST = 50
"""Readings are a burst if they lie this many times closer than its pauses. A logger of runs alone is slower."""
_MOST_INTERVALS = 3


def around(values: Array | Times, places: Times, reach: int) -> Array:
    """For each place, a row of the values up to `reach` on each side of it, with NaN past the ends."""
    index = places[:, None] + np.arange(-reach, reach + 1)
    inside = (index >= 0) & (index < len(values))
    return np.where(inside, values[np.clip(index, 0, len(values) - 1)], np.nan)


def row_medians(rows: Array) -> Array:
    """The lower median of each row's known values, or NaN."""
    known = np.count_nonzero(~np.isnan(rows), axis=1)
    return np.asarray(np.sort(rows, axis=1)[np.arange(len(rows)), np.maximum(known - 1, 0) // 2])


def _median_intervals(time: Times, places: Times) -> Times:
    if len(time) < 2:
        return np.full(len(places), SECOND)
    return row_medians(around(np.diff(time), places, NEIGHBOURS)).astype(np.int64)


def usual_intervals(time: Times, places: Times, signal: Signal | None = None) -> Times:
    """The usual interval, in ms, about each of some times: the median. One time alone is given a second.

    For a `signal`'s readings it is its own `interval`, or else the longer intervals of an uneven sampling, so that
    further readings in between do not turn those into gaps.
    """
    if signal is not None and signal.interval is not None:
        return np.full(len(places), max(round(signal.interval * SECOND), 1))
    median = _median_intervals(time, places)
    if signal is None or len(time) < 4:
        return median
    others = np.delete(around(np.diff(time), places, UNEVEN_NEIGHBOURS), UNEVEN_NEIGHBOURS, axis=1)
    longest_first, known = -np.sort(-others, axis=1), np.count_nonzero(~np.isnan(others), axis=1)
    quartile = longest_first[np.arange(len(places)), np.maximum(known // 4 - 1, 1)]
    pause = np.where(longest_first[:, 1] >= _BURST * median, np.minimum(longest_first[:, 1], _LONGEST_PAUSE), 0)
    return np.asarray(np.fmax.reduce([median, quartile, pause, _pause_before_burst(time, places)]), np.int64)


def _pause_before_burst(time: Times, places: Times) -> Times:
    """Readings within a minute are one poll, however many. For the last of them, the pause before the first; or 0."""
    first = np.searchsorted(time, time[places] - MINUTE)
    burst = (first > 0) & (places - first > UNEVEN_NEIGHBOURS // 2) & (places - first < LOOK_BACK)
    pause = time[first] - time[first - 1]
    return np.where(burst & (pause <= HOUR), pause, 0)


def hold_ends(time: Times, signal: Signal) -> Times:
    """When each reading stops holding: at the next one, or after three usual intervals. The last holds for one."""
    if not len(time):
        return time
    ends = np.append(time[1:], FOR_EVER)
    if signal.on_change:
        return ends
    last = np.array([len(time) - 1])
    ends[last] = time[last] + usual_intervals(time, last, signal if signal.interval else None)
    steps = ends - time
    shortest = steps.min()
    if signal.interval is not None:
        shortest = min(shortest, round(signal.interval * SECOND))
    long = np.flatnonzero(steps > _MOST_INTERVALS * shortest)
    if len(long):
        ends[long] = np.minimum(ends[long], time[long] + _MOST_INTERVALS * usual_intervals(time, long, signal))
    return ends
