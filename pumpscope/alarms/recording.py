"""Writing alarms into the history, so that one that is worked out again keeps its id and its acknowledgement."""

import json
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from sqlite3 import Connection
from typing import Literal, TypeAlias

from pumpscope.alarms.history import AlarmHistory
from pumpscope.alarms.record import Alarm, Entry, Point, Watermark, alarm_id
from pumpscope.alarms.tables import SERVICE, details_json, note, read_alarms
from pumpscope.store.folder import EARLIEST, LATEST

Source: TypeAlias = Literal["readings", "link", "inspections", "diagnosis"]


@dataclass(frozen=True)
class Recorder:
    """The side of the alarm history that raises and clears alarms, as opposed to the operators' side."""

    history: AlarmHistory

    def record(
        self, station: str, source: Source, alarms: Sequence[Alarm], start: int = EARLIEST, end: int = LATEST
    ) -> None:
        """Make `alarms` all that a source had active from `start` to `end`. Any other is withdrawn."""
        with self.history.database.reading() as sql:
            before = self._during(sql, station, source, start, end)
        if sorted(_essence(alarm) for alarm in before if not alarm.withdrawn) == sorted(map(_essence, alarms)):
            return
        with self.history.database.writing() as sql:
            old: dict[Point, list[Alarm]] = defaultdict(list)
            for alarm in self._during(sql, station, source, start, end):
                old[alarm.point].append(alarm)
            # An alarm that the clock raised ahead of the readings may turn out to have begun earlier.
            ahead = self._during(sql, station, source, end, LATEST) if end < LATEST else []
            for alarm in ahead:
                if alarm.start >= end and alarm.active:
                    old[alarm.point].append(alarm)
            exact = {(alarm.point, alarm.start) for alarm in alarms}
            kept: set[str] = set()
            for alarm in alarms:
                alike = [other for other in old[alarm.point] if _overlap(alarm, other)]
                free = [
                    other
                    for other in alike
                    if other.id not in kept and (other.start == alarm.start or (other.point, other.start) not in exact)
                ]
                same = max(free, key=lambda o: (not o.withdrawn, o.start == alarm.start, o.active), default=None)
                kept.add(self._write(sql, source, alarm, same, alike))
            for alarm in (alarm for some in old.values() for alarm in some):
                if alarm.id not in kept and not alarm.withdrawn and alarm.start < end:
                    self._withdraw(sql, alarm)

    def recorded(self, station: str, source: Source, start: int = EARLIEST, end: int = LATEST) -> list[Alarm]:
        """A source's alarms that were active from `start` to `end`, as it gave them, the oldest first."""
        with self.history.database.reading() as sql:
            return [alarm for alarm in self._during(sql, station, source, start, end) if not alarm.withdrawn]

    def add(self, source: Source, alarm: Alarm, muted_by: str | None = None) -> None:
        """Raise an alarm by the clock, unless its point is in alarm already."""
        with self.history.database.writing() as sql:
            condition = "alarms.station = ? AND alarms.point = ? AND stop IS NULL"
            if not read_alarms(sql, self.history.now(), condition, [alarm.station, alarm.point.key]):
                id_ = self._write(sql, source, alarm, None, [])
                sql.execute("UPDATE alarms SET muted_by = ? WHERE id = ?", (muted_by, id_))

    def clear(self, id_: str, time: int) -> None:
        with self.history.database.writing() as sql:
            sql.execute("UPDATE alarms SET stop = max(start, ?), unmirrored = unmirrored + 1 WHERE id = ?", (time, id_))

    def mute(self, id_: str, cause: str | None) -> None:
        """Suppress an alarm under a cause that the readings do not show, or release it."""
        with self.history.database.writing() as sql:
            sql.execute("UPDATE alarms SET muted_by = ?, unmirrored = unmirrored + 1 WHERE id = ?", (cause, id_))

    def notified(self, alarm: Alarm, text: str) -> None:
        with self.history.database.writing(durable=False) as sql:
            note(sql, Entry(self.history.now(), alarm.station, SERVICE, "notified", alarm.id, alarm.title, text))

    def inspections(self, station: str) -> dict[Point, list[int]]:
        """When each inspection was done, the earliest first."""
        done = defaultdict(list)
        with self.history.database.reading() as sql:
            for key, time in sql.execute("SELECT point, time FROM inspections WHERE station = ?", (station,)):
                done[Point(*json.loads(key))].append(time)
        return {point: sorted(times) for point, times in done.items()}

    def fingerprint(self, station: str) -> str:
        """The fingerprint of the station file from which the station's alarms were raised, or "" if none."""
        with self.history.database.reading() as sql:
            found = sql.execute("SELECT basis FROM stations WHERE station = ?", (station,)).fetchone()
        return str(found[0]) if found else ""

    def set_fingerprint(self, station: str, fingerprint: str) -> None:
        with self.history.database.writing() as sql:
            sql.execute(
                "INSERT INTO stations VALUES (?1, ?2, NULL) ON CONFLICT DO UPDATE SET basis = ?2",
                (station, fingerprint),
            )

    def watermark(self, station: str) -> Watermark | None:
        with self.history.database.reading() as sql:
            found = sql.execute("SELECT outlook FROM stations WHERE station = ?", (station,)).fetchone()
        if not found or found[0] is None:
            return None
        given = json.loads(found[0])
        return Watermark(**given | {"standing": tuple(given["standing"])})

    def set_watermark(self, station: str, watermark: Watermark | None) -> None:
        with self.history.database.writing(durable=False) as sql:
            sql.execute(
                "INSERT INTO stations VALUES (?1, '', ?2) ON CONFLICT DO UPDATE SET outlook = ?2",
                (station, watermark and json.dumps(asdict(watermark))),
            )

    def mirror_afresh(self) -> None:
        """Mark every alarm to be copied to InfluxDB again, as after the history is restored beside another store."""
        with self.history.database.writing() as sql:
            sql.execute("UPDATE alarms SET unmirrored = unmirrored + 1")

    def unmirrored(self, most: int) -> list[tuple[Alarm, int]]:
        """Alarms that have changed, each with the count to hand to `mirrored`."""
        with self.history.database.reading() as sql:
            counts = sql.execute("SELECT id, unmirrored FROM alarms WHERE unmirrored LIMIT ?", (most,)).fetchall()
            return [(read_alarms(sql, self.history.now(), "id = ?", [id_])[0], count) for id_, count in counts]

    def mirrored(self, done: Sequence[tuple[Alarm, int]]) -> None:
        with self.history.database.writing(durable=False) as sql:
            rows = [(alarm.id, count) for alarm, count in done]
            sql.executemany("UPDATE alarms SET unmirrored = 0 WHERE id = ? AND unmirrored = ?", rows)

    def _during(self, sql: Connection, station: str, source: Source, start: int, end: int) -> list[Alarm]:
        found = [
            alarm
            for ending, values in (("stop IS NULL", []), ("stop >= ?", [start]))
            for alarm in read_alarms(
                sql,
                self.history.now(),
                f"alarms.station = ? AND source = ? AND +start < ? AND {ending}",
                [station, source, end, *values],
                muting=False,
            )
        ]
        return sorted(found, key=lambda alarm: (alarm.start, alarm.point.key))

    def _write(self, sql: Connection, source: Source, alarm: Alarm, same: Alarm | None, alike: list[Alarm]) -> str:
        if same is not None and not same.withdrawn and _essence(same) == _essence(alarm):
            return same.id
        id_, salt = alarm.id if same is None else same.id, 0
        # An alarm that has moved still has the id of its first time.
        while same is None and sql.execute("SELECT 1 FROM alarms WHERE id = ?", (id_,)).fetchone():
            id_, salt = alarm_id(f"{alarm.station} {salt}", alarm.point, alarm.start), salt + 1
        # Where alarms split or merge, an acknowledgement counts for whatever had begun when it was given.
        seen = [other for other in alike if other.acknowledged_at is not None and other.acknowledged_at >= alarm.onset]
        first = same if same and same.acknowledged_at is not None else seen[0] if seen else alarm
        sql.execute(
            "INSERT INTO alarms (id, station, point, source, priority, onset, start, stop, told, suppressed_by,"
            " acknowledged_by, acknowledged_at) VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10, ?11, ?12)"
            " ON CONFLICT DO UPDATE SET priority = ?5, onset = ?6, start = ?7, stop = ?8, told = ?9,"
            " suppressed_by = ?10, acknowledged_by = ?11, acknowledged_at = ?12, withdrawn = 0,"
            " unmirrored = unmirrored + 1",
            (
                *(id_, alarm.station, alarm.point.key, source, alarm.priority, alarm.onset, alarm.start, alarm.end),
                *(details_json(alarm), alarm.suppressed_by, first.acknowledged_by, first.acknowledged_at),
            ),
        )
        return id_

    def _withdraw(self, sql: Connection, alarm: Alarm) -> None:
        now = self.history.now()
        sql.execute(
            "UPDATE alarms SET withdrawn = 1, stop = ifnull(stop, max(start, ?)), unmirrored = unmirrored + 1"
            " WHERE id = ?",
            (now, alarm.id),
        )
        if sql.execute("SELECT 1 FROM journal WHERE alarm = ?", (alarm.id,)).fetchone():
            why = "The readings and the station file, as they now stand, do not raise it."
            note(sql, Entry(now, alarm.station, SERVICE, "withdrawn", alarm.id, alarm.title, why))


def _essence(alarm: Alarm) -> str:
    return repr(
        (alarm.point, alarm.priority, alarm.onset, alarm.start, alarm.end, alarm.suppressed_by, details_json(alarm))
    )


def _overlap(one: Alarm, other: Alarm) -> bool:
    return one.start == other.start or (
        (one.end is None or other.onset < one.end) and (other.end is None or one.onset < other.end)
    )
