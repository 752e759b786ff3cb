"""The interface of a store. SQLite and InfluxDB both implement it, and pass one test suite."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol, Self

from pumpscope.errors import PumpscopeError
from pumpscope.readings import Readings, Results, Table, Times

FINGERPRINT_RECORD = "analysis"
"""The kind of record that says what a station's results were worked out from. Without it they are made afresh."""


class StoreUnavailable(PumpscopeError):
    """The store cannot be reached or written just now. The same call may succeed later."""


class LeaseConflict(PumpscopeError):
    """Another data folder holds the lease on one of the stations."""


@dataclass(frozen=True)
class Change:
    """A range of a station's readings that was written and has yet to be analysed."""

    id: int
    start: int
    end: int


@dataclass(frozen=True)
class AlarmRow:
    """An alarm as InfluxDB holds it. Without `fields`, it is to be removed."""

    id: str
    station: str
    time: int
    tags: Mapping[str, str]
    fields: Mapping[str, str | float] | None


@dataclass(frozen=True)
class MeasurementPoint:
    """A point written to InfluxDB for Grafana and other direct readers. Pumpscope never reads it back."""

    station: str
    time: int
    tags: Mapping[str, str]
    fields: Mapping[str, str | float]


class Lease(Protocol):
    """One data folder's exclusive right to serve some stations. It is taken on entering and given up on leaving."""

    def __enter__(self) -> Self: ...

    def __exit__(self, *exception: object) -> None: ...

    def renew(self) -> None:
        """Extend the lease. Raises LeaseConflict if another folder has taken one of the stations."""


class Store(ABC):
    """Readings and results of many stations. Safe to share between threads, and to open from several processes."""

    @property
    @abstractmethod
    def folder(self) -> Path:
        """The data folder."""

    @abstractmethod
    def write(self, readings: Mapping[str, Readings]) -> None:
        """Store readings, by station id, and note the change. They are durable once this returns.

        Repeats are settled as in `Series.of`, so writing the same readings again alters nothing.
        """

    @abstractmethod
    def remove(self, station: str, times: Mapping[str, Times]) -> None:
        """Take out each tag's readings at some rising times, with their hours' rollups, and note the change."""

    @abstractmethod
    def read(
        self, station: str, start: int, end: int, context: int = 0, tags: Collection[str] | None = None
    ) -> Readings:
        """Each tag's readings in a range, and up to `context` more on each side of it, however far off."""

    @abstractmethod
    def span(self, station: str) -> tuple[int, int] | None:
        """The times of a station's first and last reading, or None if it has none."""

    @abstractmethod
    def changes(self, station: str) -> Sequence[Change]:
        """Ranges that cover everything written and not yet settled."""

    @abstractmethod
    def settle(self, station: str, changes: Sequence[Change]) -> None:
        """Forget changes that have been analysed. Whatever was written since they were listed stays listed."""

    @abstractmethod
    def write_results(self, station: str, start: int, end: int, results: Results) -> None:
        """Replace all of a station's results in a range."""

    @abstractmethod
    def read_results(self, station: str, start: int, end: int, columns: Collection[str] | None = None) -> Results:
        """A station's results in a range, as `ResultTable`s: reading an undeclared column of one raises."""

    @abstractmethod
    def put_record(self, station: str, kind: str, time: int, text: str) -> None:
        """Keep a small document, replacing the one of the same kind and time. Records are always in SQLite."""

    @abstractmethod
    def get_record(self, station: str, kind: str, at: int | None = None) -> tuple[int, str] | None:
        """The time and text of the latest record of a kind, or of the latest at or before `at`."""

    @abstractmethod
    def records(self, station: str) -> Sequence[tuple[str, int, str]]:
        """The kind, time and text of all of a station's records."""

    @abstractmethod
    def drop_records(self, station: str, kind: str, start: int, end: int) -> None:
        """Forget the records of a kind in a range."""

    @abstractmethod
    def close(self) -> None:
        """Release files and connections."""

    @abstractmethod
    def stations(self) -> Sequence[str]:
        """The ids of the stations of which anything is stored, sorted."""

    @abstractmethod
    def results_span(self, station: str) -> tuple[int, int] | None:
        """The times of a station's first and last row of results, or None if it has none."""

    @abstractmethod
    def trend(self, station: str, tag: str, start: int, end: int, points: int) -> Table:
        """The `mean`, `min`, `max` and `count` of a tag's good readings in at most `points` + 1 equal steps.

        A row's time is the start of its step. The range is widened to whole steps, and empty steps are left out.
        """

    @abstractmethod
    def maintain(self, now: int | None = None) -> None:
        """Seal recent writes, roll up finished hours and apply the retention. Call it about once a minute."""

    @abstractmethod
    def roll_up(self, station: str) -> None:
        """Roll up one station's finished hours now, without waiting for `maintain`."""

    @abstractmethod
    def retention(self) -> int | None:
        """For how many days raw readings are kept, or None for ever."""

    @abstractmethod
    def set_retention(self, days: int | None) -> None:
        """Set the retention, for every process that uses this store. `maintain` applies it."""

    @abstractmethod
    def kept_from(self, station: str) -> int | None:
        """The time before which raw readings were dropped. Results before it cannot be computed again.

        Each tag's last reading before it remains as context, so `span` may begin earlier.
        """

    def mirror_alarms(self, rows: Sequence[AlarmRow]) -> None:  # noqa: B027
        """Show alarms to those who read the store directly. Each replaces the row of its id.

        Only InfluxDB has such readers, so by default this does nothing.
        """

    def lease(self, part: str, stations: Collection[str]) -> Lease | None:
        """A lease that keeps other data folders from serving these stations. None if no other can reach this store."""
        return None

    def served_elsewhere(self, station: str) -> str | None:
        """The other folder that is serving a station just now, if any."""
        return None

    def active_in_mirror(self, station: str) -> Sequence[AlarmRow]:
        """The mirrored alarms that show as active, whichever folder raised them, without their fields."""
        return []

    def publish(self, measurement: str, points: Sequence[MeasurementPoint], replacing: str | None = None) -> None:  # noqa: B027
        """Add points to a measurement, or make them all that it holds of the station `replacing`.

        As with `mirror_alarms`, only InfluxDB does so.
        """

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


@dataclass(frozen=True)
class StoredReadings:
    """A `ReadingSource` over one station in a store."""

    store: Store
    station: str

    def span(self) -> tuple[int, int] | None:
        return self.store.span(self.station)

    def read(self, start: int, end: int, context: int = 0) -> Readings:
        return self.store.read(self.station, start, end, context)
