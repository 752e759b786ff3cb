"""The SQLite file of the alarm history, and the conversion between alarms and its rows."""

import json
from collections.abc import Hashable, Sequence
from dataclasses import astuple
from importlib.resources import files
from pathlib import Path
from sqlite3 import Connection
from typing import Any

from pumpscope.alarms.record import Alarm, Entry, Outage, Point
from pumpscope.store.database import Database, open_tables

HISTORY_FILE = "alarms.sqlite"
SERVICE = "pumpscope"
"""Who did what nobody asked for."""
_FORMAT = 1
_DETAILS = (
    *("title", "message", "latest", "measured", "limit", "unit"),
    *("cause", "action", "power_kw", "cost_per_hour", "currency"),
)
_SELECT = """
    SELECT id, alarms.station, alarms.point, priority, onset, start, stop, told, suppressed_by, muted_by,
        acknowledged_by, acknowledged_at, withdrawn, shelves.until, shelves.who, shelves.reason
    FROM alarms LEFT JOIN shelves ON shelves.station = alarms.station AND shelves.point = alarms.point
        AND shelves.until > ? AND (stop IS NULL OR stop >= shelves.since OR id = shelves.alarm)
"""


def open_history(folder: Path) -> Database:
    return open_tables(
        folder / HISTORY_FILE, (files("pumpscope.alarms") / "1.sql").read_text(encoding="utf-8"), _FORMAT
    )


def details_json(alarm: Alarm) -> str:
    return json.dumps({name: getattr(alarm, name) for name in _DETAILS}, ensure_ascii=False)


def read_outages(sql: Connection) -> list[Outage]:
    return [Outage(*row) for row in sql.execute("SELECT * FROM outages ORDER BY since")]


def read_alarms(
    sql: Connection,
    now: int,
    condition: str,
    values: Sequence[Any] = (),
    muting: bool = True,
    cache: dict[Hashable, Alarm] | None = None,
) -> list[Alarm]:
    """`condition` is SQL of our own, with all that a user gave in `values`.

    A `cache` spares a repeated query the decoding of rows that have not changed, and is left holding only these.
    """
    outages: dict[str, tuple[Outage, ...]] = {}
    for outage in read_outages(sql):
        outages[outage.station] = (*outages.get(outage.station, ()), outage)
    rows = sql.execute(f"{_SELECT} WHERE {condition}", (now, *values))
    keys, cache = [(row, outages.get(row[1], ())) for row in rows], {} if cache is None else cache
    alarms = [cache.get(key) or _alarm_of(*key, muting) for key in keys]
    cache.clear()
    cache.update(zip(keys, alarms, strict=True))
    return alarms


def _alarm_of(row: tuple[Any, ...], outages: Sequence[Outage], muting: bool) -> Alarm:
    id_, station, key, priority, onset, start, end, words, suppressed_by, muted_by, who, when, withdrawn = row[:13]
    point = Point(*json.loads(key))
    covering = (out for out in outages if out.covers(station, point) and (end is None or end >= out.since))
    return Alarm(
        id=id_,
        station=station,
        **point._asdict(),
        priority=priority,
        onset=onset,
        start=start,
        end=end,
        **json.loads(words),
        suppressed_by=suppressed_by or (muted_by if muting else None),
        acknowledged_by=who,
        acknowledged_at=when,
        withdrawn=bool(withdrawn),
        shelved_until=row[13],
        shelved_by=row[14],
        shelved_reason=row[15],
        out_of_service=next((outage.reason for outage in covering), None),
    )


def note(sql: Connection, entry: Entry) -> None:
    sql.execute("INSERT INTO journal VALUES (?, ?, ?, ?, ?, ?, ?)", astuple(entry))


def touch(sql: Connection, station: str, id_: str | None = None) -> None:
    """Note that one alarm, and any that is active at its station, may look different now."""
    sql.execute(
        "UPDATE alarms SET unmirrored = unmirrored + 1"
        " WHERE id = ? OR (station = ? AND stop IS NULL AND NOT withdrawn)",
        (id_, station),
    )
