"""Readings that are a historian's average across a start or a stop."""

from collections.abc import Mapping

import numpy as np

from pumpscope.readings import MINUTE, Array, Times
from pumpscope_analytics.signals.cleaning import Cleaned
from pumpscope_analytics.signals.holds import around

NEIGHBOURS = 3
_UNKNOWN_SHARE = 0.999
"""Marks a reading as an average where nothing tells how much of its interval the pump ran."""


def running_shares(signals: Mapping[str, Cleaned], idle_limits: Mapping[str, float]) -> tuple[Cleaned, Array] | None:
    """The pump's most telling signal, and for each of its readings the share of the interval that the pump ran.

    The share is 1 for a reading that can be judged against the curve.
    """
    role = next((role for role in ("speed", "power", "current", "flow") if role in signals), None)
    if role is None or len(signals[role].time) < 2:
        return None
    pace = signals[role]
    value, shares = pace.value, np.ones(len(pace.value))
    on, off = value > idle_limits[role], value <= idle_limits[role]
    off_before, off_after = np.append(False, off[:-1]), np.append(off[1:], False)
    intervals = np.diff(pace.time)
    intervals = np.minimum(np.append(intervals, intervals[-1]), np.append(intervals[0], intervals))

    edges = np.flatnonzero(on & (off_before | off_after))
    near = around(value, edges, NEIGHBOURS if role == "speed" else 1)
    share = value[edges] / np.fmax.reduce(near, axis=1)
    shares[edges] = np.where(share < (0.97 if role == "speed" else 0.9), share, 1.0)

    # A run of one or two long readings has no whole reading to be held against.
    short = np.count_nonzero(around(value, edges, 2) > idle_limits[role], axis=1) <= 2
    short = edges[short & (intervals[edges] >= 5 * MINUTE)]
    shares[short] = np.minimum(value[short], _UNKNOWN_SHARE) if role == "speed" else _UNKNOWN_SHARE

    if role == "speed" and "power" in signals and len(signals["power"].time):
        _mark_dips(pace, signals["power"], np.flatnonzero(on & (intervals >= MINUTE)), intervals, shares)
    return pace, shares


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
