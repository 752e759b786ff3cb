"""How long a reading holds, and laying series that are sampled at different times on common rows."""

from collections.abc import Iterable
from functools import lru_cache
from itertools import pairwise
from statistics import median_low
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pumpscope.readings import HOUR, MINUTE, SECOND, Array, Mask, Times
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
    if not len(places):
        return np.empty((0, 2 * reach + 1))
    index = places[:, None] + np.arange(-reach, reach + 1)
    inside = (index >= 0) & (index < len(values))
    return np.where(inside, values.take(index, mode="clip"), np.nan)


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
    return _median_intervals(time, places) if signal is None else _uneven_intervals(time, places)


def last_usual_interval(time: Times, signal: Signal) -> int:
    """As `usual_intervals` gives it for the last time."""
    if signal.interval is not None:
        return max(round(signal.interval * SECOND), 1)
    return _last_uneven_interval(time[-LOOK_BACK - 1 :].tobytes())


@lru_cache(maxsize=16)
def _last_uneven_interval(times: bytes) -> int:
    """Cached, since most of a station's tags share their times."""
    time = np.frombuffer(times, np.int64)
    return int(_uneven_intervals(time, np.array([len(time) - 1]))[0])


def _uneven_intervals(time: Times, places: Times) -> Times:
    median = _median_intervals(time, places)
    if len(time) < 4:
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


def last_hold_end(time: Times, signal: Signal) -> int:
    """When the last reading stops holding: after the median of the intervals before it."""
    if signal.on_change:
        return FOR_EVER
    recent: list[int] = time[-NEIGHBOURS - 1 :].tolist()
    if signal.interval:
        return recent[-1] + max(round(signal.interval * SECOND), 1)
    return recent[-1] + median_low([later - earlier for earlier, later in pairwise(recent)] or [SECOND])


def hold_ends(time: Times, signal: Signal) -> Times:
    """When each reading stops holding: at the next one, or after three usual intervals. The last holds for one."""
    if not len(time):
        return time
    ends = np.append(time[1:], FOR_EVER)
    if signal.on_change:
        return ends
    ends[-1] = last_hold_end(time, signal)
    steps = ends - time
    shortest = steps.min()
    if signal.interval is not None:
        shortest = min(shortest, round(signal.interval * SECOND))
    long = np.flatnonzero(steps > _MOST_INTERVALS * shortest)
    if len(long):
        ends[long] = np.minimum(ends[long], time[long] + _MOST_INTERVALS * usual_intervals(time, long, signal))
    return ends


class Holds:
    """The hold of each of a series' readings. Tags that are logged together share one."""

    def __init__(self, time: Times, ends: Times) -> None:
        self.time, self.ends = time, ends
        self._index: Times | slice = slice(0)
        self._lapsed: Mask | None = None
        self._rows = 0

    def edges(self, start: int, end: int) -> list[Times]:
        first, stop = np.searchsorted(self.time, [start, end])
        first = max(first - 1, 0)
        time, ends = self.time[first:stop], self.ends[first:stop]
        return [time, ends[ends != np.append(time[1:], -1)]] if len(time) else []

    def lay_on(self, rows: Times) -> None:
        self._rows = len(rows)
        if not len(self.time):
            return
        first = int(np.searchsorted(self.time, rows[0]))
        if np.array_equal(self.time[first : first + len(rows)], rows):
            self._index = slice(first, first + len(rows))
            return
        index = np.searchsorted(self.time, rows, side="right") - 1
        self._lapsed = (index < 0) | (rows >= self.ends[index])
        self._index = index

    def held(self) -> Mask:
        """The rows in which some reading holds, good or bad."""
        if self._lapsed is None:
            return np.full(self._rows, len(self.time) > 0)
        return ~self._lapsed

    def newest_at(self, times: Times) -> Times:
        """For each of `times`, the time of the latest reading up to it, or 0."""
        if not len(self.time):
            return np.zeros(len(times), np.int64)
        index = np.searchsorted(self.time, times, side="right") - 1
        return np.where(index < 0, 0, self.time[index])

    def take(self, values: NDArray[Any], lapsed: float = np.nan) -> NDArray[Any]:
        """Each row's value, from one for each reading."""
        if not len(self.time):
            return np.full(self._rows, lapsed, dtype=values.dtype)
        taken = values[self._index]
        if self._lapsed is not None:
            taken[self._lapsed] = lapsed
        return taken


class Timeline:
    """Collects the holds of each signal, and then lays them all on common rows."""

    def __init__(self) -> None:
        self._holds: list[tuple[object, Holds]] = []

    def add(self, time: Times, signal: Signal | None) -> Holds:
        """With no `signal`, each value holds until the next, and the last not at all."""
        kind = signal and (signal.on_change, signal.interval)
        for other_kind, holds in self._holds:
            if other_kind == kind and (holds.time is time or np.array_equal(holds.time, time)):
                return holds
        holds = Holds(time, hold_ends(time, signal) if signal else np.append(time[1:], time[-1:] + 1)[: len(time)])
        self._holds.append((kind, holds))
        return holds

    def lay(self, start: int, end: int, cuts: Iterable[Times]) -> Times:
        """The time at which each row begins. Rows also begin at each of `cuts`."""
        pieces = [np.array([start]), *cuts, *(edge for _, holds in self._holds for edge in holds.edges(start, end))]
        # The pieces are sorted already, which the stable sort makes use of.
        rows: Times = np.sort(np.concatenate(pieces), kind="stable")
        rows = rows[np.searchsorted(rows, start) : np.searchsorted(rows, end)]
        rows = rows[np.append(True, rows[1:] != rows[:-1])]
        for _, holds in self._holds:
            holds.lay_on(rows)
        return rows
