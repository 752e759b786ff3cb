"""Holding a station's signals against each other, to find those that drop out, are dead, or are only repeated."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pumpscope.constants import WHOLE_STATION
from pumpscope.readings import HOUR, MINUTE, Array, Mask, Times
from pumpscope.results import Fault
from pumpscope.station.signals import COUNTERS
from pumpscope_analytics.plant import Plant, PumpSet
from pumpscope_analytics.signals.cleaning import Cleaned
from pumpscope_analytics.signals.faults import FROZEN_AFTER, LOADS, SPIKE_NEIGHBOURS, find_outliers, in_slow_event
from pumpscope_analytics.signals.sampling import FOR_EVER, LOOK_BACK
from pumpscope_analytics.signals.scales import ABOVE_STANDBY, design_scale, to_si
from pumpscope_analytics.window_state import Freeze, WindowState

_STATES = ("running", "speed", "power", "current", "flow")
"""The signals that tell from one reading whether a pump runs."""
_NEVER_ZERO_RUNNING = {*_STATES, *COUNTERS, "head", "discharge_pressure", "header_pressure", "voltage", "power_factor"}
_STEADY = 0.2
"""A signal that moves by less than this share has not seen a start or a stop."""
_LONGEST_DROPOUT = 2
"""In readings."""


def cross_checked(plant: Plant, cleaned: Mapping[str, Cleaned], window_state: WindowState) -> dict[str, Cleaned]:
    """The signals by key, less outliers, lone dropouts and repeated rows."""
    checked = dict(cleaned)
    for key, one in cleaned.items():
        since = _working_from(plant, one, window_state.working), _rested_from(one, window_state.rested)
        if since != (one.working_from, one.rested_from):
            checked[key] = replace(one, working_from=since[0], rested_from=since[1])
    for key, one in list(checked.items()):
        checked[key] = _without_outliers(plant, one, cleaned)
        may_drop_out = one.channel.role in _STATES and not one.channel.signal.on_change
        if may_drop_out:
            checked[key] = _without_dropouts(plant, checked[key], checked)
        if one.channel.role in (*_STATES, "voltage"):
            checked[key] = _held_across_wild_readings(checked[key])
    any_freeze = window_state.frozen or any(one.freezes for one in checked.values())
    for part in (*plant.pumps, WHOLE_STATION) if any_freeze else ():
        group = [key for key, one in checked.items() if part in (WHOLE_STATION, one.channel.pump)]
        checked |= _without_repeats(part, {key: checked[key] for key in group}, window_state.frozen)
    return checked


def _working_from(plant: Plant, one: Cleaned, working: Collection[str]) -> int:
    """The time from which a signal is known not to be dead: a few readings before it first leaves zero."""
    channel = one.channel
    if channel.key in working or channel.role not in _NEVER_ZERO_RUNNING:
        return -FOR_EVER
    zero = 0.0 if channel.role == "running" else to_si(plant, channel, np.zeros(1))[0]
    alive = np.abs(one.value - zero) > 0
    if not len(alive) or not alive[left := int(alive.argmax())]:
        return FOR_EVER
    # A meter may lag its pump's first start, and a counter's first step its first run.
    lead = 0 if channel.signal.on_change else 1 if channel.role in COUNTERS else SPIKE_NEIGHBOURS
    first = int(one.time[max(left - lead, 0)])
    return max(first, int(one.time[left]) - FROZEN_AFTER) if channel.role in COUNTERS else first


def _rested_from(one: Cleaned, rested: Collection[str]) -> int:
    if one.channel.role != "speed":
        return FOR_EVER
    return -FOR_EVER if one.channel.key in rested else int(one.time[one.value <= one.idle_limit].min(initial=FOR_EVER))


def _witnesses(plant: Plant, one: Cleaned, cleaned: Mapping[str, Cleaned]) -> list[Cleaned]:
    """The other signals that would move with this one at a start or a stop."""
    own = one.channel
    return [
        other
        for key, other in cleaned.items()
        if key != own.key and other.channel.role in (*_STATES, *COUNTERS) and len(other.time)
        if own.pump in (None, other.channel.pump) or len(plant.pumps) == 1
    ]


def _marked(one: Cleaned, readings: Mask | Times, fault: Fault, stand_in: Array | float = np.nan) -> Cleaned:
    value, faults = one.value.copy(), np.zeros(len(one.time), np.int8) if one.faults is None else one.faults.copy()
    value[readings], faults[readings] = stand_in, fault
    return replace(one, value=value, faults=faults)


def _without_outliers(plant: Plant, one: Cleaned, cleaned: Mapping[str, Cleaned]) -> Cleaned:
    """A leap far above the record's own level is believed only if another meter leaps with it, or if it lasts."""
    if one.sustained == np.inf or not len(places := find_outliers(one.value, one.sustained)):
        return one
    places = places[~in_slow_event(one.time, one.value, places)]
    for other in _witnesses(plant, one, cleaned) if len(places) else ():
        places = places[~(other.at(one.time[places]) > 2 * other.sustained)]
    return _marked(one, places, Fault.SPIKE) if len(places) and one.channel.role not in COUNTERS else one


