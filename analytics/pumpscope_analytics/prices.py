"""The price of a kWh at each time."""

from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np

from pumpscope.readings import MINUTE, SECOND, Array, Times
from pumpscope.station import Station
from pumpscope_analytics.signals.observe import QUARTER
from pumpscope_analytics.signals.timeline import first_known


def local_times(time: Times, zone: ZoneInfo) -> Times:
    """What the station's clock shows at each of some rising times, in ms since 1970 by that clock."""
    quarters = time // QUARTER
    firsts = np.flatnonzero(np.diff(quarters, prepend=-1))
    moments = (datetime.fromtimestamp(quarter * QUARTER / SECOND, UTC) for quarter in quarters[firsts].tolist())
    offsets = [(moment.astimezone(zone).replace(tzinfo=UTC) - moment).total_seconds() * SECOND for moment in moments]
    return time + np.repeat(np.array(offsets, dtype=np.int64), np.diff(firsts, append=len(time)))


def prices(station: Station, time: Times, spot: Array | None) -> Array:
    """The spot price where its signal is known, else the band's, else the flat one, else NaN."""
    tariff = station.tariff
    by_minute = np.full(1440, np.nan if tariff.price is None else tariff.price)
    if not tariff.bands:
        return first_known(spot, np.full(len(time), by_minute[0]))
    for band in tariff.bands:
        by_minute[list(band.minutes())] = band.price
    return first_known(spot, by_minute[local_times(time, station.tzinfo) // MINUTE % 1440])
