"""A store for working out results that are not to be kept."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from pumpscope.readings import Readings
from pumpscope.store.base import Change, Store
from pumpscope.store.copying import result_windows
from pumpscope.store.database import Database
from pumpscope.store.folder import EARLIEST
from pumpscope.store.schema import STORE_FILE, upgrade
from pumpscope.store.sqlite import SqliteStore


class _ScratchStore(SqliteStore):
    """One station's readings are read from the real store. Its results and records are this store's own."""

    def __init__(self, database: Database, real: Store, station: str) -> None:
        super().__init__(database)
        self._real, self._changes, self._kept_from = real, real.changes(station), real.kept_from(station)

    def read(
        self, station: str, start: int, end: int, context: int = 0, tags: Collection[str] | None = None
    ) -> Readings:
        return self._real.read(station, start, end, context, tags)

    def span(self, station: str) -> tuple[int, int] | None:
        return self._real.span(station)

    def changes(self, station: str) -> Sequence[Change]:
        return self._changes

    def kept_from(self, station: str) -> int | None:
        return self._kept_from


@contextmanager
def scratch_store(real: Store, station: str, results_until: int) -> Iterator[Store]:
    """A store in a temporary folder that begins with a station's records, and its results before `results_until`."""
    with TemporaryDirectory(prefix="pumpscope-") as folder:
        database = Database(Path(folder) / STORE_FILE)
        with _ScratchStore(database, real, station) as copy:
            upgrade(database)
            with database.writing(durable=False) as sql:
                rows = ((station, *record) for record in real.records(station))
                sql.executemany("INSERT INTO records VALUES (?, ?, ?, ?)", rows)
            for start, end, results in result_windows(real, station, EARLIEST, results_until):
                copy.write_results(station, start, end, results)
            yield copy
