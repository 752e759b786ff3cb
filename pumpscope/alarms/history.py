"""The alarm history of a data folder, and all that operators do with it."""

from collections.abc import Callable, Collection, Hashable
from datetime import UTC, datetime
from pathlib import Path
from sqlite3 import Connection
from typing import Self

from pumpscope.alarms.record import Action, Alarm, Entry, Outage, Point, scope_of
from pumpscope.alarms.tables import SERVICE, note, open_history, read_alarms, read_outages, touch
from pumpscope.errors import PumpscopeError
from pumpscope.priorities import PRIORITIES, Priority
from pumpscope.readings import DAY, SECOND
from pumpscope.store.folder import EARLIEST, LATEST, clock

LONGEST_SHELF = 30 * DAY
_LONGEST_TEXT = 2000


class UnknownAlarm(PumpscopeError):
    """No alarm has the id."""


class AlarmHistory:
    """The alarms of a data folder, with their acknowledgements, shelves and journal.

    It is safe to share between threads and to open from several processes, and each change is on disk on return. Times
    are ms since 1970. Whatever cannot be done raises `PumpscopeError`, with a message fit to show.
    """

    def __init__(self, data_folder: Path, now: Callable[[], int] = clock) -> None:
        self.database, self.now = open_history(data_folder), now
        self._active: dict[Hashable, Alarm] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.database.close()

    def stations(self) -> list[str]:
        """The ids of those that have been analysed or have had an alarm or an entry in the journal."""
        with self.database.reading() as sql:
            found = sql.execute(" UNION ".join(f"SELECT station FROM {t}" for t in ("stations", "alarms", "journal")))
            return sorted(name for (name,) in found)

    def get(self, id: str) -> Alarm:
        with self.database.reading() as sql:
            return self._get(sql, id)

    def active(self, station: str | None = None) -> list[Alarm]:
        """The alarms that have not cleared, the highest priority first and then the newest.

        Shelved, suppressed and out-of-service ones are among them: see `Alarm.state`.
        """
        condition = "stop IS NULL AND NOT withdrawn" + ("" if station is None else " AND alarms.station = ?")
        with self.database.reading() as sql:
            # Several parts of a service ask for them all, each once a second.
            values, cache = ([], self._active) if station is None else ([station], None)
            alarms = read_alarms(sql, self.now(), condition, values, cache=cache)
        return sorted(alarms, key=lambda alarm: (-alarm.rank, -alarm.start, alarm.id))

    def search(
        self,
        station: str | None = None,
        *,
        start: int | None = None,
        end: int | None = None,
        pump: str | None = None,
        kinds: Collection[str] = (),
        priority: Priority | None = None,
        text: str | None = None,
        unacknowledged: bool = False,
        withdrawn: bool = False,
        limit: int | None = None,
        offset: int = 0,
    ) -> list[Alarm]:
        """The alarms that were active at some time from `start` to `end`, the newest first.

        `priority` is the least wanted. Each word of `text` must stand in the alarm or in its journal, in any case.
        With `withdrawn`, alarms that were withdrawn are listed too.
        """
        among = PRIORITIES[PRIORITIES.index(priority) :] if priority else ()
        conditions: list[tuple[str, Collection[object]]] = [
            ("alarms.station = ?", [] if station is None else [station]),
            ("(stop IS NULL OR stop > ?)", [] if start is None else [start]),
            ("start < ?", [LATEST if end is None else end]),
            ("json_extract(alarms.point, '$[1]') = ?", [] if pump is None else [pump]),
            (f"json_extract(alarms.point, '$[0]') IN ({', '.join('?' * len(kinds))})", kinds),
            (f"priority IN ({', '.join('?' * len(among))})", among),
            ("acknowledged_at IS ?", [None] if unacknowledged else []),
            ("withdrawn = ?", [] if withdrawn else [0]),
            *(
                (
                    "instr(casefold(id || alarms.station || alarms.point"
                    " || (SELECT group_concat(value) FROM json_each(told)) || ifnull("
                    "(SELECT group_concat(journal.who || ' ' || note) FROM journal WHERE journal.alarm = id), '')), ?)",
                    [word],
                )
                for word in (text or "").casefold().split()[:20]
            ),
        ]
        where = " AND ".join(condition for condition, values in conditions if values)
        values = [*(value for _, some in conditions for value in some), -1 if limit is None else limit, offset]
        with self.database.reading() as sql:
            # SQLite itself folds the case of ASCII alone.
            sql.create_function("casefold", 1, str.casefold, deterministic=True)
            return read_alarms(sql, self.now(), f"{where} ORDER BY start DESC, id LIMIT ? OFFSET ?", values)

    def acknowledge(self, id: str, who: str, comment: str = "") -> Alarm:
        """The first acknowledgement stands. A later one is only journalled, and only if it has a comment."""
        who, comment = _given(who, "who acknowledges it"), _given(comment)
        with self.database.writing() as sql:
            alarm = self._get(sql, id)
            if alarm.acknowledged_at is None:
                sql.execute(
                    "UPDATE alarms SET acknowledged_by = ?, acknowledged_at = ? WHERE id = ?", (who, self.now(), id)
                )
            if alarm.acknowledged_at is None or comment:
                self._note(sql, alarm, who, "acknowledged", comment)
            return self._get(sql, id)

    def shelve(self, id: str, who: str, until: int, reason: str) -> Alarm:
        """Silence an alarm until a time at most 30 days off, even if it clears and comes again meanwhile."""
        who, reason, now = _given(who, "who shelves it"), _given(reason, "a reason for shelving it"), self.now()
        if not now < until <= now + LONGEST_SHELF:
            raise PumpscopeError(
                "an alarm is shelved until a time in the next 30 days; for longer, take it out of service"
            )
        with self.database.writing() as sql:
            alarm = self._get(sql, id)
            shelf = (alarm.station, alarm.point.key, id, now, until, who, reason)
            sql.execute("INSERT OR REPLACE INTO shelves VALUES (?, ?, ?, ?, ?, ?, ?)", shelf)
            expiry = datetime.fromtimestamp(until / SECOND, UTC)
            self._note(sql, alarm, who, "shelved", f"{reason} (until {expiry:%Y-%m-%d %H:%M} UTC)")
            return self._get(sql, id)

    def unshelve(self, id: str, who: str) -> Alarm:
        who = _given(who, "who unshelves it")
        with self.database.writing() as sql:
            alarm = self._get(sql, id)
            if alarm.shelved_until is None:
                raise PumpscopeError(f"the alarm {id} is not shelved")
            sql.execute("DELETE FROM shelves WHERE station = ? AND point = ?", (alarm.station, alarm.point.key))
            self._note(sql, alarm, who, "unshelved", "")
            return self._get(sql, id)

    def expire_shelves(self) -> None:
        """Journal the shelves that have run out. They stop counting on time, whether or not this is called."""
        with self.database.reading() as sql:
            if not sql.execute("SELECT 1 FROM shelves WHERE until <= ?", (self.now(),)).fetchone():
                return
        with self.database.writing() as sql:
            now = self.now()
            for id_, until in sql.execute("SELECT alarm, until FROM shelves WHERE until <= ?", (now,)).fetchall():
                self._note(sql, self._get(sql, id_), SERVICE, "unshelved", "The shelving period ended.", until)
            sql.execute("DELETE FROM shelves WHERE until <= ?", (now,))

    def take_out_of_service(
        self, station: str, who: str, reason: str, pump: str | None = None, kind: str | None = None
    ) -> None:
        """Silence a station's alarms, or a pump's, or one kind, until they are returned. They are still recorded."""
        who, reason = _given(who, "who takes it out of service"), _given(reason, "a reason")
        with self.database.writing() as sql:
            self._end_outage(sql, station, pump, kind)
            sql.execute("INSERT INTO outages VALUES (?, ?, ?, ?, ?, ?)", (station, pump, kind, self.now(), who, reason))
            note(sql, Entry(self.now(), station, who, "out_of_service", None, scope_of(pump, kind), reason))

    def return_to_service(self, station: str, who: str, pump: str | None = None, kind: str | None = None) -> None:
        """`pump` and `kind` must be those of one of `outages`."""
        who = _given(who, "who returns it to service")
        with self.database.writing() as sql:
            if not self._end_outage(sql, station, pump, kind):
                others = "; ".join(out.scope for out in read_outages(sql) if out.station == station)
                raise PumpscopeError(
                    f"{station}: {scope_of(pump, kind)} were not taken out of service"
                    + (f"; these were: {others}" if others else "")
                )
            note(sql, Entry(self.now(), station, who, "in_service", None, scope_of(pump, kind), ""))

    def outages(self, station: str | None = None) -> list[Outage]:
        """What is out of service now."""
        with self.database.reading() as sql:
            return [outage for outage in read_outages(sql) if station in (None, outage.station)]

    def inspected(self, station: str, name: str, who: str, pump: str | None = None, comment: str = "") -> None:
        """Note that an inspection of the station file was done just now. Its alarm clears, and it is due afresh.

        For an alarm of the kind "inspection_due", `name` is its `variant`.
        """
        who, comment, now = _given(who, "who inspected it"), _given(comment), self.now()
        key = Point("inspection_due", pump, None, name).key
        with self.database.writing() as sql:
            sql.execute("INSERT INTO inspections VALUES (?, ?, ?)", (station, key, now))
            touch(sql, station)
            due = sql.execute(
                "UPDATE alarms SET stop = max(start, ?) WHERE station = ? AND point = ? AND stop IS NULL"
                " AND NOT withdrawn RETURNING id",
                (now, station, key),
            ).fetchall()
            subject = f"{name} of {pump}" if pump else name
            note(sql, Entry(now, station, who, "inspected", due[0][0] if due else None, subject, comment))

    def note_edit(self, station: str, who: str, action: Action, subject: str, text: str) -> None:
        """Journal a new station, or an import or a deletion of readings, or its undoing."""
        with self.database.writing() as sql:
            note(sql, Entry(self.now(), station, _given(who[:_LONGEST_TEXT]), action, None, subject, text))

    def journal(
        self,
        station: str | None = None,
        *,
        alarm: str | None = None,
        start: int = EARLIEST,
        end: int = LATEST,
        limit: int | None = None,
    ) -> list[Entry]:
        """Who did what, the newest first."""
        with self.database.reading() as sql:
            rows = sql.execute(
                "SELECT * FROM journal WHERE (?1 IS NULL OR station = ?1) AND (?2 IS NULL OR alarm = ?2)"
                " AND time >= ?3 AND time < ?4 ORDER BY time DESC, rowid DESC LIMIT ?5",
                (station, alarm, start, end, -1 if limit is None else limit),
            )
            return [Entry(*row) for row in rows]

    def _get(self, sql: Connection, id_: str) -> Alarm:
        for alarm in read_alarms(sql, self.now(), "id = ?", [id_]):
            return alarm
        raise UnknownAlarm(f'no alarm has the id "{id_}"')

    def _note(self, sql: Connection, alarm: Alarm, who: str, action: Action, text: str, time: int = 0) -> None:
        note(sql, Entry(time or self.now(), alarm.station, who, action, alarm.id, alarm.title, text))
        touch(sql, alarm.station, alarm.id)

    def _end_outage(self, sql: Connection, station: str, pump: str | None, kind: str | None) -> bool:
        touch(sql, station)
        ended = sql.execute("DELETE FROM outages WHERE station = ? AND pump IS ? AND kind IS ?", (station, pump, kind))
        return ended.rowcount > 0


def _given(text: str, needed_as: str | None = None) -> str:
    if needed_as and not text.strip():
        raise PumpscopeError(f"give {needed_as}")
    if len(text) > _LONGEST_TEXT:
        raise PumpscopeError(f"a name, reason or comment may have {_LONGEST_TEXT} characters, not {len(text)}")
    # A command line in another encoding gives characters that cannot be stored.
    return text.strip().encode(errors="replace").decode()
