"""How large each signal runs, which tells a running pump from noise and a reading from nonsense."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np

from pumpscope.hydraulics.curves import curve_of
from pumpscope.readings import Array, Readings
from pumpscope.station import Channel
from pumpscope.station.signals import COUNTERS
from pumpscope.units import Dimension
from pumpscope_analytics.plant import Plant
from pumpscope_analytics.signals.counters import counter_rates
from pumpscope_analytics.signals.tags import signal_series

Peaks: TypeAlias = Mapping[str, float]
"""By signal key, the highest sustained value on record in SI, floored to a power of two so that it seldom moves."""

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
    unit = plant.pumps[pump]
    if role in ("power", "energy"):
        return unit.rated_power
    curves = [curve for model in [*map(unit.model.at, unit.model.settings), unit.model] if (curve := curve_of(model))]
    duty = unit.model.turbine
    if role in ("flow", "volume"):
        return 1.5 * duty.flow if duty else max((curve.last_flow for curve in curves), default=None)
    if role == "head":
        return 1.5 * duty.head if duty else max((float(curve.heads.max()) for curve in curves), default=None)
    return 1.0 if role == "speed" else None


def unscaled_channels(plant: Plant) -> list[Channel]:
    """The pumps' signals whose size only their own record tells."""
    return [
        channel
        for channel in plant.station.channels()
        if channel.pump and channel.role in PACE_ROLES and design_scale(plant, channel.pump, channel.role) is None
    ]


def raise_peaks(plant: Plant, peaks: Peaks, readings: Readings) -> Peaks:
    """`peaks` with some more readings taken into account."""
    raised = dict(peaks)
    for channel in unscaled_channels(plant):
        series = signal_series(channel.signal, readings)
        values = to_si(plant, channel, (counter_rates(series)[0] if channel.role in COUNTERS else series).value)
        sustained = np.fmax.reduce(np.minimum(values[1:], values[:-1]), initial=0.0)
        if sustained > 0:
            raised[channel.key] = max(raised.get(channel.key, 0.0), float(2 ** np.floor(np.log2(sustained))))
    return raised


def idle_limit(plant: Plant, peaks: Peaks, channel: Channel) -> float:
    """The value, in SI, up to which a signal reads as a stopped pump."""
    if channel.signal.running_above is not None and channel.role not in COUNTERS:
        return float(to_si(plant, channel, np.array(channel.signal.raw(channel.signal.running_above))))
    if channel.role == "speed":
        return _IDLE_SPEED
    scale = design_scale(plant, channel.pump, channel.role)
    if scale is None:
        # A pump that never ran has only noise on record, so its neighbours lend it a scale.
        neighbours = [peak for key, peak in peaks.items() if key.endswith(f".{channel.role}")]
        scale = 1.5 * max(peaks.get(channel.key, 0.0), max(neighbours, default=0.0) / 2)
        scale *= _UNSCALED_FACTOR.get(channel.role, 1.5)
    return max(_IDLE_SHARE * scale, _LEAST.get(channel.role, 0.0))
