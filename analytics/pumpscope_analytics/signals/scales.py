"""A signal's values in SI, and its usual size, which tells a running pump from noise and a reading from nonsense."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np

from pumpscope.readings import Array, Readings, Series
from pumpscope.station import Channel
from pumpscope.station.signals import COUNTERS
from pumpscope.units import Dimension
from pumpscope_analytics.plant import Plant
from pumpscope_analytics.signals.counters import counter_rates, interval_rates
from pumpscope_analytics.signals.error_codes import find_error_codes
from pumpscope_analytics.signals.sampling import around
from pumpscope_analytics.signals.tags import signal_series

Peaks: TypeAlias = Mapping[str, float]
"""By signal key, in SI: the highest value of two readings in a row, or with a suffix of `_LEVELS` one that is kept up.

With the suffix `_MOVING` it is the highest of two readings in a row that differ. With `_LASTING` it is the highest
that half of `_AMONG` readings keep up while they vary, well above a station's lighting and heating.
With `_SWITCHED` it is the highest to which the signal starts from nothing, which tells a small pump from standing by.

Each is rounded down, so that it seldom moves.
"""
_LEVELS = (":varying", ":held")
"""An error code repeats exactly, so a level at which the readings vary is the better evidence."""
_MOVING, _LASTING, _SWITCHED = ":moving", ":lasting", ":switched"
_MOST_OF_MOVING, _MOST_OF_LASTING = 200, 500
"""No pump runs at so many times a level at which it is seen to work."""
_IN_A_ROW, _RECURRING, _AMONG = 4, 8, 64
"""A level is kept up by so many readings in a row, or, in short runs, by so many among so many."""
ABOVE_STANDBY = {
    **dict.fromkeys(("power", "energy", "booster_power"), 2000.0),
    **dict.fromkeys(("flow", "volume"), 0.004),
    "current": 4.0,
    "voltage": 50.0,
}
"""In SI. A smaller level may be only noise, or a pump that stands by, and tells nothing of a signal's size."""

PACE_ROLES = ("speed", "power", "current", "flow", "energy", "volume", "head")
"""The signals that tell whether a pump runs, the most telling first."""
_IDLE_SHARE = 0.03
_UNSCALED_FACTOR = {"current": 4.0}
"""A record's peak is a rough scale, so its limit is set higher. A motor draws a quarter of its current with no load."""
_IDLE_SPEED = 0.02
_LEAST = {"power": 20.0, "energy": 20.0, "current": 0.1, "flow": 1e-5, "volume": 1e-5, "head": 0.2}
# Where no curve needs the rated speed, these only have to tell running from stopped.
_NOMINAL_SPEED = {Dimension.FREQUENCY: 50.0, Dimension.ROTATION: 25.0}


def rated_speed(plant: Plant, channel: Channel) -> float | None:
    """What a speed signal reads, in SI, at the curve's speed."""
    model = plant.pumps[str(channel.pump)].model
    by_dimension = {Dimension.FREQUENCY: model.frequency, Dimension.ROTATION: model.full_speed}
    return by_dimension.get(channel.signal.unit_as("speed").dimension, 1.0)


def to_si(plant: Plant, channel: Channel, raw: Array) -> Array:
    """A signal's raw values in SI. Speed becomes relative, and a counter's steps become its rate."""
    signal, unit = channel.signal, channel.signal.unit_as(channel.role)
    factor, offset = signal.scale * unit.factor, signal.offset * unit.factor + unit.offset
    if channel.role in COUNTERS:
        offset = 0.0
    if channel.role == "speed":
        rated = rated_speed(plant, channel) or _NOMINAL_SPEED[unit.dimension]
        factor, offset = factor / rated, offset / rated
    if channel.role in ("valve_loss", "falling_head") and unit.dimension is Dimension.PRESSURE:
        weight = float(plant.water().weight)
        factor, offset = factor / weight, offset / weight
    return raw * factor + offset if offset else raw * factor


def in_own_unit(plant: Plant, channel: Channel) -> tuple[float, float]:
    """Where the zero of a signal's own unit lies, and how large one of it is, both in SI."""
    zero, one = to_si(plant, channel, np.array([channel.signal.raw(0.0), channel.signal.raw(1.0)]))
    return float(zero), float(one - zero)


def design_scale(plant: Plant, pump: str | None, role: str) -> float | None:
    """A signal's full size by the station file, in SI."""
    if pump is None:
        if role not in ("flow", "volume", "power", "energy"):
            return None
        parts = [design_scale(plant, name, role) for name in plant.pumps]
        return sum(part for part in parts if part) if parts and all(parts) else None
    pump_set = plant.pumps[pump]
    if role in ("power", "energy"):
        return pump_set.rated_power
    curves, duty = pump_set.design_curves, pump_set.model.turbine
    if role in ("flow", "volume"):
        return 1.5 * duty.flow if duty else max((curve.last_flow for curve in curves), default=None)
    if role == "head":
        return 1.5 * duty.head if duty else max((float(curve.heads.max()) for curve in curves), default=None)
    return 1.0 if role == "speed" else None


def unscaled_channels(plant: Plant) -> list[Channel]:
    """The signals whose size only their own record tells."""
    return [
        channel
        for channel in plant.channels
        if channel.role in ABOVE_STANDBY or (channel.pump and channel.role in PACE_ROLES)
        if design_scale(plant, channel.pump, channel.role) is None
    ]


def peak_keys(plant: Plant) -> set[str]:
    """The keys of `Peaks` that bear on a station's results."""
    return {
        channel.key + suffix
        for channel in unscaled_channels(plant)
        for suffix in ("", *_LEVELS, _MOVING, _LASTING, _SWITCHED)
    }


