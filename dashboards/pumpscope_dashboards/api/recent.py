"""A station's latest readings, and which of them still hold."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pumpscope.readings import HOUR, SECOND, Readings, Series
from pumpscope.station import Channel, Station
from pumpscope.station.signals import COUNTERS
from pumpscope_analytics.signals import last_usual_interval, logged_only_on_change, usual_intervals

_INTERVALS = 3
"""As in the analysis, a reading holds for this many of its tag's usual intervals."""
_UNDER_WAY = 3 * SECOND
_QUIET_LIMIT = HOUR
"""How long a station that reports only changes, and has no agent to vouch for it, is taken to be alive."""


@dataclass(frozen=True, eq=False)
class Recent:
    newest: int
    """The time of the newest reading of the plant. A price is none."""
    alive: bool
    """Whether any reading holds at the time that was asked for."""
    holding: Mapping[str, bool]
    """By signal key: at that time if `alive`, else at `newest`."""
    readings: Readings
    """With each tag that holds moved in time, so that its last value is that at `newest`."""


def _hold(channel: Channel, series: Series) -> int:
    return _INTERVALS * last_usual_interval(series.time, channel.signal) + _UNDER_WAY


def _to_last_step(series: Series, hold: int) -> Series:
    """A counter up to its last tick, unless the next is overdue. Between ticks it would seem to stand."""
    ticks = np.flatnonzero(np.diff(series.value) > 0) + 1
    if len(ticks) < 2:
        return series
    usual = int(usual_intervals(series.time[ticks], np.array([len(ticks) - 1]))[0])
    overdue = series.time[-1] - series.time[ticks[-1]] > max(_INTERVALS * usual, hold)
    return series if overdue else series.between(int(series.time[0]), int(series.time[ticks[-1]]) + 1)


def newest_reading(station: Station, readings: Readings) -> int | None:
    of_plant = (readings.get(channel.signal.tag) for channel in station.channels() if channel.role != "price")
    return max((int(series.time[-1]) for series in of_plant if series), default=None)


def recent(station: Station, readings: Readings, newest: int, now: int, linked: bool) -> Recent:
    """`linked` says that the station's agent is online."""
    found = [(channel, series) for channel in station.channels() if (series := readings.get(channel.signal.tag))]
    timed = [(channel, series, _hold(channel, series)) for channel, series in found if not channel.signal.on_change]
    if logged_only_on_change(station):
        alive = linked or now - newest <= _QUIET_LIMIT
    else:
        alive = any(now <= int(series.time[-1]) + hold for channel, series, hold in timed if channel.role != "price")
    holding, moved = {channel.key: True for channel, _ in found}, dict(readings)
    for channel, series, hold in timed:
        holding[channel.key] = (now if alive else newest) <= int(series.time[-1]) + hold
        if not holding[channel.key]:
            moved.pop(channel.signal.tag, None)
            continue
        counter = channel.role in COUNTERS
        series = _to_last_step(series, hold) if counter else series
        # A counter's rate is that of the step before its last reading.
        later_by = newest + counter - int(series.time[-1])
        moved[channel.signal.tag] = Series(series.time + later_by, series.value) if later_by else series
    return Recent(newest, alive, holding, moved)
