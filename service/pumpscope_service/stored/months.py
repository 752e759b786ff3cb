"""Calendar months in a station's time zone, and a record of when each month's results last changed."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from typing import Self
from zoneinfo import ZoneInfo

from pumpscope.display import day_start, local_time
from pumpscope.station import Station
from pumpscope.store import Store

_QUIET = "month-quiet"


@dataclass(frozen=True)
class Month:
    first: date
    zone: ZoneInfo

    @classmethod
    def at(cls, time: int, zone: ZoneInfo) -> Self:
        return cls(local_time(time, zone).date().replace(day=1), zone)

    def __add__(self, months: int) -> "Month":
        year, month = divmod(self.first.year * 12 + self.first.month - 1 + months, 12)
        return Month(date(year, month + 1, 1), self.zone)

    def __str__(self) -> str:
        return f"{self.first:%Y-%m}"

    @property
    def start(self) -> int:
        return day_start(self.first, self.zone)

    @property
    def end(self) -> int:
        return (self + 1).start

    def back_to(self, time: int) -> Iterator["Month"]:
        """This month and those before it, as far as the one that holds a time."""
        month: Month = self
        while month.end > time:
            yield month
            month += -1


def record_of(store: Store, station: Station, kind: str, month: Month) -> str | None:
    found = store.get_record(station.id, kind, month.start)
    return found[1] if found and found[0] == month.start else None


def unchanged_since(store: Store, station: Station, month: Month, now: int) -> int:
    """The time since which a month's results have not changed: that of the first call after their last change."""
    if (text := record_of(store, station, _QUIET, month)) is None:
        store.put_record(station.id, _QUIET, month.start, text := str(now))
    return int(text)


def invalidate_months(store: Store, station: Station, start: int, end: int) -> None:
    """Note that the results of a range are about to change, so that its months' reports are checked again."""
    # Live readings fall in a month that nobody has asked about yet, and so cost no write.
    if (latest := store.get_record(station.id, _QUIET, end - 1)) and (
        latest[0] >= (first := Month.at(start, station.tzinfo).start)
    ):
        store.drop_records(station.id, _QUIET, first, end)
