"""From stored tags to signals: a signal may have had other names, be a sum of tags, or be given as state codes."""

import numpy as np

from pumpscope.readings import Array, Readings, Series, Times
from pumpscope.station import Station
from pumpscope.station.signals import Signal
from pumpscope_analytics.signals.error_codes import find_error_codes
from pumpscope_analytics.signals.sampling import hold_ends, usual_intervals

_NO_READINGS = Series.of([], [])
_SAME_POLL = 0.1
"""Parts of a sum that are logged within this share of an interval belong together."""


def signal_series(signal: Signal, readings: Readings) -> Series:
    """A signal's readings, in the unit of its source."""
    series = readings.get(signal.tag)
    if series is None and signal.sum:
        series = _added(signal, [signal_series(part, readings) for part in signal.parts])
    series = _NO_READINGS if series is None else series
    for tag in signal.former_tags:
        series = _filled_from(readings.get(tag, _NO_READINGS), series, signal)
    return series


def by_signal(station: Station, readings: Readings) -> Readings:
    """Each signal's readings under its own `tag`."""
    found = {channel.signal.tag: signal_series(channel.signal, readings) for channel in station.channels()}
    return {tag: series for tag, series in found.items() if len(series)}


def contact_states(signal: Signal, values: Array) -> Array:
    """A contact's values as 0 or 1, by the signal's `on`.

    Without it, any size of 1 or more is 1, since controllers write true as 1, −1 or 255; and a value between
    0 and 1 is a historian's average.
    """
    if signal.on:
        return np.where(np.isnan(values), np.nan, np.isin(values, signal.on_codes))
    return np.minimum(np.abs(values * signal.scale + signal.offset), 1.0)


def _held_at(series: Series, signal: Signal, times: Times, early: Times | int = 0) -> Array:
    """The value that holds at each of `times`, or NaN. A reading counts from `early` ms before its own time."""
    if not len(series):
        return np.full(len(times), np.nan)
    index = np.searchsorted(series.time, times + early, side="right") - 1
    return np.where((index >= 0) & (times < hold_ends(series.time, signal)[index]), series.value[index], np.nan)


def _filled_from(former: Series, present: Series, signal: Signal) -> Series:
    """The readings under a former name count wherever there is no good one under the present name."""
    if not len(former) or not len(present):
        return present if len(present) else former
    used = np.isnan(_held_at(present, signal, former.time))
    kept = ~np.isnan(present.value) | np.isnan(_held_at(former, signal, present.time)) | signal.on_change
    return Series.join([Series(former.time[used], former.value[used]), Series(present.time[kept], present.value[kept])])


def _added(signal: Signal, parts: list[Series]) -> Series:
    """The sum at each reading of the first part, or at every change. It is unknown wherever any part is."""
    time, early = parts[0].time, np.zeros(1, np.int64)
    if signal.on_change:
        time = np.unique(np.concatenate([part.time for part in parts]))
    elif not all(np.array_equal(part.time, time) for part in parts):
        early = (_SAME_POLL * usual_intervals(time, np.arange(len(time)), signal)).astype(np.int64)
    values = [_held_at(part, signal, time, early) for part in parts]
    # Each part has the signal's offset, and the conversion to SI adds only one.
    total = np.sum(values, axis=0) + (len(parts) - 1) * signal.offset / signal.scale
    for value in values:
        # Added to the other parts, an error code would no longer be known for one.
        total = np.where(find_error_codes(value, counter=False), value, total)
    return Series(time, total)
