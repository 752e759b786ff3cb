"""Sheets of other shapes, presented as ones with a time on each row and a value in each cell.

These are tables with a column for each time, with a row for each day and a column for each interval, with JSON
objects in their cells, or with only part of the date on each row.
"""

import ast
import json
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import UTC, datetime, timedelta, tzinfo
from itertools import dropwhile, islice, pairwise

import numpy as np

from pumpscope.errors import PumpscopeError
from pumpscope.readings import DAY, MINUTE
from pumpscope.station.export import DateOrder, ExportSettings
from pumpscope_ingest.files.headings import (
    DATE_PART_HEADINGS,
    INTERVAL_HEADING,
    SUMMARY_ROW,
    TAG_HEADINGS,
    UNIT_HEADINGS,
    TagMatcher,
    fold,
    letters,
    looks_like_date,
    looks_like_time,
    looks_like_value,
    names_time,
    part_heading,
    rank,
    zone_named,
)
from pumpscope_ingest.files.sheet import (
    COLUMNS,
    HEAD_ROWS,
    JSON_KEYS,
    TURNED_CELLS,
    Cells,
    LineFit,
    Request,
    Row,
    RowBlock,
    Sheet,
    from_texts,
    is_text,
)
from pumpscope_ingest.files.time_columns import find_date_parts
from pumpscope_ingest.files.times import clock_form, day_form, read_times, shape_of

_CELLS_A_BLOCK = 200_000
_SAMPLE_ROWS = 60
_JSON_DEPTH = 8
_MINUTES_A_DAY = 1440
_CLOCK_IN_HEADING = re.compile(r"(?:\d{4}-\d\d-\d\d )?\D*(\d\d?):(\d\d)(?::00[.0]*)?\s*(?:([ap])\.?m\.?)?(?:\D.*)?")
_NOT_A_NAME = re.compile(r"\d[-\d:. –]*(?:[ap]\.?m\b\.?)?[ab*]?(?![^\W\d_])", re.IGNORECASE)
_NUMBERED = re.compile(r"(\D*)(\d{1,3})(\D*)")

_Line = tuple[int, Sequence[str], int]
"""A row's number, its cells and its `LineFit`."""


