"""Whether a value of some stored results rests on estimates."""

import numpy as np

from pumpscope.readings import WHOLE_STATION, Results
from pumpscope_analytics.operation.estimates import MEASURED, Method
from pumpscope_analytics.plant import Plant
from pumpscope_analytics.summary.sums import amount
from pumpscope_dashboards.api.quantities import PUMP_QUANTITIES, STATION_QUANTITIES

BY_METHOD = {"flow": "volume_by_{}_m3", "power": "energy_by_{}_kwh", "head": "head_by_{}_hours"}
_GUESSES = {
    source: [pattern.format(method.name.lower()) for method in Method if method and method not in MEASURED]
    for source, pattern in BY_METHOD.items()
}
_TOTALS = {"flow": "volume_m3", "power": "energy_kwh", "head": "steady_hours"}
_METERED = {"flow": "volume_by_meter_m3", "power": "energy_by_meter_kwh"}


def _rests_on(part: str, column: str) -> tuple[str, ...]:
    quantity = (STATION_QUANTITIES if part == WHOLE_STATION else PUMP_QUANTITIES).get(column)
    return quantity.rests_on if quantity else ()


def needed_to_judge(part: str, column: str) -> set[str]:
    """The result columns that `is_estimate` reads."""
    sources = [source for source in _rests_on(part, column) if source in _GUESSES]
    return {name for source in sources for name in (*_GUESSES[source], _TOTALS[source], _METERED.get(source, ""))}


def is_estimate(plant: Plant, results: Results, part: str, column: str) -> bool:
    return any(_filled_in(plant, results, part, source) for source in _rests_on(part, column))


def _filled_in(plant: Plant, results: Results, part: str, source: str) -> bool:
    """As in the summary: for over 2 % of it."""
    names = list(plant.pumps) if part == WHOLE_STATION else [part]
    if source == "motor":
        return any(plant.pumps[name].motor.assumed for name in names)
    if source == "level":
        return "level" not in plant.station.signals
    metered = results[WHOLE_STATION].columns.get(_METERED.get(source, "")) if part == WHOLE_STATION else None
    rows = slice(None) if metered is None else np.isnan(metered)
    tables = [results[name] for name in names]
    guessed = sum(amount(table[name][rows]) for table in tables for name in _GUESSES[source] if name in table.columns)
    return guessed > 0 and guessed > 0.02 * sum(amount(table[_TOTALS[source]]) for table in tables)
