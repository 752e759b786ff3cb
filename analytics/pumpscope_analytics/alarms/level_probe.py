"""The wet well's level as the alarm rules use it, and the test for a stuck level probe."""

import numpy as np

from pumpscope.readings import MINUTE, SECOND, Array, Mask
from pumpscope.results import Fault
from pumpscope_analytics.alarms.rule import RuleContext, changes

_KEY = "signals.level"
CLOSE_SPACING = 2 * MINUTE
"""Readings further apart than this may miss a whole run."""


def supervised(context: RuleContext) -> bool:
    """Whether the station file gives enough to follow the level control: marks, a level signal and pumps."""
    control = context.station.control
    return bool(
        control.start and control.stop is not None and "level" in context.station.signals and context.plant.pumps
    )


def shown_level(context: RuleContext) -> Array:
    """The level as the controller sees it, even if the probe is frozen."""
    observed, level = context.observed, context.signal("level")
    if _KEY not in observed.faults:
        return level
    return np.where(np.isin(observed.faults[_KEY], (Fault.NONE, Fault.FROZEN)), observed.rejected[_KEY], np.nan)


def sound_level(context: RuleContext) -> Array:
    """The level, unknown where the probe is stuck. One that stands still while no pump runs is believed."""
    faults = context.observed.faults.get(_KEY)
    stuck = stuck_probe(context) if faults is None else stuck_probe(context) | (faults == Fault.FROZEN)
    return np.where(stuck, np.nan, shown_level(context)) if stuck.any() else shown_level(context)


def fresh(context: RuleContext, level: Array) -> Array:
    """The level, unknown where its reading is too old to be compared with a contact."""
    probe, time = context.cleaned[_KEY], context.observed.time
    if probe.channel.signal.on_change or len(probe.time) < 2 or np.diff(probe.time).max() <= CLOSE_SPACING:
        return level
    age = time - probe.time[np.maximum(np.searchsorted(probe.time, time, side="right") - 1, 0)]
    return np.where(age <= CLOSE_SPACING, level, np.nan)


def stuck_probe(context: RuleContext) -> Mask:
    """Where the level has not moved by one step through a whole run, or through long pumping.

    This finds a probe too coarse to look frozen. It needs a sump that is pumped between marks: a drive may rightly
    hold a level still.
    """
    if not supervised(context) or any(pump_set.has_drive for pump_set in context.plant.pumps.values()):
        return context.never
    level, pumping = shown_level(context), context.pumping
    value, was_pumping, *before = context.recall("probe", np.nan, 0, 0, 0)
    moved = changes(level, value)
    last = np.maximum.accumulate(np.where(moved, np.arange(len(level)), -1))

    def since_it_moved(amounts: Array, carried: float) -> Array:
        sums = np.cumsum(amounts)
        return np.asarray(sums - np.where(last < 0, -carried, sums[last]))

    # Each row is credited with the pumping of the row before it, which the level has had time to show.
    ran = pumping * context.timebase.length.astype(float)
    pumped = since_it_moved(np.append(0.0, ran[:-1]), before[0])
    turns = since_it_moved(changes(pumping, was_pumping).astype(float), before[1])
    context.remember("probe", (level[-1], pumping[-1], pumped[-1] + ran[-1], turns[-1]))
    emptying = _emptying_time(context)
    a_run = 5 * MINUTE if emptying is None else max(MINUTE, emptying / 4)
    long = np.inf if emptying is None else max(30 * MINUTE, 2 * emptying)
    return np.asarray(((turns >= 2) & (pumped >= a_run)) | (pumped >= long))


def _emptying_time(context: RuleContext) -> float | None:
    """The ms in which the smallest pump would draw the sump from start to stop, with no inflow."""
    control = context.station.control
    volumes = context.plant.stored_volume(np.array([control.stop, control.start[0]], dtype=float))
    flows = [pump_set.curve.last_flow / 2 if pump_set.curve else np.nan for pump_set in context.plant.pumps.values()]
    time = np.nan if volumes is None else float((volumes[1] - volumes[0]) / np.min(flows) * SECOND)
    return None if np.isnan(time) else time