def _held_across_wild_readings(one: Cleaned) -> Cleaned:
    """One or two wild readings between good ones count as missing, so the reading before them holds."""
    if one.faults is None:
        return one
    wild = np.isin(one.faults, (Fault.OUT_OF_RANGE, Fault.SPIKE)) & np.isnan(one.value)
    first, stop = np.flatnonzero(np.diff(wild, prepend=False, append=False)).reshape(-1, 2).T
    padded, value = np.concatenate([one.value, [np.nan]]), one.value.copy()
    short = (stop - first <= _LONGEST_DROPOUT) & ~np.isnan(padded[stop])
    value[first[short]] = value[stop[short] - 1] = padded[first[short] - 1]
    return replace(one, value=value)


class _Excursions(NamedTuple):
    """Short stretches of readings, each from `first` up to but not including `stop`."""

    first: Times
    stop: Times
    down: Mask


def _excursions(value: Array, idle_limit: float) -> _Excursions:
    """Where a signal falls to nothing, or more than doubles, and comes straight back."""
    low, high = np.minimum(value[:-1], value[1:]), np.maximum(value[:-1], value[1:])
    leaps = ((high > idle_limit) & (high > 2 * low)).nonzero()[0] + 1
    first, stop = leaps[:-1], leaps[1:]
    if not len(first):
        return _Excursions(first, stop, np.zeros(0, dtype=bool))
    before, inside, after = value[first - 1], value[first], value[stop]
    level = np.maximum(before, after)
    back = (np.abs(after - before) <= _STEADY * level) | (level <= idle_limit)
    down = np.maximum(inside, value[stop - 1]) <= 0.1 * level
    found = back & (stop - first <= _LONGEST_DROPOUT) & (down | (inside > level))
    return _Excursions(first[found], stop[found], down[found])


def _span(other: Cleaned, start: Times, end: Times) -> tuple[Array, Array]:
    """The lowest and highest that a signal reads from each `start` to each `end`. NaN if any is unknown."""
    first = np.searchsorted(other.time, start, side="right") - 1
    stop = np.searchsorted(other.time, end, side="right")
    bounds, value = np.column_stack([np.maximum(first, 0), stop]).ravel(), np.append(other.value, np.nan)
    unknown = np.where(first < 0, np.nan, 0.0)
    return np.minimum.reduceat(value, bounds)[::2] + unknown, np.maximum.reduceat(value, bounds)[::2] + unknown


def _without_dropouts(plant: Plant, one: Cleaned, cleaned: Mapping[str, Cleaned]) -> Cleaned:
    """A stop or a run of one or two readings that another signal denies, and none bears out, did not happen.

    The reading before holds across it.
    """
    first, stop, down = _excursions(one.value, one.idle_limit)
    if not len(first) or not (witnesses := _witnesses(plant, one, cleaned)):
        return one
    start, end, level = one.time[first - 1], one.time[stop], one.value[first - 1]
    borne_out = np.zeros(len(first), dtype=bool)
    denied_by: dict[str | None, Mask] = {}
    for other in witnesses:
        channel = other.channel
        low, high = _span(other, start, end)
        steady = (high - low <= _STEADY * high) | (high <= other.idle_limit)
        inside = np.searchsorted(other.time, end) > np.searchsorted(other.time, start, side="right")
        denies = steady & (other.working_from <= start) & (inside | channel.signal.on_change)
        if channel.role in ("running", "speed") and not channel.signal.on_change:
            # A short run can fall between two samples of a contact, and still show in a meter's average.
            denies &= down | (end - start < 10 * MINUTE)
        if channel.role in COUNTERS:
            # Only a counter that ticks as often as the signal is read would have shown the stop.
            denies &= np.searchsorted(other.time, end, side="right") - np.searchsorted(other.time, start) > stop - first
        runs = low > other.idle_limit
        alike = runs == (level > one.idle_limit) if one.channel.pump else runs | ~down
        borne_out |= ~steady & ~np.isnan(high) & (channel.role not in COUNTERS)
        # A run of seconds leaves only a trace in a meter's average.
        borne_out |= ~down & (high > 0) & (other.at(start) == 0) & (other.at(end) == 0)
        denied_by[channel.pump] = denied_by.get(channel.pump, False) | (denies & alike)
    wrong = np.any(list(denied_by.values()), axis=0)
    if one.channel.pump is None:
        # Any pump may have raised a station's meter.
        by_all = np.all([wrong & denied_by.get(name, False) for name in plant.pumps or [None]], axis=0)
        wrong &= down | by_all | denied_by.get(None, False)
    wrong &= ~borne_out
    if one.channel.role == "flow":
        # A pump can run and deliver nothing, and two readings of that over an hour must be heard.
        wrong &= ~(down & (stop - first > 1) & (end - one.time[first] >= HOUR))
    # The readings between two dropouts look like a short run of their own.
    wrong[1:] &= ~(wrong[:-1] & (first[1:] == stop[:-1]))
    for fault, found in (Fault.DROPOUT, wrong & down), (Fault.SPIKE, wrong & ~down):
        if found.any():
            one = _marked(one, np.append(first[found], stop[found] - 1), fault, np.tile(level[found], 2))
    return one


