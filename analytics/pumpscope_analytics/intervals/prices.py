"""The price of a kWh at each time."""

from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from pumpscope.readings import MINUTE, SECOND, Array, Times
from pumpscope.station import Station
from pumpscope.station.tariff import Tariff
from pumpscope_analytics.signals.alignment import QUARTER
from pumpscope_analytics.unknowns import first_known

_EPOCH, _SUNDAY = date(1970, 1, 1), 6


def local_times(time: Times, zone: ZoneInfo) -> Times:
    """What the station's clock shows at each of some rising times, in ms since 1970 by that clock."""
    quarters = time // QUARTER
    firsts = np.flatnonzero(np.diff(quarters, prepend=-1))
    moments = (datetime.fromtimestamp(quarter * QUARTER / SECOND, UTC) for quarter in quarters[firsts].tolist())
    offsets = [(moment.astimezone(zone).replace(tzinfo=UTC) - moment).total_seconds() * SECOND for moment in moments]
    return time + np.repeat(np.array(offsets, dtype=np.int64), np.diff(firsts, append=len(time)))


def prices(station: Station, time: Times, signal: Array | None) -> Array:
    """The spot price from the signal, else from the file, else the band's, else the flat one, else NaN."""
    tariff = station.tariff
    filed = tariff.spot and tariff.spot.prices
    spot = first_known(signal, filed.at(time) if filed else None, np.full(len(time), np.nan))
    return first_known(spot + tariff.spot_surcharge, _band_prices(station, time))


def _band_prices(station: Station, time: Times) -> Array:
    tariff = station.tariff
    if not tariff.bands or not len(time):
        return np.full(len(time), np.nan if tariff.price is None else tariff.price)
    minutes = local_times(time, station.tzinfo) // MINUTE
    first, last = int(minutes.min()) // 1440, int(minutes.max()) // 1440
    by_minute = np.concatenate([_day_prices(tariff, number) for number in range(first, last + 1)])
    return np.asarray(by_minute[minutes - first * 1440])


def _day_prices(tariff: Tariff, number: int) -> Array:
    """The price in each minute of a day, which is counted from 1970."""
    day, by_minute = _EPOCH + timedelta(number), np.full(1440, np.nan if tariff.price is None else tariff.price)
    weekday = _SUNDAY if day in tariff.holidays else day.weekday()
    for band in tariff.bands:
        if weekday in band.days and band.in_season(day.month * 100 + day.day):
            by_minute[(band.start + np.arange(band.length)) % 1440] = band.price
    return by_minute
