"""Finding the columns that hold a sheet's dates and times, whole or split into year, month, day, hour and so on."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, tzinfo
from itertools import pairwise

import pyarrow as pa
import pyarrow.compute as pc

from pumpscope.readings import DAY
from pumpscope_ingest.files.headings import (
    CLOCK_PART_HEADINGS,
    DATE_PART_HEADINGS,
    letters,
    looks_like_date,
    looks_like_time,
    names_time,
    part_heading,
    tidy,
    zone_named,
)
from pumpscope_ingest.files.sheet import Cells, Row, RowBlock, distinct, from_texts, take
from pumpscope_ingest.files.times import clock_form, date_form, read_times, shape_of

_NUMBER = re.compile(r"([0-9]{1,4})(?:[.,]([0-9]*))?")
_SAMPLE_ROWS = 60


@dataclass(frozen=True)
class Parts:
    """The columns of the year, month and day, or of the hour and, where they are given, the minute and second."""

    columns: tuple[int, ...]
    of_day: bool = False

    def text(self, row: Row) -> str:
        return "".join(self._piece(place, row[column]) for place, column in enumerate(self.columns))

    def cells(self, block: RowBlock) -> Cells:
        """The `text` of each row. A part takes few different values, and each is spelled only once."""
        pieces = []
        for place, column in enumerate(self.columns):
            texts, codes = distinct(block.columns[column].cast(pa.string()))
            pieces.append(take(from_texts([self._piece(place, text) for text in texts]), codes))
        return pc.binary_join_element_wise(*pieces, from_texts([""])[0])

    def _piece(self, place: int, text: str) -> str:
        """A part as ISO 8601 has it, with the sign before it. A fault in it leaves the whole unreadable."""
        text = tidy(text).strip("'\"=")
        if number := _NUMBER.fullmatch(text):
            whole, fraction = int(number[1]), (number[2] or "").rstrip("0")
            if not self.of_day and place == 0 and len(number[1]) == 2:
                whole += 2000 if whole < 80 else 1900
            text = f"{whole:02}"
            if fraction:
                text += f".{fraction[:9]}" if self.of_day and place == 2 else "?"
        elif self.of_day or not text.removesuffix(".").isalpha():
            text = "?"
        if not self.of_day:
            return f"-{text}" if place else text
        return f":{text}" if place else text if len(self.columns) > 1 else f"{text}:00"


def find_date_parts(head: Sequence[Row]) -> Parts | None:
    """Find the year, month and day columns. Headings are not enough: "mm" may be the minute, and "Tag" is German for
    day.
    """
    for place, header in enumerate(head):
        names = {part_heading(cell) for cell in header.cells if not cell[-1:].isdigit()}
        if all(names & known for known in DATE_PART_HEADINGS):
            below = head[place + 1 :][:_SAMPLE_ROWS]
            return next((parts for parts in _headed_dates(header) if dated_rows(parts, below)), None)
    return None


def _headed_dates(header: Row) -> Iterator[Parts]:
    years, months, days = (
        [column for column, cell in enumerate(header.cells) if part_heading(cell) in known]
        for known in DATE_PART_HEADINGS
    )
    for month in sorted(months, key=lambda column: abs(column - years[0]))[:3]:
        for day in sorted(days, key=lambda column: abs(column - month))[:3]:
            yield Parts((years[0], month, day))


def dated_rows(parts: Parts, rows: Sequence[Row]) -> list[Row]:
    return [row for row in rows if looks_like_date(parts.text(row))]


def find_clock_parts(headings: Sequence[Row], date: Sequence[int]) -> Parts | None:
    """The columns headed hour, minute and second. `date` gives the columns of the date."""
    for header in headings:
        names = ["" if column in date else part_heading(cell) for column, cell in enumerate(header.cells)]
        known = [*CLOCK_PART_HEADINGS]
        # H is also a pump's head, and so a letter is a part only where the year is one too.
        if part_heading(header[date[0]]) == "y":
            known = [part | {letter} for part, letter in zip(known, "hms", strict=True)]
        if "max" in names and names.count("min") == 1:
            names[names.index("min")] = ""
        columns = [column for column, name in enumerate(names) if name in known[0]][:1]
        if columns:
            for part in known[1:]:
                if (column := _next_part(names, part, columns[-1])) is None:
                    break
                columns.append(column)
            return Parts(tuple(columns), of_day=True)
    return None


def _next_part(names: Sequence[str], known: frozenset[str], last: int) -> int | None:
    """A heading such as "mm" or "Minutes" may mean other things, and so counts only beside the `last` part."""
    beside = [column for column in (last + 1, last - 1) if 0 <= column < len(names)]
    spelled_out = [column for column, name in enumerate(names) if len(name) > 3 and not name.endswith("s")]
    return next((column for column in (*beside, *spelled_out) if names[column] in known), None)


def counts_hours(parts: Parts, rows: Sequence[Row]) -> bool:
    """Whether the hour's column holds whole numbers, and not times of day or shares of one."""
    hours = [row[parts.columns[0]] for row in rows if row[parts.columns[0]]]
    return sum(re.fullmatch(r"\d+(?:[.,]0*)?", hour) is not None for hour in hours) * 2 > len(hours)


