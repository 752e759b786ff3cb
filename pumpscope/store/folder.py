"""The base class of both stores: change queues, records and settings in the data folder, rollups and retention."""

import time
from abc import abstractmethod
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from sqlite3 import Connection

from pumpscope.errors import PumpscopeError
from pumpscope.readings import DAY, HOUR, Table, Times
from pumpscope.store import changes as queues
from pumpscope.store import rollups
from pumpscope.store.base import Change, Store
from pumpscope.store.changes import ANALYSIS, ROLLUP
from pumpscope.store.database import Database

EARLIEST, LATEST = -(2**62), 2**62
NO_ROWS = Table.join([])
_SUMMARY_WINDOW = 16 * DAY


def clock() -> int:
    return time.time_ns() // 1_000_000


class FolderStore(Store):
    def __init__(self, database: Database) -> None:
        self.database = database

    @property
    def folder(self) -> Path:
        return self.database.path.parent

    @abstractmethod
    def read_rollups(self, station: str, start: int, end: int, tags: Collection[str] | None = None) -> dict[str, Table]:
        """Each tag's stored hourly summaries."""

    @abstractmethod
    def write_rollups(self, station: str, summaries: Mapping[str, Table]) -> None:
        """Add or replace hourly summaries."""

    @abstractmethod
    def _summarise(
        self, station: str, start: int, end: int, step: int, tags: Collection[str] | None
    ) -> dict[str, Table]:
        """Each tag's summary, from its raw readings."""

    @abstractmethod
    def _drop_before(self, sql: Connection, station: str, time: int) -> None:
        """Drop raw readings, while `sql` holds off all writers.

        Each tag's last one before `time` stays: where a tag is logged on change, it may hold for months yet.
        """

    @abstractmethod
    def _tidy(self) -> None:
        """This kind of store's own part of `maintain`."""

    def changes(self, station: str) -> Sequence[Change]:
        with self.database.reading() as sql:
            if not queues.waiting(sql, ANALYSIS, station):
                return []
        with self.database.writing(durable=False) as sql:
            return queues.take(sql, ANALYSIS, station)

    def settle(self, station: str, changes: Sequence[Change]) -> None:
        with self.database.writing(durable=False) as sql:
            queues.settle(sql, ANALYSIS, station, changes)

    def put_record(self, station: str, kind: str, time: int, text: str) -> None:
        with self.database.writing() as sql:
            sql.execute("INSERT OR REPLACE INTO records VALUES (?, ?, ?, ?)", (station, kind, int(time), text))

    def get_record(self, station: str, kind: str, at: int | None = None) -> tuple[int, str] | None:
        with self.database.reading() as sql:
            found: tuple[int, str] | None = sql.execute(
                "SELECT time, text FROM records WHERE station = ? AND kind = ? AND time <= ?"
                " ORDER BY time DESC LIMIT 1",
                (station, kind, LATEST if at is None else int(at)),
            ).fetchone()
        return found

    def records(self, station: str) -> Sequence[tuple[str, int, str]]:
        with self.database.reading() as sql:
            return sql.execute("SELECT kind, time, text FROM records WHERE station = ?", (station,)).fetchall()

    def drop_records(self, station: str, kind: str, start: int, end: int) -> None:
        with self.database.writing() as sql:
            sql.execute(
                "DELETE FROM records WHERE station = ? AND kind = ? AND time >= ? AND time < ?",
                (station, kind, int(start), int(end)),
            )

    def retention(self) -> int | None:
        with self.database.reading() as sql:
            found = sql.execute("SELECT value FROM settings WHERE key = 'retention_days'").fetchone()
        return int(found[0]) if found else None

    def set_retention(self, days: int | None) -> None:
        if days is not None and days < 1:
            raise PumpscopeError("raw readings must be kept for at least 1 day")
        with self.database.writing() as sql:
            sql.execute("DELETE FROM settings WHERE key = 'retention_days'")
            if days is not None:
                sql.execute("INSERT INTO settings VALUES ('retention_days', ?)", (days,))

    def kept_from(self, station: str) -> int | None:
        with self.database.reading() as sql:
            found = sql.execute("SELECT kept_from FROM dropped WHERE station = ?", (station,)).fetchone()
        return int(found[0]) if found else None

    def note_dropped(self, station: str, before: int) -> None:
        """Move `kept_from` forward. It never moves back."""
        with self.database.writing() as sql:
            sql.execute(
                "INSERT INTO dropped VALUES (?1, ?2) ON CONFLICT DO UPDATE SET kept_from = max(kept_from, ?2)",
                (station, before),
            )

    def trend(self, station: str, tag: str, start: int, end: int, points: int) -> Table:
        step = rollups.step_for(int(end - start), points)
        kept_from = self.kept_from(station)
        if kept_from is not None and start < kept_from:
            step = max(step, HOUR)
        start, end = rollups.widen(int(start), int(end), step)
        if step < HOUR:
            return rollups.with_mean(self._summarise(station, start, end, step, [tag]).get(tag, NO_ROWS))
        with self.database.reading() as sql:
            stale = queues.waiting(sql, ROLLUP, station)
        hours = self.read_rollups(station, start, end, [tag]).get(tag, NO_ROWS)
        for change in stale:
            fresh = self._hours(station, max(change.start, start), min(change.end, end), [tag]).get(tag, NO_ROWS)
            hours = rollups.overlay(hours, rollups.fuller(fresh, hours, kept_from))
        return rollups.with_mean(rollups.coarsen(hours, step))

    def maintain(self, now: int | None = None) -> None:
        now = clock() if now is None else int(now)
        self._tidy()
        this_hour = now // HOUR * HOUR
        with self.database.reading() as sql:
            due = sql.execute(
                "SELECT DISTINCT station FROM changes WHERE queue = ? AND start < ?", (ROLLUP, this_hour)
            ).fetchall()
        for (station,) in due:
            self._roll_up(station, this_hour)
        if days := self.retention():
            for station in self._ours_to_expire():
                self._expire(station, now - days * DAY)

    def roll_up(self, station: str) -> None:
        self._roll_up(station, clock() // HOUR * HOUR)

    def _hours_of(self, station: str, times: Times) -> tuple[int, int]:
        """The whole hours whose rollups must go with the readings at some times. Those of dropped readings stay."""
        start, end = rollups.widen(int(times[0]), int(times[-1]) + 1, HOUR)
        return max(start, self.kept_from(station) or start), end

    def _ours_to_expire(self) -> Collection[str]:
        return self.stations()

    def _hours(self, station: str, start: int, end: int, tags: Collection[str] | None = None) -> dict[str, Table]:
        if start >= end:
            return {}
        start, end = rollups.widen(start, end, HOUR)
        parts = defaultdict(list)
        for at in range(start, end, _SUMMARY_WINDOW):
            for tag, summary in self._summarise(station, at, min(at + _SUMMARY_WINDOW, end), HOUR, tags).items():
                parts[tag].append(summary)
        return {tag: Table.join(pieces) for tag, pieces in parts.items()}

    def _roll_up(self, station: str, this_hour: int) -> None:
        with self.database.writing(durable=False) as sql:
            due = [change for change in queues.take(sql, ROLLUP, station) if change.start < this_hour]
        kept_from = self.kept_from(station)
        for change in due:
            fresh = self._hours(station, change.start, min(change.end, this_hour))
            if kept_from is not None and change.start < kept_from:
                stored = self.read_rollups(station, change.start - HOUR, min(change.end, kept_from))
                fresh = {tag: rollups.fuller(new, stored.get(tag, NO_ROWS), kept_from) for tag, new in fresh.items()}
            self.write_rollups(station, fresh)
            with self.database.writing(durable=False) as sql:
                queues.settle(sql, ROLLUP, station, [change])
                if change.end > this_hour:
                    queues.note(sql, {station: [(this_hour, change.end)]}, [ROLLUP])

    def _expire(self, station: str, before: int) -> None:
        with self.database.reading() as sql:
            before = self._droppable(sql, station, before)
        span = self.span(station)
        if span is None or span[0] >= before:
            return
        before = min(before, rollups.widen(span[0], span[1] + 1, DAY)[1])
        if (kept_from := self.kept_from(station)) is not None and before <= kept_from:
            return
        # Noted first: after a crash it is safe to think readings dropped that are not, but not the reverse.
        self.note_dropped(station, before)
        with self.database.writing() as sql:
            self._drop_before(sql, station, self._droppable(sql, station, before))

    def _droppable(self, sql: Connection, station: str, before: int) -> int:
        """Whole days go, and a day of readings stays ahead of any change, as the context of its analysis."""
        waiting = [change.start - DAY for q in (ANALYSIS, ROLLUP) for change in queues.waiting(sql, q, station)]
        return min([before, *waiting]) // DAY * DAY
