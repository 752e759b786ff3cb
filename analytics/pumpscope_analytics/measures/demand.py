"""The demand charge: a price on each month's highest mean power."""

from datetime import date

import numpy as np

from pumpscope.display import Display, day_start, local_time, percent, with_unit
from pumpscope.readings import HOUR, SECOND, Array, Table
from pumpscope.station import Station
from pumpscope_analytics.measures.records import Demand, DemandMonth
from pumpscope_analytics.prices import local_times
from pumpscope_analytics.summary.sums import extent


def _months(station: Station, whole: Table, kwh: Array) -> list[DemandMonth]:
    tariff, zone = station.tariff, station.tzinfo
    known = ~np.isnan(kwh)
    if tariff.demand_charge is None or not known.any():
        return []
    step, time = round(tariff.demand_interval * SECOND), whole.time[known]
    # Intervals begin on the station's clock, which may be half an hour off UTC's.
    starts, places = np.unique(time - local_times(time, zone) % step, return_inverse=True)
    power = np.bincount(places, kwh[known]) * HOUR / step
    begin, end = extent(whole)
    month, months = local_time(begin, zone).date().replace(day=1), []
    while (first := day_start(month, zone)) < end:
        following = date(month.year + month.month // 12, month.month % 12 + 1, 1)
        last = day_start(following, zone)
        if len(inside := np.flatnonzero((starts >= first) & (starts < last))):
            peak = inside[np.argmax(power[inside])]
            share = (min(last, end) - max(first, begin)) / (last - first)
            months.append(
                DemandMonth(
                    month=f"{month:%Y-%m}",
                    peak_kw=power[peak],
                    peak_start=local_time(starts[peak], zone).isoformat(),
                    share=share,
                    cost=max(power[peak], 0.0) * tariff.demand_charge * share,
                )
            )
        month = following
    return months


def demand_cost(station: Station, whole: Table, kwh: Array) -> float | None:
    """The charge if each of the station's spells had used `kwh`."""
    months = _months(station, whole, kwh)
    return sum(month.cost for month in months) if months else None


def demand_of(station: Station, whole: Table, display: Display) -> Demand | None:
    months = _months(station, whole, whole["energy_kwh"])
    if not months:
        return None
    cost, peak = sum(month.cost for month in months), max(month.peak_kw for month in months)
    text = (
        f"The demand charge is {display.money(cost)}, on top of the energy's cost. The highest mean power over "
        f"{station.tariff.demand_interval / 60:g} minutes was {with_unit(peak, 'kW')}."
    )
    if partial := [f"{percent(month.share)} of {month.month}" for month in months if month.share < 1 - 1e-9]:
        text += f" It is pro-rated to {' and '.join(partial)}; the whole month's peak may be higher."
    return Demand(cost=cost, peak_kw=peak, pro_rated=bool(partial), months=months, text=text)