class _Reshaped:
    """A sheet whose rows are made one by one, afresh at each reading."""

    def __init__(self, source: Sheet, rows: Callable[[], Iterable[_Line]], row_word: str | None = None) -> None:
        self.name, self.titles, self.separator = source.name, source.titles, source.separator
        self.row_word = row_word or source.row_word
        self._rows = rows
        written = (Row(line, tuple(cells)) for line, cells, _ in rows() if any(cells))
        self.head: Sequence[Row] = list(islice(written, HEAD_ROWS))

    def blocks(self, request: Request) -> Iterator[RowBlock]:
        below = dropwhile(lambda row: row[0] < request.first_line, self._rows())
        while rows := list(islice(below, _CELLS_A_BLOCK // request.width + 1)):
            columns = {
                column: from_texts([cells[column] if column < len(cells) else "" for _, cells, _ in rows])
                for column in request.texts | request.numbers
            }
            yield RowBlock(np.array([row[0] for row in rows]), columns, np.array([row[2] for row in rows], np.int8))


def reshaped(sheet: Sheet, matcher: TagMatcher, settings: ExportSettings, zone: tzinfo) -> tuple[Sheet, ExportSettings]:
    """The sheet in the usual shape, and the settings that still bear on it."""
    sheet = _with_json_keys(sheet, matcher)
    if (turned := _turned(sheet, settings)) is not sheet:
        settings = settings.model_copy(update={"tag_column": None, "time_column": ()})
    return _with_row_an_interval(_with_whole_dates(turned), zone), settings


def _number_text(number: float) -> str:
    """With an exponent, which no decimal mark can misread."""
    text = repr(number).removesuffix(".0")
    return f"{text}e0" if "." in text and "e" not in text else text


def _texts(cells: Cells) -> list[str]:
    if is_text(cells):
        return [(text or "").strip() for text in cells.to_pylist()]
    return ["" if number is None else _number_text(number) for number in cells.to_pylist()]


def _lines(sheet: Sheet, header: Row) -> Iterator[_Line]:
    """The rows below a header, as text."""
    width = len(header.cells)
    for block in sheet.blocks(Request(header.line + 1, width, frozenset(), frozenset(range(width)))):
        rows = zip(*(_texts(block.columns[column]) for column in range(width)), strict=True)
        fits = [LineFit.WHOLE] * len(block.lines) if block.fit is None else block.fit.tolist()
        yield from zip(block.lines.tolist(), rows, fits, strict=True)


def _above(sheet: Sheet, header: Row) -> list[_Line]:
    return [(row.line, row.cells, LineFit.WHOLE) for row in sheet.head if row.line < header.line]


def _below(sheet: Sheet, header: Row) -> list[Row]:
    return [row for row in sheet.head if row.line > header.line][:_SAMPLE_ROWS]


def _flattened(item: object, key: str, depth: int = 0) -> Iterator[tuple[str, str]]:
    if isinstance(item, dict | list):
        for name, inner in (item.items() if isinstance(item, dict) else enumerate(item)) if depth < _JSON_DEPTH else ():
            yield from _flattened(inner, f"{key}.{name}", depth + 1)
    elif isinstance(item, int | float):
        yield key, _number_text(int(item) if isinstance(item, bool) else item)
    else:
        yield key, str(item).strip()


def _json_values(text: str, heading: str) -> dict[str, str] | None:
    """The values in a cell by their tags, or None if it is no object. pandas saves objects as Python spells them."""
    if text.startswith("{"):
        for parse in (json.loads, ast.literal_eval):
            try:
                return dict(_flattened(item, heading)) if isinstance(item := parse(text), dict) else None
            except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
                continue
    return None


def _with_json_keys(sheet: Sheet, matcher: TagMatcher) -> Sheet:
    """A column of JSON objects gives way to one for each key, headed like "values.kw"."""
    objects = (
        (place, column)
        for place, row in enumerate(sheet.head)
        for column, cell in enumerate(row.cells)
        if cell[:1] == "{" and _json_values(cell, "")
    )
    first_rows: dict[int, int] = {}
    for place, column in objects:
        first_rows.setdefault(column, place)
    above = reversed(sheet.head[: min(first_rows.values(), default=0)])
    header = next((row for row in above if all(row[c] for c in first_rows) and not _is_dated(row)), None)
    if header is None:
        return sheet
    columns = [c for c in first_rows if any(f"{fold(header[c])}." in fold(tag) for tag in matcher.channels)]
    if not columns and any(matcher.find(cell) for row in sheet.head for cell in row.cells):
        return sheet
    keys: dict[int, dict[str, str]] = {column: {} for column in sorted(columns or first_rows)}
    for line, cells, _ in _lines(sheet, header):
        for column, known in keys.items():
            known.update(_json_values(cells[column], header[column]) or {})
            if len(known) > JSON_KEYS:
                raise PumpscopeError(
                    f'{sheet.name}: by {sheet.row_word} {line}, the objects in column "{header[column]}" have more '
                    f"than the limit of {JSON_KEYS:,} keys; export the readings as columns of their own"
                )
    plain = [column for column in range(len(header.cells)) if column not in keys]

    def rows() -> Iterator[_Line]:
        yield from _above(sheet, header)
        yield (
            header.line,
            [*(header[c] for c in plain), *(key for known in keys.values() for key in known)],
            LineFit.WHOLE,
        )
        for line, cells, fit in _lines(sheet, header):
            row = [cells[column] for column in plain]
            for column, known in keys.items():
                values = _json_values(cells[column], header[column])
                # An object that was cut short is a bad reading of each key.
                absent = "#N/A" if values is None and cells[column].startswith("{") else ""
                row += [(values or {}).get(key, absent) for key in known]
            yield line, row, fit

    return _Reshaped(sheet, rows)


def _is_dated(row: Row) -> bool:
    return any(map(looks_like_time, row.cells))


def _first_time_across(row: Row) -> int | None:
    """The column from which a row holds nothing but times, and perhaps the headings of totals."""
    corner = names_time(row[0]) or rank(row[0], TAG_HEADINGS) is not None or (not row[0] and row.line == 1)
    fits = looks_like_time if corner else looks_like_date
    times = [column for column, cell in enumerate(row.cells) if column and cell and fits(cell)]
    others = [cell for cell in row.cells[times[0] : times[-1]] if cell and not fits(cell)] if times else []
    return times[0] if len({row[column] for column in times}) > 1 + 10 * len(others) else None


def _turned(sheet: Sheet, settings: ExportSettings) -> Sheet:
    """A table with its times across and its tags down, turned the usual way."""
    for header in sheet.head[:_SAMPLE_ROWS]:
        if looks_like_time(header[0]):
            return sheet
        if (start := _first_time_across(header)) is not None:
            break
    else:
        return sheet
    below = _below(sheet, header)
    dated = sum(any(map(looks_like_date, row.cells)) or looks_like_time(row[0]) for row in below)
    valued = sum(any(row.cells[:start]) and any(map(looks_like_value, row.cells[start:])) for row in below)
    if (
        valued <= 2 * dated
        or find_date_parts(sheet.head)
        or any(names_time(row[0]) and row[1].isalpha() for row in below)
    ):
        return sheet
    table = [header.cells]
    for line, cells, fit in _lines(sheet, header):
        if fit >= LineFit.LONG:
            raise PumpscopeError(f"{sheet.name}: {sheet.row_word} {line} does not have one cell for each time; mend it")
        table += [tuple(cells)] if any(cells[start:]) else []
        if len(table) > COLUMNS or len(table) * len(cells) > TURNED_CELLS:
            raise PumpscopeError(
                f"{sheet.name}: is past the limit of {COLUMNS:,} rows or {TURNED_CELLS:,} cells "
                "for a table with a column for each time; split it"
            )
    columns: list[Sequence[str]] = list(zip(*table, strict=True))
    zone = next(filter(zone_named, header.cells[:start]), "")
    named = {fold(column[0]): column for column in columns[:start]}
    if parts := [named[fold(name)] for name in settings.tag_columns if fold(name) in named]:
        columns[:start] = [
            ("Tag", *("/".join(filter(None, cells)) for cells in list(zip(*parts, strict=True))[1:]))
        ] + [column if letters(column[0]) in UNIT_HEADINGS else () for column in columns[1:start]]
    # The corner cell stands over the times now.
    columns[0] = (zone or "Time", *columns[0][1:])
    return _Reshaped(sheet, lambda: ((n, cells, LineFit.WHOLE) for n, cells in enumerate(columns, 1)), "column")


def _with_whole_dates(sheet: Sheet) -> Sheet:
    """Dates that stand only on each day's first row are repeated, and a day and month alone become a time."""
    for header in sheet.head[:_SAMPLE_ROWS]:
        if any(map(looks_like_date, header.cells)) and any(map(looks_like_value, header.cells)):
            return sheet
        headings = [*map(part_heading, header.cells[:_SAMPLE_ROWS])]
        month, day = ([c for c, name in enumerate(headings) if name in known] for known in DATE_PART_HEADINGS[1:])
        dates = [column for column, cell in enumerate(header.cells[:_SAMPLE_ROWS]) if names_time(cell)]
        if not dates or not (below := _below(sheet, header)):
            continue
        undated = not any(map(_is_dated, below)) and not find_date_parts(sheet.head)
        if undated and month and day and day_form(shape_of(_month_and_day(below[-1].cells, month[0], day[0]))):
            return _dated(sheet, header, day[0], month[0], False)
        for column in dates:
            cells = [row[column] for row in below if row[column]]
            days = undated and sum(day_form(shape_of(cell)) is not None for cell in cells) * 2 > len(cells)
            clocked = [row for row in below if clock_form(shape_of(row[column + 1]))]
            sparse = sum(not row[column] for row in clocked) * 3 > len(below)
            if days or (sparse and any(map(looks_like_date, cells))):
                return _dated(sheet, header, column, None, sparse)
    return sheet


def _month_and_day(cells: Sequence[str], month: int, day: int) -> str:
    name, number = (cells[column] if column < len(cells) else "" for column in (month, day))
    names = {f"{n + 1}": "JanFebMarAprMayJunJulAugSepOctNovDec"[3 * n : 3 * n + 3] for n in range(12)}
    return f"{number} {names.get(name.lstrip('0'), name)}"


def _dated(sheet: Sheet, header: Row, column: int, month: int | None, repeat: bool) -> Sheet:
    def rows() -> Iterator[_Line]:
        yield from _above(sheet, header)
        heading = header[column] if month is None else "Date"
        yield header.line, [heading if c == column else cell for c, cell in enumerate(header.cells) if c != month], 0
        last = ""
        for line, cells, fit in _lines(sheet, header):
            date = cells[column] if month is None else _month_and_day(cells, month, column)
            if repeat and not date and clock_form(shape_of("".join(cells[column + 1 : column + 2]))):
                date = last
            last = date or last
            whole = f"{date} 00:00" if day_form(shape_of(date)) else date
            yield line, [whole if c == column else cell for c, cell in enumerate(cells) if c != month], fit

    return _Reshaped(sheet, rows)


def _clock_intervals(header: Row) -> dict[int, int]:
    """The minute of the day at which each column's interval begins, where the headings are times of day."""
    minutes: dict[int, int] = {}
    for column, cell in enumerate(header.cells):
        if ":" in cell and (match := _CLOCK_IN_HEADING.fullmatch(fold(cell))):
            hour = int(match[1]) % 12 + 12 * (match[3] == "p") if match[3] else int(match[1])
            minutes[column] = hour * 60 + int(match[2])
    evening = max(minutes, key=minutes.__getitem__, default=0)
    if minutes and minutes[min(minutes)] < minutes[evening]:
        minutes |= {column: _MINUTES_A_DAY for column in minutes if column > evening and not minutes[column]}
    ordered = sorted(set(minutes.values()))
    if len(ordered) < 3 or ordered[-1] > _MINUTES_A_DAY:
        return {}
    step = min(after - before for before, after in pairwise(ordered))
    # Headings that run up to midnight, and not from it, give the ends of their intervals.
    ends = ordered[0] > 0 and ordered[-1] == _MINUTES_A_DAY
    return {column: minute - step * ends for column, minute in minutes.items()}


def _numbered_intervals(header: Row) -> tuple[dict[int, int], int]:
    """The same where they are numbered, as "HE1" to "HE24" or 1 to 48, with the length of an interval."""
    runs: dict[tuple[str, str], dict[int, int]] = {}
    for column, cell in enumerate(header.cells):
        if match := _NUMBERED.fullmatch(cell):
            runs.setdefault((match[1], match[3]), {})[column] = int(match[2])
    for (before, after), run in runs.items():
        numbers = list(run.values())
        # The day on which the clocks go back has an hour more.
        step = next((step for step in (60, 30, 15, 10, 5) if len(run) * step in (1440, 1500)), None)
        counted = INTERVAL_HEADING.fullmatch(letters(before + after))
        if step and counted and numbers[0] <= 1 and numbers == [*range(numbers[0], numbers[0] + len(run))]:
            return {column: place * step for place, column in enumerate(run)}, step
    return {}, 0


def _with_row_an_interval(sheet: Sheet, zone: tzinfo) -> Sheet:
    """A utility's table, with a row for each day, as one with a row for each interval, at its start."""
    for header in sheet.head[:_SAMPLE_ROWS]:
        intervals, step = _numbered_intervals(header)
        if intervals := intervals or _clock_intervals(header):
            break
        if looks_like_date(header[0]) and any(map(looks_like_value, header.cells)):
            return sheet
    else:
        return sheet
    below = _below(sheet, header)
    others = [column for column in range(len(header.cells)) if column not in intervals]
    dated = (c for c in others if sum(looks_like_time(row[c]) for row in below) * 2 > len(below))
    date = max(dated, key=lambda c: (looks_like_date(below[0][c]), names_time(header[c])), default=None)
    if date is None or any(looks_like_date(header[column]) for column in others):
        return sheet
    times = read_times(from_texts([row[date] for row in below]), None, "day-first", UTC)
    if (times.time[times.known] % DAY).any() or any(clock_form(shape_of(cell)) for cell in below[0].cells):
        return sheet
    # Beside each interval there may be a flag, or another quantity, as in "kWh 00:30" and "kvarh 00:30".
    quantities: dict[str, list[int]] = {}
    for column in intervals:
        quantities.setdefault(_NOT_A_NAME.sub("", header[column]).strip(" _-–()"), []).append(column)
    quantities = {
        name: columns
        for name, columns in quantities.items()
        if any(looks_like_value(row[column]) for row in below for column in columns)
    }
    for columns in quantities.values():
        steps = np.diff([intervals[column] for column in columns])
        if steps.max(initial=0) > 0 and steps.min() < -_MINUTES_A_DAY / 2:
            raise PumpscopeError(
                f"{sheet.name}: {sheet.row_word} {header.line}: the intervals run past midnight, so the date of each "
                "is in doubt; export it with days that begin at midnight"
            )
    side = [c for c in others if (c < min(intervals)) == (date < min(intervals)) and header[c]]
    labels = [c for c in side if c != date and not SUMMARY_ROW.match(fold(header[c]))]
    names = [name or "Value" for name in quantities] if len(quantities) > 1 or not labels else ["Value"]
    usual = {column: f"{minute // 60:02}:{minute % 60:02}" for column, minute in intervals.items()}

    def rows() -> Iterator[_Line]:
        yield from _above(sheet, header)
        yield header.line, [header[date] or "Date", "Time", *(header[c] for c in labels), *names], LineFit.WHOLE
        for line, cells, fit in _lines(sheet, header):
            about = [cells[column] for column in labels]
            length = step * max((place for place, column in enumerate(intervals, 1) if cells[column]), default=0)
            clocks = usual | dict(
                zip(intervals, _clocks_of_changing_day(cells[date], length, step, zone), strict=False)
            )
            for place, columns in enumerate(quantities.values()):
                for column in filter(cells.__getitem__, columns):
                    yield line, [cells[date], clocks[column], *about, *[""] * place, cells[column]], fit

    return _Reshaped(sheet, rows)


def _clocks_of_changing_day(date: str, length: int, step: int, zone: tzinfo) -> list[str]:
    """Where numbered intervals fill just the 23 or 25 hours of a day on which the clocks change, their times."""
    orders: tuple[DateOrder, ...] = ("day-first", "month-first") if abs(length - _MINUTES_A_DAY) == 60 else ()
    for order in orders:
        day = read_times(from_texts([date]), None, order, UTC)
        if day.known[0]:
            midnight = datetime(1970, 1, 1, tzinfo=zone) + timedelta(minutes=int(day.time[0]) // MINUTE)
            start, end = midnight.astimezone(UTC), (midnight + timedelta(1)).astimezone(UTC)
            if end - start == timedelta(minutes=length):
                return [f"{(start + timedelta(minutes=n)).astimezone(zone):%H:%M:%S%z}" for n in range(0, length, step)]
    return []
