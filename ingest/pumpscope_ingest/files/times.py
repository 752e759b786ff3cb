"""A column of dates and times as milliseconds since 1970, on the clock that the file used."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime, tzinfo
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from pumpscope.readings import DAY, HOUR, MINUTE, SECOND, Array, Mask, Times
from pumpscope.station.export import DateOrder
from pumpscope_ingest.files.cells import (
    Cells,
    Indices,
    characters,
    distinct,
    filled,
    groups,
    is_text,
    raw_values,
    take,
    text_at,
    translated,
)
from pumpscope_ingest.files.timeforms import Form, clock_form, date_form, is_number

# Devices with no clock write 1970 or 1900, and one such row would stretch the period over decades.
_EARLIEST, _LATEST = 365 * DAY, 230 * 365 * DAY
ANY_YEAR = 2000
"""A leap year, so that it has every day."""
_SERIAL_OF_1970 = 25569
_SERIALS = (29221, 73051)  # 1980 to 2100
_EPOCH_SECONDS = (3e8, 4.2e9)
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?(Z|[-+]\d\d:?\d\d)?")
_TO_SHAPE = bytes.maketrans(b"012345678", b"999999999")
_PER_MILLISECOND = {"us": 1000, "ns": 1_000_000, "ms": 1}
_ZONE_HOURS = {
    "Z": 0,
    "UTC": 0,
    "GMT": 0,
    "WET": 0,
    "WEST": 1,
    "CET": 1,
    "MEZ": 1,
    "CEST": 2,
    "MESZ": 2,
    "EET": 2,
    "EEST": 3,
    "MSK": 3,
    "EST": -5,
    "EDT": -4,
    "CDT": -5,
    "MST": -7,
    "MDT": -6,
    "PST": -8,
    "PDT": -7,
}


@dataclass(frozen=True, eq=False)
class Stamps:
    time: Times
    known: Mask
    absolute: Mask
    """The cell gave its offset, so `time` is in UTC."""
    swappable: Mask
    """The cell cannot be read without knowing the order of day and month."""
    yearless: Times | None = None
    """Where a date has no year, it is read in `ANY_YEAR`, and this is its day of that year from 1; elsewhere 0."""

    @classmethod
    def unknown(cls, count: int) -> Self:
        known, absolute, swappable = np.zeros((3, count), np.bool_)
        return cls(np.zeros(count, np.int64), known, absolute, swappable)

    def in_years(self, years: Times) -> Self:
        """With each date that had no year moved to the one given for its row."""
        if self.yearless is None:
            return self
        read = np.datetime64(f"{ANY_YEAR - 1}-12-31") + self.yearless
        month = read.astype("datetime64[M]")
        day, real = _days(years, month.astype(np.int64) % 12 + 1, (read - month).astype(np.int64) + 1)
        time = self.time + (day - read.astype(np.int64)) * DAY * (self.yearless > 0)
        return replace(self, time=time, known=self.known & (real | (self.yearless == 0)), yearless=None)


def read_times(dates: Cells, clocks: Cells | None, order: DateOrder | None, zone: tzinfo) -> Stamps:
    """The times in one column, or in a column of dates and one of times of day. `zone` explains names like CST."""
    stamps = _read_timestamps(dates) or _read_shapes(dates, order, zone)
    time, known, absolute = stamps.time, stamps.known, stamps.absolute
    if clocks is not None:
        of_day = _read_clocks(clocks if is_text(clocks) else clocks.cast(pa.string()), zone)
        time, known, absolute = time // DAY * DAY + of_day.time, known & of_day.known, of_day.absolute
    return Stamps(time, known & (time >= _EARLIEST) & (time < _LATEST), absolute, stamps.swappable, stamps.yearless)


def could_be_time(number: float) -> bool:
    """Whether a number lies among spreadsheet serials, epoch times or dates run together as 20260115."""
    values = np.array([number])
    return bool(_read_numbers(values, 0)[1][0])


def _read_timestamps(cells: Cells) -> Stamps | None:
    if is_text(cells):
        iso = _ISO.fullmatch(text_at(cells, 0)) if len(cells) else None
        if iso is None:
            return None
        try:
            cells = cells.cast(pa.timestamp("us", "UTC" if iso[1] else None))
        except pa.ArrowInvalid:
            return None
    ticks, unit = raw_values(cells, np.int64), cells.type.unit
    time = ticks * SECOND if unit == "s" else (ticks + _PER_MILLISECOND[unit] // 2) // _PER_MILLISECOND[unit]
    return Stamps(time, filled(cells), np.full(len(cells), cells.type.tz is not None), np.zeros(len(cells), np.bool_))


@dataclass(frozen=True, eq=False)
class _Alike:
    """The cells of one shape."""

    shape: str
    rows: Indices
    starts: NDArray[np.int32]
    content: NDArray[np.uint8]

    def field(self, form: Form, name: str) -> Times:
        start, stop = form.digits.get(name, (0, 0))
        value = np.zeros(len(self.rows), np.int64)
        for place in range(start, stop):
            value = value * 10 + self.content[self.starts + place] - ord("0")
        return value


def _by_shape(cells: Cells) -> Iterator[_Alike]:
    if not len(cells):
        return
    shapes, codes = distinct(translated(cells, _TO_SHAPE))
    content, starts = characters(cells)
    for shape, rows in zip(shapes, groups(codes, len(shapes)), strict=True):
        yield _Alike(shape, rows, starts[rows], content)


def _as_floats(cells: Cells, rows: Indices) -> Array:
    texts = pc.replace_substring(pc.utf8_trim_whitespace(take(cells, rows)), ",", ".")
    return raw_values(texts.cast(pa.float64()), np.float64)


def _read_shapes(cells: Cells, order: DateOrder | None, zone: tzinfo) -> Stamps:
    stamps, yearless = Stamps.unknown(len(cells)), np.zeros(len(cells), np.int64)
    for alike in _by_shape(cells):
        rows = alike.rows
        if is_number(alike.shape):
            decimals = len(re.split("[.,]", alike.shape.strip() + ".")[1])
            stamps.time[rows], stamps.known[rows], stamps.absolute[rows] = _read_numbers(
                _as_floats(cells, rows), decimals
            )
        elif form := date_form(alike.shape):
            stamps.swappable[rows] = form.mark is not None
            if form.mark is None or order is not None:
                day, real_day = _days(*_date_fields(alike, form, order))
                of_day, real_time, stamps.absolute[rows] = _time_of_day(alike, form, zone)
                stamps.time[rows], stamps.known[rows] = day * DAY + of_day, real_day & real_time
                if "year" not in form.digits:
                    yearless[rows] = (day - np.datetime64(f"{ANY_YEAR - 1}-12-31").astype(np.int64)) * real_day
    return replace(stamps, yearless=yearless) if yearless.any() else stamps


def _read_clocks(cells: Cells, zone: tzinfo) -> Stamps:
    stamps = Stamps.unknown(len(cells))
    for alike in _by_shape(cells):
        rows = alike.rows
        if is_number(alike.shape):
            share = _as_floats(cells, rows)
            stamps.time[rows], stamps.known[rows] = np.round(np.minimum(share, 1) * (DAY // SECOND)) * SECOND, share < 1
        elif form := clock_form(alike.shape) or date_form(alike.shape):
            stamps.time[rows], stamps.known[rows], stamps.absolute[rows] = _time_of_day(alike, form, zone)
    return stamps


def _date_fields(alike: _Alike, form: Form, order: DateOrder | None) -> tuple[Times, Times, Times]:
    start, stop = form.digits.get("year", (0, 0))
    year, short = alike.field(form, "year") + (0 if stop else ANY_YEAR), stop - start == 2
    if form.mark is None:
        day = alike.field(form, "day")
        month = alike.field(form, "month") if form.month is None else np.full_like(day, form.month)
    else:
        day, month = alike.field(form, "first"), alike.field(form, "next")
        if order == "month-first" or (order == "year-first" and not stop):
            day, month = month, day
        elif order == "year-first":
            year, day = day, year
    return (year + np.where(year < 80, 2000, 1900) if short else year), month, day


def _days(year: Times, month: Times, day: Times) -> tuple[Times, Mask]:
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    first, after = (start.astype("datetime64[D]").astype(np.int64) for start in (months, months + 1))
    return first + day - 1, (month >= 1) & (month <= 12) & (day >= 1) & (day <= after - first)


def _time_of_day(alike: _Alike, form: Form, zone: tzinfo) -> tuple[Times, Mask, bool]:
    """Times of day, which of them are real, and whether they are in UTC."""
    hour, minute, second = (alike.field(form, name) for name in ("hour", "minute", "second"))
    if form.half:
        hour = np.where(hour <= 12, hour % 12 + (12 if form.half == "p" else 0), hour)
    time = hour * HOUR + minute * MINUTE + second * SECOND
    real = (minute < 60) & (second <= 60) & (time <= DAY)
    if "fraction" in form.digits:
        start, stop = form.digits["fraction"]
        whole = 10 ** (stop - start)
        time += (alike.field(form, "fraction") * SECOND + whole // 2) // whole
    if form.sign:
        offset = alike.field(form, "zone_hour") * HOUR + alike.field(form, "zone_minute") * MINUTE
        # "10:00-10:15" is a quarter of an hour, and no offset.
        spanned = (offset - time) % DAY
        bare = form.sign < 0 and "second" not in form.digits and "9T9" not in alike.shape
        if bare and np.all((spanned > 0) & (spanned <= HOUR)):
            return time, real, False
        return time - form.sign * offset, real & (offset <= 14 * HOUR), True
    if form.zone:
        named = _offset_named(form.zone, zone)
        return time - (named or 0), real & (named is not None), True
    return time, real, False


def _offset_named(name: str, zone: tzinfo) -> int | None:
    for month in (1, 7):
        moment = datetime(2025, month, 15, tzinfo=zone)
        if moment.tzname() == name and (offset := moment.utcoffset()) is not None:
            return round(offset.total_seconds()) * SECOND
    return _ZONE_HOURS[name] * HOUR if name in _ZONE_HOURS else None


def _read_numbers(values: Array, decimals: int) -> tuple[Times, Mask, Mask]:
    """Times that are written as numbers, which of them are known, and which are in UTC."""
    values = np.where(values < 9e18, values, 0)
    if (run_together := _read_run_together(values)) is not None:
        return *run_together, np.zeros(len(values), np.bool_)
    serial = (values >= _SERIALS[0]) & (values < _SERIALS[1])
    time = np.round((np.where(serial, values, 0) - _SERIAL_OF_1970) * DAY)
    # A serial cut to a few decimals misses its second by up to half of its last digit.
    on_the_second = np.round(time / SECOND) * SECOND
    time = np.where(np.abs(time - on_the_second) <= DAY * 10.0**-decimals / 2 + 0.5, on_the_second, time)
    epoch = np.zeros(len(values), np.bool_)
    for per_second in (1, 1e3, 1e6, 1e9):
        fits = (values >= _EPOCH_SECONDS[0] * per_second) & (values < _EPOCH_SECONDS[1] * per_second)
        time[fits] = np.round(values[fits] / per_second * SECOND)
        epoch |= fits
    return time.astype(np.int64), serial | epoch, epoch


def _read_run_together(values: Array) -> tuple[Times, Mask] | None:
    """Times such as 2026011310, and which are real, if most are. One mistyped must not turn the rest to epoch times."""
    digits = len(str(int(values[0])))
    if digits not in (8, 10, 12, 14) or not np.all((values == np.floor(values)) & (values < 10.0**digits)):
        return None
    date, clock = np.divmod(values.astype(np.int64) * 10 ** (14 - digits), 10**6)
    year, hour, minute, second = date // 10**4, clock // 10**4, clock // 100 % 100, clock % 100
    day, real = _days(year, date // 100 % 100, date % 100)
    real &= (year >= 1980) & (year < 2100) & (hour <= 24) & (minute < 60) & (second < 60)
    return (day * DAY + hour * HOUR + minute * MINUTE + second * SECOND, real) if real.mean() > 0.5 else None
