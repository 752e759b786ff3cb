"""A journal of InfluxDB writes in progress, so that a crash cannot leave new readings unanalysed.

InfluxDB cannot share a transaction with the change queue in SQLite. So the change is queued before the write, in case
of a crash, and after it, in case it was settled meanwhile. Should both happen, the row left in the table `unfinished`
queues it once more: when the store is next opened, and when the row expires.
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
    """Wrap a write to InfluxDB of the ranges in `written`, by station."""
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
    """Queue the changes of writes that never finished. A recent row stays, as its writer may still be at work."""
    expired = clock() - _LONGEST_WRITE
    query = "SELECT ranges FROM unfinished WHERE began < ? OR NOT ?"
    with database.reading() as sql:
        if not sql.execute(query, (expired, only_expired)).fetchall():
            return
    with database.writing() as sql:
        for (ranges,) in sql.execute(query, (expired, only_expired)).fetchall():
            changes.note(sql, json.loads(ranges))
        sql.execute("DELETE FROM unfinished WHERE began < ?", (expired,))
