"""Copying all that can still be read of a damaged data folder into a new one, and saying what is lost."""

import shutil
import sqlite3
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from pumpscope.errors import PumpscopeError
from pumpscope.readings import SECOND
from pumpscope.store import changes, rollups
from pumpscope.store.base import FINGERPRINT_RECORD, StoreUnavailable
from pumpscope.store.database import check_length, explained
from pumpscope.store.maintenance.integrity import SCRATCH, check_database, is_database, is_sound, other_files, quoted
from pumpscope.store.schema import STORE_FILE, create_store
from pumpscope.store.sqlite_backend.store import HOT_ROW

_PAGE = 4096
_LAST_ROWID = 2**48
_UNREADABLE = (sqlite3.Error, UnicodeDecodeError, MemoryError)
_MEANING = {
    "blocks": "readings or rollups",
    "hot": "the newest readings",
    "series": "the names of tags",
    "results": "results, which are worked out again where their readings remain",
    "records": "checkpoints, and notes of which reports were sent",
    "settings": "the kind of store and its retention; set the retention again",
    "dropped": "the notes of dropped readings, without which older results are not kept",
    "changes": "pending work, which is done again",
}


@dataclass(frozen=True)
class Salvaged:
    readings: int
    losses: tuple[str, ...]
    """A sentence for each thing that could not be read."""


def salvage(data: Path, out: Path) -> Salvaged:
    """Make the data folder `out` from what can be read of `data`, which is left as it is. Stop `serve` first."""
    if not (data / STORE_FILE).is_file():
        raise PumpscopeError(f"{data}: holds no store; give the --data folder that `serve` or `import` wrote to")
    if out.resolve().is_relative_to(data.resolve()) or (out.exists() and (not out.is_dir() or any(out.iterdir()))):
        raise PumpscopeError(f"{out}: --out must be a new or empty folder, outside the damaged one")
    losses: list[str] = []
    try:
        out.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(prefix=SCRATCH, dir=out) as scratch:
            work, new = Path(scratch) / "work", Path(scratch) / "new"
            for number, path in enumerate((data / STORE_FILE, *other_files(data))):
                target = new / path.relative_to(data)
                target.parent.mkdir(parents=True, exist_ok=True)
                if is_database(path):
                    found = _salvage_file(_working_copy(path, work / str(number)), target)
                    losses += (f"{path.relative_to(data)}: {loss}" for loss in found)
                else:
                    shutil.copy2(path, target)
            with closing(sqlite3.connect(new / STORE_FILE)) as sql:
                sealed = "SELECT total(count) FROM blocks JOIN series ON series = series.id WHERE part = 'value'"
                hot = f"SELECT total(length(data)) / {HOT_ROW.itemsize} FROM hot"
                (readings,) = sql.execute(f"SELECT ({sealed}) + ({hot})").fetchone()
            if losses and not readings and not _names_influx(new / STORE_FILE):
                raise PumpscopeError(f"{data / STORE_FILE}: no reading can be salvaged; restore a backup instead")
            for path in new.iterdir():
                path.rename(out / path.name)
    except OSError as error:
        raise PumpscopeError(f"{error.filename or out}: cannot be copied: {error.strerror}") from None
    return Salvaged(int(readings), tuple(losses))


def _names_influx(store: Path) -> bool:
    with closing(sqlite3.connect(store)) as sql:
        return bool(sql.execute("SELECT 1 FROM settings WHERE key = 'kind' AND value = 'influx'").fetchone())


def _working_copy(path: Path, folder: Path) -> Path:
    """Merely opening a file lets SQLite alter it, so the damaged one is never opened."""
    folder.mkdir(parents=True)
    for name in (path.name, f"{path.name}-wal"):
        with suppress(FileNotFoundError):
            shutil.copyfile(path.with_name(name), folder / name)
    (folder / path.name).chmod(path.stat().st_mode | 0o600)
    return folder / path.name


def _salvage_file(copy: Path, target: Path) -> Iterator[str]:
    try:
        check_length(copy)
        check_database(copy)
    except StoreUnavailable:
        raise
    except PumpscopeError:
        pass
    else:
        copy.rename(target)
        return
    is_store = target.name == STORE_FILE
    if is_store:
        create_store(target)
        if _schema(copy) != _schema(target):
            # The first page only lists the tables, which begin on the same pages in every store.
            first = bytearray(target.read_bytes()[:_PAGE])
            first[28:32] = bytes(4)  # The number of pages, which SQLite then takes from the file's length.
            with copy.open("r+b") as file:
                file.write(first)
    if not (schema := _schema(copy)):
        yield "nothing can be read, so it is left out. `pumpscope restore` brings it back from a backup."
        return
    with explained(target), closing(_open_damaged(copy)) as old, closing(sqlite3.connect(target)) as new, new:
        if not is_store:
            shutil.copymode(copy, target)
            for pragma in ("application_id", "user_version"):
                new.execute(f"PRAGMA {pragma} = {old.execute(f'PRAGMA {pragma}').fetchone()[0]:d}")
            for _, _, statement in schema:
                new.execute(statement)
        losses = []
        for table in (name for kind, name, _ in schema if kind == "table"):
            saved, whole = _copy_table(old, new, target.name, table)
            if not whole:
                meaning = f" ({_MEANING[table]})" if is_store and table in _MEANING else ""
                losses.append(f'rows of "{table}"{meaning} are lost; {saved:,} were saved.')
        losses += _reconcile(old, new) if is_store else ()
    yield from losses or ["it was damaged, but all of its rows could be read."]


def _open_damaged(path: Path) -> sqlite3.Connection:
    sql = sqlite3.connect(path)
    # Without this SQLite reads nothing from a file that is shorter than its header says.
    sql.execute("PRAGMA writable_schema = ON")
    return sql


