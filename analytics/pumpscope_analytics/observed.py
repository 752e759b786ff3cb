"""A station's signals laid on common rows of time, in SI. NaN is unknown."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from pumpscope.readings import Array, Mask, Times

Key = TypeVar("Key")


def _pick(arrays: Mapping[Key, NDArray[Any]], keep: slice | Times) -> dict[Key, NDArray[Any]]:
    return {key: array[keep] for key, array in arrays.items()}


@dataclass(frozen=True, eq=False)
class PumpObserved:
    """One pump's signals and running state, with a value for each row."""

    signals: Mapping[str, Array]
    """By role. Speed is relative, and a counter is its rate."""
    running: Array
    """The share of the row for which the pump ran: 0 or 1, except in a historian's average."""
    share: Array
    """Below 1 where the signals are an average across a start or a stop: the share of them that is the run's."""
    idle_limits: Mapping[str, float]

    @cached_property
    def on(self) -> Mask:
        return self.running > 0

    @cached_property
    def off(self) -> Mask:
        return np.asarray(self.running == 0)

    @cached_property
    def steady(self) -> Mask:
        """Running all through the row, so that its point can be held against the curve."""
        return np.asarray((self.running == 1) & (self.share == 1))

    def rows(self, keep: slice | Times) -> "PumpObserved":
        return PumpObserved(_pick(self.signals, keep), self.running[keep], self.share[keep], self.idle_limits)


@dataclass(frozen=True, eq=False)
class Observed:
    """All of a station's signals. A row begins whenever any signal has a new reading, and lasts `seconds`."""

    time: Times
    seconds: Array
    covered: Mask
    """The rows in which anything is known of the pumping."""
    new_interval: Mask
    """An interval is a run of rows, within one quarter of an hour, in which no pump starts or stops."""
    signals: Mapping[str, Array]
    pumps: Mapping[str, PumpObserved]
    faults: Mapping[str, NDArray[np.int8]] = field(default_factory=dict)
    """Each row's `Fault`, by the key of each signal that has any."""
    rejected: Mapping[str, Array] = field(default_factory=dict)
    """What those signals read."""
    reported: Mapping[str, Array] = field(default_factory=dict)
    """By key, what a signal logged on change tells while the others are silent. It serves alarms, and no figure."""

    def __len__(self) -> int:
        return len(self.time)

    def rows(self, keep: slice | Times) -> "Observed":
        """Some of the rows. Each interval must be kept whole or left out."""
        return Observed(
            self.time[keep],
            self.seconds[keep],
            self.covered[keep],
            self.new_interval[keep],
            _pick(self.signals, keep),
            {name: pump.rows(keep) for name, pump in self.pumps.items()},
            _pick(self.faults, keep),
            _pick(self.rejected, keep),
            _pick(self.reported, keep),
        )

    def of_pump(self, name: str) -> "Observed":
        """The same rows with one pump's signals alone."""
        return Observed(self.time, self.seconds, self.covered, self.new_interval, {}, {name: self.pumps[name]})

    @cached_property
    def firsts(self) -> Times:
        """The first row of each interval."""
        return np.flatnonzero(self.new_interval)

    @cached_property
    def interval_seconds(self) -> Array:
        return np.add.reduceat(self.seconds, self.firsts)

    @cached_property
    def _interval_rows(self) -> Times:
        return np.diff(self.firsts, append=len(self))

    @cached_property
    def _each_an_interval(self) -> bool:
        """As in a snapshot, and where stored intervals are analysed again."""
        return len(self.firsts) == len(self)

    @cached_property
    def _each_a_second(self) -> bool:
        return bool(np.all(self.seconds == 1))

    def integrate(self, values: Array | Mask) -> tuple[Array, Array]:
        """For each interval, the integral of `values` over seconds (NaN if none is known), and the seconds known."""
        if self._each_an_interval:
            return values * self.seconds, np.where(np.isnan(values), 0.0, self.seconds)
        amounts = np.asarray(values, np.float64) if self._each_a_second else values * self.seconds
        sums = np.add.reduceat(amounts, self.firsts)
        if not np.isnan(sums).any():
            return sums, self.interval_seconds
        unknown = np.isnan(values)
        if unknown.all():
            return sums, np.zeros(len(sums))
        known = np.add.reduceat(np.where(unknown, 0.0, self.seconds), self.firsts)
        sums = np.add.reduceat(np.where(unknown, 0.0, amounts), self.firsts)
        return np.where(known > 0, sums, np.nan), known

    def mean(self, values: Array) -> Array:
        """Each interval's mean over the time for which `values` is known."""
        if self._each_an_interval:
            return values.astype(np.float64)
        sums, known = self.integrate(values)
        return sums / (known if known is self.interval_seconds else np.where(known > 0, known, np.nan))

    def spread(self, of_intervals: NDArray[Any]) -> NDArray[Any]:
        """Each row's value, from one for each interval."""
        return of_intervals.copy() if self._each_an_interval else np.repeat(of_intervals, self._interval_rows)