_EPOCHS = ("14", "15", "16", "17", "18", "19")
_CLOCK_HEADINGS = ("time", "timeofday", "hour", "zeit", "uhrzeit", "время", "време", "heure", "hora", "aika", "klo")


@dataclass(frozen=True)
class TimeColumns:
    """The columns that together give the time of a row."""

    date: int
    clock: int | None = None
    half: int | None = None
    """A column that holds only AM or PM."""
    zone: tzinfo | None = None
    """The zone that their heading names."""
    date_parts: Parts | None = None
    clock_parts: Parts | None = None
    """With these, `date` is the year's column and `clock` the hour's."""

    @property
    def columns(self) -> tuple[int, ...]:
        date = self.date_parts.columns if self.date_parts else (self.date,)
        clock = self.clock_parts.columns if self.clock_parts else (self.clock,)
        return tuple(column for column in (*date, *clock, self.half) if column is not None)

    def cells(self, block: RowBlock) -> tuple[Cells, Cells | None]:
        """The dates, and the times of day if they stand apart."""
        parts = [self.date_parts.cells(block) if self.date_parts else block.columns[self.date]]
        if self.clock is not None:
            parts.append(self.clock_parts.cells(block) if self.clock_parts else block.columns[self.clock])
        if self.half is not None:
            parts.append(block.columns[self.half])
            parts[-2:] = [pc.binary_join_element_wise(*(part.cast("string") for part in parts[-2:]), " ")]
        return parts[0], None if self.clock is None else parts[1]


def _mostly(cells: Sequence[str], fit: Sequence[bool]) -> bool:
    """Whether, from the first cell that fits, at least half do."""
    return any(fit) and sum(fit) * 2 >= len(cells) - list(fit).index(True)


def find_date_columns(head: Sequence[Row]) -> list[int]:
    rows = [*head[:_SAMPLE_ROWS], *head[_SAMPLE_ROWS:][-_SAMPLE_ROWS:]] if len(head) > 3 * _SAMPLE_ROWS else head
    written, numeric, counts = [], [], {}
    for column in range(max(len(row.cells) for row in rows)):
        cells = [row[column] for row in rows if row[column]]
        named = any(map(names_time, (cell for cell in cells[:20] if not cell[0].isdigit())))
        # Epoch times in milliseconds are larger than any counter.
        named |= bool(cells) and len(cells[-1]) in (13, 16, 19) and cells[-1].isdecimal() and cells[-1][:2] in _EPOCHS
        # Ignition keeps the values of tags that are dates in a column of their own.
        if cells and letters(cells[0]) == "datevalue":
            fit = []
        elif _mostly(cells, fit := [*map(looks_like_date, cells)]):
            written.append(column)
        # A counter may pass through the range of serials, so a number is a time only if headed so or placed first.
        elif (named or column == 0) and _mostly(cells, fit := [*map(looks_like_time, cells)]):
            numeric.append((not any(map(names_time, cells[:20])), column))
        counts[column] = sum(fit)
    main = max([*written, *(column for _, column in numeric)], key=counts.__getitem__, default=0)
    # A date in a title is not a column of dates.
    written = [c for c in written if any(looks_like_date(row[c]) and looks_like_time(row[main]) for row in rows)]
    return written or [column for _, column in sorted(numeric)[:1]]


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


