"""Reading a file of spot prices, in any format that an export may have."""

import logging
import re
from contextlib import closing
from datetime import datetime, tzinfo
from pathlib import Path

import numpy as np

from pumpscope.errors import PumpscopeError, did_you_mean
from pumpscope.readings import HOUR, SECOND, Array, Series, Times
from pumpscope.station import Channel
from pumpscope.station.export import DecimalMark, ExportSettings
from pumpscope.station.signals import Signal
from pumpscope.station.tariff import SpotFile, SpotPrices, price_factor
from pumpscope_ingest.files.headings import TagMatcher
from pumpscope_ingest.files.reader import ExportReader, file_sources
from pumpscope_ingest.files.sheet import Ambiguous, listed
from pumpscope_ingest.files.spill import Spill

_UNEVEN = 1.2
"""A price holds until the next if that step is at most this many times a neighbouring one, as months are."""
_HIGH_PRICE = 100

_log = logging.getLogger(__name__)


def read_prices(path: Path, spot: SpotFile, zone: tzinfo) -> SpotPrices:
    """Read a file of spot prices. `zone` is the station's time zone. Raises PumpscopeError."""
    # ENTSO-E writes "n/e" for a price that is not expected.
    settings = ExportSettings(timezone=spot.timezone, date_order=spot.date_order, bad_values=("n/e",))
    try:
        prices = _with_either_mark(path, spot, settings, zone)
    except PumpscopeError as error:
        raise PumpscopeError(_for_tariff(error)) from None
    return SpotPrices(prices.time, prices.time + _lengths(prices.time), prices.value * price_factor(spot.unit))


def _for_tariff(error: PumpscopeError) -> str:
    """The keys under [export] do not bear on a price file, so advice that names them is replaced or left out."""
    cause = re.sub(r"; [^;]*\[export\].*", "", str(error))
    if not isinstance(error, Ambiguous):
        return cause
    if error.setting == "date_order":
        return f'{cause}; set tariff.spot.date_order to "day-first" or "month-first"'
    if error.setting == "year":
        return f"{cause}; write the dates in full"
    return f'{cause}; name the prices in tariff.spot.column, like "NO1" or "NO1/Price"'


def _with_either_mark(path: Path, spot: SpotFile, settings: ExportSettings, zone: tzinfo) -> Series:
    """Where nothing tells whether "1,250" has a decimal mark, it has none if other prices are in the hundreds."""

    def marked(mark: DecimalMark) -> Series:
        return _read(path, spot, settings.model_copy(update={"decimal_mark": mark}), zone)[0]

    try:
        prices, guessed = _read(path, spot, settings, zone)
        if not guessed:
            return prices
    except Ambiguous as ambiguity:
        if ambiguity.setting != "decimal_mark":
            raise
    small, large = sorted((marked("."), marked(",")), key=lambda read: float(np.nansum(np.abs(read.value))))
    return large if (np.abs(small.value[small.value == large.value]) >= _HIGH_PRICE).any() else small


def _only_column(path: Path, settings: ExportSettings, zone: tzinfo) -> str:
    numeric: dict[str, None] = {}

    def receive(tag: str, _time: Times, value: Array, _origin: int) -> None:
        if not np.isnan(value).all():
            numeric[tag] = None

    ExportReader(TagMatcher(), settings, zone, receive).read(file_sources([path], (), settings))
    if len(numeric) > 1:
        names = listed([f'"{name}"' for name in numeric])
        raise PumpscopeError(f"{path}: has several columns of numbers ({names}); name one in tariff.spot.column")
    if not numeric:
        raise PumpscopeError(f"{path}: holds no prices")
    return next(iter(numeric))


def _read(path: Path, spot: SpotFile, settings: ExportSettings, zone: tzinfo) -> tuple[Series, bool]:
    """The prices as written, and whether their decimal mark was guessed."""
    signal = Signal(tag=spot.column or _only_column(path, settings, zone), unit=spot.unit)
    with closing(Spill()) as spill:
        reader = ExportReader(TagMatcher([Channel(None, "price", signal)]), settings, zone, spill.add)
        reader.read(file_sources([path], [signal.tag], settings))
        spill.finish()
        if signal.tag not in reader.labels:
            fix = did_you_mean(signal.tag, sorted(reader.names))
            raise PumpscopeError(f'{path}: has no column "{signal.tag}", which tariff.spot.column names{fix}')
        # A price would hold on through the place of a lost one.
        if reader.broken_rows:
            raise PumpscopeError(f"{reader.broken_rows[0]}; mend or remove it")
        if conflict := next(iter(spill.conflicts.values()), None):
            when = datetime.fromtimestamp(conflict.time // SECOND, zone).isoformat(" ")
            raise PumpscopeError(f"{path}: gives {when} a second, different price")
        span = spill.span()
        prices = spill.read([signal.tag], span[0], span[1] + 1, 0)[signal.tag] if span else None
    if prices is None or np.isnan(prices.value).all():
        raise PumpscopeError(f"{path}: holds no prices")
    # Of the notes, only that of a unit which contradicts the station file asks anything of the user.
    for note in reader.notes:
        if "signals.price" in note:
            _log.warning("%s", note.replace("signals.price", "tariff.spot"))
    # Hours that run up to 24, and not from 0, are the ends of their intervals.
    if reader.midnights == {"24"}:
        prices = Series(prices.time - _lengths(-prices.time[::-1])[::-1], prices.value)
    return prices, reader.guessed_mark


def _lengths(start: Times) -> Times:
    """How long each price holds. A step that is longer than those beside it spans a gap."""
    steps = np.diff(start)
    if len(steps) < 2:
        return np.full(len(start), steps[0] if len(steps) else HOUR)
    beside = np.maximum(np.append(0, steps[:-1]), np.append(steps[1:], 0))
    longest = np.minimum(beside, max(int(np.median(steps)), HOUR))
    lengths = np.where(steps <= _UNEVEN * longest, steps, longest)
    return np.append(lengths, lengths[-1])
