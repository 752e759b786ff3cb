"""Readings that are not to be believed: out of range, spikes, and frozen values."""

import numpy as np

from pumpscope.readings import MINUTE, Array, Mask, Times
from pumpscope.station import Channel
from pumpscope.station.signals import COUNTERS, LEVELS
from pumpscope.units import ZERO_CELSIUS
from pumpscope_analytics.plant import Plant
from pumpscope_analytics.signals.error_codes import find_error_codes as find_error_codes
from pumpscope_analytics.signals.sampling import LOOK_BACK, around, row_medians
from pumpscope_analytics.signals.scales import (
    ABOVE_STANDBY,
    Peaks,
    ceiling,
    design_scale,
    rated_speed,
    sustained_level,
    to_si,
)
from pumpscope_analytics.window_state import Freeze

FROZEN_AFTER = 30 * MINUTE
_FROZEN_READINGS = 12
_LIVELY_READINGS = 32
SPIKE_NEIGHBOURS = 8

PRESSURES = frozenset({"suction_pressure", "discharge_pressure", "header_pressure", "critical_pressure"})
LOADS = frozenset({"flow", "power", "current"})
"""Signals that are zero at a stopped pump."""
MAY_REST = PRESSURES | {"level", "head", "valve_loss"}
"""Signals that may rightly stand still at any value while the pumps do."""

_PHYSICAL_RANGE = {
    **dict.fromkeys(PRESSURES, (-102e3, 400e5)),
    **dict.fromkeys(LEVELS, (-6000.0, 6000.0)),
    "head": (-100.0, 4000.0),
    "valve_loss": (-1000.0, 4000.0),
    "temperature": (ZERO_CELSIUS - 5, ZERO_CELSIUS + 150),
    "power_factor": (-1.01, 1.01),
    "valve_position": (-0.1, 1.1),
    "voltage": (0.0, 40e3),
}
_OUTLIER = 3
_MOST_OF_SUSTAINED, _STATION_MOST_OF_SUSTAINED = 30, 100
"""An average over a storm may be many times the usual level, and a station's meter also shows its base load."""
_MOST_OF_STANDBY = 5000
_MOST_NOMINAL_SPEED = 10.0
_MOST_OF_SCALE = {"speed": 1.5, "head": 2.0, "flow": 2.0, "volume": 10.0, "power": 3.0, "energy": 10.0}


def believable_range(
    plant: Plant, channel: Channel, idle_limit: float, peaks: Peaks | None = None
) -> tuple[float, float]:
    """The signal's own `range`, else what physics and the station's figures or its own record allow, in SI.

    For a counter it is the range of its rate.
    """
    signal, role = channel.signal, channel.role
    if signal.range is not None and role not in ("energy", "volume"):
        low, high = sorted(to_si(plant, channel, np.array([signal.raw(bound) for bound in signal.range])))
        return float(low), float(high)
    scale = design_scale(plant, channel.pump, role)
    if scale is not None and (role != "speed" or rated_speed(plant, channel)):
        # A pump can be turned backwards, and a turbine can be driven.
        reverses = role == "speed" or (role == "power" and channel.pump and plant.pumps[channel.pump].model.turbine)
        return (-2.5 if reverses else -0.2) * scale, _MOST_OF_SCALE[role] * scale
    if role == "speed":
        return -_MOST_NOMINAL_SPEED, _MOST_NOMINAL_SPEED
    if role in _PHYSICAL_RANGE or role not in ABOVE_STANDBY:
        return _PHYSICAL_RANGE.get(role, (-np.inf, np.inf))
    most = np.inf if peaks is None else _MOST_OF_STANDBY * ABOVE_STANDBY[role]
    most = min(most, ceiling(peaks or {}, channel.key))
    if sustained := sustained_level(peaks or {}, channel):
        most = sustained * (_MOST_OF_SUSTAINED if channel.pump else _STATION_MOST_OF_SUSTAINED)
    return (-10 * idle_limit if role in LOADS and channel.pump else -(sustained or most)), most


def unusable_readings(channel: Channel, raw: Array) -> Mask:
    """Error codes, and a counter's readings outside its `range`. Other signals' ranges are applied in SI."""
    signal, counter = channel.signal, channel.role in COUNTERS
    unusable = find_error_codes(raw, counter and not signal.per_interval)
    if counter and signal.range is not None:
        low, high = sorted(signal.raw(bound) for bound in signal.range)
        unusable = unusable | (raw < low) | (raw > high)
    return unusable & ~np.isin(raw, signal.on_codes) if signal.on else unusable


def find_outliers(value: Array, sustained: float) -> Times:
    """Readings that leap to several times the highest level that the signal keeps up anywhere in its record."""
    places = np.flatnonzero(value > _OUTLIER * sustained)
    if len(value) < 2 or not len(places):
        return places[:0]
    usual_step = row_medians(np.abs(around(np.diff(value), places, SPIKE_NEIGHBOURS)))
    return places[value[places] - sustained > 20 * usual_step]


