"""Summaries of readings: tables of the `sum`, `min`, `max` and `count` of the good ones in equal steps of time."""

import numpy as np

from pumpscope.readings import DAY, HOUR, MINUTE, SECOND, Series, Table

PARTS = {"sum": np.add, "min": np.minimum, "max": np.maximum, "count": np.add}
_ROUND_STEPS = (
    *(1, 10, 100),
    *(count * unit for unit in (SECOND, MINUTE) for count in (1, 2, 5, 10, 15)),
    30 * SECOND,
    *(count * HOUR for count in (1, 2, 3, 4, 6, 8, 12)),
)


def summarise(series: Series, step: int) -> Table:
    good = ~np.isnan(series.value)
    time, value = (series.time, series.value) if good.all() else (series.time[good], series.value[good])
    return coarsen(Table(time, {"sum": value, "min": value, "max": value, "count": np.ones(len(value))}), step)


def coarsen(summary: Table, step: int) -> Table:
    if not len(summary):
        return summary
    steps = summary.time // step
    starts = np.append(0, np.flatnonzero(steps[1:] != steps[:-1]) + 1)
    with np.errstate(all="ignore"):
        return Table(steps[starts] * step, {part: how.reduceat(summary[part], starts) for part, how in PARTS.items()})


def fuller(fresh: Table, stored: Table, kept_from: int | None) -> Table:
    """The fresh hourly rollups that may replace stored ones. A late reading must not replace an expired hour's."""
    _, in_fresh, in_stored = np.intersect1d(fresh.time, stored.time, return_indices=True)
    keep = np.ones(len(fresh), np.bool_)
    if kept_from is not None:
        keep[in_fresh] = (fresh.time[in_fresh] >= kept_from) | (fresh["count"][in_fresh] >= stored["count"][in_stored])
    return fresh.rows(keep)


def overlay(stored: Table, fresh: Table) -> Table:
    both = Table.join([stored.rows(~np.isin(stored.time, fresh.time)), fresh])
    order = np.argsort(both.time)
    return Table(both.time[order], {part: both[part][order] for part in PARTS})


def with_mean(summary: Table) -> Table:
    low, high, count = summary["min"], summary["max"], summary["count"]
    mean = np.clip(summary["sum"] / count, low, high)
    return Table(summary.time, {"mean": mean, "min": low, "max": high, "count": count})


def step_for(length: int, points: int) -> int:
    """The least round step that covers `length` in `points` steps."""
    least = -(-length // max(points, 1))
    return min((step for step in _ROUND_STEPS if step >= least), default=-(-least // DAY) * DAY)


def widen(start: int, end: int, step: int) -> tuple[int, int]:
    return start // step * step, -(-end // step) * step
