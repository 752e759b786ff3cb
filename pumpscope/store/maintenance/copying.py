"""Reading a store window by window, and copying it: into another store of either kind, or into a temporary one."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from pumpscope.readings import DAY, Readings, Results
from pumpscope.store import rollups
from pumpscope.store.base import Change, Store
from pumpscope.store.database import Database
from pumpscope.store.folder import EARLIEST, LATEST, NO_ROWS, FolderStore
from pumpscope.store.schema import STORE_FILE, upgrade
from pumpscope.store.sqlite_backend.store import SqliteStore

_COMFORTABLE = 500_000
_RESULT_WINDOW = 32 * DAY


def reading_windows(
    store: Store, station: str, start: int = EARLIEST, end: int = LATEST, tags: Collection[str] | None = None
) -> Iterator[Readings]:
    """A station's readings in successive windows that fit in memory. Empty time is skipped."""
    span, width = store.span(station), DAY // 4
    if span is None:
        return
    start, end = max(start, span[0]), min(end, span[1] + 1)
    while start < end:
        stop = min(start + width, end)
        found = store.read(station, start, stop, 1, tags)
        window = {tag: inside for tag, series in found.items() if len(inside := series.between(start, stop))}
        if window:
            yield window
        crowded = sum(len(series) for series in window.values()) > _COMFORTABLE
        width = max(width // 2, DAY // 64) if crowded else min(width * 2, 4 * DAY)
        start = min((int(series.time[-1]) for series in found.values() if series.time[-1] >= stop), default=end)


def result_windows(
    store: Store, station: str, start: int = EARLIEST, end: int = LATEST
) -> Iterator[tuple[int, int, Results]]:
    """A station's results in successive windows of whole days, each with its range."""
    if (span := store.results_span(station)) is None:
        return
    first, stop = rollups.widen(span[0], span[1] + 1, DAY)
    end = min(end, stop)
    for at in range(max(start, first), end, _RESULT_WINDOW):
        stop = min(at + _RESULT_WINDOW, end)
        if results := store.read_results(station, at, stop):
            yield at, stop, results


def copy_store(source: FolderStore, target: FolderStore) -> int:
    """Add to `target` what it lacks, and count the readings. They are noted as changes, and so analysed afresh."""
    # A store in use keeps its own retention, lest a restore make it drop readings.
    if not target.stations() and not target.retention():
        target.set_retention(source.retention())
    with source.database.reading() as sql, target.database.writing() as into:
        into.executemany("INSERT OR IGNORE INTO records VALUES (?, ?, ?, ?)", sql.execute("SELECT * FROM records"))
    return sum(_copy_station(source, target, station) for station in source.stations())


def _copy_station(source: FolderStore, target: FolderStore, station: str) -> int:
    _copy_kept_from(source, target, station)
    for start, end, results in result_windows(source, station):
        _copy_missing_days(target, station, start, end, results)
    count = 0
    for window in reading_windows(source, station):
        target.write({station: window})
        count += sum(len(series) for series in window.values())
    # Once more, and the rollups last, in case the source dropped a day while it was being read.
    _copy_kept_from(source, target, station)
    stored = target.read_rollups(station, EARLIEST, LATEST)
    fresh = source.read_rollups(station, EARLIEST, LATEST)
    target.write_rollups(station, {t: rollups.fuller(new, stored.get(t, NO_ROWS), LATEST) for t, new in fresh.items()})
    return count


def _copy_kept_from(source: FolderStore, target: FolderStore, station: str) -> None:
    if (kept_from := source.kept_from(station)) is not None:
        target.note_dropped(station, kept_from)


def _copy_missing_days(target: Store, station: str, start: int, end: int, results: Results) -> None:
    """Rows of two analyses are never mixed within a day: where their bounds differ, energy would count twice."""
    held = target.read_results(station, start, end, columns=())
    days = sorted({day for table in held.values() for day in np.unique(table.time // DAY * DAY).tolist()})
    for first, stop in zip([start, *(day + DAY for day in days)], [*days, end], strict=True):
        if first < stop:
            target.write_results(station, first, stop, results)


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
