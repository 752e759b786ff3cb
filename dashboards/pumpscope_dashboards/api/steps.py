"""Values that each hold for a while, as means over equal steps of time."""

import numpy as np

from pumpscope.readings import Array, Times


def step_means(time: Times, lengths: Array, values: Array, edges: Times) -> Array:
    """The mean between each edge and the next, weighted by time. It is NaN where no known value holds.

    >>> step_means(np.array([0, 10]), np.array([10.0, 20.0]), np.array([1.0, 4.0]), np.array([0, 20, 40, 60])).tolist()
    [2.5, 4.0, nan]
    """
    good = ~np.isnan(values + lengths)
    if not good.any():
        return np.full(len(edges) - 1, np.nan)
    time, lengths, values = time[good], np.round(lengths[good]), values[good]
    # Each edge lies in, or after, the last row that begins at or before it.
    row = np.maximum(np.searchsorted(time, edges, side="right") - 1, 0)
    within = np.clip(edges - time[row], 0, lengths[row])

    def totals(weights: Array) -> Array:
        amounts = weights * lengths
        return np.diff((np.cumsum(amounts) - amounts)[row] + weights[row] * within)

    # Sums over years lose digits, so they are taken about the first value.
    held = totals(np.ones(len(values)))
    means = values[0] + totals(values - values[0]) / np.where(held > 0, held, np.nan)
    return np.asarray(np.where(np.abs(means) < 1e-7 * np.abs(values).max(), 0.0, means))
