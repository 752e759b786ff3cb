"""Series in SQLite, as runs of compressed blocks that do not overlap."""

import sqlite3
from collections.abc import Iterable
from sqlite3 import Connection

import numpy as np

from pumpscope.readings import Series, Times
from pumpscope.store.codec import decode, encode

_FULL = 8192
_FROM = "SELECT id, first, last, count FROM blocks WHERE series = ? AND last >= ? ORDER BY last"
_BEFORE = "SELECT id, first, last, count FROM blocks WHERE series = ? AND last < ? ORDER BY last DESC"
_DATA = "SELECT first, count, data FROM blocks WHERE series = ? AND last {} ? ORDER BY last {}"


def add(sql: Connection, series: int, new: Series) -> None:
    """Merge readings into the blocks that they fall within or follow, and leave the others alone."""
    while len(new):
        start = int(new.time[0])
        following = sql.execute(f"{_FROM} LIMIT 2", (series, start)).fetchall()
        if following and following[0][1] <= start:
            host = following.pop(0)
        else:
            host = sql.execute(f"{_BEFORE} LIMIT 1", (series, start)).fetchone()
            host = host if host and host[3] < _FULL else None
        stop = int(np.searchsorted(new.time, following[0][1])) if following else len(new)
        piece, new = Series(new.time[:stop], new.value[:stop]), Series(new.time[stop:], new.value[stop:])
        # A backlog that arrives newest first would otherwise leave a small block for each write.
        hosts = [host[0]] if host else []
        if following and following[0][3] + len(piece) + (host[3] if host else 0) <= _FULL:
            hosts.append(following[0][0])
        _replace(sql, series, hosts, Series.join([*_load(sql, hosts), piece]))


def read(sql: Connection, series: int, start: int, end: int, before: int = 0, after: int = 0) -> list[Series]:
    """The blocks that hold a range and, where there are so many, the readings `before` and `after` it."""
    wanted = []
    for first, count, data in sql.execute(_DATA.format(">=", ""), (series, start)):
        if first >= end:
            if after <= 0:
                break
            after -= count
        wanted.append(_decoded(data))
    if (before := before - int(wanted[0].time.searchsorted(start) if wanted else 0)) > 0:
        for _, count, data in sql.execute(_DATA.format("<", "DESC"), (series, start)):
            wanted.insert(0, _decoded(data))
            if (before := before - count) <= 0:
                break
    return wanted


def span(sql: Connection, series: int) -> tuple[int, int] | None:
    first, last = sql.execute(
        "SELECT (SELECT first FROM blocks WHERE series = ?1 ORDER BY last LIMIT 1),"
        " (SELECT max(last) FROM blocks WHERE series = ?1)",
        (series,),
    ).fetchone()
    return None if first is None else (first, last)


def drop_before(sql: Connection, series: int, time: int) -> None:
    sql.execute("DELETE FROM blocks WHERE series = ? AND last < ?", (series, time))
    oldest = sql.execute(f"{_FROM} LIMIT 1", (series, time)).fetchone()
    if oldest and oldest[1] < time:
        _replace(sql, series, [oldest[0]], _load(sql, [oldest[0]])[0].between(time, oldest[2] + 1))


def remove(sql: Connection, series: int, times: Times) -> None:
    """Take out the readings at some rising times."""
    for block, first, _, _ in sql.execute(_FROM, (series, int(times[0]))).fetchall():
        if first > times[-1]:
            break
        (old,) = _load(sql, [block])
        keep = ~np.isin(old.time, times[slice(*np.searchsorted(times, [first, old.time[-1] + 1]))])
        if not keep.all():
            _replace(sql, series, [block], Series(old.time[keep], old.value[keep]))


def _load(sql: Connection, blocks: Iterable[int]) -> list[Series]:
    return [_decoded(sql.execute("SELECT data FROM blocks WHERE id = ?", (b,)).fetchone()[0]) for b in blocks]


def _decoded(data: bytes) -> Series:
    try:
        return decode(data)
    except ValueError as error:
        damage = sqlite3.DatabaseError(f"a block of readings does not decode: {error}")
        damage.sqlite_errorcode = sqlite3.SQLITE_CORRUPT
        raise damage from None


def _replace(sql: Connection, series: int, blocks: Iterable[int], readings: Series) -> None:
    sql.executemany("DELETE FROM blocks WHERE id = ?", [(block,) for block in blocks])
    for at in range(0, len(readings), _FULL):
        piece = Series(readings.time[at : at + _FULL], readings.value[at : at + _FULL])
        sql.execute(
            "INSERT INTO blocks VALUES (NULL, ?, ?, ?, ?, ?)",
            (series, int(piece.time[0]), int(piece.time[-1]), len(piece), encode(piece)),
        )
