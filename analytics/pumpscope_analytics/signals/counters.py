"""kWh and flow counters into rates, through resets, rollovers, dropouts and jitter."""

from typing import NamedTuple

import numpy as np

from pumpscope.readings import SECOND, Array, Mask, Series, Times
from pumpscope.station.signals import Signal
from pumpscope_analytics.signals.error_codes import find_error_codes
from pumpscope_analytics.signals.sampling import around, row_medians, usual_intervals

LONGEST_DROPOUT = 2000
"""In readings."""
_JITTER = 1e-4
_LEAP = 3
"""A step of this many times the counter's usual larger ones was not counted."""
_COUNTING_NEIGHBOURS = 8
_COUNTED_REPEATS = (0, 16, 32, 48, 64)
_STEADY = 0.2
"""Two rates within this share of each other count as the same."""
_MODULI = sorted([*(10.0**power for power in range(3, 13)), 2.0**15, 2.0**16, 2.0**24, 2.0**31, 2.0**32])


def _falls(value: Array) -> Times:
    """The readings that lie below the one before by more than jitter."""
    return np.flatnonzero(np.diff(value) < -_JITTER * np.abs(value[:-1])) + 1


def _not_counting(value: Array) -> Mask:
    """Readings among which the value falls about as often as it rises, as the amounts of single intervals do."""
    index = np.arange(len(value))
    repeats = index - np.maximum.accumulate(np.where(np.diff(value, prepend=np.nan) == 0, 0, index))
    # Rounded amounts often repeat, so a standstill counts as only a few readings.
    filled = np.flatnonzero((np.abs(value) > 0) & np.isin(repeats, _COUNTED_REPEATS) & ~find_error_codes(value, False))
    falls, found = _falls(value[filled]), np.zeros(len(value), dtype=bool)
    if len(falls) >= 3:
        places = np.arange(len(filled))
        first, stop = np.maximum(places - _COUNTING_NEIGHBOURS, 0), places + _COUNTING_NEIGHBOURS + 1
        near = np.searchsorted(falls, stop) - np.searchsorted(falls, first)
        often = (near >= 3) & (near >= 0.3 * (np.minimum(stop, len(filled)) - first))
        found = often[np.maximum(np.searchsorted(filled, np.arange(len(value)), side="right") - 1, 0)]
    return found


