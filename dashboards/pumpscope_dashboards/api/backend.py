"""What the API needs from the floor above it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol, TypeAlias

from pumpscope.station import Station
from pumpscope.store.maintenance.edits import Edit
from pumpscope_analytics.signals.scales import Peaks
from pumpscope_analytics.window_state import WindowState

OnProgress: TypeAlias = Callable[[str, int | None, int | None], None]
"""Takes the stage's name, the readings done, and their total if it is known."""


@dataclass(frozen=True)
class Checkpoint:
    """What the analysis knew of a station at its last checkpoint, which is at `time`."""

    peaks: Peaks
    window_state: WindowState
    time: int | None


@dataclass(frozen=True)
class ImportResult:
    readings: int
    first: int
    last: int
    notes: Sequence[str]
    effect: str = ""
    """A sentence on how many stored values were added and changed."""


class Backend(Protocol):
    @property
    def report_files(self) -> Mapping[str, str]:
        """The file name of each format."""

    def learnt(self, station: Station, at: int) -> Checkpoint: ...

    def import_file(
        self, station: Station, path: Path, progress: OnProgress, name: str | None = None, who: str = ""
    ) -> ImportResult:
        """Store and analyse an export. `name` and `who` are for the journal."""

    def undo_plan(self, edit: Edit) -> str:
        """A sentence on what undoing an import or a deletion would do."""

    def undo(self, station: Station, edit: Edit, who: str) -> None:
        """Undo an import or a deletion, and analyse the station again."""

    def make_report(self, station: Station, period: tuple[int, int], folder: Path) -> None:
        """Write a period's report in every format."""
