"""Adding up result columns, in which NaN is unknown."""

from collections.abc import Iterable, Iterator
from datetime import date, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from pumpscope.display import day_start, local_time
from pumpscope.readings import HOUR, Array, Table


def total(values: Array) -> float | None:
    known = values[~np.isnan(values)]
    return float(known.sum()) if len(known) else None


def amount(values: Array) -> float:
    """The total of something that is zero where it has no value."""
    return total(values) or 0.0


def add_up(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return sum(known) if known else None


def ratio(above: Array, below: Array) -> float | None:
    """One total over another, in the rows where both are known."""
    both = ~np.isnan(above + below)
    divisor = below[both].sum()
    return float(above[both].sum() / divisor) if divisor > 0 else None


def mean(values: Array, weights: Array) -> float | None:
    return ratio(values * weights, weights)


def extent(whole: Table) -> tuple[int, int]:
    return int(whole.time[0]), round(whole.time[-1] + whole["spell_hours"][-1] * HOUR)


def day_range(first: date, last: date, zone: ZoneInfo) -> tuple[int, int]:
    """From the start of one local day to the end of another."""
    return day_start(first, zone), day_start(last + timedelta(1), zone)


def by_days(table: Table, zone: ZoneInfo, days: int = 1) -> Iterator[tuple[date, slice]]:
    """The rows of each local day that has any; with `days` 7, of each week from Monday."""
    if not len(table):
        return
    day, last = (local_time(time, zone).date() for time in table.time[[0, -1]].tolist())
    day -= timedelta(day.weekday() if days == 7 else 0)
    while day <= last:
        following = day + timedelta(days)
        first, stop = np.searchsorted(table.time, [day_start(day, zone), day_start(following, zone)]).tolist()
        if stop > first:
            yield day, slice(first, stop)
        day = following
