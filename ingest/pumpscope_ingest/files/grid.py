"""Where a sheet's headings end and its dated rows begin, and which columns hold the time."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import tzinfo
from functools import cached_property
from itertools import pairwise

import pyarrow.compute as pc

from pumpscope.errors import did_you_mean
from pumpscope.station.export import ExportSettings
from pumpscope_ingest.files.cells import Cells
from pumpscope_ingest.files.headings import (
    looks_like_date,
    looks_like_number,
    looks_like_time,
    looks_like_value,
    names_time,
    zone_named,
)
from pumpscope_ingest.files.sheet import Block, NotReadings, Row, Sheet
from pumpscope_ingest.files.timeforms import clock_form, date_form, shape_of
from pumpscope_ingest.files.words import fold, letters

_SAMPLE_ROWS = 60
_CLOCK_HEADINGS = ("time", "timeofday", "hour", "zeit", "uhrzeit", "время", "време", "heure", "hora", "aika", "klo")


@dataclass(frozen=True)
class TimeColumns:
    date: int
    clock: int | None = None
    half: int | None = None
    """A column that holds only AM or PM."""
    zone: tzinfo | None = None
    """The zone that their heading names."""

    @property
    def columns(self) -> tuple[int, ...]:
        return tuple(column for column in (self.date, self.clock, self.half) if column is not None)

    def cells(self, block: Block) -> tuple[Cells, Cells | None]:
        """The dates, and the times of day if they stand apart."""
        parts = [block.columns[column] for column in self.columns]
        if self.half is not None:
            parts[-2:] = [pc.binary_join_element_wise(*(part.cast("string") for part in parts[-2:]), " ")]
        return parts[0], None if self.clock is None else parts[1]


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
        return _column_named(self.name, self.headings, name, setting)

    def time_of(self, column: int) -> TimeColumns:
        return next((time for time in reversed(self.times) if time.date < column), self.times[0])


def _column_named(sheet: str, rows: Sequence[Row], name: str, setting: str) -> int:
    for row in rows:
        for column, cell in enumerate(row.cells):
            if fold(cell) == fold(name):
                return column
    if name.isdecimal() and int(name) > 0:
        return int(name) - 1
    fix = did_you_mean(name, (cell for row in rows[:20] for cell in row.cells))
    raise NotReadings(f'{sheet}: no column "{name}", which export.{setting} names{fix}')


def _mostly(cells: Sequence[str], fit: Sequence[bool]) -> bool:
    """Whether, from the first cell that fits, at least half do."""
    return any(fit) and sum(fit) * 2 >= len(cells) - list(fit).index(True)


def _date_columns(head: Sequence[Row]) -> list[int]:
    rows = [*head[:_SAMPLE_ROWS], *head[_SAMPLE_ROWS:][-_SAMPLE_ROWS:]] if len(head) > 3 * _SAMPLE_ROWS else head
    written, numeric, counts = [], [], {}
    for column in range(max(len(row.cells) for row in rows)):
        cells = [row[column] for row in rows if row[column]]
        named = any(map(names_time, (cell for cell in cells[:20] if not cell[0].isdigit())))
        if _mostly(cells, fit := [*map(looks_like_date, cells)]):
            written.append(column)
        # A counter may pass through the range of serials, so a number is a time only if headed so or placed first.
        elif (named or column == 0) and _mostly(cells, fit := [*map(looks_like_time, cells)]):
            numeric.append((not named, column))
        counts[column] = sum(fit)
    main = max([*written, *(column for _, column in numeric)], key=counts.__getitem__, default=0)
    # A date in a title is not a column of dates.
    written = [c for c in written if any(looks_like_date(row[c]) and looks_like_time(row[main]) for row in rows)]
    return written or [column for _, column in sorted(numeric)[:1]]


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


def _has_clock(body: Sequence[Row], column: int) -> bool:
    """Whether a column's dates come with times of day, other than a spreadsheet's midnight."""
    for row in body:
        form = date_form(shape_of(row[column]))
        if form is None:
            if len(row[column].removesuffix(".0")) > 8 or not row[column].removesuffix(".0").isdigit():
                return True
        elif "hour" in form.digits:
            clock = row[column].encode()[form.digits["hour"][0] :].decode()
            if (clock.removeprefix("12") if form.half == "a" else clock).strip("0:. AaMm"):
                return True
    return False


def _clock_column(headings: Sequence[Row], body: Sequence[Row], date: int, width: int) -> int | None:
    if _has_clock(body, date):
        return None
    headed = [column for column in range(width) if any(letters(row[column]) in _CLOCK_HEADINGS for row in headings)]
    for column in [date + 1, date - 1, *headed]:
        cells = [row[column] for row in body if row[column]] if 0 <= column < width and column != date else []
        if cells and sum(clock_form(shape_of(cell)) is not None for cell in cells) * 2 > len(cells):
            return column
    # Beside a date, "Time" is the time of day however it is written: if it cannot be read, the rows are refused.
    return date + 1 if date + 1 in headed else None


def _is_absolute(time: TimeColumns, row: Row) -> bool:
    form = date_form(shape_of(row[time.date]))
    return time.zone is not None or (form is not None and bool(form.sign or form.zone))


def find_grid(sheet: Sheet, settings: ExportSettings) -> Grid:
    head = sheet.head
    if not head:
        raise NotReadings(f"{sheet.name}: is empty", plainly=True)
    stated = [_column_named(sheet.name, head[:100], name, "time_column") for name in settings.time_column]
    dates = stated[:1] or _date_columns(head)
    start = _first_dated(head, dates[0], stated[1:]) if dates else None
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
            clock = stated[1] if len(stated) > 1 else _clock_column(headings, dated, date, width)
            labels = [row[column] for row in headings[-2:] for column in (date, clock) if column is not None]
            after = (date if clock is None else clock) + 1
            half = after if dated and all(letters(row[after]) in ("am", "pm") for row in dated) else None
            found.append(TimeColumns(date, clock, half, next(filter(None, map(zone_named, labels)), None)))
    taken = {column for time in found for column in time.columns}
    others = [column for column in range(width) if column not in taken]
    return Grid(
        sheet.name, headings, body, head[start].line, max(width, max(taken) + 1), _choose(found, others, body), others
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


def _choose(found: Sequence[TimeColumns], others: Sequence[int], body: Sequence[Row]) -> list[TimeColumns]:
    """Of time columns side by side the first is taken, unless a later one is safe from clock changes."""
    runs: list[list[TimeColumns]] = []
    for time in found:
        if runs and not any(runs[-1][-1].date < column < time.date for column in others):
            runs[-1].append(time)
        else:
            runs.append([time])

    def varies(time: TimeColumns) -> bool:
        """The period that was asked for may stand on every row."""
        return len({tuple(row[column] for column in time.columns) for row in body}) > 1

    def merit(time: TimeColumns) -> tuple[bool, ...]:
        return varies(time), time.clock is not None or _has_clock(body, time.date), _is_absolute(time, body[0])

    chosen = [max(run, key=merit) for run in runs]
    # Times of their own come at even steps, a time and a value for each tag. Any other later date is a remark.
    steps = {after.date - before.date for before, after in pairwise(chosen)}
    even = len(steps) == 1 and max(others, default=0) > chosen[-1].date
    return chosen if even else [max(chosen, key=varies)]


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
