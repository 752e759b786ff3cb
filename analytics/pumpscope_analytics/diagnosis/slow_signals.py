"""Leaving out the intervals in which a slowly logged signal still shows what it read before a start or a stop."""

import numpy as np

from pumpscope.readings import HOUR, WHOLE_STATION, Array, Mask, Results
from pumpscope_analytics.plant import Plant

_TOLERATED = 0.01
"""As a share of an interval's length."""


def _lag(values: Array, running: Array, hours: Array) -> float:
    """For how many hours, on average, a flow or power goes on reading as running after a stop."""
    on, off = (running > 0) & ~np.isnan(values), (running == 0) & ~np.isnan(values)
    after_stop = off & np.append(False, running[:-1] > 0)
    if not after_stop.any() or not on.any() or (usual := np.percentile(values[on], 75)) <= 0:
        return 0.0
    # Standing by, and a meter's zero, show in every interval at rest.
    beyond = (values - np.percentile(values[off], 25)) / usual
    return float(np.mean((np.clip(beyond, 0, 1) * hours)[after_stop]))


def settled(plant: Plant, results: Results) -> Mask:
    """The intervals that begin long enough after any start or stop for every signal to have been read again."""
    whole, pumps = results[WHOLE_STATION], [results[name] for name in plant.pumps]
    hours, running = whole["spell_hours"], np.array([table["run_hours"] for table in pumps])
    parts = [*zip(pumps, running, strict=True), (whole, running.sum(axis=0))]
    longest = 2 * max(
        _lag(table[f"signal_{role}"], ran, hours) for table, ran in parts for role in ("flow", "power", "current")
    )
    changed = np.append(True, ((running[:, 1:] > 0) != (running[:, :-1] > 0)).any(axis=0))
    since = (whole.time - np.maximum.accumulate(np.where(changed, whole.time, 0))) / HOUR
    return np.asarray(longest - since <= 2 * _TOLERATED * hours)
