"""What every store does. SQLite and InfluxDB both implement this, and pass one test suite."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from pumpscope.errors import PumpscopeError
from pumpscope.readings import Readings, Results


class StoreUnavailable(PumpscopeError):
    """The store cannot be reached or written just now. The same call may succeed later."""


@dataclass(frozen=True)
class Change:
    """A range of a station's readings that was written and has yet to be analysed."""

    id: int
    start: int
    end: int


class Store(ABC):
    """Readings and results of many stations. Safe to share between threads, and to open from several processes."""

    @abstractmethod
    def write(self, readings: Mapping[str, Readings]) -> None:
        """Store readings, by station id, and note the change. They are durable once this returns.

        Repeats are settled as in `Series.of`, so writing the same readings again alters nothing.
        """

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
        """A station's results in a range."""

    @abstractmethod
    def put_record(self, station: str, kind: str, time: int, text: str) -> None:
        """Keep a small document, replacing the one of the same kind and time. Records are always in SQLite."""

    @abstractmethod
    def get_record(self, station: str, kind: str, at: int | None = None) -> tuple[int, str] | None:
        """The time and text of the latest record of a kind, or of the latest at or before `at`."""

    @abstractmethod
    def drop_records(self, station: str, kind: str, start: int, end: int) -> None:
        """Forget the records of a kind in a range."""

    @abstractmethod
    def close(self) -> None:
        """Release files and connections."""


@dataclass(frozen=True)
class StoredReadings:
    """A `ReadingSource` over one station in a store."""

    store: Store
    station: str

    def span(self) -> tuple[int, int] | None:
        return self.store.span(self.station)

    def read(self, start: int, end: int, context: int = 0) -> Readings:
        return self.store.read(self.station, start, end, context)