def _clock_column(headings: Sequence[Row], body: Sequence[Row], date: Sequence[int], width: int) -> int | None:
    after = max(date) + 1
    headed = [column for column in range(width) if any(letters(row[column]) in _CLOCK_HEADINGS for row in headings)]
    for column in [after, min(date) - 1, *headed]:
        cells = [row[column] for row in body if row[column]] if 0 <= column < width and column not in date else []
        if cells and sum(clock_form(shape_of(cell)) is not None for cell in cells) * 2 > len(cells):
            return column
    # Beside a date, "Time" is the time of day however it is written: if it cannot be read, the rows are refused.
    return after if after in headed else None


def find_time_columns(
    headings: Sequence[Row], dated: Sequence[Row], date: int, parts: Parts | None, clock: int | None, width: int
) -> TimeColumns:
    """A date, with whatever gives its time of day. `clock` is the column that the settings name for that."""
    own = parts.columns if parts else (date,)
    hours = None
    if clock is not None or not _has_clock(dated, date):
        headed = find_clock_parts(headings, own)
        beside = _clock_column(headings, dated, own, width) if clock is None else clock
        # In a log with a row for each day, an "Hour" away from the date is how long a pump ran.
        if headed and not parts and beside is None and len({row[date] for row in dated}) == len(dated):
            headed = headed if headed.columns[0] == date + 1 else None
        if headed and counts_hours(headed, dated) and (beside is None or beside in headed.columns):
            clock, hours = headed.columns[0], headed
        else:
            # Hours that cannot be read must refuse their rows, and not leave them all at midnight.
            clock = headed.columns[0] if parts and headed and beside is None else beside
    labels = [row[column] for row in headings[-2:] for column in (date, clock) if column is not None]
    after = max(own if clock is None else hours.columns if hours else (clock,)) + 1
    half = after if dated and all(letters(row[after]) in ("am", "pm") for row in dated) else None
    return TimeColumns(date, clock, half, next(filter(None, map(zone_named, labels)), None), parts, hours)


def needed_parts(head: Sequence[Row], dates: Sequence[int], stated: bool) -> Parts | None:
    """The year, month and day, unless one column has the same dates. A counter may only look like serials."""
    parts = find_date_parts(head)
    if parts is None or not dates:
        return parts
    if stated:
        return parts if dates[0] in parts.columns else None
    pairs = [(row[dates[0]], parts.text(row)) for row in dated_rows(parts, head) if looks_like_time(row[dates[0]])]
    if not pairs:
        return parts
    if any(looks_like_date(whole) for whole, _ in pairs):
        return None
    whole, joined = (read_times(from_texts(texts), None, None, UTC).time for texts in zip(*pairs, strict=True))
    return None if (abs(whole - joined) < 2 * DAY).any() else parts


def with_whole_dates(head: Sequence[Row], parts: Parts) -> list[Row]:
    """The rows, with the whole date written into the year column."""
    year = parts.columns[0]
    return [
        Row(row.line, (*row.cells[:year], date, *row.cells[year + 1 :]))
        if looks_like_date(date := parts.text(row))
        else row
        for row in head
    ]


def _is_absolute(time: TimeColumns, row: Row) -> bool:
    form = date_form(shape_of(row[time.date]))
    fixed = time.zone is not None and time.zone.utcoffset(None) is not None
    return fixed or (form is not None and bool(form.sign or form.zone))


def choose_times(found: Sequence[TimeColumns], others: Sequence[int], body: Sequence[Row]) -> list[TimeColumns]:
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
