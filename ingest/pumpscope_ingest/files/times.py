"""Parsing a column of dates and times, and converting it to UTC across daylight-saving changes.

A cell's shape is its text with every digit replaced by 9. A column holds few shapes, so the grammar is matched once
for each shape, and gives the position of the digits in every cell of that shape. Parsed times are ms since 1970 on the
file's own clock. Readings in the hour that repeats in autumn are held back until the order of its rows is known.
"""

import re
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime, tzinfo
from functools import cache, lru_cache
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from pumpscope.readings import DAY, HOUR, MINUTE, SECOND, Array, Mask, Times
from pumpscope.station.export import DateOrder
from pumpscope_ingest.files.sheet import (
    Cells,
    Indices,
    Tally,
    characters,
    counted,
    distinct,
    filled,
    groups,
    is_text,
    listed,
    raw_values,
    take,
    text_at,
    translated,
)

_MONTH_NAMES = [
    "january januar januari janvier janv enero ene gennaio gen janeiro jänner jän tammikuuta января январь јануар",
    "february februar februari février févr fév febrero febbraio fevereiro helmikuuta февраля февраль фебруар",
    "march märz mär mrz mars marts maart mrt marzo março mart maaliskuuta марта март",
    "april avril abril aprile huhtikuuta апреля апрель април",
    "may mai maj mei mayo maggio maio toukokuuta мая май мај",
    "june juni juin junio giugno junho kesäkuuta июня июнь јун",
    "july juli juillet julio luglio julho heinäkuuta июля июль јул",
    "august augusti augustus août agosto avgust elokuuta августа август",
    "september septembre septiembre settembre setembro syyskuuta сентября сентябрь септембар",
    "october oktober octobre octubre ottobre outubro lokakuuta октября октябрь октобар",
    "november novembre noviembre novembro marraskuuta ноября ноябрь новембар",
    "december dezember desember décembre diciembre dicembre dezembro joulukuuta декабря декабрь децембар",
]
_WEEKDAY = r"(?:(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?|mo|di|mi|do|fr|sa|so)\.?,?\s+"
_NAME = r"(?P<name>[^\W\d_]{3,12})\.?"
_YEAR = r"(?P<year>9999|99)"
_DATES = [
    r"(?P<year>9999)[-/. 年]\s?(?P<month>99?)[-/. 月]\s?(?P<day>99?)[.日]?",
    rf"(?P<first>99?)(?P<mark>[-/.])\s?(?P<next>99?)(?P=mark)\s?{_YEAR}\.?(?:\s?г\.)?",
    rf"(?P<day>99?)(?:st|nd|rd|th|\.)?[-/ ]?(?:de )?{_NAME}[-/, ]*(?:de )?{_YEAR}\.?(?:\s?г\.)?",
    rf"{_NAME}[-/ ]*(?P<day>99?)(?:st|nd|rd|th)?[-/, ]+{_YEAR}",
    rf"(?P<year>9999)[-/ ]{_NAME}[-/ ](?P<day>99?)",
]
_HALF = r"(?:\s*(?P<half>[ap])\.?\s?m\.?)?"
_CLOCK = r"(?P<hour>99?)(?:[:.h](?P<minute>99?)(?:[:.](?P<second>99?)(?:[.,:](?P<fraction>9{1,9}))?)?)?" + _HALF
_TIGHT_CLOCK = r"(?P<hour>99):?(?P<minute>99)(?::?(?P<second>99)(?:[.,](?P<fraction>9{1,9}))?)?"
_ZONE = (
    r"(?:\s*(?:(?:utc|gmt)?\s?(?P<sign>[-+−])(?P<zone_hour>99?)(?::?(?P<zone_minute>99))?"
    r"(?:\s*\[[\w/+-]+\]|\s*\([\w ]+\)|\s+[a-z]{3,5})?|\(?(?P<zone>z|[a-z]{3,4})\)?))?"
)
_BETWEEN = r"(?:t|[_:-]|,?\s+(?:-\s+|at\s+|klo\s+|kl\.?\s+)?|,)"
_UNTIL = r"(?:\s+[-–]\s+9[9:./ -]+(?:\([a-z/]+\))?)?"
_NO_YEAR = [
    r"(?P<first>99?)(?P<mark>[-/]|\.(?=99?[.\s]))(?P<next>99?)\.?",
    rf"(?P<day>99?)(?:st|nd|rd|th|\.)?[-/ ]?{_NAME}",
    rf"{_NAME}[-/ ]*(?P<day>99?)(?:st|nd|rd|th)?",
]
_DATED = [
    # These come first, or else the hour of "Jun 14 09:00" would be taken for its year.
    *(rf"(?:{_WEEKDAY})?{date},?\s+(?:at\s+)?(?=99?(?::|\s?[ap]\.?m)){_CLOCK}{_ZONE}{_UNTIL}" for date in _NO_YEAR),
    *(rf"(?:{_WEEKDAY})?{date}(?:{_BETWEEN}{_CLOCK}{_ZONE}{_UNTIL})?" for date in _DATES),
    *(rf"(?=99?:){_CLOCK},?\s+{date}" for date in _DATES),
    rf"(?P<year>9999)-?(?P<month>99)-?(?P<day>99)[t_ -]{_TIGHT_CLOCK}{_ZONE}",
    rf"(?:{_WEEKDAY})?{_NAME}\s+(?P<day>99?)\s+{_CLOCK}{_ZONE}\s+(?P<year>9999)",
]
_DAY_ALONE = [rf"(?:{_WEEKDAY})?{date}" for date in _NO_YEAR]
_CLOCK_ALONE = rf"(?=99?(?::|\.99\.99|\s*[ap])){_CLOCK}{_ZONE}{_UNTIL}"
_NUMBER = re.compile(r"9+(?:[.,]9*)?(?:e\+?9+)?", re.IGNORECASE)
_DIGIT = re.compile("[0-8]")
_PADDING = " \t\u00a0\ufeff'\"#="


