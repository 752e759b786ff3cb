"""The ingest's own file: what was kept aside, what waits for the store, and what devices have declared."""

import logging
import secrets
import sqlite3
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from pumpscope.claim import claim_database
from pumpscope.notice import Notice
from pumpscope.readings import Readings
from pumpscope.wire.frames import pack, to_batches
from pumpscope_ingest.mqtt.messages import Message, Reason

log = logging.getLogger(__name__)

FILE = "inbox.sqlite"
MOST_ASIDE = 10_000
MOST_ASIDE_BYTES = 64_000_000
_ARRIVALS_KEPT = 5_000

_FORMAT = 1
_SCHEMA = """
CREATE TABLE memory (key TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE aside (id INTEGER PRIMARY KEY, time INTEGER, topic TEXT, reason TEXT, detail TEXT, payload BLOB);
CREATE TABLE held (id INTEGER PRIMARY KEY AUTOINCREMENT, station TEXT NOT NULL, body BLOB NOT NULL);
CREATE TABLE arrivals (id INTEGER PRIMARY KEY AUTOINCREMENT, packet INTEGER UNIQUE, digest INTEGER, time INTEGER)
"""


class Inbox:
    """For one thread at a time. A full disk costs what would be written here, and stops nothing else."""

    def __init__(self, data: Path) -> None:
        self.path = data / FILE
        taken = "another `pumpscope serve` is using this data folder; stop it, or give each its own"
        self._database = claim_database(self.path, _SCHEMA, _FORMAT, taken)
        self._disk = Notice(log, str(self.path))
        self._aside_bytes = self._database.execute("SELECT total(length(payload)) FROM aside").fetchone()[0]
        # It names the broker's session. A restored backup must not take that from the folder that it was made of.
        key = f"identity {self.path.resolve().as_uri()}"
        self.identity = self.recall(key) or secrets.token_hex(8)
        self.remember(key, self.identity)

    def close(self) -> None:
        self._database.close()

    def recall(self, key: str) -> str | None:
        row = self._database.execute("SELECT value FROM memory WHERE key = ?", (key,)).fetchone()
        return str(row[0]) if row else None

    def remember(self, key: str, value: str) -> None:
        with self._writing() as database:
            database.execute("INSERT OR REPLACE INTO memory VALUES (?, ?)", (key, value))

    def keep_aside(self, refused: Sequence[tuple[Message, Reason, str]]) -> None:
        """The oldest payloads make way for new ones."""
        with self._writing() as database:
            rows = [(m.arrived, m.topic[:1000], reason.value, detail, m.payload) for m, reason, detail in refused]
            database.executemany("INSERT INTO aside VALUES (NULL, ?, ?, ?, ?, ?)", rows)
            size = self._aside_bytes + sum(len(message.payload) for message, _, _ in refused)
            (newest,) = database.execute("SELECT max(id) FROM aside").fetchone()
            while row := database.execute("SELECT id, length(payload) FROM aside ORDER BY id LIMIT 1").fetchone():
                if newest - row[0] < MOST_ASIDE and size <= MOST_ASIDE_BYTES:
                    break
                database.execute("DELETE FROM aside WHERE id = ?", row[:1])
                size -= row[1]
            database.commit()
            self._aside_bytes = size

    def first_arrivals(self, messages: Sequence[Message]) -> list[Message]:
        """The messages, with those that the broker repeats dated as when they first came, so they are stored once."""
        dated = list(messages)
        with self._writing() as database:
            for place, message in enumerate(messages):
                if message.packet is None:
                    continue
                known = (message.packet, zlib.crc32(message.topic.encode() + message.payload))
                asking = "SELECT time FROM arrivals WHERE packet = ? AND digest = ?"
                if message.repeated and (row := database.execute(asking, known).fetchone()):
                    dated[place] = replace(message, arrived=row[0])
                else:
                    insert = "INSERT OR REPLACE INTO arrivals VALUES (NULL, ?, ?, ?)"
                    key = database.execute(insert, (*known, message.arrived)).lastrowid
                    database.execute("DELETE FROM arrivals WHERE id <= ? - ?", (key, _ARRIVALS_KEPT))
        return dated

    def hold(self, readings: Mapping[str, Readings]) -> bool:
        """Keep devices' readings while the store is down, since a device has no spool. False if that failed."""
        with self._writing() as database:
            rows = [(station, pack(b)) for station, by_tag in readings.items() for b in to_batches(by_tag, 16_384)]
            database.executemany("INSERT INTO held VALUES (NULL, ?, ?)", rows)
        return self._disk.trouble is None

    def held(self, after: int) -> list[tuple[int, str, bytes]]:
        """The next few held bodies, with their ids and stations."""
        return self._database.execute("SELECT * FROM held WHERE id > ? ORDER BY id LIMIT 200", (after,)).fetchall()

    def release(self, ids: Sequence[int]) -> None:
        with self._writing() as database:
            database.executemany("DELETE FROM held WHERE id = ?", ((key,) for key in ids))

    @contextmanager
    def _writing(self) -> Iterator[sqlite3.Connection]:
        before = self._database.total_changes
        try:
            with self._database:
                yield self._database
        except sqlite3.Error as error:
            self._disk.warn(f"cannot be written: {error}")
        else:
            if self._database.total_changes > before:
                self._disk.clear("can be written again")
