"""Keeping the note of a change safe around a write to InfluxDB, which cannot share a transaction with it.

The change is noted before the write, in case of a crash, and after it, in case it was settled meanwhile. Should
both happen, the entry left in `unfinished` notes it once more: when the store is next opened, and when it expires.
"""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from pumpscope.readings import MINUTE
from pumpscope.store import changes
from pumpscope.store.database import Database
from pumpscope.store.folder import clock

_LONGEST_WRITE = 5 * MINUTE


@contextmanager
def journalled_write(database: Database, written: Mapping[str, changes.Ranges]) -> Iterator[None]:
    with database.writing() as sql:
        changes.note(sql, written)
        entry = sql.execute("INSERT INTO unfinished VALUES (NULL, ?, ?)", (clock(), json.dumps(written))).lastrowid
    try:
        yield
    finally:
        with database.writing(durable=False) as sql:
            changes.note(sql, written)
            sql.execute("DELETE FROM unfinished WHERE id = ?", (entry,))


def recover(database: Database, only_expired: bool) -> None:
    """A young entry stays, since its writer may be another process that is still at work."""
    expired = clock() - _LONGEST_WRITE
    query = "SELECT ranges FROM unfinished WHERE began < ? OR NOT ?"
    with database.reading() as sql:
        if not sql.execute(query, (expired, only_expired)).fetchall():
            return
    with database.writing() as sql:
        for (ranges,) in sql.execute(query, (expired, only_expired)).fetchall():
            changes.note(sql, json.loads(ranges))
        sql.execute("DELETE FROM unfinished WHERE began < ?", (expired,))
