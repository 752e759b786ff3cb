"""Reading the file of spot prices that a tariff names: text, with a time and a price on each line."""

import codecs
import csv
import re
from collections.abc import Sequence
from datetime import datetime, timedelta, tzinfo
from pathlib import Path

import numpy as np

from pumpscope.errors import PumpscopeError, did_you_mean
from pumpscope.readings import HOUR, SECOND, Times
from pumpscope.station.export import parse_zone
from pumpscope.station.model import Station
from pumpscope.station.tariff import SpotFile, SpotPrices, price_factor

# What follows the time is let be, since markets write a delivery period as "start - end".
_TIME = re.compile(
    r"(\d{1,4})([-./])(\d\d?)[-./](\d{1,4})(?!\d)(?:[T ]+(\d\d?):(\d\d)(?::(\d\d)(?:\.\d+)?)?"
    r"\s?([AP]M)?\s?(Z|UTC|[-+]\d\d(?::?\d\d)?(?![-./\d:]))?)?",
    re.IGNORECASE,
)
_CLOCK = re.compile(r"\d\d?:\d\d")
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,2})?")
_EITHER_MARK = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_NO_PRICE = {"", "-", "n/a", "n/e", "na", "nan", "null"}
_UNEVEN = 1.2
"""A price holds until the next if that step is at most this many times a neighbouring one, as months are."""

Line = tuple[int, list[str]]


def with_spot_prices(station: Station, station_file: Path) -> Station:
    """The station, holding the prices of the file that its tariff names."""
    spot = station.tariff.spot
    if spot is None:
        return station
    path = station_file.parent / spot.file
    try:
        content = path.read_bytes()
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise PumpscopeError(f"{station_file}: tariff.spot.file: {path} cannot be read: {cause}") from None
    try:
        prices = _read(content, spot, parse_zone(spot.timezone or station.timezone))
    except (ValueError, csv.Error) as error:
        raise PumpscopeError(f"{path}: {error}") from None
    return station.model_copy(update={"tariff": station.tariff.model_copy(update={"spot": spot.holding(prices)})})


def _read(content: bytes, spot: SpotFile, zone: tzinfo) -> SpotPrices:
    heading, lines = _table(content)
    column, factor = _price_column(heading, lines, spot.column), price_factor(spot.unit)
    order = spot.date_order or _date_order(lines)
    texts = [cells[column] if column < len(cells) else "" for _, cells in lines]
    grouping = _grouping_marks(texts)
    prices: dict[int, float] = {}
    for (number, cells), text in zip(lines, texts, strict=True):
        try:
            price = np.nan if text.casefold() in _NO_PRICE else _number(text, grouping) * factor
            if (times := _instants(cells, order, zone)) is None:
                continue
        except ValueError as error:
            raise ValueError(f"line {number}: {error}") from None
        # In the hour that a clock change repeats, the second line with a time is the later one.
        time = next((time for time in times if time not in prices), times[-1])
        if time in prices and not np.isnan(prices[time] + price) and prices[time] != price:
            raise ValueError(f"line {number}: gives {cells[0]} a second, different price")
        prices[time] = float(np.fmax(price, prices.get(time, np.nan)))
    start = np.array(sorted(prices), dtype=np.int64)
    values = np.array([prices[time] for time in start.tolist()])
    if np.isnan(values).all():
        raise ValueError("holds no prices")
    return SpotPrices(start, start + _lengths(start), values)


def _table(content: bytes) -> tuple[list[str], list[Line]]:
    """The last heading above the prices, and the lines that begin with a date."""
    if content.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise ValueError("is a workbook or an archive; save the prices as CSV")
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = content.decode("utf-16", "replace")
    else:
        try:
            text = content.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = content.decode("cp1252", "replace")
    rows = text.splitlines()
    first = next((row for row in rows if _TIME.match(row.lstrip('" '))), None)
    if first is None:
        raise ValueError('no line begins with a time; write each like "2026-06-01 00:00,41.5"')
    separator = next((sign for sign in "\t;|" if sign in first), ",")
    heading: list[str] = []
    lines: list[Line] = []
    for number, row in enumerate(csv.reader(rows, delimiter=separator, skipinitialspace=True), 1):
        cells = [cell.strip() for cell in row]
        if cells and _TIME.match(cells[0]):
            if heading and any(cells[len(heading) :]):
                raise ValueError(f"line {number}: has more cells than the heading; is a decimal comma unquoted?")
            lines.append((number, cells))
        elif cells and cells[0][:1].isdigit() and lines:
            raise ValueError(f'line {number}: "{cells[0][:40]}" is not a time')
        elif len(cells) > 1 and any(cells) and not lines:
            heading = cells
    if not lines:
        raise ValueError("a quotation mark is left open")
    return heading, lines


