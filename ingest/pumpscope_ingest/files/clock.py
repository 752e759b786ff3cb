"""Local time to UTC, through both of the year's clock changes."""

from bisect import bisect_left
from dataclasses import dataclass
from datetime import datetime, tzinfo
from functools import cache

import numpy as np

from pumpscope.readings import DAY, SECOND, Mask, Times

_ERA = 366 * DAY


@dataclass(frozen=True)
class ClockChange:
    """At the moment `at`, the clock's offset from UTC goes from `before` to `after`."""

    at: int
    before: int
    after: int

    @property
    def back(self) -> int:
        """How far the clocks go back."""
        return self.before - self.after

    def covers(self, local: Times) -> Mask:
        """Which local times came twice, or never."""
        return (local >= self.at + min(self.before, self.after)) & (local < self.at + max(self.before, self.after))


def _offset(zone: tzinfo, time: int) -> int:
    offset = datetime.fromtimestamp(max(time, 0) // SECOND, zone).utcoffset()
    return round(offset.total_seconds()) * SECOND if offset else 0


@cache
def _changes_in(zone: tzinfo, era: int) -> list[ClockChange]:
    changes = []
    for day in range(era * _ERA, (era + 1) * _ERA, DAY):
        before, after = _offset(zone, day), _offset(zone, day + DAY)
        if before != after:
            seconds = range(day, day + DAY + SECOND, SECOND)
            at = seconds[bisect_left(seconds, True, key=lambda time: _offset(zone, time) != before)]
            changes.append(ClockChange(at, before, after))
    return changes


def to_utc(local: Times, zone: tzinfo) -> tuple[Times, list[ClockChange]]:
    """Local times in UTC, and the clock changes among them. A time that came twice is given its first pass."""
    if not len(local):
        return local, []
    start, end = int(local.min()) - 2 * DAY, int(local.max()) + 2 * DAY
    eras = range(start // _ERA, end // _ERA + 1)
    changes = [change for era in eras for change in _changes_in(zone, era) if start < change.at <= end]
    offsets = np.array([_offset(zone, start), *(change.after for change in changes)])
    ends = np.array([change.at + max(change.before, change.after) for change in changes], np.int64)
    return local - offsets[np.searchsorted(ends, local, "right")], changes


def after_step_back(times: Times, change: ClockChange) -> Mask | None:
    """Of the repeated hour's rows, oldest first, those after the clock went back, if it plainly did so once."""
    steps = np.diff(times)
    backs = np.flatnonzero(steps < 0)
    if len(backs) > 1:
        # Tags that are polled in turn jitter by seconds, while the clock goes back by most of an hour.
        backs = np.flatnonzero(steps < -change.back / 10)
    return np.arange(len(times)) > backs[0] if len(backs) == 1 else None


def seen_before(times: Times) -> Mask:
    """Which of these times stand earlier in the list too."""
    again = np.ones(len(times), np.bool_)
    again[np.unique(times, return_index=True)[1]] = False
    return again
