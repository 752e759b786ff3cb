"""Where a sheet's headings end and its dated rows begin."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from pumpscope.errors import did_you_mean
from pumpscope.station.export import ExportSettings
from pumpscope_ingest.files.headings import (
    looks_like_number,
    looks_like_time,
    looks_like_value,
    names_time,
)
from pumpscope_ingest.files.sheet import NotReadings, Row, Sheet
from pumpscope_ingest.files.time_columns import TimeColumns as TimeColumns
from pumpscope_ingest.files.time_columns import (
    choose_times,
    find_date_columns,
    find_time_columns,
    needed_parts,
    with_whole_dates,
)
from pumpscope_ingest.files.words import fold

_SAMPLE_ROWS = 60


@dataclass(frozen=True)
class Grid:
    name: str
    headings: Sequence[Row]
    body: Sequence[Row]
    """The first dated rows."""
    first_line: int
    width: int
    times: Sequence[TimeColumns]
    """Several, where each tag has times of its own."""
    other_columns: Sequence[int]

    @cached_property
    def _sample(self) -> Sequence[Row]:
        return self.body[:: len(self.body) // _SAMPLE_ROWS + 1]

    def cells(self, column: int) -> list[str]:
        """A sample of a column's filled cells."""
        return [row[column] for row in self._sample if row[column]]

    def labels(self, column: int) -> list[str]:
        return [row[column] for row in self.headings if row[column]]

    def label(self, column: int) -> str:
        """A column's lowest heading, or else its number."""
        return next(reversed(self.labels(column)), str(column + 1))

    def named(self, name: str, setting: str) -> int:
        return _column_named(self.name, self.headings, name, setting, self.body)

    def time_of(self, column: int) -> TimeColumns:
        return next((time for time in reversed(self.times) if time.date < column), self.times[0])


def _column_named(sheet: str, rows: Sequence[Row], name: str, setting: str, below: Sequence[Row] = ()) -> int:
    for row in rows:
        for column, cell in enumerate(row.cells):
            if fold(cell) == fold(name):
                return column
    if name.isdecimal() and 0 < int(name) <= max((len(row.cells) for row in (*rows, *below)), default=0):
        return int(name) - 1
    fix = did_you_mean(name, (cell for row in rows[:20] for cell in row.cells))
    raise NotReadings(f'{sheet}: no column "{name}", which export.{setting} names{fix}')


def _first_dated(head: Sequence[Row], date: int, clock_columns: Sequence[int]) -> int | None:
    """The place of the first row of readings. A title may hold a date, but above the header or with no value."""
    dated = [place for place, row in enumerate(head) if looks_like_time(row[date])]
    header = next((place for place, row in enumerate(head) if names_time(row[date]) and any(row.cells[1:])), 0)
    if sum(place < header for place in dated) <= 2 and any(place > header for place in dated):
        dated = [place for place in dated if place >= header]
    for place in dated:
        others = (cell for column, cell in enumerate(head[place].cells) if column not in (date, *clock_columns))
        if any(map(looks_like_value, others)):
            return place
    return next((place for place in dated if place), None)


def find_grid(sheet: Sheet, settings: ExportSettings) -> Grid:
    head = sheet.head
    if not head:
        raise NotReadings(f"{sheet.name}: is empty", plainly=True)
    stated = [_column_named(sheet.name, head[:100], name, "time_column") for name in settings.time_column]
    dates = stated[:1] or find_date_columns(head)
    if parts := needed_parts(head, dates, bool(stated)):
        head, dates = with_whole_dates(head, parts), [parts.columns[0]]
    start = _first_dated(head, dates[0], [*stated[1:], *(parts.columns if parts else ())]) if dates else None
    if start is None:
        raise _no_times(sheet, stated)
    # Rows just above the first sound one are readings too, if they begin like them, and must be counted if skipped.
    sound = head[start]
    while start > 1 and _is_broken_row(head[start - 1], sound, dates[0], head[: start - 1]):
        start -= 1
    headings = head[:start]
    body = [row for row in head[start:] if looks_like_time(row[dates[0]])]
    header = next((place for place, row in enumerate(headings) if names_time(row[dates[0]]) and any(row.cells[1:])), 0)
    width = max((len(row.cells) for row in headings[header:] if any(row.cells[1:])), default=0)
    width = width or max(len(row.cells) for row in body)

    found: list[TimeColumns] = []
    for date in dates:
        if not any(date in time.columns for time in found):
            dated = [row for row in body if looks_like_time(row[date])]
            found.append(find_time_columns(headings, dated, date, parts, next(iter(stated[1:]), None), width))
    taken = {column for time in found for column in time.columns}
    others = [column for column in range(width) if column not in taken]
    return Grid(
        sheet.name,
        headings,
        body,
        head[start].line,
        max(width, max(taken) + 1),
        choose_times(found, others, body),
        others,
    )


def _is_broken_row(row: Row, sound: Row, date: int, above: Sequence[Row]) -> bool:
    """Whether a row is one of readings, like the `sound` one, and the header stands above it."""
    if names_time(row[date]) or not any(any(other.cells[1:]) for other in above):
        return False
    if row[date][:1].isdigit() and sum(map(str.isdigit, row[date])) > 3:
        return True
    under_numbers = [
        row[column] for column, cell in enumerate(sound.cells) if column != date and looks_like_number(cell)
    ]
    return any(map(looks_like_number, under_numbers)) and all(map(looks_like_value, filter(None, under_numbers)))


def _no_times(sheet: Sheet, stated: Sequence[int]) -> NotReadings:
    head = sheet.head
    headed = [(p, c) for p, row in enumerate(head[:50]) for c, cell in enumerate(row.cells) if names_time(cell)]
    for place, column in [(0, column) for column in stated[:1]] or headed:
        if example := next((row for row in head[place + 1 :] if any(map(str.isdigit, row[column]))), None):
            return NotReadings(
                f'{sheet.name}: {sheet.row_word} {example.line}: "{example[column][:60]}" is not a date and time; '
                'write times like "2026-06-01 14:30:00", or name their column under [export] as time_column'
            )
    if not any(looks_like_number(cell) for row in head[1:] for cell in row.cells):
        return NotReadings(f"{sheet.name}: has no rows of readings", plainly=not headed)
    return NotReadings(
        f"{sheet.name}: no column holds dates and times; add one, or name it under [export] as time_column"
    )
