"""How long a reading holds."""

import numpy as np

from pumpscope.readings import SECOND, Array, Times
from pumpscope.station.signals import Signal

NEIGHBOURS = 5
"""A tag's usual interval is the median of this many on each side, so that its rate may change along a record."""
FOR_EVER = 2**62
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


def usual_intervals(time: Times, places: Times, signal: Signal | None = None) -> Times:
    """A tag's usual interval, in ms, about each of some readings. One reading alone is given a second."""
    if signal is not None and signal.interval is not None:
        return np.full(len(places), max(round(signal.interval * SECOND), 1))
    if len(time) < 2:
        return np.full(len(places), SECOND)
    return row_medians(around(np.diff(time), places, NEIGHBOURS)).astype(np.int64)


def hold_ends(time: Times, signal: Signal) -> Times:
    """When each reading stops holding: at the next one, or after three usual intervals. The last holds for one."""
    if not len(time):
        return time
    ends = np.append(time[1:], FOR_EVER)
    if signal.on_change:
        return ends
    last = np.array([len(time) - 1])
    ends[last] = time[last] + usual_intervals(time, last, signal)
    steps = ends - time
    shortest = steps.min()
    if signal.interval is not None:
        shortest = min(shortest, round(signal.interval * SECOND))
    long = np.flatnonzero(steps > _MOST_INTERVALS * shortest)
    if len(long):
        ends[long] = np.minimum(ends[long], time[long] + _MOST_INTERVALS * usual_intervals(time, long, signal))
    return ends