def _without_repeats(part: str, group: Mapping[str, Cleaned], frozen: Mapping[str, Freeze]) -> dict[str, Cleaned]:
    """Where a meter has frozen and no other signal moves, the source repeats its last row, and all of it is a gap.

    `part` is a pump, whose own controller may have stopped, or the whole station.
    """
    group = {key: one for key, one in group.items() if one.channel.role != "price" and len(one.time)}
    for since, began in _suspect_freezes(part, list(group.values()), frozen.get(part)):
        until = min(_next_change(one, began) for one in group.values())
        if until <= since:
            continue
        for key, one in group.items():
            counts = one.channel.role in COUNTERS and not one.channel.signal.per_interval
            if one.channel.role in COUNTERS or one.channel.signal.on_change:
                one = one.cut_at(since, until)
            inside = (one.time >= since) & (one.time < until) & ~np.isnan(one.value)
            one = _marked(one, inside & (one.value == 0) if counts else inside, Fault.FROZEN)
            group[key] = replace(one, repeats={**one.repeats, (part, since): until})
    return group


def _suspect_freezes(part: str, group: Sequence[Cleaned], carried: Freeze | None) -> Iterator[tuple[int, int]]:
    """When each freeze of a running pump's signals was found, and from when the others must have stood with it."""
    if carried is not None:
        yield carried.since, int(carried.value)
    freezes = [(one, freeze.since, ended) for one in group for freeze, ended in one.freezes]
    for one, since, _ in freezes:
        before = one.given[: np.searchsorted(one.time, since, side="right")][-LOOK_BACK:]
        together = sum(found <= since < ended for _, found, ended in freezes)
        runs = any(other.at(since) > other.idle_limit for other in group if other.channel.role in ("running", "speed"))
        is_load = one.channel.role in LOADS
        # A gauge at the top of its range stands too, as in a flood.
        alone = part == WHOLE_STATION and (is_load or np.any(before > before[-1:] + 0.01 * np.abs(before)))
        if (is_load or runs) and (alone or together > 1) and since not in one.carried_freezes:
            yield since, since - FROZEN_AFTER


def _next_change(one: Cleaned, time: int) -> int:
    """When a signal's value first changes after `time`."""
    if one.ticks is not None:
        return int(one.ticks[one.ticks > time].min(initial=FOR_EVER))
    first = max(int(np.searchsorted(one.time, time, side="right")) - 1, 0)
    times, given = one.time[first:], one.given[first:]
    known = ~np.isnan(given)
    changed = given[known] != given[known][:1]
    return max(int(times[known][changed.argmax()]), time) if changed.any() else FOR_EVER


def _clearly_runs(plant: Plant, one: Cleaned, value: Array, standby: float = 1.0) -> Mask:
    """Where a signal reads more than noise, a leak or this share of standing by could explain."""
    channel = one.channel
    if channel.role == "running":
        return np.asarray(value == 1)
    least = 0.0 if design_scale(plant, channel.pump, channel.role) else standby * ABOVE_STANDBY[channel.role]
    return value > max((2 if channel.role == "current" else 5) * one.idle_limit, least)


def _belied(zero: Cleaned, other: Cleaned, rows: Mask, time: Times) -> Mask:
    """Those `rows` in which one signal is at zero and the other is not, for more reason than their timing.

    Either may have yet to show a start or a stop, and the other may be an average over a run and a rest.
    """
    if not rows.any():
        return rows
    places, rows = np.flatnonzero(rows), rows.copy()
    if not zero.channel.signal.on_change:
        taken = zero.time[np.searchsorted(zero.time, time[places], side="right") - 1]
        rows[places] &= other.at(taken) > other.idle_limit
    if other.channel.role in COUNTERS or not other.channel.signal.on_change:
        latest, each = np.unique(np.searchsorted(other.time, time[places], side="right") - 1, return_inverse=True)
        reach = 0 if other.channel.role == "running" else 1
        start, end = (other.time[(latest + step).clip(0, len(other.time) - 1)] for step in (-reach, reach))
        seen = (end <= zero.time[-1]) | (end == other.time[-1]) | zero.channel.signal.on_change
        rows[places] &= (seen & (_span(zero, start, end)[1] <= zero.idle_limit))[each]
    return rows


