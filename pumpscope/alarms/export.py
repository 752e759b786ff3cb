"""Alarms and the journal as CSV that a spreadsheet opens safely. Times are UTC."""

import csv
import io
from collections.abc import Iterable, Sequence
from dataclasses import fields
from datetime import UTC, datetime

from pumpscope.alarms.record import Alarm, Entry
from pumpscope.readings import SECOND
from pumpscope.spreadsheet import as_text

_TIMES = {"time", "onset", "start", "end", "acknowledged_at", "shelved_until"}


def alarms_csv(alarms: Iterable[Alarm]) -> bytes:
    return _csv(alarms, [*(field.name for field in fields(Alarm) if field.name != "withdrawn"), "state"])


def journal_csv(entries: Iterable[Entry]) -> bytes:
    return _csv(entries, [field.name for field in fields(Entry)])


def _csv(records: Iterable[object], columns: Sequence[str]) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(columns)
    writer.writerows([_cell(name, getattr(record, name)) for name in columns] for record in records)
    # Without the mark, Excel reads the file in the local code page.
    return text.getvalue().encode("utf-8-sig")


def _cell(name: str, value: object) -> object:
    if name in _TIMES and isinstance(value, int):
        return f"{datetime.fromtimestamp(value / SECOND, UTC):%Y-%m-%dT%H:%M:%S}Z"
    return as_text(value) if isinstance(value, str) else value
