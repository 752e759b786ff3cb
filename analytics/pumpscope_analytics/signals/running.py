"""Whether a pump runs, and for what share of a reading that is a historian's average across a start or a stop."""

from collections.abc import Mapping

import numpy as np

from pumpscope.readings import MINUTE, Array, Mask, Times
from pumpscope_analytics.plant import PumpSet
from pumpscope_analytics.signals.cleaning import Cleaned
from pumpscope_analytics.signals.sampling import around
from pumpscope_analytics.signals.scales import PACE_ROLES
from pumpscope_analytics.unknowns import first_known


def running_share(
    pump_set: PumpSet,
    signals: Mapping[str, Array],
    limits: Mapping[str, float],
    share: Array,
    bridged: Mapping[str, Mask],
) -> Array:
    """The share of each row for which a pump ran: by its contact, else by the most telling signal that is known.

    `bridged` marks where a counter's rate is only its mean across a gap.
    """
    running = signals.get("running", np.full(len(share), np.nan))
    for role in PACE_ROLES:
        if role not in signals or not np.isnan(running).any():
            continue
        value = signals[role]
        on = value > limits[role]
        if role == "speed" and "power" in signals and pump_set.rated_power:
            # A drive may go on showing its set speed while the motor stands.
            stands = signals["power"] < np.minimum(limits["power"], 0.1 * pump_set.rated_power * value**3)
            on &= ~stands | ("flow" in signals and signals["flow"] > 5 * limits["flow"])
        running = first_known(running, np.where(np.isnan(value) | bridged.get(role, False), np.nan, on * share))
    return running


def find_starts(running: Array, before: bool | None) -> tuple[Mask, bool | None]:
    """The rows in which a pump is first seen running after being seen stopped, and its last known state."""
    starts = np.zeros(len(running), dtype=bool)
    known = ~np.isnan(running)
    if not known.any():
        return starts, before
    on = running[known] > 0
    starts[known] = on & ~np.append(before is not False, on[:-1])
    return starts, bool(on[-1])


NEIGHBOURS = 3
_UNKNOWN_SHARE = 0.999
"""Marks a reading as an average where nothing tells how much of its interval the pump ran."""


def running_shares(
    signals: Mapping[str, Cleaned], idle_limits: Mapping[str, float], pump_set: PumpSet | None = None
) -> tuple[Cleaned, Array] | None:
    """The pump's most telling signal, and for each of its readings the share of the interval that the pump ran.

    The share is 1 for a reading that can be judged against the curve.
    """
    role = next((role for role in ("speed", "power", "current", "flow") if role in signals), None)
    if role is None or len(signals[role].time) < 2:
        return None
    pace = signals[role]
    value, shares = pace.value, np.ones(len(pace.value))
    on, off = value > idle_limits[role], value <= idle_limits[role]
    intervals = pace.time[1:] - pace.time[:-1]
    if not on.any() or not (off.any() or intervals.max() >= MINUTE):
        return pace, shares
    off_before, off_after = np.append(False, off[:-1]), np.append(off[1:], False)
    intervals = np.minimum(np.append(intervals, intervals[-1]), np.append(intervals[0], intervals))

    edges, averages = np.flatnonzero(on & (off_before | off_after)), np.flatnonzero(on & (intervals >= MINUTE))
    if not len(edges) and not len(averages):
        return pace, shares
    near = around(value, edges, NEIGHBOURS if role == "speed" else 1)
    share = value[edges] / np.fmax.reduce(near, axis=1)
    shares[edges] = np.where(share < (0.97 if role == "speed" else 0.9), share, 1.0)

    # A run of one or two long readings has no whole reading to be held against.
    short = np.count_nonzero(around(value, edges, 2) > idle_limits[role], axis=1) <= 2
    short = edges[short & (intervals[edges] >= 5 * MINUTE)]
    shares[short] = np.minimum(value[short], _UNKNOWN_SHARE) if role == "speed" else _UNKNOWN_SHARE

    if role == "speed" and "power" in signals and len(signals["power"].time):
        _mark_dips(pace, signals["power"], averages, intervals, shares)
    elif pump_set is not None and len(averages):
        _mark_joint_falls(pump_set, pace, signals, averages, intervals, shares)
    return pace, shares


def _mark_joint_falls(
    pump_set: PumpSet, pace: Cleaned, signals: Mapping[str, Cleaned], places: Times, intervals: Times, shares: Array
) -> None:
    """A stop within one or two readings, told by flow, head and power that fall together and recover.

    On its curve a pump's head rises as its flow falls, and at a lower speed its power falls faster than its flow.
    """
    near = np.nan_to_num(around(pace.value, places, NEIGHBOURS))
    before, after = near[:, :NEIGHBOURS], near[:, NEIGHBOURS + 1 :]
    dips = pace.value[places] < 0.95 * np.minimum(before.max(axis=1), after.max(axis=1))
    places, near = places[dips], near[dips]
    if not len(places):
        return
    middle, whole = pace.time + intervals // 2, places + np.argmax(near, axis=1) - NEIGHBOURS

    def share_of(role: str, less: str = "") -> Array | None:
        if role not in signals:
            return None
        then, usual = (
            signals[role].at(middle[at]) - (signals[less].at(middle[at]) if less in signals else 0)
            for at in (places, whole)
        )
        return np.asarray(then / usual)

    own, flow = pace.value[places] / pace.value[whole], share_of("flow") if pace.channel.role != "flow" else None
    head = share_of("head") if "head" in signals else share_of("discharge_pressure", less="suction_pressure")
    fixed_speed = pump_set.curve is not None and not pump_set.has_drive
    if (flow is None and head is None) or (not fixed_speed and (flow is None or head is None)):
        return
    averaged = own < (0.9 if flow is None or head is None else 0.95)
    if flow is not None:
        averaged &= (flow > own**1.25 - 0.02) & (flow < own**0.8 + 0.02)
    if head is not None:
        # A gauge beyond the check valve falls only to the static head.
        averaged &= head < (0.99 if fixed_speed and flow is not None else own**0.8 + 0.01)
    shares[places[averaged]] = np.minimum(shares[places[averaged]], own[averaged])


def _mark_dips(
    speed: Cleaned,
    power: Cleaned,
    places: Times,
    intervals: Times,
    shares: Array,
) -> None:
    """A stop and restart within one reading. Power falls with the cube of a real speed, but in step with an average."""
    middle = speed.time + intervals // 2
    drawn = power.value[np.maximum(np.searchsorted(power.time, middle, side="right") - 1, 0)]
    fastest = places + np.argmax(np.nan_to_num(around(speed.value, places, NEIGHBOURS)), axis=1) - NEIGHBOURS
    share = speed.value[places] / speed.value[fastest]
    averaged = (share < 0.97) & (drawn[places] > drawn[fastest] * share**1.5)
    shares[places[averaged]] = np.minimum(shares[places[averaged]], share[averaged])
