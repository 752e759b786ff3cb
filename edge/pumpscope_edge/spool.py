"""The spool: batches of readings on disk, each kept until the service has stored it."""

import logging
import sqlite3
import threading
from collections.abc import Collection, Container, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from pumpscope.errors import PumpscopeError
from pumpscope.sqlite_files import continue_ids, is_damage, open_exclusive, open_or_replace, quarantine, salvage
from pumpscope.wire.messages import EARLIEST_CLOCK
from pumpscope_edge.clock import TOLERANCE, Stamp

log = logging.getLogger(__name__)

DEFAULT_LIMIT = 1_000_000_000
ROW_BYTES = 40
"""About what SQLite adds to a batch."""

_FORMAT = 1
_SCHEMA = """
CREATE TABLE spool (station TEXT NOT NULL, dropped INTEGER NOT NULL);
CREATE TABLE batches (id INTEGER PRIMARY KEY AUTOINCREMENT, count INTEGER NOT NULL, time INTEGER, body BLOB NOT NULL);
CREATE TABLE provisional (
    id INTEGER PRIMARY KEY REFERENCES batches ON DELETE CASCADE,
    boot TEXT NOT NULL, uptime INTEGER NOT NULL, time INTEGER NOT NULL
)
"""
_SOUND = {
    "spool": "typeof(station) = 'text' AND typeof(dropped) = 'integer'",
    "batches": "typeof(count) = 'integer' AND typeof(time) IN ('integer', 'null') AND typeof(body) = 'blob'",
    "provisional": "typeof(uptime) = 'integer' AND typeof(time) = 'integer'",
}
_DATED = "SELECT id, count, time, body FROM batches WHERE id NOT IN (SELECT id FROM provisional)"


class SpoolError(PumpscopeError):
    """The spool's disk is full or failing."""


class _Replaced(SpoolError):
    """The file was found damaged and has been replaced, so what failed can be tried again at once."""


@dataclass(frozen=True, slots=True)
class Batch:
    """One row of the spool: a poll, or a piece of history."""

    id: int
    count: int
    time: int | None
    """When a poll was made, which is added to the times in its body. History has none."""
    body: bytes


def _runs(ids: Collection[int]) -> list[tuple[int, int]]:
    """The first and last of each run of consecutive ids. A backlog's frame is one long run."""
    given = set(ids)
    if given and len(given) == max(given) - min(given) + 1:
        return [(min(given), max(given))]
    firsts, lasts = (sorted(one for one in given if one + step not in given) for step in (-1, 1))
    return list(zip(firsts, lasts, strict=True))


