"""The decimal mark, the order of day and month, and missing years, read from as much of a sheet as it takes."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime

import numpy as np

from pumpscope.errors import PumpscopeError
from pumpscope.readings import DAY, Times
from pumpscope.station.export import DateOrder
from pumpscope_ingest.files.layout import SheetSample, ValueColumn, row_tags
from pumpscope_ingest.files.sheet import Ambiguous, Indices, Request, Sheet, from_texts, text_at
from pumpscope_ingest.files.times import Stamps, date_form, read_times, shape_of
from pumpscope_ingest.files.values import mark_evidence

_ORDERS: tuple[DateOrder, ...] = ("day-first", "month-first", "year-first")
_USUAL_MARK = {",": ".", ";": ",", "\t": ".", " ": ".", "|": ".", None: "."}
_MARK_NAMES = {".": "point", ",": "comma"}


def find_decimal_mark(
    sheet: Sheet, sample: SheetSample, read: Collection[int], others: Collection[int]
) -> tuple[str, str | None]:
    """The decimal mark, and a note if it was guessed. The columns to be `read` are examined before the `others`."""
    ambiguous = None
    for block in sheet.blocks(Request(sample.first_line, sample.width, frozenset(), frozenset({*read, *others}))):
        for columns in (read, others):
            points = commas = 0
            for column in columns:
                point, comma, either = mark_evidence(block.columns[column])
                points, commas = points + point, commas + comma
                if ambiguous is None and column in read and either.any():
                    ambiguous = block.lines[either.argmax()], text_at(block.columns[column], int(either.argmax()))
            if points or commas:
                return "." if points >= commas else ",", None
    if ambiguous is None:
        return ".", None
    line, text = ambiguous
    mark = "," if "," in text else "."
    place = f"{sheet.name}: {sheet.row_word} {line}"
    if mark != _USUAL_MARK.get(sheet.separator):
        raise Ambiguous(
            f'{place}: the {_MARK_NAMES[mark]} in "{text}" could mark decimals or thousands, and no other value tells; '
            'write decimal_mark = "." or decimal_mark = "," under [export] in the station file',
            "decimal_mark",
            [".", ","],
        )
    if sheet.separator == ",":
        return mark, None
    return mark, (
        f'{place}: the {_MARK_NAMES[mark]} in "{text}" and its like was taken to mark decimals; if it marks thousands, '
        f'write decimal_mark = "{"." if mark == "," else ","}" under [export].'
    )


@dataclass(frozen=True)
class DateEvidence:
    """The orders of day, month and year with which a sheet's dates are consistent."""

    place: str
    example: str
    days: dict[DateOrder, frozenset[int]]
    """The days that the sheet covers, in each order that reads as many dates as any does."""
    within_days: bool
    """There are several readings a day, so that the dates cannot be one for each month."""


