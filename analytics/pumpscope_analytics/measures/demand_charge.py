"""The demand charge: a price on each month's highest mean power."""

from collections.abc import Sequence
from datetime import date

import numpy as np

from pumpscope.display import Display, day_start, local_time, percent, with_unit
from pumpscope.readings import HOUR, SECOND, Array, Table
from pumpscope.station import Station
from pumpscope_analytics.intervals.prices import local_times
from pumpscope_analytics.summary.dated_changes import Subperiod
from pumpscope_analytics.summary.savings_model import Demand, DemandMonth
from pumpscope_analytics.summary.tables import extent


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
    """The charge if each of the station's intervals had used `kwh`."""
    months = _months(station, whole, kwh)
    return sum(month.cost for month in months) if months else None


def demand_of(station: Station, whole: Table, display: Display) -> Demand | None:
    """The demand charge of the metered energy, or None if the tariff has none."""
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


def demand_over(parts: Sequence[Subperiod], whole: Table, display: Display) -> Demand | None:
    """The demand charge over a period in which the tariff may have changed.

    A month has one peak, and each rate counts for the share of the month in which it applied.
    """
    charged = [part.station for part in parts if part.station.tariff.demand_charge is not None]
    demand = demand_of(charged[-1], whole, display) if charged else None
    if demand is None or len({part.station.tariff.demand_charge for part in parts}) == 1:
        return demand
    months, zone = [], charged[-1].tzinfo
    for month in demand.months:
        year, number = map(int, month.month.split("-"))
        first, last = (day_start(date(year + n // 12, n % 12 + 1, 1), zone) for n in (number - 1, number))
        charge = sum(
            (part.station.tariff.demand_charge or 0.0) * max(min(part.end, last) - max(part.start, first), 0)
            for part in parts
        )
        months.append(month.model_copy(update={"cost": max(month.peak_kw, 0.0) * charge / (last - first)}))
    cost = sum(month.cost for month in months)
    text = (
        f"The demand charge is {display.money(cost)}, on top of the energy's cost. The highest mean power was "
        f"{with_unit(demand.peak_kw, 'kW')}. The charge changed, and each rate counts for its own days in the period."
    )
    return demand.model_copy(update={"cost": cost, "months": months, "text": text})
