"""Laying a station's cleaned signals on common rows of time, and telling from them which pumps run."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pumpscope.readings import HOUR, MINUTE, SECOND, Array, Mask, Readings, Times
from pumpscope.results import Fault
from pumpscope.station import Channel, Station
from pumpscope.station.signals import COUNTERS
from pumpscope_analytics.observed import Observed, PumpObserved
from pumpscope_analytics.plant import Plant
from pumpscope_analytics.signals.cleaning import Cleaned, clean
from pumpscope_analytics.signals.cross_checks import cross_checked, dead_station_signals, overruled_zeros
from pumpscope_analytics.signals.faults import MAY_REST
from pumpscope_analytics.signals.running import running_share, running_shares
from pumpscope_analytics.signals.sampling import Holds, Timeline
from pumpscope_analytics.signals.scales import PACE_ROLES, Peaks, idle_limit
from pumpscope_analytics.signals.tags import signal_series
from pumpscope_analytics.window_state import WindowState

QUARTER = 15 * MINUTE
"""No interval crosses a quarter of an hour, so intervals add up to days and months in every time zone."""
COUNTER_REACH = HOUR
"""What a counter adds within this long is put down to the time in which the pumps ran."""
_METERS = ("flow", "volume", "power", "energy")


@dataclass(frozen=True, eq=False)
class _Laid:
    """A cleaned signal with its place on the timeline. `logged` differs from `holds` only for a counter."""

    cleaned: Cleaned
    holds: Holds
    logged: Holds

    @property
    def channel(self) -> Channel:
        return self.cleaned.channel


def logged_only_on_change(station: Station) -> bool:
    """With no signal logged at intervals, the source is taken to be alive until its last reading."""
    return all(channel.signal.on_change or channel.role == "price" for channel in station.channels())


def align(
    plant: Plant, peaks: Peaks, readings: Readings, start: int, end: int, window_state: WindowState
) -> tuple[Observed, dict[str, Cleaned]]:
    """The rows from `start` to `end`, and each cleaned signal by its key."""
    timeline, laid, logs, cleaned = Timeline(), {}, {}, {}
    for channel in plant.channels:
        series, limit = signal_series(channel.signal, readings), idle_limit(plant, peaks, channel)
        logs[channel.key] = timeline.add(series.time, channel.signal)
        cleaned[channel.key] = clean(plant, channel, series, limit, window_state.frozen.get(channel.key), peaks)
    for key, signal in cross_checked(plant, cleaned, window_state).items():
        channel, holds = signal.channel, logs[key]
        if channel.role in COUNTERS or len(signal.time) != len(holds.time):
            holds = timeline.add(signal.time, None if channel.role in COUNTERS else channel.signal)
        laid[key] = _Laid(signal, holds, logs[key])
    last = max((int(one.logged.time[-1]) for one in laid.values() if len(one.logged.time)), default=start) + SECOND
    step = QUARTER if plant.station.tariff.keeps_to_quarters() else MINUTE
    only_changes = logged_only_on_change(plant.station)
    # A window may begin or end at a dated change, which can fall on any minute.
    changes = [era.start for era in plant.station.eras if start < era.start < end]
    marks = np.unique([start, *changes, *([last] if only_changes else [])])
    time = timeline.lay(start, end, [np.arange(start + -start % step, end, step), marks])
    seconds = np.diff(time, append=end) / SECOND

    values = {key: one.holds.take(one.cleaned.value) for key, one in laid.items()}
    on_change = {key: one for key, one in laid.items() if one.channel.signal.on_change}
    on_change = {key: one for key, one in on_change.items() if one.channel.role not in COUNTERS}
    silent, reported = time[:0], {}
    if on_change:
        periodic = [
            one.logged for one in laid.values() if not one.channel.signal.on_change and one.channel.role != "price"
        ]
        silent = np.flatnonzero(~np.any([one.held() for one in periodic], axis=0) if periodic else time >= last)
        if periodic and len(silent):
            reported = _reported(on_change, periodic, values, time, silent)
        values |= {key: _unknown_in(values[key], silent) for key in on_change}

    of: dict[str | None, dict[str, _Laid]] = {pump: {} for pump in (None, *plant.pumps)}
    for one in laid.values():
        of[one.channel.pump][one.channel.role] = one

    def by_role(pump: str | None) -> tuple[dict[str, Cleaned], dict[str, Array]]:
        own = of[pump].items()
        return {role: one.cleaned for role, one in own}, {role: values[one.channel.key] for role, one in own}

    overruled: list[tuple[str, Fault, Mask]] = []

    def set_aside(pump: str | None, found: Iterable[tuple[str, Fault, Mask]]) -> None:
        for key, fault, rows in [(of[pump][role].channel.key, fault, rows) for role, fault, rows in found]:
            if rows.any():
                values[key] = np.where(rows, np.nan, values[key])
                overruled.append((key, fault, rows))

    for name in plant.pumps:
        set_aside(name, overruled_zeros(plant, name, *by_role(name), time))
    pumps = {name: _observe_pump(plant, name, of[name], values, time, seconds) for name in plant.pumps}
    pumping = [pump.steady for name, pump in pumps.items() if not plant.pumps[name].model.turbine]
    set_aside(None, dead_station_signals(plant, *by_role(None), time, np.any([time < 0, *pumping], axis=0)))
    signals = by_role(None)[1]
    covered = _covered(plant.station, of[None], signals, pumps, len(time))
    working = np.sum([pump.running for pump in pumps.values()], axis=0) if pumps else np.full(len(time), np.nan)
    for role in COUNTERS & signals.keys():
        signals[role] = _put_down_to_runs(signals[role], of[None][role].cleaned.time, working, time, seconds)

    new_interval = time % QUARTER == 0
    new_interval[np.searchsorted(time, [start, *changes])] = True
    settings = [
        pump_set.setting_in_force(pumps[name]) for name, pump_set in plant.pumps.items() if pump_set.model.settings
    ]
    for state in (covered, *settings, *(mask for pump in pumps.values() for mask in (pump.on, pump.off, pump.steady))):
        new_interval[1:] |= state[1:] != state[:-1]

    faults, rejected = {}, {}
    for key, one in laid.items():
        if one.cleaned.faults is not None:
            fault = one.holds.take(one.cleaned.faults, Fault.NONE)
            if one.channel.role in MAY_REST:
                resting = pumps[one.channel.pump].off if one.channel.pump else working == 0
                fault = np.where(resting & (fault == Fault.FROZEN), Fault.NONE, fault).astype(np.int8)
            faults[key], rejected[key] = fault, one.holds.take(one.cleaned.given)
            if key in on_change:
                rejected[key] = _unknown_in(rejected[key], silent)
    for key, kind, rows in overruled:
        faults[key] = np.where(rows, kind, faults.get(key, Fault.NONE)).astype(np.int8)
        rejected.setdefault(key, laid[key].holds.take(laid[key].cleaned.given))
    observed = Observed(time, seconds, covered, new_interval, signals, pumps, faults, rejected, reported)
    return observed, {key: one.cleaned for key, one in laid.items()}


def _unknown_in(values: Array, rows: Times) -> Array:
    if len(rows):
        values = values.copy()
        values[rows] = np.nan
    return values


def _reported(
    on_change: Mapping[str, _Laid], periodic: Sequence[Holds], values: Mapping[str, Array], time: Times, silent: Times
) -> dict[str, Array]:
    """In the `silent` rows, the value of each signal that has been heard from since the last periodic reading."""
    at, reported = time[silent], {}
    last_periodic = np.max([holds.newest_at(at) for holds in set(periodic)], axis=0)
    for key, one in on_change.items():
        if len(rows := silent[one.logged.newest_at(at) > last_periodic]):
            reported[key] = np.full(len(time), np.nan)
            reported[key][rows] = values[key][rows]
    return reported


def _observe_pump(
    plant: Plant, name: str, laid: Mapping[str, _Laid], values: Mapping[str, Array], time: Times, seconds: Array
) -> PumpObserved:
    signals = {role: values[one.channel.key] for role, one in laid.items()}
    limits = {role: one.cleaned.idle_limit for role, one in laid.items() if role in PACE_ROLES}
    share = np.ones(len(time))
    if found := running_shares({role: one.cleaned for role, one in laid.items()}, limits, plant.pumps[name]):
        share = laid[found[0].channel.role].holds.take(found[1], 1.0)
    bridged = {role: ~laid[role].logged.held() for role in COUNTERS & laid.keys()}
    running = running_share(plant.pumps[name], signals, limits, share, bridged)
    if "running" in signals:
        share = np.where((running > 0) & (running < 1), running, share)
    for role in bridged:
        signals[role] = _put_down_to_runs(signals[role], laid[role].cleaned.time, running, time, seconds)
    return PumpObserved(signals, running, share, limits)


def _covered(
    station: Station,
    laid: Mapping[str, _Laid],
    signals: Mapping[str, Array],
    pumps: Mapping[str, PumpObserved],
    rows: int,
) -> Mask:
    """Where a pump's state or a station meter is known; for a station with neither, any signal but the price."""
    telling = [name for name, pump in station.pumps.items() if pump.signals.keys() & {"running", *PACE_ROLES}]
    known = [~np.isnan(pumps[name].running) for name in telling]
    known += [~np.isnan(signals[role]) & laid[role].logged.held() for role in _METERS if role in signals]
    if not known:
        known = [~np.isnan(value) for role, value in signals.items() if role != "price"]
        known += [~np.isnan(value) for pump in pumps.values() for value in pump.signals.values()]
    return np.asarray(np.any(known, axis=0)) if known else np.zeros(rows, dtype=bool)


def _put_down_to_runs(rate: Array, edges: Times, running: Array, time: Times, seconds: Array) -> Array:
    """A counter's rate, moved within each of its steps to the rows in which pumps ran. Its integral is kept."""
    if len(edges) < 2:
        return rate
    step = np.searchsorted(edges, time, side="right")
    length = np.diff(edges, prepend=edges[0], append=edges[-1]) / SECOND
    ran = np.bincount(step, running * seconds, len(length))
    whole = np.abs(np.bincount(step, seconds, len(length)) - length) < 1e-4
    movable = whole & (ran > 0) & (length <= COUNTER_REACH / SECOND)
    return np.where(movable[step], rate * running * (length / np.where(movable, ran, 1.0))[step], rate)