class DatesAmbiguous(Ambiguous):
    """A sheet's dates can be read in more than one order of day and month."""

    def __init__(self, evidence: DateEvidence) -> None:
        readings = []
        for order in evidence.days:
            read = read_times(from_texts([evidence.example]), None, order, UTC)
            day = datetime.fromtimestamp(read.time[0] // DAY * 86400, UTC)
            year = f" {day.year}" if read.yearless is None else ""
            readings.append((f"{day.day} {day:%B}{year}", f'date_order = "{order}"'))
        dates, settings = (" or ".join(dict.fromkeys(part)) for part in zip(*readings[:2], strict=True))
        super().__init__(
            f'{evidence.place}: "{evidence.example}" could be {dates}, and no other date tells; '
            f"write {settings} under [export] in the station file",
            "date_order",
            list(evidence.days)[:2],
        )
        self.evidence = evidence


def _gather_dates(sheet: Sheet, sample: SheetSample) -> DateEvidence:
    columns = frozenset(column for time in sample.times for column in time.columns)
    readable = dict.fromkeys(_ORDERS, 0)
    days: dict[DateOrder, set[int]] = {order: set() for order in _ORDERS}
    place, example, within_days, telling = sheet.name, "", False, False
    for block in sheet.blocks(Request(sample.first_line, sample.width, columns)):
        for time in sample.times:
            dates, clocks = time.cells(block)
            stamps = {order: read_times(dates, clocks, order, UTC) for order in _ORDERS}
            for order, read in stamps.items():
                if order == "year-first" and read.yearless is not None:
                    continue
                times = read.time[read.known & read.swappable]
                readable[order] += len(times)
                days[order].update(np.unique(times // DAY).tolist())
                within_days |= len(times) > 0 and bool(np.ptp(times % DAY))
            swappable = stamps["day-first"].swappable
            differing = swappable & (stamps["day-first"].time != stamps["month-first"].time)
            if not telling and (differing.any() or (swappable.any() and not example)):
                telling = bool(differing.any())
                row = int((differing if telling else swappable).argmax())
                place, example = f"{sheet.name}: {sheet.row_word} {block.lines[row]}", text_at(dates, row)
        best, second = sorted(readable.values(), reverse=True)[:2]
        # One mistyped date must not settle it.
        if best - second > 20:
            break
    most = max(readable.values())
    fitting = {order: frozenset(days[order]) for order in _ORDERS if readable[order] == most}
    return DateEvidence(place, example, fitting, within_days)


def order_by_run(evidence: Sequence[DateEvidence]) -> DateOrder | None:
    """The one order in which the days follow each other, where the others would scatter them months apart."""
    orders = [order for order in _ORDERS if all(order in sheet.days for sheet in evidence)]
    steps = {order: np.diff(sorted({day for sheet in evidence for day in sheet.days[order]})) for order in orders}
    running = [order for order in orders if len(steps[order]) and np.median(steps[order]) <= 7]
    return running[0] if len(running) == 1 and any(sheet.within_days for sheet in evidence) else None


def _order_by_serial(sample: SheetSample, orders: Collection[DateOrder]) -> DateOrder | None:
    """WinCC repeats each time as a spreadsheet serial in millionths, which cannot be misread."""
    row = sample.body[0]
    for column in sample.other_columns:
        digits = row[column].replace(",", ".").partition(".")[0]
        if len(digits) == 11 and digits.isdecimal():
            day = read_times(from_texts([digits[:5]]), None, None, UTC).time[0]
            written = from_texts([row[sample.times[0].date]])
            fitting = [order for order in orders if 0 <= read_times(written, None, order, UTC).time[0] - day <= DAY]
            if fitting:
                return fitting[0]
    return None


def order_note(evidence: DateEvidence, order: DateOrder, reason: str) -> str:
    return (
        f'{evidence.place}: dates such as "{evidence.example}" were read {order}, {reason}; '
        "date_order under [export] sets another order."
    )


def find_date_order(sheet: Sheet, sample: SheetSample) -> tuple[DateOrder, str | None]:
    """The order, and a note unless the dates themselves prove it. Raises DatesAmbiguous."""
    evidence = _gather_dates(sheet, sample)
    orders = list(evidence.days)
    if (len(set(evidence.days.values())) == 1 and len(evidence.days[orders[0]]) <= 1) or len(orders) == 1:
        return orders[0], None
    if order := _order_by_serial(sample, orders):
        return order, None
    if order := order_by_run([evidence]):
        return order, order_note(evidence, order, "since only then do the days follow each other")
    form = date_form(shape_of(evidence.example))
    if form and form.mark == "." and "day-first" in orders:
        return "day-first", order_note(evidence, "day-first", "as is usual with dots")
    year_last = [order for order in orders if order != "year-first"]
    if len(year_last) == 1 or not _order_matters(evidence):
        return year_last[0], order_note(evidence, year_last[0], "with the year last")
    raise DatesAmbiguous(evidence)


def _order_matters(evidence: DateEvidence) -> bool:
    days = evidence.days
    return days["day-first"] != days["month-first"] or len(days["day-first"]) > 1


class Years:
    """The year of each row, where the dates have none. The earliest date is in `first`."""

    def __init__(
        self, sheet: Sheet, sample: SheetSample, value_column: ValueColumn, order: DateOrder | None, first: int
    ) -> None:
        lines, days, forward = [], [], 0
        first_tag, first_tag_ends = None, 0
        columns = frozenset((*value_column.time.columns, *value_column.tag_columns))
        for block in sheet.blocks(Request(sample.first_line, sample.width, columns)):
            stamps = read_times(*value_column.time.cells(block), order, UTC)
            if stamps.yearless is None:
                continue
            rows = np.flatnonzero(stamps.yearless)
            forward += int(np.sign((np.diff(stamps.time[rows]) + 183 * DAY) % (366 * DAY) - 183 * DAY).sum())
            tags, codes = (
                row_tags(value_column, block, rows) if value_column.tag_columns else ([""], np.zeros_like(rows))
            )
            first_tag = tags[codes[0]] if first_tag is None else first_tag
            if first_tag in tags:
                first_tag_ends = block.lines[rows[codes == tags.index(first_tag)][-1]]
            rows = rows[np.diff(stamps.yearless[rows], prepend=0) != 0]
            lines.append(block.lines[rows])
            days.append(stamps.yearless[rows])
        self._lines = np.concatenate(lines)
        oldest_first = slice(None, None, -1 if forward < 0 else 1)
        by_time = bool(first_tag_ends >= 0.9 * self._lines[-1])
        self._years = first + _new_years_passed(np.concatenate(days)[oldest_first], by_time)[oldest_first]
        self.last = int(self._years.max())

    def of(self, lines: Indices) -> Times:
        return self._years[np.maximum(np.searchsorted(self._lines, lines, "right") - 1, 0)]


def _new_years_passed(days: Times, by_time: bool) -> Times:
    """For days of the year, oldest first, how many times the year has turned. Only rows `by_time` may lap it."""
    ahead = np.diff(days) % 366
    if ahead.sum() < 366 or (by_time and ahead.max() < 183):
        return np.cumsum(np.diff(days, prepend=days[0]) < 0)
    # The rows go back in time, as when one tag follows another. So the record begins after its longest gap.
    known = np.unique(days)
    gaps = np.diff(known, prepend=known[-1] - 366)
    start = days[0] if gaps[known == days[0]] >= gaps.max() - 1 else known[gaps.argmax()]
    return np.where(days < start, 1, 0)


class HalfConvertedDates:
    """Detects day-first dates that a spreadsheet opened as month-first: it swaps those it can, and leaves the rest as
    text.
    """

    def __init__(self) -> None:
        self._converted: set[date] = set()
        self._left: set[date] = set()

    def add(self, stamps: Stamps) -> None:
        for days, rows in ((self._converted, ~stamps.swappable), (self._left, stamps.swappable)):
            days.update(np.unique(stamps.time[stamps.known & rows] // DAY).astype("datetime64[D]").tolist())

    def check(self, name: str) -> None:
        if not self._left or any(day.day <= 12 for day in self._left) or any(day.day > 12 for day in self._converted):
            return
        as_read = self._left | self._converted
        mended = self._left | {date(day.year, day.day, day.month) for day in self._converted}
        if max(mended) - min(mended) < max(as_read) - min(as_read):
            raise PumpscopeError(
                f"{name}: the dates up to the 12th have day and month swapped, and the later ones are text, as when a "
                "spreadsheet opens an export in another country's order; give the export itself, not this workbook"
            )
