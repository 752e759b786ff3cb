"""Queues of the ranges of time that were written and wait for work.

A write is merged only into ranges that nobody has listed. Were it merged into one that is being worked on, that
range could not be settled, and under live writes it would grow for ever.
"""

from collections.abc import Iterable, Mapping, Sequence
from sqlite3 import Connection
from typing import TypeAlias

import numpy as np

from pumpscope.readings import HOUR, Readings, Times
from pumpscope.store.base import Change

Ranges: TypeAlias = Sequence[tuple[int, int]]

ANALYSIS = "analysis"
ROLLUP = "rollup"

_NEAR = HOUR
_MOST_RANGES = 32
_MOST_ROWS = 512
_WIDEN = (
    "UPDATE changes SET start = min(start, ?3), stop = max(stop, ?4)"
    " WHERE queue = ?1 AND station = ?2 AND NOT listed AND ?3 - stop <= ?5 AND start - ?4 <= ?5"
)


def ranges_of(times: Times) -> Ranges:
    """A few ranges that cover some times, in any order. One write may hold both live readings and a backlog."""
    first, last = int(times.min()), int(times.max())
    if last - first <= _NEAR:
        return [(first, last + 1)]
    times = np.sort(times)
    gaps = np.diff(times)
    wide = np.flatnonzero(gaps > _NEAR + 1)
    cuts = np.sort(wide[np.argsort(gaps[wide])[1 - _MOST_RANGES :]])
    return list(zip([first, *times[cuts + 1].tolist()], [*(times[cuts] + 1).tolist(), last + 1], strict=True))


def ranges_in(readings: Readings) -> Ranges:
    """As `ranges_of`, for all of a station's tags. Those that share their times are looked at once."""
    return ranges_of(np.concatenate(list({id(series.time): series.time for series in readings.values()}.values())))


def coalesce(changes: Iterable[Change]) -> list[Change]:
    """Join near neighbours, and then the nearest until few are left. Each takes the highest id of its parts."""
    joined: list[Change] = []
    for change in sorted(changes, key=lambda change: change.start):
        if joined and change.start - joined[-1].end <= _NEAR:
            joined[-1] = _union(joined[-1], change)
        else:
            joined.append(change)
    while len(joined) > _MOST_RANGES:
        at = min(range(len(joined) - 1), key=lambda at: joined[at + 1].start - joined[at].end)
        joined[at : at + 2] = [_union(joined[at], joined[at + 1])]
    return joined


def note(sql: Connection, written: Mapping[str, Ranges], queues: Sequence[str] = (ANALYSIS, ROLLUP)) -> None:
    for station, ranges in written.items():
        for queue in queues:
            # Live readings only lengthen the range before them, which touches no index.
            if len(ranges) == 1 and sql.execute(_WIDEN, (queue, station, *ranges[0], _NEAR)).rowcount:
                continue
            unlisted = _rows(sql, queue, station, "AND NOT listed")
            sql.executemany("DELETE FROM changes WHERE id = ?", [(change.id,) for change in unlisted])
            sql.executemany(
                "INSERT INTO changes VALUES (NULL, ?, ?, ?, ?, 0)",
                [(queue, station, c.start, c.end) for c in coalesce([*unlisted, *(Change(0, *r) for r in ranges)])],
            )


def waiting(sql: Connection, queue: str, station: str) -> list[Change]:
    """A queue's pending ranges, for a caller that only reads them."""
    return coalesce(_rows(sql, queue, station))


def take(sql: Connection, queue: str, station: str) -> list[Change]:
    """A queue's pending ranges, marked as listed so that the caller can settle them later."""
    rows = _rows(sql, queue, station)
    joined = coalesce(rows)
    if len(rows) > _MOST_ROWS:
        settle(sql, queue, station, joined)
        sql.executemany(
            "INSERT INTO changes VALUES (?, ?, ?, ?, ?, 1)", [(c.id, queue, station, c.start, c.end) for c in joined]
        )
    sql.execute("UPDATE changes SET listed = 1 WHERE queue = ? AND station = ? AND NOT listed", (queue, station))
    return joined


def settle(sql: Connection, queue: str, station: str, changes: Iterable[Change]) -> None:
    sql.executemany(
        "DELETE FROM changes WHERE queue = ? AND station = ? AND id <= ? AND start >= ? AND stop <= ?",
        [(queue, station, change.id, change.start, change.end) for change in changes],
    )


def _rows(sql: Connection, queue: str, station: str, condition: str = "") -> list[Change]:
    query = f"SELECT id, start, stop FROM changes WHERE queue = ? AND station = ? {condition}"
    return [Change(*row) for row in sql.execute(query, (queue, station))]


def _union(earlier: Change, later: Change) -> Change:
    return Change(max(earlier.id, later.id), earlier.start, max(earlier.end, later.end))
