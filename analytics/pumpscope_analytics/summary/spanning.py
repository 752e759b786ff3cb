"""Totals of a period in which the station changed, each part counted as the station then stood."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

from pumpscope.display import Display, day_start, with_unit
from pumpscope.readings import WHOLE_STATION, Results, Table
from pumpscope.station import Station
from pumpscope_analytics.measures.records import Demand
from pumpscope_analytics.plant import Plant
from pumpscope_analytics.summary.ranges import half_widths
from pumpscope_analytics.summary.sums import amount
from pumpscope_analytics.summary.sums import extent as extent


@dataclass(frozen=True, eq=False)
class Part:
    station: Station
    start: int
    end: int
    results: Results


def parts_of(station: Station, results: Results) -> list[Part]:
    """`results` must be complete. Those after the last part that has any readings are left out."""
    parts = [
        Part(then, start, end, {name: results[name].between(start, end) for name in (*then.pumps, WHOLE_STATION)})
        for then, start, end in station.stretches(*extent(results[WHOLE_STATION]))
    ]
    while parts[1:] and not amount(parts[-1].results[WHOLE_STATION]["hours"]):
        parts.pop()
    return parts


def with_every_pump(parts: Sequence[Part]) -> Station:
    """The last part's station, with the pumps that were taken out before it."""
    if not parts[1:]:
        return parts[0].station
    update = {
        key: {name: value for part in parts for name, value in getattr(part.station, key).items()}
        for key in ("pumps", "models")
    }
    return parts[-1].station.model_copy(update=update)


def summed_widths(parts: Sequence[Part]) -> dict[str, dict[str, float]]:
    """A meter errs alike before and after a change, so the parts' errors add up in full."""
    widths: dict[str, dict[str, float]] = {}
    for part in (part for part in parts if len(part.results[WHOLE_STATION])):
        for name, own in half_widths(Plant.of(part.station), part.results).items():
            for figure, width in own.items():
                widths.setdefault(name, {})[figure] = widths.get(name, {}).get(figure, 0.0) + width
    return widths


def co2_of(parts: Sequence[Part]) -> float | None:
    total = 0.0
    for part in parts:
        if (factor := part.station.tariff.co2_kg_per_kwh) is None:
            return None
        total += factor * amount(part.results[WHOLE_STATION]["energy_kwh"])
    return total


def demand_over(parts: Sequence[Part], whole: Table, display: Display) -> Demand | None:
    """A month has one peak, and each charge counts for the share of the month in which it held."""
    # The measures rest on this package's records, so they cannot be imported before it is.
    from pumpscope_analytics.measures.demand import demand_of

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
