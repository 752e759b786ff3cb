"""Totals of a period in which the station changed, each part counted as the station then stood."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pumpscope.readings import WHOLE_STATION, Results
from pumpscope.results import ResultTable
from pumpscope.station import Station
from pumpscope.station.devices import PROTOCOLS
from pumpscope.station.signals import WATCHED_ONLY
from pumpscope_analytics.intervals.prices import prices
from pumpscope_analytics.plant import Plant
from pumpscope_analytics.summary.ranges import half_widths
from pumpscope_analytics.summary.tables import amount
from pumpscope_analytics.summary.tables import extent as extent

_SHORTEST_DAY = 22.5
"""In hours: the day on which the clocks go forward, less a reading or two."""


@dataclass(frozen=True, eq=False)
class Subperiod:
    """A part of the period between two dated changes, with the station as it then stood."""

    station: Station
    start: int
    end: int
    results: Results
    spans_tariffs: bool = False
    """Whether some of its rows were priced by an earlier tariff than its station's."""

    @property
    def is_under_a_day(self) -> bool:
        return amount(self.results[WHOLE_STATION]["hours"]) < _SHORTEST_DAY

    def at_its_tariff(self) -> Results:
        """Its results, with every row priced by its station's tariff."""
        if not self.spans_tariffs:
            return self.results
        repriced = {}
        for name, table in self.results.items():
            price, energy = prices(self.station, table.time, None), table["energy_kwh"]
            paid = {"price": price, "cost": energy * price, "unpriced_kwh": np.where(np.isnan(price), energy, 0.0)}
            repriced[name] = ResultTable(table.time, {**table.columns, **paid})
        return repriced


def subperiods_of(station: Station, results: Results) -> list[Subperiod]:
    """The parts to judge the plant on. `results` must be complete.

    A new tariff with under a day of readings begins no part, since the pumps are the same as before it.
    """
    parts = parts_between_changes(station, results)
    while parts[1:] and parts[-1].is_under_a_day and _only_the_tariff_changed(*parts[-2:]):
        last, start = parts.pop(), parts.pop().start
        joined = {name: results[name].between(start, last.end) for name in last.results}
        parts.append(replace(last, start=start, results=joined, spans_tariffs=True))
    return parts


def _only_the_tariff_changed(before: Subperiod, after: Subperiod) -> bool:
    """False also where a signal gives the price, since results cannot then be priced again."""
    return (
        "price" not in after.station.signals
        and not any(
            era.note and era.start == after.start and not _of_the_tariff(era.keys) for era in after.station.eras
        )
        and _same_plant(before.station.model_copy(update={"tariff": after.station.tariff}), after.station)
    )


def _of_the_tariff(keys: Sequence[str]) -> bool:
    return bool(keys) and all(key.partition(".")[0] == "tariff" for key in keys)


def parts_between_changes(station: Station, results: Results) -> list[Subperiod]:
    """`results` must be complete. Those after the last part that has any readings are left out."""
    noted = {era.start for era in station.eras if era.note}
    stretches: list[tuple[Station, int, int]] = []
    for then, start, end in station.stretches(*extent(results[WHOLE_STATION])):
        if stretches and start not in noted and _same_plant(stretches[-1][0], then):
            start = stretches.pop()[1]
        stretches.append((then, start, end))
    parts = [
        Subperiod(then, start, end, {name: results[name].between(start, end) for name in (*then.pumps, WHOLE_STATION)})
        for then, start, end in stretches
    ]
    while parts[1:] and not amount(parts[-1].results[WHOLE_STATION]["hours"]):
        parts.pop()
    return parts


def _same_plant(before: Station, after: Station) -> bool:
    """Whether a change is only to alarms, names, wiring or `[measures]`, and so no reason to judge on fewer readings.

    A new tag is another instrument, unless the old one is among its `former_tags`.
    """
    tags = {channel.key: set(channel.signal.tags) for channel in after.channels()}
    kept = all(set(one.signal.tags) <= tags[one.key] for one in before.channels() if one.key in tags)
    return kept and _plant_keys(before) == _plant_keys(after)


def _plant_keys(station: Station) -> dict[str, Any]:
    keys = station.model_dump(exclude={"name", "units", "alarms", "inspections", "devices", "measures"})
    for owner in (keys, *keys["pumps"].values()):
        owner.update(name=None, alarms=None)
        owner["signals"] = {
            role: signal | dict.fromkeys(("tag", "former_tags", "sum", "alarms", *PROTOCOLS))
            for role, signal in owner["signals"].items()
            if not role.startswith(WATCHED_ONLY)
        }
    return keys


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