@dataclass(frozen=True)
class Form:
    """One way of writing a time: where its fields lie in the text."""

    digits: Mapping[str, tuple[int, int]]
    """Where each field starts and stops, in bytes."""
    month: int | None
    half: str | None
    sign: int | None
    zone: str | None
    mark: str | None
    """What parts the numbers of a date in which day and month could swap."""


def shape_of(text: str) -> str:
    return _DIGIT.sub("9", text)


def is_number(shape: str) -> bool:
    return _NUMBER.fullmatch(shape.strip()) is not None


def _month(name: str) -> int | None:
    start = name.casefold()
    found = [n for n, names in enumerate(_MONTH_NAMES, 1) if any(word.startswith(start) for word in names.split())]
    # "mar" also begins the Finnish November, and so English is asked first.
    english = [n for n in found if _MONTH_NAMES[n - 1].startswith(start)]
    return (english or found)[0] if english or len(found) == 1 else None


def _match(pattern: str, shape: str) -> Form | None:
    start, stop = len(shape) - len(shape.lstrip(_PADDING)), len(shape.rstrip(_PADDING))
    match = re.compile(pattern, re.IGNORECASE).fullmatch(shape, start, max(start, stop))
    if match is None:
        return None
    fields = match.groupdict()
    month = _month(fields["name"]) if fields.get("name") else None
    if fields.get("name") and month is None:
        return None
    digits = {
        field: (len(shape[: match.start(field)].encode()), len(shape[: match.end(field)].encode()))
        for field, text in fields.items()
        if text and text[0] == "9"
    }
    sign = None if not fields.get("sign") else 1 if fields["sign"] == "+" else -1
    half, zone = fields.get("half"), fields.get("zone")
    return Form(digits, month, half and half.lower(), sign, zone and zone.upper(), fields.get("mark"))


@lru_cache(4096)
def date_form(shape: str) -> Form | None:
    """The form of a date, with or without a time of day."""
    if len(shape) > 80 or shape.count("9") < 3 or is_number(shape.lstrip("-")):
        return None
    return next((form for pattern in _DATED if (form := _match(pattern, shape))), None)


@lru_cache(4096)
def day_form(shape: str) -> Form | None:
    """The form of a day and month alone. So short a text, as "1-2", is a date only in a column that is headed so."""
    return next((form for pattern in _DAY_ALONE if len(shape) < 30 and (form := _match(pattern, shape))), None)


