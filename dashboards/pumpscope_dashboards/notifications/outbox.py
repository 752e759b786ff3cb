"""What each route has been told, and what it has yet to be. It outlives a restart."""

from collections.abc import Iterable
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import Literal, TypeAlias

from pumpscope.store.side_files import open_tables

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
class Errand:
    """It begins when a route is to be told of an alarm, and ends when the route knows that the alarm is over."""

    alarm: str
    route: str
    station: str
    stage: Stage
    due: int
    next_try: int
    failures: int = 0


class Outbox:
    def __init__(self, data_folder: Path) -> None:
        self._database = open_tables(data_folder / OUTBOX_FILE, _SCHEMA, _FORMAT)

    def errands(self, station: str | None = None) -> list[Errand]:
        with self._database.reading() as sql:
            return [
                Errand(*row) for row in sql.execute("SELECT * FROM outbox WHERE ?1 IS NULL OR station = ?1", (station,))
            ]

    def waiting(self, route: str) -> list[Errand]:
        """The soonest first."""
        with self._database.reading() as sql:
            rows = sql.execute("SELECT * FROM outbox WHERE route = ? AND stage != 'told' ORDER BY next_try", (route,))
            return [Errand(*row) for row in rows]

    def change(self, put: Iterable[Errand] = (), drop: Iterable[Errand] = ()) -> None:
        with self._database.writing() as sql:
            sql.executemany("INSERT OR REPLACE INTO outbox VALUES (?, ?, ?, ?, ?, ?, ?)", map(astuple, put))
            sql.executemany("DELETE FROM outbox WHERE alarm = ? AND route = ?", [(e.alarm, e.route) for e in drop])

    def close(self) -> None:
        self._database.close()
