"""Readings dated in the future come from a wrong clock, time zone or date format, and must not be judged.

The newest reading tells how far a record reaches, so a single one from next month would make every alarm look over.
"""

from collections.abc import Collection
from dataclasses import dataclass

from pumpscope.readings import MINUTE, Readings
from pumpscope.store.base import Store
from pumpscope.store.folder import LATEST, clock
from pumpscope.wire.messages import EARLIEST_CLOCK

_TOLERANCE = MINUTE
_FASTEST_CLOCK = 15 * MINUTE
"""How far ahead a live reading may be dated and still be taken in."""


def future_from(*live: int) -> int:
    """The first time that counts as the future. It lies after any of the `live` times that a fast clock explains."""
    if (now := clock()) < EARLIEST_CLOCK:
        # This computer's own clock has not been set, so it cannot tell.
        return LATEST
    return max([now + _TOLERANCE, *(time + 1 for time in live if time <= now + _FASTEST_CLOCK)])


@dataclass(frozen=True)
class PastReadings:
    """A `ReadingSource` over a station's stored readings before `until`. Only the tags in `prices` are read later."""

    store: Store
    station: str
    until: int
    prices: Collection[str] = ()

    def span(self) -> tuple[int, int] | None:
        span = self.store.span(self.station)
        if span is None or span[1] < self.until:
            return span
        nearest = (int(series.time[0]) for series in self._nearest().values())
        last = max((time for time in nearest if time < self.until), default=None)
        return None if last is None else (span[0], last)

    def read(self, start: int, end: int, context: int = 0) -> Readings:
        found = dict(self.store.read(self.station, min(start, self.until), min(end, self.until), context))
        for tag, series in list(found.items()):
            if series.time[-1] >= self.until and tag not in self.prices:
                found[tag] = series.between(int(series.time[0]), self.until)
        return {tag: series for tag, series in found.items() if len(series)}

    def first_hidden(self) -> int | None:
        """The time of the first stored reading that is left out for lying in the future."""
        nearest = (int(series.time[-1]) for tag, series in self._nearest().items() if tag not in self.prices)
        return min((time for time in nearest if time >= self.until), default=None)

    def _nearest(self) -> Readings:
        return self.store.read(self.station, self.until, self.until, 1)