@lru_cache(4096)
def clock_form(shape: str) -> Form | None:
    """The form of a time of day that stands alone."""
    return _match(_CLOCK_ALONE, shape) if len(shape) <= 80 else None


# Devices with no clock write 1970 or 1900, and one such row would stretch the period over decades.
_EARLIEST, _LATEST = 365 * DAY, 230 * 365 * DAY
ANY_YEAR = 2000
"""A leap year, so that it has every day."""
_SERIAL_OF_1970 = 25569
"""The spreadsheet serial number of 1 January 1970."""
_SERIALS = (29221, 73051)  # 1980 to 2100
_EPOCH_SECONDS = (3e8, 4.2e9)
"""The range of numbers taken for Unix times: about 1979 to 2103."""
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
    """The parsed times of a block of rows, in ms since 1970, with masks that say how each was read."""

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


_ERA = 366 * DAY
"""A time zone's clock changes are found and cached in stretches of this length."""


@dataclass(frozen=True)
class ClockChange:
    """At the moment `at`, the clock's offset from UTC goes from `before` to `after`."""

    at: int
    before: int
    after: int

    @property
    def back(self) -> int:
        """How far the clocks go back."""
        return self.before - self.after

    def covers(self, local: Times) -> Mask:
        """A mask of the local times that this change repeats or skips."""
        return (local >= self.at + min(self.before, self.after)) & (local < self.at + max(self.before, self.after))