def _schema(path: Path) -> list[tuple[str, str, str]]:
    with suppress(*_UNREADABLE), closing(_open_damaged(path)) as sql:
        return sql.execute("SELECT type, name, sql FROM sqlite_master WHERE name NOT LIKE 'sqlite_%'").fetchall()
    return []


def _readable(sql: sqlite3.Connection, query: str) -> Iterator[Any]:
    with suppress(*_UNREADABLE):
        yield from sql.execute(query)


def _rows(sql: sqlite3.Connection, table: str) -> Iterator[tuple[Any, ...] | None]:
    """Each row that can be read, and None for each failure. Past damage it probes in steps that grow."""
    at = failed_at = 0
    while at < _LAST_ROWID:
        try:
            found = sql.execute(f"SELECT rowid, * FROM {table} WHERE rowid >= ? ORDER BY 1 LIMIT 1", (at,)).fetchone()
        except _UNREADABLE:
            yield None
            at += 1 + (at - failed_at) // 1024
            continue
        if found is None:
            return
        yield found[1:]
        at = failed_at = max(at, found[0]) + 1


def _rows_by_key(sql: sqlite3.Connection, table: str) -> Iterator[tuple[Any, ...] | None]:
    """As `_rows`, of a table that has no row numbers: up to the damage."""
    try:
        yield from sql.execute(f"SELECT * FROM {table}")
    except _UNREADABLE:
        yield None


def _copy_table(old: sqlite3.Connection, new: sqlite3.Connection, file: str, table: str) -> tuple[int, bool]:
    """How many rows were saved, and whether that is all."""
    name, saved, whole = quoted(table), 0, True
    columns = [column for _, column, *_ in new.execute(f"PRAGMA table_info({name})")]
    (statement,) = new.execute("SELECT sql FROM sqlite_master WHERE name = ?", (table,)).fetchone()
    for row in (_rows_by_key if "WITHOUT ROWID" in statement.upper() else _rows)(old, name):
        if row is not None and is_sound(file, table, dict(zip(columns, row, strict=False))):
            with suppress(sqlite3.IntegrityError):
                new.execute(f"INSERT INTO {name} VALUES ({', '.join('?' * len(row))})", row)
                saved += 1
                continue
        whole = False
    return saved, whole


def _reconcile(old: sqlite3.Connection, new: sqlite3.Connection) -> Iterator[str]:
    """Make the saved rows of a store agree with each other, have it analysed afresh, and name the lost readings.

    The indexes hold the names of the tags and the times of the blocks a second time, so they tell what is missing.
    """
    names = "SELECT id, station, part, tag FROM series INDEXED BY sqlite_autoindex_series_1 ORDER BY station, part, tag"
    new.executemany("INSERT OR IGNORE INTO series VALUES (?, ?, ?, ?)", _readable(old, names))
    tags = {row[0]: row[1:] for row in new.execute("SELECT id, station, tag FROM series WHERE part = 'value'")}
    saved = {block for (block,) in new.execute("SELECT id FROM blocks")}
    lost: dict[int, list[list[int]]] = defaultdict(list)
    previous = None
    for block, series, first, last, count in _readable(
        old, "SELECT id, series, first, last, count FROM blocks INDEXED BY blocks_by_time ORDER BY series, last"
    ):
        if block not in saved and series in tags:
            if previous == series:
                lost[series][-1][1:] = last, lost[series][-1][2] + count
            else:
                lost[series].append([first, last, count])
        previous = None if block in saved else series
    for series, runs in lost.items():
        station, tag = tags[series]
        for first, last, count in runs:
            changes.note(new, {station: [(first, last + 1)]})
            yield f'{count:,} readings of "{tag}" at {station} are lost, from {_utc(first)} to {_utc(last)} UTC.'
    if new.execute("DELETE FROM blocks WHERE series NOT IN (SELECT id FROM series)").rowcount:
        yield "readings whose tag's name cannot be read are lost."
    # A hot row must not name a series that a new tag would be given.
    for row, station, data in new.execute("SELECT id, station, data FROM hot").fetchall():
        rows = np.frombuffer(data, HOT_ROW)
        rows = rows[np.isin(rows["series"], list(tags))]
        new.execute("UPDATE hot SET data = ? WHERE id = ?", (rows.tobytes(), row))
        if len(rows):
            changes.note(new, {station: changes.ranges_of(rows["time"])})
    _redo_rollups(new)
    new.execute("DELETE FROM records WHERE kind = ?", (FINGERPRINT_RECORD,))


def _redo_rollups(sql: sqlite3.Connection) -> None:
    """A tag's rollups are of use only with all of their parts. They are made again where the readings remain."""
    parts = defaultdict(list)
    for station, tag, part, series, *extent in sql.execute(
        "SELECT station, tag, part, series.id, min(first), max(last), sum(count)"
        " FROM series LEFT JOIN blocks ON series = series.id GROUP BY series.id"
    ).fetchall():
        if part != "value":
            parts[station, tag].append((series, tuple(extent)))
        elif extent[2]:
            changes.note(sql, {station: [(extent[0], extent[1] + 1)]})
    for found in parts.values():
        if len(found) < len(rollups.PARTS) or len({extent for _, extent in found}) > 1:
            sql.executemany("DELETE FROM blocks WHERE series = ?", [(series,) for series, _ in found])
            sql.executemany("DELETE FROM series WHERE id = ?", [(series,) for series, _ in found])


def _utc(time: int) -> str:
    return f"{datetime.fromtimestamp(time // SECOND, UTC):%Y-%m-%d %H:%M}"
