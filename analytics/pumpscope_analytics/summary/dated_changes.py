"""Totals of a period in which the station changed, each part counted as the station then stood."""

from collections.abc import Sequence
from dataclasses import dataclass

from pumpscope.readings import WHOLE_STATION, Results
from pumpscope.station import Station
from pumpscope_analytics.plant import Plant
from pumpscope_analytics.summary.ranges import half_widths
from pumpscope_analytics.summary.tables import amount
from pumpscope_analytics.summary.tables import extent as extent


@dataclass(frozen=True, eq=False)
class Subperiod:
    """A part of the period between two dated changes, with the station as it then stood."""

    station: Station
    start: int
    end: int
    results: Results


def subperiods_of(station: Station, results: Results) -> list[Subperiod]:
    """`results` must be complete. Those after the last part that has any readings are left out."""
    parts = [
        Subperiod(then, start, end, {name: results[name].between(start, end) for name in (*then.pumps, WHOLE_STATION)})
        for then, start, end in station.stretches(*extent(results[WHOLE_STATION]))
    ]
    while parts[1:] and not amount(parts[-1].results[WHOLE_STATION]["hours"]):
        parts.pop()
    return parts


def with_every_pump(parts: Sequence[Subperiod]) -> Station:
    """The last part's station, with the pumps that were taken out before it."""
    if not parts[1:]:
        return parts[0].station
    update = {
        key: {name: value for part in parts for name, value in getattr(part.station, key).items()}
        for key in ("pumps", "models")
    }
    return parts[-1].station.model_copy(update=update)


def summed_widths(parts: Sequence[Subperiod]) -> dict[str, dict[str, float]]:
    """A meter errs alike before and after a change, so the parts' errors add up in full."""
    widths: dict[str, dict[str, float]] = {}
    for part in (part for part in parts if len(part.results[WHOLE_STATION])):
        for name, own in half_widths(Plant.of(part.station), part.results).items():
            for figure, width in own.items():
                widths.setdefault(name, {})[figure] = widths.get(name, {}).get(figure, 0.0) + width
    return widths


def co2_of(parts: Sequence[Subperiod]) -> float | None:
    """The energy's CO₂ in kg; None unless every part has an emission factor."""
    total = 0.0
    for part in parts:
        if (factor := part.station.tariff.co2_kg_per_kwh) is None:
            return None
        total += factor * amount(part.results[WHOLE_STATION]["energy_kwh"])
    return total