def _offset(zone: tzinfo, time: int) -> int:
    offset = datetime.fromtimestamp(max(time, 0) // SECOND, zone).utcoffset()
    return round(offset.total_seconds()) * SECOND if offset else 0


@cache
def _changes_in(zone: tzinfo, era: int) -> list[ClockChange]:
    changes = []
    for day in range(era * _ERA, (era + 1) * _ERA, DAY):
        before, after = _offset(zone, day), _offset(zone, day + DAY)
        if before != after:
            seconds = range(day, day + DAY + SECOND, SECOND)
            at = seconds[bisect_left(seconds, True, key=lambda time: _offset(zone, time) != before)]
            changes.append(ClockChange(at, before, after))
    return changes


def to_utc(local: Times, zone: tzinfo) -> tuple[Times, list[ClockChange]]:
    """Local times in UTC, and the clock changes among them. A time that came twice is given its first pass."""
    if not len(local):
        return local, []
    start, end = int(local.min()) - 2 * DAY, int(local.max()) + 2 * DAY
    eras = range(start // _ERA, end // _ERA + 1)
    changes = [change for era in eras for change in _changes_in(zone, era) if start < change.at <= end]
    offsets = np.array([_offset(zone, start), *(change.after for change in changes)])
    ends = np.array([change.at + max(change.before, change.after) for change in changes], np.int64)
    return local - offsets[np.searchsorted(ends, local, "right")], changes


def after_step_back(times: Times, change: ClockChange) -> Mask | None:
    """Of the repeated hour's rows, oldest first, those after the clock went back, if it plainly did so once."""
    steps = np.diff(times)
    backs = np.flatnonzero(steps < 0)
    if len(backs) > 1:
        # Tags that are polled in turn jitter by seconds, while the clock goes back by most of an hour.
        backs = np.flatnonzero(steps < -change.back / 10)
    return np.arange(len(times)) > backs[0] if len(backs) == 1 else None


def seen_before(times: Times) -> Mask:
    """A mask of the times that also occur earlier in the array."""
    again = np.ones(len(times), np.bool_)
    again[np.unique(times, return_index=True)[1]] = False
    return again


@dataclass
class RepeatedHour:
    """Holds back the readings of the hour that occurs twice when the clocks go back.

    Rows are identified by their position among the sheet's dated rows. Until `release`, all times are those of the
    first pass.
    """

    change: ClockChange
    rows: list[tuple[Indices, Times]] = field(default_factory=list)
    readings: dict[str, list[tuple[Indices, Times, Array]]] = field(default_factory=lambda: defaultdict(list))
    came_twice: bool = False
    """Set by `release`, if any reading showed that the file holds both passes."""

    def release(self, newest_first: bool, lone_pass_is_second: bool) -> Iterator[tuple[str, Times, Array]]:
        """Each tag's readings at their true times."""
        oldest_first = slice(None, None, -1 if newest_first else 1)
        places, times = (np.concatenate(part)[oldest_first] for part in zip(*self.rows, strict=True))
        # In a file that is in time order, the other tags' rows also place a tag that was logged only once.
        together = np.ptp(places) < len(places)
        late_rows = after_step_back(times, self.change) if together else None
        for tag, parts in self.readings.items():
            place, time, value = (np.concatenate(part)[oldest_first] for part in zip(*parts, strict=True))
            late: Mask | None = None if late_rows is None else np.isin(place, places[late_rows])
            if late is None:
                late = after_step_back(time, self.change)
            if late is None:
                late = seen_before(time)
            self.came_twice |= bool(late.any()) or late_rows is not None
            if lone_pass_is_second and late_rows is None and not late.any():
                late = ~late
            yield tag, time + late * self.change.back, value


@dataclass(frozen=True, eq=False)
class PlacedRows:
    """A block's rows in UTC."""

    time: Times
    usable: Mask
    place: Indices
    repeated: list[tuple[RepeatedHour, Mask]]
    """The rows whose readings must wait, since their hour came twice."""


class UtcConverter:
    """Converts one time column to UTC, block after block, keeping track of clock changes."""

    def __init__(self, zone: tzinfo) -> None:
        self.zone = zone
        self.dated_rows = 0
        self.local = False
        self._hours: dict[ClockChange, RepeatedHour] = {}
        self._never_came = Tally()
        self._forward_steps = 0
        self._span: tuple[int, int] | None = None

    def place(self, stamps: Stamps, usable: Mask, lines: Indices) -> PlacedRows:
        time, repeated = stamps.time, []
        place = self.dated_rows + np.cumsum(usable)
        self.dated_rows += int(usable.sum())
        local = usable & ~stamps.absolute
        if local.any():
            self.local = True
            time = time.copy()
            time[local], changes = to_utc(stamps.time[local], self.zone)
            self._forward_steps += int(np.sign(np.diff(stamps.time[local])).sum())
            ends = [int(time[local].min()), int(time[local].max()), *(self._span or ())]
            self._span = min(ends), max(ends)
            for change in changes:
                covered = local & change.covers(stamps.time)
                if change.back < 0:
                    self._never_came.add(lines[covered])
                    usable = usable & ~covered
                elif covered.any():
                    hour = self._hours.setdefault(change, RepeatedHour(change))
                    hour.rows.append((place[covered], time[covered]))
                    repeated.append((hour, covered))
        return PlacedRows(time, usable, place, repeated)

    def _begins_within(self, change: ClockChange) -> bool:
        return self._span is not None and self._span[0] >= change.at - change.back and self._span[1] >= change.at

    def release(self) -> Iterator[tuple[str, Times, Array]]:
        """The readings that were held back in a repeated hour, at their true times."""
        for change, hour in self._hours.items():
            yield from hour.release(self._forward_steps < 0, self._begins_within(change))

    def notes(self, sheet: str, row_word: str) -> Iterator[str]:
        advice = 'if the file keeps one offset all year, give it under [export], like timezone = "UTC+01:00"'
        if self._never_came.count:
            yield (
                f"{sheet}: skipped {counted(self._never_came.count, 'row')} in the hour that the clocks of {self.zone} "
                f"leave out in spring ({self._never_came.where(row_word)}); {advice}."
            )
        hours = [hour for _, hour in sorted(self._hours.items(), key=lambda item: item[0].at) if hour.readings]
        if twice := [self._day(hour.change) for hour in hours if hour.came_twice]:
            yield (
                f"{sheet}: the clocks went back on {listed(twice)}; "
                "the two passes of the repeated hour were told apart by the order of the rows."
            )
        for change in (hour.change for hour in hours if not hour.came_twice):
            yield (
                f"{sheet}: the clocks went back on {self._day(change)}, but the repeated hour is there only once, and "
                f"was taken as its {'second' if self._begins_within(change) else 'first'} pass; {advice}."
            )

    def _day(self, change: ClockChange) -> str:
        return f"{datetime.fromtimestamp(change.at // SECOND, self.zone):%Y-%m-%d}"
