"""The queue of notifications: what has been sent on each route and what has yet to be. It survives a restart."""

import logging
import sqlite3
import threading
from collections.abc import Iterable
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import Literal, TypeAlias

from pumpscope.errors import PumpscopeError
from pumpscope.log_throttling import FaultLog
from pumpscope.sqlite_files import is_damage, quarantine
from pumpscope.store import StoreUnavailable
from pumpscope.store.database import Database, open_tables

log = logging.getLogger(__name__)

OUTBOX_FILE = "notifications.sqlite"
_FORMAT = 1
_SCHEMA = """
CREATE TABLE outbox (
    alarm TEXT NOT NULL,
    route TEXT NOT NULL,
    station TEXT NOT NULL,
    stage TEXT NOT NULL,
    due INTEGER NOT NULL,
    next_try INTEGER NOT NULL,
    failures INTEGER NOT NULL,
    PRIMARY KEY (alarm, route)
)
"""

Stage: TypeAlias = Literal["raising", "told", "clearing"]


@dataclass(frozen=True)
class PendingNotification:
    """One alarm on one route, from when it is due to be sent until its clearing has been sent."""

    alarm: str
    route: str
    station: str
    stage: Stage
    due: int
    next_try: int
    failures: int = 0


class Outbox:
    """The deliveries in progress. They are held in memory and copied to a file, so a bad disk delays no message."""

    def __init__(self, data_folder: Path) -> None:
        self._path, self._lock = data_folder / OUTBOX_FILE, threading.Lock()
        self._notice = FaultLog(log, "notifications")
        self._database: Database | None = None
        self._deliveries: dict[tuple[str, str], PendingNotification] = {}
        self._saved: dict[tuple[str, str], PendingNotification] | None = None
        """What the file holds, if that is known."""
        try:
            with self._open().reading() as sql:
                self._deliveries = {row[:2]: PendingNotification(*row) for row in sql.execute("SELECT * FROM outbox")}
            self._saved = dict(self._deliveries)
        except (PumpscopeError, sqlite3.Error) as error:
            if not is_damage(error) and not isinstance(error, StoreUnavailable):
                raise
            self._failed(error)

    def deliveries(self, station: str | None = None) -> list[PendingNotification]:
        with self._lock:
            return [delivery for delivery in self._deliveries.values() if station in (None, delivery.station)]

    def waiting(self, route: str) -> list[PendingNotification]:
        """The soonest first."""
        found = (delivery for delivery in self.deliveries() if delivery.route == route and delivery.stage != "told")
        return sorted(found, key=lambda delivery: delivery.next_try)

    def change(self, put: Iterable[PendingNotification] = (), drop: Iterable[PendingNotification] = ()) -> None:
        """Even with nothing to change, it brings the file up to date after a failure."""
        with self._lock:
            self._deliveries |= {(delivery.alarm, delivery.route): delivery for delivery in put}
            for delivery in drop:
                self._deliveries.pop((delivery.alarm, delivery.route), None)
            self._save()

    def close(self) -> None:
        if self._database:
            self._database.close()

    def _open(self) -> Database:
        self._database = self._database or open_tables(self._path, _SCHEMA, _FORMAT)
        return self._database

    def _save(self) -> None:
        if self._saved == self._deliveries:
            return
        saved = self._saved or {}
        changed = [astuple(delivery) for key, delivery in self._deliveries.items() if delivery != saved.get(key)]
        try:
            with self._open().writing() as sql:
                if self._saved is None:
                    sql.execute("DELETE FROM outbox")
                sql.executemany(
                    "DELETE FROM outbox WHERE alarm = ? AND route = ?", saved.keys() - self._deliveries.keys()
                )
                sql.executemany("INSERT OR REPLACE INTO outbox VALUES (?, ?, ?, ?, ?, ?, ?)", changed)
        except (PumpscopeError, sqlite3.Error) as error:
            self._failed(error)
        else:
            self._saved = dict(self._deliveries)
            self._notice.clear("the queue is saved again")

    def _failed(self, error: Exception) -> None:
        if is_damage(error):
            self.close()
            self._database = self._saved = None
            try:
                quarantine(self._path)
                return
            except PumpscopeError as failure:
                error = failure
        self._notice.warn(f"{error}; messages are still sent, but a restart may repeat them")
