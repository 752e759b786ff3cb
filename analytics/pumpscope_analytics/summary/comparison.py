"""The period day by day, and held against a month and a year before."""

from calendar import monthrange
from collections.abc import Callable
from datetime import datetime
from typing import TypeAlias
from zoneinfo import ZoneInfo

import numpy as np

from pumpscope.display import local_time
from pumpscope.readings import DAY, HOUR, SECOND, WHOLE_STATION, Array, Results
from pumpscope.results import ResultTable
from pumpscope_analytics.summary.completeness import (
    in_full,
    like_for_like,
    pump_tables,
    pumping_hours,
    ratio_if_mostly_known,
)
from pumpscope_analytics.summary.model import Figures
from pumpscope_analytics.summary.period_model import Comparison, Day, Earlier, Period, Rates, Stretch
from pumpscope_analytics.summary.tables import amount, by_days, ratio, total

LEAST_COVERAGE = 0.8
"""A rate that is known for less of its stretch is not compared."""
COLUMNS = (
    *("hours", "energy_kwh", "volume_m3", "cost", "unpriced_kwh"),
    *("unknown_power_hours", "unknown_flow_hours", "unknown_state_hours"),
    *("energy_by_meter_kwh", "volume_by_meter_m3"),
)
"""All that a comparison needs of the results."""

Read: TypeAlias = Callable[[int, int], Results]


def daily(results: Results, figures: Figures, zone: ZoneInfo) -> list[Day]:
    """What is unknown of the whole period, in `figures`, is unknown of each day too."""
    whole = results[WHOLE_STATION]
    energy = np.where(like_for_like(whole, pump_tables(results)), whole["energy_kwh"], np.nan)
    pumping = pumping_hours(whole, pump_tables(results))
    lines = {line: whole[f"{line}_kwh"] for line, kwh in figures.ledger_kwh.items() if kwh is not None}
    totals = {key: whole[key] for key in ("energy_kwh", "volume_m3", "cost")}
    return [
        Day(
            day=day,
            covered_hours=amount(whole["hours"][rows]),
            **{key: None if getattr(figures, key) is None else total(column[rows]) for key, column in totals.items()},
            kwh_per_m3=None
            if figures.kwh_per_m3 is None
            else ratio_if_mostly_known(energy[rows], whole["volume_m3"][rows], pumping[rows]),
            ledger_kwh={line: kwh for line, column in lines.items() if (kwh := total(column[rows])) is not None},
        )
        for day, rows in by_days(whole, zone)
    ]


def months_later(moment: datetime, months: int) -> datetime:
    """The same time on the clock and, where that month has it, the same day."""
    year, month = divmod(moment.year * 12 + moment.month - 1 + months, 12)
    return moment.replace(year=year, month=month + 1, day=min(moment.day, monthrange(year, month + 1)[1]))


def _millis(moment: datetime) -> int:
    return round(moment.timestamp() * SECOND)


def _stretch(read: Read, start: datetime, end: datetime) -> Stretch:
    first, last = _millis(start), _millis(end)
    results = {WHOLE_STATION: ResultTable.join([]), **read(first, last)}
    whole, pumps = results[WHOLE_STATION], pump_tables(results)
    energy = np.where(in_full(whole, pumps, "power"), whole["energy_kwh"], np.nan)
    volume = np.where(in_full(whole, pumps, "flow"), whole["volume_m3"], np.nan)
    hours, cost = whole["hours"], np.where(np.isnan(energy) | (whole["unpriced_kwh"] > 0), np.nan, whole["cost"])

    def rate(above: Array, below: Array) -> float | None:
        known = amount(hours[~np.isnan(above + below)])
        return ratio(above, below) if known >= LEAST_COVERAGE * max(last - first, DAY) / HOUR else None

    rates = Rates(
        kwh_per_day=rate(energy, hours / 24),
        cost_per_day=rate(cost, hours / 24),
        m3_per_day=rate(volume, hours / 24),
        kwh_per_m3=rate(energy, volume),
    )
    return Stretch(start=start, end=end, covered_hours=amount(hours), rates=rates)


def _current(read: Read, period: Period, zone: ZoneInfo) -> Stretch:
    start, end = period.start.astimezone(zone), period.end.astimezone(zone)
    if period.hours <= 31 * 24 + 1:
        return _stretch(read, start, end)
    month = local_time(_millis(end) - 1, zone).replace(day=1, hour=0, minute=0, second=0, microsecond=0)
    last, before = (_stretch(read, months_later(month, -back), months_later(month, 1 - back)) for back in (0, 1))
    if last.coverage >= LEAST_COVERAGE or before.coverage >= LEAST_COVERAGE:
        return last if last.coverage >= LEAST_COVERAGE else before
    return _stretch(read, month, end)


def compare(read: Read, period: Period, zone: ZoneInfo) -> Comparison:
    """`read` gives the results of any range, with at least `COLUMNS`."""
    current = _current(read, period, zone)

    def earlier(months: int) -> Earlier:
        start, end = months_later(current.start, -months), min(months_later(current.end, -months), current.start)
        then = _stretch(read, start, end)
        # Spot prices can make a cost negative, and a share of that says nothing.
        change = {
            key: now / before - 1
            for (key, now), (_, before) in zip(current.rates, then.rates, strict=True)
            if now is not None and before is not None and before > 0
        }
        return Earlier(**dict(then), change=Rates(**change))

    return Comparison(current=current, last_month=earlier(1), last_year=earlier(12))