class Spool:
    """Unsent readings on disk, safe to share between threads. A batch is on disk once `add` returns.

    A damaged file is quarantined, and what can be read of it is copied into a new one.
    """

    def __init__(self, folder: Path, station: str, limit: int = DEFAULT_LIMIT) -> None:
        self.folder, self.limit = folder, limit
        self._lock = threading.RLock()
        self._path, self._station = folder / "spool.sqlite", station
        self.count = self.size = self.dropped = self._last_id = 0
        self._damaged: Path | None = None
        """A file that was set aside, until its successor is open."""
        self._database, quarantined = open_or_replace(self._path, self._open)
        if quarantined:
            self._database.close()
            self._damaged = quarantined
            self._take_over()

    def _open(self, damaged: Path | None = None) -> sqlite3.Connection:
        taken = "another agent is using this spool; give each its own folder"
        database, station = open_exclusive(self._path, _SCHEMA, _FORMAT, taken), self._station
        try:
            if damaged:
                database.executescript("DELETE FROM spool")
                continue_ids(database, "batches", self._last_id)
                salvage(damaged, database, _SOUND)
            with database:
                database.execute("INSERT INTO spool SELECT ?, 0 WHERE NOT EXISTS (SELECT 1 FROM spool)", (station,))
                owner, dropped = database.execute("SELECT station, dropped FROM spool").fetchone()
                totals = "SELECT total(count), total(length(body) + ?), ifnull(max(id), 0) FROM batches"
                count, size, last_id = map(int, database.execute(totals, (ROW_BYTES,)).fetchone())
                if owner != station and count:
                    raise PumpscopeError(
                        f'{self.folder}: holds unsent readings of the station "{owner}"; '
                        f'give "{station}" its own folder'
                    )
                dropped = max(dropped if owner == station else 0, self.dropped) + max(self.count - count, 0)
                database.execute("UPDATE spool SET station = ?, dropped = ?", (station, dropped))
        except (PumpscopeError, sqlite3.Error) as error:
            database.close()
            raise self._failure(error) if isinstance(error, sqlite3.Error) else error from None
        self.count, self.size, self.dropped, self._last_id = count, size, dropped, max(last_id, self._last_id)
        return database

    def _take_over(self) -> None:
        self._database, self._damaged = self._open(self._damaged), None
        log.warning("%s: %d unsent readings were recovered; any others are lost", self.folder, self.count)

    def add(self, body: bytes, count: int, stamp: Stamp, boot: str) -> int | None:
        """Keep a poll, dropping the oldest batches if the limit or the disk demands it. None if it was itself lost."""
        with self._lock:
            for spare in (0, 100_000):
                try:
                    with suppress(_Replaced):
                        self._drop_oldest(max(self.size + len(body) + ROW_BYTES - self.limit, spare))
                    return self._insert(body, count, stamp, boot)
                except SpoolError:
                    continue
            self.dropped += count
            return None

    def add_history(self, body: bytes, count: int) -> None:
        """Keep readings that carry their own times. Nothing is dropped for them: the caller waits for room."""
        self._insert(body, count, None, "")

    def fetch(self, ids: Sequence[int]) -> list[Batch]:
        with self._transaction() as database:
            return [Batch(*row) for key in ids for row in database.execute(f"{_DATED} AND id = ?", (key,))]

    def oldest(self, after: int, values: int, skip: Container[int]) -> list[Batch]:
        """The next batches that have a final time, all polls or all history, up to about so many values."""
        batches: list[Batch] = []
        with self._transaction() as database:
            rows = database.execute(f"{_DATED} AND id > ? ORDER BY id", (after,))
            for batch in (Batch(*row) for row in rows if row[0] not in skip):
                values -= batch.count
                if batches and (values < 0 or (batch.time is None) != (batches[0].time is None)):
                    break
                batches.append(batch)
            rows.close()
        return batches

    def remove(self, ids: Collection[int], lost: bool = False) -> None:
        """Forget batches that are stored, or count them as dropped."""
        count = size = 0
        with self._lock:
            with self._transaction() as database:
                # A batch that was sent twice may be acknowledged twice at once.
                for run in _runs(ids):
                    batches = "FROM batches WHERE id BETWEEN ? AND ?"
                    found = database.execute(f"SELECT total(count), total(length(body)), count(*) {batches}", run)
                    values, body_bytes, rows = map(int, found.fetchone())
                    count, size = count + values, size + body_bytes + rows * ROW_BYTES
                    database.execute(f"DELETE {batches}", run)
                dropped = self.dropped + count * lost
                database.execute("UPDATE spool SET dropped = ?1 WHERE dropped != ?1", (dropped,))
            self.count, self.size, self.dropped = self.count - count, self.size - size, dropped

    def date_unset(self, boot: str, booted: int) -> None:
        """Correct batches stamped before the clock was set, in case the machine restarts before the link is back."""
        with self._transaction() as database:
            unset = "boot = :boot AND time < :earliest"
            given = {"boot": boot, "booted": booted, "earliest": EARLIEST_CLOCK}
            self._redate(unset, given)
            database.execute(f"UPDATE provisional SET time = uptime + :booted WHERE {unset}", given)

    def settle_times(self, boot: str, booted: int, uptime: int) -> int:
        """Make every provisional time final, and return how many batches had to be dated afresh.

        It is done once and on disk, so a batch that is sent twice has the same time twice. Those of an earlier
        boot keep their stamps, for the service to judge. The uptime may have drifted by a part in 5,000.
        """
        with self._transaction() as database:
            wrong = "boot = :boot AND abs(time - uptime - :booted) > :tolerance + (:now - uptime) / 5000"
            changed = self._redate(wrong, {"boot": boot, "booted": booted, "now": uptime, "tolerance": TOLERANCE})
            database.execute("DELETE FROM provisional")
        return changed

    def close(self) -> None:
        with self._lock:
            self._damaged = None
            self._database.close()

    def _redate(self, condition: str, given: Mapping[str, object]) -> int:
        return self._database.execute(
            "UPDATE batches SET time = :booted + (SELECT uptime FROM provisional WHERE id = batches.id) "
            f"WHERE id IN (SELECT id FROM provisional WHERE {condition})",
            given,
        ).rowcount

    def _insert(self, body: bytes, count: int, stamp: Stamp | None, boot: str) -> int | None:
        with suppress(_Replaced):
            return self._insert_once(body, count, stamp, boot)
        return self._insert_once(body, count, stamp, boot)

    def _insert_once(self, body: bytes, count: int, stamp: Stamp | None, boot: str) -> int | None:
        with self._lock:
            with self._transaction() as database:
                row = (count, stamp and stamp.time, body)
                key = database.execute("INSERT INTO batches (count, time, body) VALUES (?, ?, ?)", row).lastrowid
                if stamp and stamp.provisional:
                    database.execute(
                        "INSERT INTO provisional VALUES (?, ?, ?, ?)", (key, boot, stamp.uptime, stamp.time)
                    )
            self.count, self.size = self.count + count, self.size + len(body) + ROW_BYTES
            self._last_id = key or 0
        return key

    def _drop_oldest(self, excess: int) -> None:
        if excess <= 0:
            return
        ids = []
        with self._transaction() as database:
            rows = database.execute("SELECT id, length(body) FROM batches ORDER BY id")
            while excess > 0 and (row := rows.fetchone()):
                ids.append(row[0])
                excess -= row[1] + ROW_BYTES
            rows.close()
        self.remove(ids, lost=True)

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        with self._lock:
            try:
                if self._damaged:
                    self._take_over()
                with self._database:
                    yield self._database
            except PumpscopeError as error:
                raise SpoolError(str(error)) from None
            except sqlite3.Error as error:
                if not is_damage(error):
                    raise self._failure(error) from None
                raise self._replace() from None

    def _replace(self) -> SpoolError:
        self._database.close()
        try:
            self._damaged = quarantine(self._path)
            self._take_over()
        except PumpscopeError as error:
            return SpoolError(str(error))
        return _Replaced(f"{self.folder}: the spool was damaged, and has been replaced")

    def _failure(self, error: sqlite3.Error) -> SpoolError:
        return SpoolError(f"{self.folder}: the spool cannot be used: {error}")
