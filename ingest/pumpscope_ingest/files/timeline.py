"""One time column of a sheet, followed from its first block to its last."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, tzinfo

import numpy as np

from pumpscope.readings import SECOND, Array, Mask, Times
from pumpscope_ingest.files.cells import Indices
from pumpscope_ingest.files.clock import ClockChange, to_utc
from pumpscope_ingest.files.notes import Tally, counted, listed
from pumpscope_ingest.files.repeated_hour import RepeatedHour
from pumpscope_ingest.files.times import Stamps


@dataclass(frozen=True, eq=False)
class PlacedRows:
    """A block's rows in UTC."""

    time: Times
    usable: Mask
    place: Indices
    repeated: list[tuple[RepeatedHour, Mask]]
    """The rows whose readings must wait, since their hour came twice."""


class Timeline:
    def __init__(self, zone: tzinfo) -> None:
        self.zone = zone
        self.dated_rows = 0
        self.local = False
        self._hours: dict[ClockChange, RepeatedHour] = {}
        self._never_came = Tally()
        self._forward_steps = 0
        self._span: tuple[int, int] | None = None

    def place(self, stamps: Stamps, usable: Mask, lines: Indices) -> PlacedRows:
        time, repeated = stamps.time, []
        place = self.dated_rows + np.cumsum(usable)
        self.dated_rows += int(usable.sum())
        local = usable & ~stamps.absolute
        if local.any():
            self.local = True
            time = time.copy()
            time[local], changes = to_utc(stamps.time[local], self.zone)
            self._forward_steps += int(np.sign(np.diff(stamps.time[local])).sum())
            ends = [int(time[local].min()), int(time[local].max()), *(self._span or ())]
            self._span = min(ends), max(ends)
            for change in changes:
                covered = local & change.covers(stamps.time)
                if change.back < 0:
                    self._never_came.add(lines[covered])
                    usable = usable & ~covered
                elif covered.any():
                    hour = self._hours.setdefault(change, RepeatedHour(change))
                    hour.rows.append((place[covered], time[covered]))
                    repeated.append((hour, covered))
        return PlacedRows(time, usable, place, repeated)

    def _begins_within(self, change: ClockChange) -> bool:
        return self._span is not None and self._span[0] >= change.at - change.back and self._span[1] >= change.at

    def release(self) -> Iterator[tuple[str, Times, Array]]:
        """The readings that waited."""
        for change, hour in self._hours.items():
            yield from hour.release(self._forward_steps < 0, self._begins_within(change))

    def notes(self, sheet: str, row_word: str) -> Iterator[str]:
        advice = 'if the file keeps one offset all year, give it under [export], like timezone = "UTC+01:00"'
        if self._never_came.count:
            yield (
                f"{sheet}: skipped {counted(self._never_came.count, 'row')} in the hour that the clocks of {self.zone} "
                f"leave out in spring ({self._never_came.where(row_word)}); {advice}."
            )
        hours = [hour for _, hour in sorted(self._hours.items(), key=lambda item: item[0].at) if hour.readings]
        if twice := [self._day(hour.change) for hour in hours if hour.came_twice]:
            yield (
                f"{sheet}: the clocks went back on {listed(twice)}; "
                "the two passes of the repeated hour were told apart by the order of the rows."
            )
        for change in (hour.change for hour in hours if not hour.came_twice):
            yield (
                f"{sheet}: the clocks went back on {self._day(change)}, but the repeated hour is there only once, and "
                f"was taken as its {'second' if self._begins_within(change) else 'first'} pass; {advice}."
            )

    def _day(self, change: ClockChange) -> str:
        return f"{datetime.fromtimestamp(change.at // SECOND, self.zone):%Y-%m-%d}"
