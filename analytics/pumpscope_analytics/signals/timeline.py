"""One run of rows for all of a station's signals, in each of which every signal holds one value."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pumpscope.readings import Array, Mask, Times
from pumpscope.station.signals import Signal
from pumpscope_analytics.signals.holds import hold_ends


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
            if other_kind == kind and np.array_equal(holds.time, time):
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


def first_known(*choices: Array | float | None) -> Array:
    """Row by row, the first of the choices that is not NaN."""
    given = [choice for choice in choices if choice is not None]
    result = np.asarray(given[0]) if given else np.asarray(np.nan)
    for choice in given[1:]:
        unknown = np.isnan(result)
        if not unknown.any():
            break
        result = np.where(unknown, choice, result)
    return result
