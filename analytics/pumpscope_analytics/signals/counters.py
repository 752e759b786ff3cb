"""kWh and flow counters into rates, through resets, rollovers, dropouts and jitter."""

import numpy as np

from pumpscope.readings import SECOND, Array, Mask, Series, Times
from pumpscope_analytics.signals.holds import around, row_medians, usual_intervals

LONGEST_DROPOUT = 2000
"""In readings."""
_JITTER = 1e-4
_STEADY = 0.2
"""Two rates within this share of each other count as the same."""
_MODULI = sorted([*(10.0**power for power in range(3, 13)), 2.0**15, 2.0**16, 2.0**24, 2.0**31, 2.0**32])


def _falls(value: Array) -> Times:
    """The readings that lie below the one before by more than jitter."""
    return np.flatnonzero(np.diff(value) < -_JITTER * np.abs(value[:-1])) + 1


def _glitches(value: Array) -> Mask:
    """Readings that leave the count and come back to it: a dropout to one value, or one reading far too high."""
    glitch = np.zeros(len(value), dtype=bool)
    for fall in _falls(value):
        others = np.flatnonzero(value[fall : fall + LONGEST_DROPOUT] != value[fall])
        back = fall + others[0] if len(others) else None
        if fall >= 2 and 0 < value[fall - 2] <= value[fall] and not glitch[fall - 2]:
            glitch[fall - 1] = True
        elif back is not None and value[back] >= value[fall - 1] * (1 - _JITTER):
            glitch[fall:back] = True
    if len(value) > 1 and value[0] == 0:
        # A record that opens in a dropout: zero, and then a step out of all proportion to those after it.
        back = int(np.argmax(value != 0))
        later = np.diff(value[back : back + LONGEST_DROPOUT])
        if (later > 0).any() and value[back] > 100 * later.max():
            glitch[:back] = True
    return glitch


def _held_step(time: Times, rates: Array, fall: int) -> float:
    """The step that ends in a reset, if the rate was the same before and after it and no reading is missing; or NaN."""
    if not 2 <= fall < len(rates):
        return np.nan
    earlier, length, later = np.diff(time[fall - 2 : fall + 2]).tolist()
    before, after = rates[fall - 2], rates[fall]
    steady = abs(after - before) <= _STEADY * max(before, after) and length <= 1.5 * max(earlier, later)
    return float((before + after) / 2 * length) if steady else np.nan


def _steps(time: Times, value: Array) -> tuple[Array, Times]:
    """What was counted between each reading and the next (NaN if unknown), and the readings that follow a reset."""
    falls = _falls(value)
    steps = np.diff(np.concatenate([np.maximum.accumulate(part) for part in np.split(value, falls)]))
    rates = np.where(steps > 0, steps / np.diff(time), np.nan)
    greatest = np.fmax.reduce(around(rates, falls - 1, 30), axis=1) * (time[falls] - time[falls - 1])
    for fall, most in zip(falls, greatest, strict=True):
        before, after = value[fall - 1], value[fall]
        room = next((modulus - before for modulus in _MODULI if modulus > before), np.inf)
        if room + after <= 1.5 * most and room < before:
            steps[fall - 1] = room + after
        elif after <= (1 + _STEADY) * (held := _held_step(time, rates, fall)):
            steps[fall - 1] = max(held, after)
        else:
            # What it counted up to a reset is lost. A meter that is changed starts from wherever the new one stood.
            steps[fall - 1] = after if 0 < after <= np.fmax(10 * most, 0.01 * before) else np.nan
    return steps, falls


def counter_rates(series: Series) -> tuple[Series, Times]:
    """A counter's rate, in its unit a second, from each time to the next; and the times of its resets.

    A counter that ticks more slowly than it is read has each tick spread over the time since the one before,
    or over one usual tick's time if it had stood for longer.
    """
    good = ~np.isnan(series.value)
    time, value = series.time[good], series.value[good]
    keep = ~_glitches(value)
    time, value = time[keep], value[keep]
    if len(time) < 2:
        return Series(time, np.full(len(time), np.nan)), time[:0]
    steps, falls = _steps(time, value)
    ticks = np.flatnonzero(steps != 0) + 1
    ends = time[ticks]
    starts = np.append(time[0], ends)[:-1]
    if len(ticks):
        places = np.arange(len(ticks))
        usual = usual_intervals(ends, places) if len(ticks) > 1 else np.zeros(1, np.int64)
        # Only the smallest step can have been building up unseen.
        smallest = row_medians(around(steps[ticks - 1], places, 5)) * 1.5 >= steps[ticks - 1]
        stood = (ends - starts > 3 * usual) | ~smallest
        starts = np.where(stood, np.minimum(time[ticks - 1], np.maximum(ends - usual, starts)), starts)
    edges = np.unique(np.concatenate([time[[0, -1]], starts, ends]))
    rates = np.zeros(len(edges))
    rates[np.searchsorted(edges, starts)] = steps[ticks - 1] / (ends - starts) * SECOND
    rates[-1] = np.nan
    return Series(edges, rates), time[falls]
