"""Putting result tables on common rows, choosing rows by day, and adding them up. NaN is unknown."""

from collections.abc import Iterable, Iterator
from datetime import date, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from pumpscope.display import day_start, local_time
from pumpscope.readings import HOUR, WHOLE_STATION, Array, Results, Table
from pumpscope.results import ResultTable
from pumpscope.station import Station


def earlier_range(station: Station) -> tuple[int, int] | None:
    """The times whose results a summary needs beside its own: the pumps' baseline, and that of a verified saving."""
    verify = station.measures.verify
    before_change = verify and day_range(*verify.baseline_days, station.tzinfo)
    spans = [span for span in (baseline_range(station), before_change) if span]
    return (min(start for start, _ in spans), max(end for _, end in spans)) if spans else None


def baseline_range(station: Station) -> tuple[int, int] | None:
    """The times of the station file's `baseline` days, if it has any."""
    return day_range(station.baseline.start, station.baseline.end, station.tzinfo) if station.baseline else None


def complete(station: Station, results: Results) -> Results:
    """A table for the station and for each pump that it ever has, all on the station's rows."""
    time = results[WHOLE_STATION].time if WHOLE_STATION in results else np.empty(0, np.int64)
    tables = {}
    for part in (*dict.fromkeys(name for era in station.eras for name in era.station.pumps), WHOLE_STATION):
        table = results.get(part, ResultTable.join([]))
        if not np.array_equal(table.time, time):
            table = table.rows(np.isin(table.time, time))
            columns = {name: np.full(len(time), np.nan) for name in table.columns}
            for name, column in columns.items():
                column[np.searchsorted(time, table.time)] = table[name]
            table = ResultTable(time, columns)
        tables[part] = ResultTable(table.time, table.columns)
    return tables


def total(values: Array) -> float | None:
    """The sum of the known values; None if there is none."""
    known = values[~np.isnan(values)]
    return float(known.sum()) if len(known) else None


def amount(values: Array) -> float:
    """The total of something that is zero where it has no value."""
    return total(values) or 0.0


def add_up(values: Iterable[float | None]) -> float | None:
    """The sum of the figures that are known; None if there is none."""
    known = [value for value in values if value is not None]
    return sum(known) if known else None


def ratio(above: Array, below: Array) -> float | None:
    """One total over another, in the rows where both are known."""
    both = ~np.isnan(above + below)
    divisor = below[both].sum()
    return float(above[both].sum() / divisor) if divisor > 0 else None


def mean(values: Array, weights: Array) -> float | None:
    """The weighted mean over the rows in which value and weight are known."""
    return ratio(values * weights, weights)


def extent(whole: Table) -> tuple[int, int]:
    """From the start of a station's first interval to the end of its last."""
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
