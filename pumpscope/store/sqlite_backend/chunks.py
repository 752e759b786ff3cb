"""Results in SQLite, as chunks of rows, column after column.

They are not compressed: computed figures hardly shrink, and a year of them must be read at once. Each write makes
chunks of its own, so that replacing the newest rows touches little, and `gather` joins them later.
"""

import json
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from functools import lru_cache
from sqlite3 import Connection

import numpy as np

from pumpscope.readings import Results, Table
from pumpscope.results import ResultTable

_FULL = 1024
_OVERLAPPING = "SELECT id, pump, first, last FROM results WHERE station = ? AND last >= ? AND first < ? ORDER BY last"


def replace(sql: Connection, station: str, start: int, end: int, results: Results) -> None:
    for chunk, pump, first, last in sql.execute(_OVERLAPPING, (station, start, end)).fetchall():
        if first < start or last >= end:
            old = _load(sql, chunk)
            _insert(sql, station, pump, old.between(first, start))
            _insert(sql, station, pump, old.between(end, last + 1))
        sql.execute("DELETE FROM results WHERE id = ?", (chunk,))
    for pump, table in results.items():
        _insert(sql, station, pump, table.between(start, end))


def read(sql: Connection, station: str, start: int, end: int, columns: Collection[str] | None) -> Results:
    parts = defaultdict(list)
    for chunk, pump, first, last in sql.execute(_OVERLAPPING, (station, start, end)).fetchall():
        table = _load(sql, chunk, columns)
        if len(table := table if start <= first and last < end else table.between(start, end)):
            parts[pump].append(table)
    # Joined as plain tables, since a store may hold a column that this release no longer declares.
    joined = {pump: Table.join(parts.pop(pump)) for pump in sorted(parts)}
    return {pump: ResultTable(table.time, table.columns) for pump, table in joined.items()}


def span(sql: Connection, station: str) -> tuple[int, int] | None:
    first, last = sql.execute("SELECT min(first), max(last) FROM results WHERE station = ?", (station,)).fetchone()
    return None if first is None else (first, last)


def scattered(sql: Connection, station: str) -> list[tuple[str, list[int]]]:
    """Each pump's runs of neighbouring chunks that are worth joining. The newest is left out: it is still changing."""
    by_pump = defaultdict(list)
    for chunk, pump, count in sql.execute(
        "SELECT id, pump, count FROM results WHERE station = ? ORDER BY last", (station,)
    ):
        by_pump[pump].append((chunk, count))
    found = []
    for pump, chunks in by_pump.items():
        runs: list[list[int]] = [[]]
        rows = 0
        for chunk, count in chunks[:-1]:
            if rows + count > _FULL:
                runs.append([])
                rows = 0
            runs[-1].append(chunk)
            rows += count
        found += [(pump, run) for run in runs[:-1] if len(run) > 1]
        found += [(pump, run) for run in runs[-1:] if len(run) > 16]
    return found


def gather(sql: Connection, station: str) -> None:
    for pump, run in scattered(sql, station):
        table = Table.join(_load(sql, chunk) for chunk in run)
        sql.executemany("DELETE FROM results WHERE id = ?", [(chunk,) for chunk in run])
        _insert(sql, station, pump, table)


def _insert(sql: Connection, station: str, pump: str, table: Table) -> None:
    for at in range(0, len(table), _FULL):
        time = table.time[at : at + _FULL]
        values = np.array([column[at : at + _FULL] for column in table.columns.values()], "<f8").reshape(-1, len(time))
        known = np.isfinite(values)
        values[~known] = np.nan
        filled = known.any(axis=1)
        names = json.dumps([name for name, keep in zip(table.columns, filled.tolist(), strict=True) if keep])
        data = time.astype("<i8").tobytes() + values[filled].tobytes()
        sql.execute(
            "INSERT INTO results VALUES (NULL, ?, ?, ?, ?, ?, ?, ?)",
            (station, pump, int(time[0]), int(time[-1]), len(time), names, data),
        )


def _load(sql: Connection, chunk: int, columns: Collection[str] | None = None) -> Table:
    count, names = sql.execute("SELECT count, names FROM results WHERE id = ?", (chunk,)).fetchone()
    with sql.blobopen("results", "data", chunk, readonly=True) as blob:
        time = np.frombuffer(blob.read(8 * count), "<i8")
        if columns is None:
            values: Iterable[np.ndarray] = np.frombuffer(blob.read(), "<f8").reshape(-1, count)
            return Table(time, dict(zip(_names(names), values, strict=True)))
        found = {}
        for place, name in enumerate(_names(names), 1):
            if name in columns:
                blob.seek(8 * count * place)
                found[name] = np.frombuffer(blob.read(8 * count), "<f8")
        return Table(time, found)


@lru_cache(maxsize=256)
def _names(text: str) -> Sequence[str]:
    return tuple(json.loads(text))
