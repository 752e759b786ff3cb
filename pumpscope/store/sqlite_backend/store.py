"""The embedded store.

A write appends one row a station to the hot table, whatever the number of its tags, so that a commit touches few
pages. Hot rows are sealed into each tag's compressed blocks later, and a read lays them over the blocks.
"""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from sqlite3 import Connection

import numpy as np
from numpy.typing import NDArray

from pumpscope.readings import HOUR, Readings, Results, Series, Table, Times
from pumpscope.store import changes, rollups
from pumpscope.store.base import StoreUnavailable
from pumpscope.store.database import Damaged, Database
from pumpscope.store.folder import FolderStore
from pumpscope.store.sqlite_backend import blocks, chunks

HOT_ROW = np.dtype([("series", "<i4"), ("time", "<i8"), ("value", "<f8")])
_VALUE = "value"
# A station's hot values: `maintain` seals from the first count, and a write does not wait for it beyond the second.
_WORTH_SEALING = 4_000
_MOST_HOT = 100_000


class SqliteStore(FolderStore):
    def __init__(self, database: Database) -> None:
        super().__init__(database)
        self._written: set[str] = set()

    def write(self, readings: Mapping[str, Readings]) -> None:
        with self.database.writing() as sql:
            for station, by_tag in readings.items():
                if filled := {tag: series for tag, series in by_tag.items() if len(series)}:
                    self._written.add(station)
                    _write(sql, station, filled)

    def remove(self, station: str, times: Mapping[str, Times]) -> None:
        hours = {tag: self._hours_of(station, some) for tag, some in times.items() if len(some)}
        with self.database.writing() as sql:
            _seal(sql, station)
            for tag, series in _series(sql, station, _VALUE, hours).items():
                blocks.remove(sql, series, times[tag])
                changes.note(sql, {station: [(int(times[tag][0]), int(times[tag][-1]) + 1)]})
            for part in rollups.PARTS:
                for tag, series in _series(sql, station, part, hours).items():
                    if len(stale := np.arange(*hours[tag], HOUR, dtype=np.int64)):
                        blocks.remove(sql, series, stale)

    def read(
        self, station: str, start: int, end: int, context: int = 0, tags: Collection[str] | None = None
    ) -> Readings:
        with self.database.reading() as sql:
            hot = _by_series(_hot(sql, station))
            found = {
                tag: _read(sql, series, hot.get(series), int(start), int(end), context)
                for tag, series in _series(sql, station, _VALUE, tags).items()
            }
        return {tag: series for tag, series in found.items() if len(series)}

    def span(self, station: str) -> tuple[int, int] | None:
        with self.database.reading() as sql:
            ends = [end for series in _series(sql, station, _VALUE).values() for end in blocks.span(sql, series) or ()]
            if len(hot := _hot(sql, station)["time"]):
                ends += [int(hot.min()), int(hot.max())]
        return (min(ends), max(ends)) if ends else None

    def write_results(self, station: str, start: int, end: int, results: Results) -> None:
        # A power cut that undoes this also undoes the settling that follows it, and the results are computed again.
        with self.database.writing(durable=False) as sql:
            chunks.replace(sql, station, int(start), int(end), results)

    def read_results(self, station: str, start: int, end: int, columns: Collection[str] | None = None) -> Results:
        with self.database.reading() as sql:
            return chunks.read(sql, station, int(start), int(end), columns)

    def results_span(self, station: str) -> tuple[int, int] | None:
        with self.database.reading() as sql:
            return chunks.span(sql, station)

    def stations(self) -> Sequence[str]:
        with self.database.reading() as sql:
            found = sql.execute(" UNION ".join(f"SELECT station FROM {t}" for t in ("series", "results", "records")))
            return sorted(station for (station,) in found)

    def read_rollups(self, station: str, start: int, end: int, tags: Collection[str] | None = None) -> dict[str, Table]:
        found = {}
        with self.database.reading() as sql:
            ids = {part: _series(sql, station, part, tags) for part in rollups.PARTS}
            for tag in ids["count"]:
                parts = {part: _read(sql, ids[part][tag], None, start, end, 0) for part in ids}
                if len(parts["count"]):
                    found[tag] = Table(parts["count"].time, {part: series.value for part, series in parts.items()})
        return found

    def write_rollups(self, station: str, summaries: Mapping[str, Table]) -> None:
        with self.database.writing(durable=False) as sql:
            for part in rollups.PARTS:
                ids = _register(sql, station, part, summaries)
                for tag, summary in summaries.items():
                    blocks.add(sql, ids[tag], Series(summary.time, summary[part]))

    def close(self) -> None:
        """Leave what was written compact. If that cannot be done now, it is safe in the hot table."""
        with suppress(StoreUnavailable, Damaged):
            if self._written:
                while self._written:
                    with self.database.writing(durable=False) as sql:
                        _seal(sql, self._written.pop())
                self.database.run("PRAGMA incremental_vacuum")
        self.database.close()

    def _summarise(
        self, station: str, start: int, end: int, step: int, tags: Collection[str] | None
    ) -> dict[str, Table]:
        with self.database.reading() as sql:
            hot = _by_series(_hot(sql, station))
            found = {
                tag: rollups.summarise(_read(sql, series, hot.get(series), start, end, 0), step)
                for tag, series in _series(sql, station, _VALUE, tags).items()
            }
        return {tag: summary for tag, summary in found.items() if len(summary)}

    def _drop_before(self, sql: Connection, station: str, time: int) -> None:
        _seal(sql, station)
        for series in _series(sql, station, _VALUE).values():
            last = _read(sql, series, None, time, time, 1)
            if len(last) and last.time[0] < time:
                blocks.drop_before(sql, series, int(last.time[0]))

    def _tidy(self) -> None:
        # A transaction a station, so that live writes get their turn in between.
        for station in self.stations():
            with self.database.reading() as sql:
                sealing, gathering = _held(sql, station) >= _WORTH_SEALING, chunks.scattered(sql, station)
            if sealing or gathering:
                with self.database.writing(durable=False) as sql:
                    if sealing:
                        _seal(sql, station)
                    chunks.gather(sql, station)
        with self.database.reading() as sql:
            free, pages = (sql.execute(f"PRAGMA {count}").fetchone()[0] for count in ("freelist_count", "page_count"))
        if free > pages / 4:
            self.database.run("PRAGMA incremental_vacuum(16384)")