def _usual_steps(value: Array, falls: Times) -> Array:
    """About each fall, the upper quartile of the steps that have no fall beside them; 0 if there are none."""
    steps = np.diff(value)
    rising = steps > 0
    rising[np.clip(np.concatenate([falls - 2, falls]), 0, len(steps) - 1)] = False
    near = np.sort(around(np.where(rising, steps, np.nan), falls, 30), axis=1)
    known = np.count_nonzero(~np.isnan(near), axis=1)
    return np.where(known > 2, near[np.arange(len(falls)), np.maximum(3 * known // 4 - 1, 0)], 0.0)


def _strays(value: Array) -> Mask:
    """Readings that leave the count, upward or downward, and come back to it. The counter has done nothing in them.

    A fall has two such explanations, and the one that leaves out fewer readings is taken. A counter that is reset
    also comes back to its count in time, but by its usual steps and not by a leap.
    """
    stray, falls = np.zeros(len(value), dtype=bool), _falls(value)
    for fall, usual in zip(falls.tolist(), _LEAP * _usual_steps(value, falls) if len(falls) else (), strict=True):
        if stray[fall]:
            continue
        start = max(fall - LONGEST_DROPOUT, 0)
        kept = start + np.flatnonzero(~stray[start:fall])
        if not len(kept):
            continue
        before, after, choices = value[kept[-1]], value[fall], []
        restart = after <= usual
        below = np.flatnonzero(value[kept] <= after * (1 + _JITTER))[::-1]
        # The count was left at the latest reading that lies below, unless that is itself astray; then at the nearest.
        for last in {*below[:1], *below[np.argsort(-value[kept[below]], kind="stable")[:1]]} - {len(kept) - 1}:
            left, away = kept[last], kept[last + 1 :]
            leap = value[away[0]] - value[left]
            leapt = (leap > usual and leap > (before - after) / 2) or leap > 10 * usual > 0
            if value[left] > 0 and (leapt or (len(away) <= 2 and not restart)):
                choices.append((after - value[left], away))
        if len(above := np.flatnonzero(value[fall : fall + LONGEST_DROPOUT] >= before * (1 - _JITTER))) and above[0]:
            back = fall + above[0]
            leap = value[back] - value[back - 1]
            if (leap > usual and leap > (before - after) / 2) or (above[0] <= 2 and not restart):
                choices.append((value[back] - before, np.arange(fall, back)))
        if choices:
            stray[min(choices, key=lambda choice: (len(choice[1]), choice[0]))[1]] = True
    if len(value) > 1 and value[0] == 0:
        # A record that opens in a dropout: zero, and then a step out of all proportion to those after it.
        back = int(np.argmax(value != 0))
        later = np.diff(value[back : back + LONGEST_DROPOUT][~stray[back : back + LONGEST_DROPOUT]])
        if (later > 0).any() and value[back] > 100 * later.max():
            stray[:back] = True
    return stray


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


class Counted(NamedTuple):
    """A counter's rate, and what was wrong with its readings."""

    rates: Series
    """In the counter's unit a second, from each time to the next."""
    resets: Times
    strayed: Mask
    """The readings that left the count and were passed over."""
    not_counting: Mask
    """The readings that do not behave as a counter's."""


def count(series: Series, full_rate: float = np.inf) -> Counted:
    """What a counter's readings come to.

    `full_rate` is about that of a running pump. A step far beyond it after a standstill was counted during that.
    """
    good, not_counting = np.flatnonzero(~np.isnan(series.value)), _not_counting(series.value)
    strayed = np.zeros(len(series), dtype=bool)
    if not not_counting.all():
        strayed[good] = _strays(series.value[good])
    kept = good[~strayed[good]]
    rates, resets = _rates(series.time[kept], series.value[kept], full_rate)
    return Counted(rates, resets[~not_counting[np.searchsorted(series.time, resets)]], strayed, not_counting)


def counter_rates(series: Series) -> tuple[Series, Times]:
    """A counter's rate, in its unit a second, from each time to the next; and the times of its resets."""
    counted = count(series)
    return counted.rates, counted.resets


def interval_rates(series: Series, signal: Signal) -> Series:
    """The rate of a signal whose every reading is the amount in the interval that begins with it."""
    time = series.time
    usual = usual_intervals(time, np.arange(len(time)), signal if signal.interval else None)
    steps = np.append(np.diff(time), usual[-1:])
    lengths = np.where(steps > 1.5 * usual, usual, steps)
    ends = np.setdiff1d(time + lengths, time)
    return Series.of(np.append(time, ends), np.append(series.value / lengths * SECOND, np.full(len(ends), np.nan)))


def _rates(time: Times, value: Array, full_rate: float) -> tuple[Series, Times]:
    """A counter that ticks more slowly than it is read has each tick spread over the time since the one before.

    If it had stood for longer, the tick is spread over one usual tick's time.
    """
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
        late = np.minimum(time[ticks - 1], np.maximum(ends - usual, starts))
        needed = np.nan_to_num(steps[ticks - 1] / full_rate * SECOND).clip(max=ends - starts).astype(np.int64)
        starts = np.where(stood, np.where(needed > _LEAP * (ends - late), ends - needed, late), starts)
    edges = np.unique(np.concatenate([time[[0, -1]], starts, ends]))
    rates = np.zeros(len(edges))
    rates[np.searchsorted(edges, starts)] = steps[ticks - 1] / (ends - starts) * SECOND
    rates[-1] = np.nan
    return Series(edges, rates), time[falls]
