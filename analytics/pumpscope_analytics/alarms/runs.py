"""A pump that is known only by drawdown, judged run by run."""

import math
from statistics import median

import numpy as np

from pumpscope.readings import HOUR, WHOLE_STATION, Array, Times
from pumpscope_analytics.alarms.checks import Scene
from pumpscope_analytics.signals.sampling import usual_intervals

_WANTED_ERROR = 0.03
_MOST_RUNS = 48


def shortfalls(scene: Scene, name: str, of_spells: Array, hours: Array, settle: int) -> Array:
    """The share of its flow that a pump lacks, once for each run: a long one is still a single test.

    A run's length is known only to the readings' interval, and so is its flow. Where that is coarse, the share is
    taken over as many of the last runs as it needs to average out.
    """
    time, starts = scene.results[WHOLE_STATION].time, scene.start_times[name]
    found, key = np.full(len(time), np.nan), f"runs {name}"
    if not len(starts):
        return found
    # A spell shorter than the settling time is not judged, and the next one then stands for the run.
    since = time - starts[np.searchsorted(starts, time, side="right") - 1]
    spells = np.flatnonzero((since >= 0) & (since < max(settle, 1)) & (of_spells < 1))
    recalled = scene.recall(key)
    slowness, lengths = list(recalled[::2]), list(recalled[1::2])
    for spell, interval in zip(spells.tolist(), _intervals(scene, name, time[spells]).tolist(), strict=True):
        slowness.append(round(1 / (1 - float(of_spells[spell])), 6))
        lengths.append(max(round(hours[spell] * HOUR), 1))
        del slowness[:-_MOST_RUNS], lengths[:-_MOST_RUNS]
        error = interval / 2 / median(lengths)
        needed = min(max(math.ceil((error / _WANTED_ERROR) ** 2), 1), _MOST_RUNS)
        if len(slowness) >= needed:
            found[spell] = 1 - needed / sum(slowness[-needed:])
    scene.remember(key, (number for run in zip(slowness, lengths, strict=True) for number in run))
    return found


def _intervals(scene: Scene, name: str, times: Times) -> Times:
    """How far apart, in ms, the readings lie that tell whether the pump runs."""
    own = [one for one in scene.cleaned.values() if one.channel.pump == name and one.channel.role != "tripped"]
    telling = min(own, key=lambda one: one.channel.role != "running", default=None)
    if telling is None or telling.channel.signal.on_change or not len(times):
        return np.zeros_like(times)
    places = np.maximum(np.searchsorted(telling.time, times, side="right") - 1, 0)
    return usual_intervals(telling.time, places, telling.channel.signal)