def _levels(values: Array, least: float, *spans: tuple[int, int]) -> tuple[float, float]:
    """The highest level that `values` keep up while they vary, and the highest at all, in steps of √2; or 0.

    Each of `spans` is so many readings among so many.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        steps = np.floor(2 * np.log2(values))
    found = [0.0, 0.0]
    for step in np.unique(steps[values >= least])[::-1]:
        places = np.flatnonzero((steps >= step) & (steps <= step + 1))
        changes = np.cumsum(np.append(0, np.diff(values[places]) != 0))
        for readings, among in spans:
            last = readings - 1
            close = places[last:] - places[:-last] < among
            varying = close & (changes[last:] - changes[:-last] >= last // 2 + 1)
            found = [level or 2 ** (step / 2) * kept.any() for level, kept in zip(found, (varying, close), strict=True)]
        if found[0]:
            break
    return float(found[0]), float(found[1])


def _rounded_peak(values: Array) -> float:
    peak = np.fmax.reduce(values, initial=0.0)
    return float(2 ** np.floor(np.log2(peak))) if peak > 0 else 0.0


def _switched_level(values: Array, least: float) -> float:
    """The highest steady level of at least `least` that has some readings of nothing beside it; or 0."""
    edges = np.flatnonzero(np.diff(values >= least)) + 1
    near = around(values, edges, _IN_A_ROW + 1)
    # The readings at the edge may be averages across it.
    sides = np.stack([near[:, :_IN_A_ROW], near[:, -_IN_A_ROW:]])
    low, high = sides.min(axis=2), sides.max(axis=2)
    return _rounded_peak(low[(low >= least) & (high <= 2 * low) & (high[::-1] <= 0.05 * low)])


def raise_peaks(plant: Plant, peaks: Peaks, readings: Readings) -> Peaks:
    """`peaks` with some more readings taken into account."""
    raised = dict(peaks)
    for channel in unscaled_channels(plant):
        signal, counter = channel.signal, channel.role in COUNTERS
        series = signal_series(signal, readings)
        left_out = find_error_codes(series.value, counter and not signal.per_interval)
        if signal.range is not None:
            value = series.value * signal.scale + signal.offset
            left_out = left_out | (value < signal.range[0]) | (value > signal.range[1])
        series = Series(series.time, np.where(left_out, np.nan, series.value))
        if counter:
            series = interval_rates(series, signal) if signal.per_interval else counter_rates(series)[0]
        values = to_si(plant, channel, series.value)
        pairs = np.minimum(values[1:], values[:-1])
        found = {"": _rounded_peak(pairs)}
        if least := ABOVE_STANDBY.get(channel.role):
            found |= zip(_LEVELS, _levels(values, least, (_IN_A_ROW, _IN_A_ROW), (_RECURRING, _AMONG)), strict=True)
            found[_MOVING] = _rounded_peak(pairs[(values[1:] != values[:-1]) & (pairs >= least / 8)])
            found[_SWITCHED] = _switched_level(values, least / 8)
            found[_LASTING] = _levels(values, 5 * least, (_AMONG // 2, _AMONG))[0]
        for suffix, peak in found.items():
            if peak > raised.get(channel.key + suffix, 0.0):
                raised[channel.key + suffix] = peak
    return raised


def sustained_level(peaks: Peaks, channel: Channel) -> float | None:
    """About the highest level, in SI, that a signal keeps up. None if its record shows no more than standing by."""
    return _sustained(peaks, channel.key) if peaks else None


def ceiling(peaks: Peaks, key: str) -> float:
    """In SI, what lies so far above a signal's work that it is a code or a misread, however long it lasts."""
    if lasting := peaks.get(key + _LASTING):
        return _MOST_OF_LASTING * lasting
    moving = peaks.get(key + _MOVING)
    return _MOST_OF_MOVING * max(moving, ABOVE_STANDBY[key.rpartition(".")[2]]) if moving else np.inf


def _sustained(peaks: Peaks, key: str) -> float | None:
    levels = [peaks[name] for suffix in (*_LEVELS, _LASTING, _SWITCHED) if (name := key + suffix) in peaks]
    return next((level for level in levels if level < ceiling(peaks, key) / 2), None)


def _size(peaks: Peaks, key: str) -> float:
    """The peak, unless that is far above the level that the signal keeps up, as two wild readings in a row are."""
    peak, sustained = peaks.get(key, 0.0), _sustained(peaks, key)
    if sustained and peak > 3 * sustained:
        return sustained
    return peak if peak < ceiling(peaks, key) / 2 else peaks[key + _MOVING]


def idle_limit(plant: Plant, peaks: Peaks, channel: Channel) -> float:
    """The value, in SI, up to which a signal reads as a stopped pump."""
    if channel.signal.running_above is not None and channel.role not in COUNTERS:
        return float(to_si(plant, channel, np.array(channel.signal.raw(channel.signal.running_above))))
    if channel.role == "speed":
        return _IDLE_SPEED
    scale = design_scale(plant, channel.pump, channel.role)
    if scale is None:
        # A pump that never ran has only noise on record, so its neighbours lend it a scale.
        neighbours = [_size(peaks, f"pumps.{name}.signals.{channel.role}") for name in plant.pumps if peaks]
        scale = 1.5 * max(_size(peaks, channel.key) if channel.pump else 0.0, max(neighbours, default=0.0) / 2)
        scale *= _UNSCALED_FACTOR.get(channel.role, 1.5)
    return max(_IDLE_SHARE * scale, _LEAST.get(channel.role, 0.0))