def overruled_zeros(
    plant: Plant, name: str, cleaned: Mapping[str, Cleaned], signals: Mapping[str, Array], time: Times
) -> Iterator[tuple[str, Fault, Mask]]:
    """Rows in which one of a pump's signals reads zero though the pump runs. The mappings are by role.

    A signal that has never left zero is overruled by any one other, unless a working one agrees with it. A signal
    that used to work is overruled by two, and a power or current also by the contact, current or kWh counter alone.
    A flow meter that used to work is believed, since a pump can run and deliver nothing.
    """
    dead = {role: time < one.working_from for role, one in cleaned.items() if one.working_from > time[0]}
    states = [role for role in _STATES if role in signals]
    pump_set = plant.pumps[name]
    if pump_set.model.turbine or (not dead and len(states) + ("energy" in signals) < 2):
        return
    # A drive may show its set speed at rest, and a counter's steps reach into the time around a run.
    voters = [role for role in signals if role in LOADS | {"running"}]
    runs = {role: _clearly_runs(plant, cleaned[role], signals[role]) for role in {*voters, *COUNTERS & signals.keys()}}
    alive = [*runs.values(), *_lesser_signs(plant, pump_set, cleaned, signals, time)] if dead else []
    stands = {role: signals[role] <= cleaned[role].idle_limit for role in states}
    stands |= {role: stands[role] & ~dead[role] for role in states if role in dead}
    for role, value in signals.items():
        # Head or power on a curve tell a dead flow meter from a pump that delivers nothing; see `contradictions`.
        by_curve = (
            role == "flow" and pump_set.curve and (signals.keys() - dead) & {"power", "head", "discharge_pressure"}
        )
        if role in dead and not by_curve:
            agreed = np.any([stands[other] for other in states if other != "flow"], axis=0)
            yield role, Fault.DEAD, dead[role] & ~np.isnan(value) & np.any(alive, axis=0) & ~agreed
        if role in states and role != "flow":
            nil = stands[role] & (value <= cleaned[role].idle_limit / 3)
            if not any((nil & other).any() for other in runs.values()):
                continue
            against = {other: _belied(cleaned[role], cleaned[other], nil & runs[other], time) for other in runs}
            alone = [against[other] for other in against.keys() & {"running", "current", "energy"} if role in LOADS]
            agreed = np.any([stands[other] for other in states if other != role], axis=0)
            by_two = np.sum([against[other] for other in voters], axis=0) > 1
            if role == "power" and {"speed", "flow"} <= signals.keys():
                by_two = by_two | (against["flow"] & (signals["speed"] > cleaned["speed"].idle_limit))
            yield role, Fault.CONTRADICTED, nil & (by_two | (np.any(alone, axis=0) & ~agreed))


def _lesser_signs(
    plant: Plant, pump_set: PumpSet, cleaned: Mapping[str, Cleaned], signals: Mapping[str, Array], time: Times
) -> Iterator[Mask]:
    """Signs that a pump runs which are enough only against a signal that has never left zero."""
    small = [_clearly_runs(plant, cleaned[role], signals[role], 1 / 8) for role in LOADS & signals.keys()]
    yield np.sum([time < 0, *small], axis=0) > 1
    if speed := cleaned.get("speed"):
        decides = "running" not in signals and not (pump_set.rated_power and "power" in signals)
        yield (signals["speed"] > 5 * speed.idle_limit) & (decides | (time >= speed.rested_from))


def dead_station_signals(
    plant: Plant, cleaned: Mapping[str, Cleaned], signals: Mapping[str, Array], time: Times, pumping: Mask
) -> Iterator[tuple[str, Fault, Mask]]:
    """Rows in which a station's meter or gauge has never left zero, or its power is zero, while pumps run."""
    for role in signals.keys() & {"flow", "volume", "power", "energy"} if not plant.pumps else ():
        pumping = pumping | _clearly_runs(plant, cleaned[role], signals[role])
    for role, one in cleaned.items():
        if one.working_from > time[0]:
            yield role, Fault.DEAD, (time < one.working_from) & pumping & ~np.isnan(signals[role])
        if role == "power" and plant.pumps:
            yield role, Fault.CONTRADICTED, (time >= one.working_from) & pumping & (signals[role] == 0)
