"""The hour that comes twice when the clocks go back. Its readings wait until the order of all its rows is known."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from pumpscope.readings import Array, Mask, Times
from pumpscope_ingest.files.cells import Indices
from pumpscope_ingest.files.clock import ClockChange, after_step_back, seen_before


@dataclass
class RepeatedHour:
    """Rows are known by their place among the dated rows of a sheet, and all times are those of the first pass."""

    change: ClockChange
    rows: list[tuple[Indices, Times]] = field(default_factory=list)
    readings: dict[str, list[tuple[Indices, Times, Array]]] = field(default_factory=lambda: defaultdict(list))
    came_twice: bool = False
    """Set by `release`, if any reading showed that the file holds both passes."""

    def release(self, newest_first: bool, lone_pass_is_second: bool) -> Iterator[tuple[str, Times, Array]]:
        """Each tag's readings at their true times."""
        oldest_first = slice(None, None, -1 if newest_first else 1)
        places, times = (np.concatenate(part)[oldest_first] for part in zip(*self.rows, strict=True))
        # In a file that is in time order, the other tags' rows also place a tag that was logged only once.
        together = np.ptp(places) < len(places)
        late_rows = after_step_back(times, self.change) if together else None
        for tag, parts in self.readings.items():
            place, time, value = (np.concatenate(part)[oldest_first] for part in zip(*parts, strict=True))
            late: Mask | None = None if late_rows is None else np.isin(place, places[late_rows])
            if late is None:
                late = after_step_back(time, self.change)
            if late is None:
                late = seen_before(time)
            self.came_twice |= bool(late.any()) or late_rows is not None
            if lone_pass_is_second and late_rows is None and not late.any():
                late = ~late
            yield tag, time + late * self.change.back, value