def _write(sql: Connection, station: str, readings: Readings) -> None:
    ids = _register(sql, station, _VALUE, readings)
    times = np.concatenate([series.time for series in readings.values()])
    changes.note(sql, {station: changes.ranges_of(times)})
    held = _held(sql, station) + len(times)
    if held > _MOST_HOT:
        _seal(sql, station, {ids[tag]: series for tag, series in readings.items()})
        return
    rows = np.empty(len(times), HOT_ROW)
    rows["series"] = np.repeat([ids[tag] for tag in readings], [len(series.time) for series in readings.values()])
    rows["time"] = times
    rows["value"] = np.concatenate([series.value for series in readings.values()])
    sql.execute("INSERT INTO hot VALUES (NULL, ?, ?, ?)", (station, held, rows.tobytes()))


def _read(sql: Connection, series: int, hot: Series | None, start: int, end: int, context: int) -> Series:
    if hot is not None and hot.time.searchsorted(start) >= context > 0:
        # The hot rows alone give enough context, so no block that ends before them matters.
        hot = hot.between(start, end, context)
        parts = blocks.read(sql, series, int(hot.time[0]), end, 0, context)
    else:
        parts = blocks.read(sql, series, start, end, context, context)
    in_order = parts and (hot is None or not len(hot) or parts[-1].time[-1] < hot.time[0])
    if hot is not None:
        parts.append(hot)
    if not in_order:
        return Series.join(part.between(start, end, context) for part in parts).between(start, end, context)
    # Only a copy of what is wanted is kept, and not the whole of the first block.
    parts[0] = parts[0].between(start, end, context)
    whole = Series(np.concatenate([part.time for part in parts]), np.concatenate([part.value for part in parts]))
    return whole.between(start, end, context)


def _seal(sql: Connection, station: str, newer: Mapping[int, Series] | None = None) -> None:
    layers = [_by_series(_hot(sql, station)), newer or {}]
    sql.execute("DELETE FROM hot WHERE station = ?", (station,))
    for series in sorted({series for layer in layers for series in layer}):
        blocks.add(sql, series, Series.join(layer[series] for layer in layers if series in layer))


def _held(sql: Connection, station: str) -> int:
    found = sql.execute("SELECT held FROM hot WHERE station = ? ORDER BY id DESC LIMIT 1", (station,)).fetchone()
    return found[0] if found else 0


def _hot(sql: Connection, station: str) -> NDArray[np.void]:
    found = sql.execute("SELECT data FROM hot WHERE station = ? ORDER BY id", (station,))
    return np.frombuffer(b"".join([data for (data,) in found]), HOT_ROW)


def _by_series(rows: NDArray[np.void]) -> dict[int, Series]:
    if not len(rows):
        return {}
    order = np.argsort(rows["series"], kind="stable")
    ids, time, value = rows["series"][order], rows["time"][order], rows["value"][order]
    cuts = (np.flatnonzero(ids[1:] != ids[:-1]) + 1).tolist()
    in_order = ((time[1:] > time[:-1]) | (ids[1:] != ids[:-1])).all() and not np.isinf(value).any()
    return {
        int(ids[a]): (Series if in_order else Series.of)(time[a:b], value[a:b])
        for a, b in zip([0, *cuts], [*cuts, len(ids)], strict=True)
    }


def _series(sql: Connection, station: str, part: str, tags: Collection[str] | None = None) -> dict[str, int]:
    found = sql.execute("SELECT tag, id FROM series WHERE station = ? AND part = ? ORDER BY tag", (station, part))
    return dict(found) if tags is None else {tag: series for tag, series in found if tag in tags}


def _register(sql: Connection, station: str, part: str, tags: Collection[str]) -> dict[str, int]:
    ids = _series(sql, station, part)
    if new := [(station, part, tag) for tag in tags if tag not in ids]:
        sql.executemany("INSERT INTO series VALUES (NULL, ?, ?, ?)", new)
        return _series(sql, station, part)
    return ids