def in_slow_event(time: Times, value: Array, places: Times) -> Mask:
    """Whether a reading has another of its size, but not its copy, some minutes beside it, as in a storm."""
    ratio = around(value, places, 1) / value[places, None]
    apart = np.abs(around(time, places, 1) - time[places, None]) >= 5 * MINUTE
    return np.asarray(np.any(apart & (ratio != 1) & (ratio > 1 / _OUTLIER) & (ratio < _OUTLIER), axis=1))


def find_spikes(channel: Channel, value: Array, idle_limit: float) -> Times:
    """Single readings that leap from a steady signal and fall straight back.

    A load that dips, or that rises from nothing, may be a real stop or a short run, and is left alone.
    """
    role = channel.role
    if len(value) < 3 or not (role in LOADS or role in PRESSURES or role in LEVELS or role == "head"):
        return np.empty(0, np.int64)
    least = idle_limit if role in LOADS else 30e3 if role in PRESSURES else 0.3 if role in LEVELS else 3.0
    steps = value[1:] - value[:-1]
    (places,) = (np.abs(steps[:-1]) > least).nonzero()
    if not len(places):
        return places
    places += 1
    level = (value[places - 1] + value[places + 1]) / 2
    leap = value[places] - level
    size = np.abs(leap)
    likely = np.abs(value[places + 1] - value[places - 1]) < 0.1 * size
    if role in LOADS:
        # A station's flow or power may rightly leap severalfold, as pumps join.
        likely &= (level > idle_limit) & (leap > (1 if channel.pump else 50) * level)
    elif role not in LEVELS:
        likely &= size > np.abs(level) / 2
    places, level, size = places[likely], level[likely], size[likely]
    if not len(places):
        return places
    usual_step = row_medians(np.abs(around(steps, places, SPIKE_NEIGHBOURS)))
    usual_value = row_medians(around(value, places, SPIKE_NEIGHBOURS))
    spike = (size > 20 * usual_step) & (np.abs(usual_value - level) < 0.1 * size)
    return places[spike & (usual_value > idle_limit) if role in LOADS else spike]


def _was_lively(before: Array) -> bool:
    """Whether the latest of some readings moved up and down with nearly every one."""
    before = before[~np.isnan(before)][-_LIVELY_READINGS:]
    steps = np.diff(before)
    if len(np.unique(before)) < _FROZEN_READINGS or np.count_nonzero(steps) < 0.75 * len(before):
        return False
    # A few readings that only rise may be a ramp up to a steady value.
    return len(before) == _LIVELY_READINGS or bool(min(np.mean(steps > 0), np.mean(steps < 0)) >= 0.2)


def find_frozen(
    channel: Channel, time: Times, value: Array, idle_limit: float, carried: Freeze | None
) -> tuple[Mask, list[tuple[Freeze, int]]]:
    """Readings of a signal that used to move with every reading and has stood for half an hour and a dozen readings.

    A signal that was always constant, or that moves in coarse steps, is not called frozen.
    Each freeze is also returned, with the time of the reading that ended it.
    """
    frozen = np.zeros(len(value), dtype=bool)
    if not len(value) or not (channel.role in LOADS or channel.role in MAY_REST):
        return frozen, []
    (edges,) = np.concatenate([[True], value[1:] != value[:-1], [True]]).nonzero()
    firsts, stops, is_load = edges[:-1], edges[1:], channel.role in LOADS
    onsets: dict[int, int] = {}
    (long,) = (stops - firsts > _FROZEN_READINGS).nonzero()
    if len(long):
        long = long[time[stops[long] - 1] - time[firsts[long]] >= FROZEN_AFTER]
        long = long[value[firsts[long]] > idle_limit] if is_load else long
    for run in long.tolist():
        first = firsts[run]
        before = value[max(first - LOOK_BACK, 0) : first]
        # A load is judged by its earlier runs, since it stands at zero between them.
        if _was_lively(before[before > idle_limit] if is_load else before):
            onsets[run] = time[max(first + _FROZEN_READINGS, np.searchsorted(time, time[first] + FROZEN_AFTER))]
    if carried is not None:
        run = max(int(np.searchsorted(time[firsts], carried.since, side="right")) - 1, 0)
        if value[firsts[run]] == carried.value:
            onsets[run] = carried.since
    freezes = []
    for run, since in onsets.items():
        frozen[max(np.searchsorted(time, since), firsts[run]) : stops[run]] = True
        ended = int(time[stops[run]]) if stops[run] < len(time) else np.iinfo(np.int64).max
        freezes.append((Freeze(float(value[firsts[run]]), int(since)), ended))
    return frozen, freezes