def _price_column(heading: Sequence[str], lines: Sequence[Line], name: str | None) -> int:
    if name is not None:
        names = [cell.casefold() for cell in heading]
        if name.strip().casefold() not in names:
            raise ValueError(f'has no column "{name}", which tariff.spot.column names{did_you_mean(name, heading)}')
        return names.index(name.strip().casefold())
    numeric = sorted({n for _, cells in lines for n, cell in enumerate(cells) if _NUMBER.fullmatch(_plain(cell))})
    if len(numeric) > 1:
        raise ValueError("has several columns of numbers; name the price's heading in tariff.spot.column")
    if not numeric:
        raise ValueError("holds no prices")
    return numeric[0]


def _tight(text: str) -> str:
    return re.sub(r"\s", "", text).replace("−", "-")


def _grouping_marks(texts: Sequence[str]) -> str:
    """Which marks stand for thousands in a price such as 1,250, going by the other prices."""
    clear = [
        text for text in map(_tight, texts) if _NUMBER.fullmatch(_plain(text)) and not _EITHER_MARK.fullmatch(text)
    ]
    if decimal := {re.sub("[^.,]", "", text)[-1:] for text in clear} - {""}:
        return "".join({".", ","} - decimal)
    return ".," if any(abs(float(text)) >= 100 for text in clear) else ""


def _plain(text: str, grouping: str = "") -> str:
    """Of a point and a comma, the last is the decimal mark."""
    text = _tight(text)
    if _EITHER_MARK.fullmatch(text) and text[-4] in grouping:
        return text[:-4] + text[-3:]
    return text.replace(".", "").replace(",", ".") if text.rfind(",") > text.rfind(".") else text.replace(",", "")


def _number(text: str, grouping: str) -> float:
    if not _NUMBER.fullmatch(plain := _plain(text, grouping)):
        raise ValueError(f'"{text[:40]}" is not a price')
    return float(plain)


def _date_order(lines: Sequence[Line]) -> str:
    dates = [match for _, cells in lines if (match := _TIME.match(cells[0])) and len(match[1]) < 4]
    if any(int(match[3]) > 12 for match in dates):
        return "month-first"
    if all(match[2] == "." for match in dates) or any(int(match[1]) > 12 for match in dates):
        return "day-first"
    raise ValueError('its dates can be read in two ways; set tariff.spot.date_order to "day-first" or "month-first"')


def _instants(cells: Sequence[str], order: str, zone: tzinfo) -> list[int] | None:
    """The one or two instants that a line's time can mean; None for the hour that a clock change skips."""
    match = _TIME.match(cells[0])
    if match and match[5] is None and len(cells) > 1 and _CLOCK.match(cells[1]):
        match = _TIME.match(f"{match[0]} {cells[1]}")
    assert match is not None
    first, second, third = int(match[1]), int(match[3]), int(match[4])
    if len(match[1]) == 4 or order == "year-first":
        year, month, day = first, second, third
    else:
        year, month, day = (third, first, second) if order == "month-first" else (third, second, first)
    hour, minute, seconds = (int(match[group] or 0) for group in (5, 6, 7))
    if match[8]:
        hour = hour % 12 + 12 * (match[8].upper() == "PM")
    if match[9]:
        zone = parse_zone(match[9] if match[9][0] in "+-" else "UTC")
    try:
        moment = datetime(year + 2000 * (year < 100), month, day, hour % 24, minute, seconds, tzinfo=zone)
        if hour > 24:
            raise ValueError
    except ValueError:
        raise ValueError(f'"{cells[0][:40]}" is not a time') from None
    moment += timedelta(hour // 24)
    early, late = (round(moment.replace(fold=fold).timestamp() * SECOND) for fold in (0, 1))
    return None if late < early else sorted({early, late})


def _lengths(start: Times) -> Times:
    """How long each price holds. A step that is longer than those beside it spans a gap."""
    steps = np.diff(start)
    if len(steps) < 2:
        return np.full(len(start), steps[0] if len(steps) else HOUR)
    beside = np.maximum(np.append(0, steps[:-1]), np.append(steps[1:], 0))
    longest = np.minimum(beside, max(int(np.median(steps)), HOUR))
    lengths = np.where(steps <= _UNEVEN * longest, steps, longest)
    return np.append(lengths, lengths[-1])
