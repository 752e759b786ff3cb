"""Arithmetic on arrays in which NaN means unknown."""

import numpy as np

from pumpscope.readings import Array, Mask


def first_known(*choices: Array | float | None) -> Array:
    """Row by row, the first of the choices that is not NaN."""
    given = [choice for choice in choices if choice is not None]
    result = np.asarray(given[0]) if given else np.asarray(np.nan)
    for choice in given[1:]:
        unknown = np.isnan(result)
        if not unknown.any():
            break
        result = np.where(unknown, choice, result)
    return result


def or_zero(values: Array | float) -> Array:
    """With zero in place of the unknown. It takes a third of the time of `np.nan_to_num`."""
    return np.where(np.isnan(values), 0.0, values)


def extremes(values: Array) -> tuple[float, float]:
    """The least and the greatest that is known. With none, they are infinite and the wrong way round."""
    return float(np.fmin.reduce(values, initial=np.inf)), float(np.fmax.reduce(values, initial=-np.inf))


def add_known(columns: list[Array], rows: int) -> Array:
    """The sum of what is known; NaN in a row where nothing is."""
    stack = np.array(columns).reshape(len(columns), rows)
    unknown = np.isnan(stack)
    if columns and not unknown.any():
        return np.asarray(stack.sum(axis=0))
    stack[unknown] = 0
    return np.where(unknown.all(axis=0), np.nan, stack.sum(axis=0))


def mean_known(columns: list[Array], rows: int) -> Array:
    """The mean of what is known; NaN in a row where nothing is."""
    counts = np.sum([~np.isnan(column) for column in columns], axis=0)
    return np.asarray(add_known(columns, rows) / np.maximum(counts, 1))


def where_known(values: Array | Mask | float, *others: Array) -> Array:
    """`values` in the rows in which all of `others` are known, and unknown elsewhere.

    >>> where_known(1.0, np.array([5.0, np.nan])).tolist()
    [1.0, nan]
    """
    known = np.isfinite(others[0])
    for other in others[1:]:
        known = known & np.isfinite(other)
    if known.all() and np.shape(values) in ((), known.shape):
        # `np.where` takes several times as long.
        return np.full(known.shape, values, np.float64)
    return np.where(known, values, np.nan)
