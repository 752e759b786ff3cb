"""Whether a value of some stored results rests on estimates."""

import numpy as np

from pumpscope.readings import WHOLE_STATION, Results
from pumpscope.results import BY_METHOD, MEASURED, NEGLIGIBLE_SHARE, RUNNING_METHODS, Method
from pumpscope_analytics.snapshot import Plant
from pumpscope_analytics.summary import amount
from pumpscope_dashboards.api.quantities import PUMP_QUANTITIES, STATION_QUANTITIES

_GUESSES = {
    source: [names.of(method) for method in RUNNING_METHODS if method not in MEASURED]
    for source, names in BY_METHOD.items()
}
_METERED = {source: BY_METHOD[source].of(Method.METER) for source in ("flow", "power")}


def _rests_on(part: str, column: str) -> tuple[str, ...]:
    quantity = (STATION_QUANTITIES if part == WHOLE_STATION else PUMP_QUANTITIES).get(column)
    return quantity.rests_on if quantity else ()


def needed_to_judge(part: str, column: str) -> set[str]:
    """The result columns that `is_estimate` reads."""
    sources = [source for source in _rests_on(part, column) if source in _GUESSES]
    metered = {_METERED[source] for source in sources if source in _METERED}
    return metered | {name for source in sources for name in (*_GUESSES[source], BY_METHOD[source].total)}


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
    return guessed > 0 and guessed > NEGLIGIBLE_SHARE * sum(amount(table[BY_METHOD[source].total]) for table in tables)
