"""95 % ranges on the totals and the ledger.

What matters over a period is bias, not noise. So the physics is run again on the intervals' mean signals, once for each
thing that may be off, and the changes are added in quadrature. docs/explanation/methods.md tables the errors.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import TypeAlias, TypeVar

import numpy as np

from pumpscope.hydraulics.curves import PumpCurve
from pumpscope.readings import WHOLE_STATION, Array, Mask, Results, Table
from pumpscope.results import LEDGER_KEYS
from pumpscope.station import Channel
from pumpscope_analytics.intervals.replay import observed_from, plausible_intervals
from pumpscope_analytics.observed import Observed, PumpObserved
from pumpscope_analytics.operation.power import TYPICAL_POWER_FACTOR, station_power
from pumpscope_analytics.operation.station import Operation, operate
from pumpscope_analytics.plant import Plant, PumpSet
from pumpscope_analytics.summary.tables import ratio
from pumpscope_analytics.unknowns import add_known, or_zero

Key = TypeVar("Key")
Trial: TypeAlias = tuple[Plant, Observed]
HalfWidths: TypeAlias = Mapping[str, Mapping[str, float]]
"""By pump or `WHOLE_STATION`, then by ledger line or "energy", "volume" or "cost". NaN where none can be given."""

# Half-widths at 95 %: a share of the reading, and an amount in SI.
SIGNAL_ERRORS: dict[str, tuple[float, float]] = {
    **dict.fromkeys(("flow", "volume", "current", "valve_loss", "motive_flow", "condenser_pressure"), (0.02, 0.0)),
    **dict.fromkeys(("power", "energy", "head", "booster_power"), (0.015, 0.0)),
    **dict.fromkeys(("suction_pressure", "discharge_pressure", "header_pressure"), (0.01, 1000.0)),
    "critical_pressure": (0.01, 1000.0),
    **dict.fromkeys(("level", "outlet_level"), (0.0, 0.05)),
    "speed": (0.005, 0.0),
    "voltage": (0.01, 0.0),
    "power_factor": (0.02, 0.0),
    "valve_position": (0.0, -0.02),
}
CURVE_ERROR, TYPICAL_CURVE_ERROR = 0.05, 0.12
CURVE_SLOPE_ERROR = 0.14
"""A curve's further error, as a share, for each share by which the flow differs from that of the best point."""
_CURVE_READING_ERROR = 0.005
"""Of the efficiency between the few points at which the station file gives a curve."""
MOTOR_ERROR, ASSUMED_MOTOR_ERROR = 0.01, 0.05
FRICTION_ERROR = 0.25
DRAWDOWN_ERROR = 0.04
FIXED_LEVEL_ERROR = 0.1
UNKNOWN_ELEVATION_ERROR = 1.5
"""In m, of a gauge that is taken to be level with another. Gauges in one room are within a person's reach."""
_RECIRCULATION_ERROR = 0.2
"""It is the difference of two flows some five to ten times its size, each known to 2 % or so."""
POWER_FACTOR_ERROR, _VOLTAGE_ERROR, _SIZE_ERROR = 0.08, 0.03, 0.3

STEP = 0.5
"""Each trial moves one standard deviation or so, where the physics is nearer to linear than at the range's end."""
_MOST_INTERVALS, _PUMP_ROWS_AT_ONCE = 1000, 40_000
_LEAST_TRUSTED = 0.25
_COLUMNS = {"volume": "volume_m3", "cost": "cost"}


def half_widths(plant: Plant, results: Results) -> HalfWidths:
    """Half the width of each total's and each ledger line's 95 % range."""
    trusted = plausible_intervals(results)
    rows = np.flatnonzero(trusted)
    if not len(rows):
        return {}
    weight = max(len(rows) / _MOST_INTERVALS, 1.0)
    if weight > 1:
        rows = np.sort(np.random.default_rng(0).choice(rows, _MOST_INTERVALS, replace=False))
    observed = observed_from(plant, results, rows)
    price, hours = results[WHOLE_STATION]["price"][rows], observed.seconds * weight / 3600
    base = _rates(operate(plant, observed, check_plausibility=False), price)
    squares, unchanged = dict.fromkeys(base, 0.0), np.array(list(base.values()))
    for _, rates in run_trials(plant, observed, partial(_rates, price=price)):
        changes = or_zero(np.array([rates[key] for key in base]) - unchanged) @ hours
        for key, change in zip(base, changes.tolist(), strict=True):
            squares[key] += (change / STEP) ** 2
    for part in (part for part, figure in base if figure == "off_design"):
        judged = base[part, "energy"] * ~np.isnan(base[part, "off_design"])
        squares[part, "off_design"] += float(_CURVE_READING_ERROR * np.nansum(judged * hours)) ** 2
    widths: dict[str, dict[str, float]] = {part: {} for part, _ in base}
    for (part, figure), square in squares.items():
        widths[part][figure] = square**0.5 * _to_all_intervals(results[part], figure, trusted)
    return widths


def _to_all_intervals(table: Table, figure: str, trusted: Mask) -> float:
    """Intervals in doubt are not tried, but count in the totals and err no less. NaN if they are most of a figure."""
    if trusted.all() or figure == "unexplained":
        return 1.0
    sizes = np.abs(table[_COLUMNS.get(figure, f"{figure}_kwh")])
    share = ratio(sizes * trusted, sizes)
    return 1.0 if share is None else 1 / share if share >= _LEAST_TRUSTED else np.nan


def _rates(whole: Operation, price: Array) -> dict[tuple[str, str], Array]:
    """What each figure grows by in an hour of each row. `price` repeats, where the rows are those of several trials."""
    observed, price, rates = whole.observed, np.resize(price, len(whole.observed)), {}
    for name, pump in whole.pumps.items():
        rates[name, "energy"], rates[name, "volume"] = pump.power.value / 1e3, pump.flow.value * 3600
        rates |= {(name, line): pump.on_all_rows(watts) / 1e3 for line, watts in pump.points.ledger.items()}
    pumps = [name for name, pump in whole.pumps.items() if not pump.points.generating]
    for figure in ("energy", "volume", *LEDGER_KEYS):
        known = [rates[name, figure] for name in pumps if (name, figure) in rates]
        rates[WHOLE_STATION, figure] = add_known(known, len(observed))
    rates[WHOLE_STATION, "volume"] = np.where(np.isnan(whole.flow), rates[WHOLE_STATION, "volume"], whole.flow * 3600)
    if (meter := station_power(observed)) is not None:
        if not whole.pumps:
            rates[WHOLE_STATION, "lift"] = (
                whole.conditions.water.weight * whole.flow * whole.conditions.static_head / 1e3
            )
        rates[WHOLE_STATION, "energy"] = meter / 1e3
    return rates | {(part, "cost"): rates[part, "energy"] * price for part in (*whole.pumps, WHOLE_STATION)}


def run_trials(
    plant: Plant, observed: Observed, figures: Callable[[Operation], Mapping[Key, Array]]
) -> Iterator[tuple[Plant, dict[Key, Array]]]:
    """Each trial's plant, and the `figures` of its operation, which must have an entry for each row.

    A run costs much the same however few its rows, so trials that differ only in their signals share one.
    """
    rows = len(observed)
    most = max(_PUMP_ROWS_AT_ONCE // (rows * max(len(plant.pumps), 1)), 1)
    waiting: list[Trial] = []
    for trial in chain(trials(plant, observed), [None]):
        if waiting and (trial is None or trial[0] is not waiting[0][0] or len(waiting) == most):
            own_plant, joined = waiting[0][0], _joined([one for _, one in waiting])
            found = figures(operate(own_plant, joined, check_plausibility=False))
            for first in range(0, len(joined), rows):
                yield own_plant, {key: values[first : first + rows] for key, values in found.items()}
            waiting = []
        waiting += [trial] if trial else []


def _joined(parts: Sequence[Observed]) -> Observed:
    """One after another, some copies of the same rows that differ only in their signals."""

    def signals(each: Sequence[Observed | PumpObserved]) -> dict[str, Array]:
        return {role: np.concatenate([one.signals[role] for one in each]) for role in each[0].signals}

    if len(parts) == 1:
        return parts[0]
    whole = parts[0].rows(np.tile(np.arange(len(parts[0])), len(parts)))
    pumps = {
        name: replace(seen, signals=signals([part.pumps[name] for part in parts])) for name, seen in whole.pumps.items()
    }
    return replace(whole, signals=signals(parts), pumps=pumps)


def trials(plant: Plant, observed: Observed) -> Iterator[Trial]:
    """The plant and its signals, with each source of error in turn off by `STEP` of its half-width."""
    station = plant.station
    plant = replace(plant, as_designed=plant)
    for tag in dict.fromkeys(channel.signal.tag for channel in station.channels() if channel.role in SIGNAL_ERRORS):
        yield plant, _with_bias(observed, [channel for channel in station.channels() if channel.signal.tag == tag])
    if any("drawdown" in seen.signals or "recent_drawdown" in seen.signals for seen in observed.pumps.values()):
        factors = dict.fromkeys(("drawdown", "recent_drawdown"), 1 + DRAWDOWN_ERROR * STEP)
        yield plant, _scaled(observed, dict.fromkeys(observed.pumps, factors))
    for role in ("fitted_flow", "fitted_head"):
        errors = {name: seen.signals.get(f"{role}_error") for name, seen in observed.pumps.items()}
        if any(error is not None for error in errors.values()):
            off = {
                name: {} if error is None else {role: 1 + STEP * error / observed.pumps[name].signals[role]}
                for name, error in errors.items()
            }
            yield plant, _scaled(observed, off)
    if "recirculation" in observed.signals:
        more = observed.signals["recirculation"] * (1 + STEP * _RECIRCULATION_ERROR)
        yield plant, replace(observed, signals={**observed.signals, "recirculation": more})
    for side in ("source", "outlet"):
        if (level := getattr(station, side).level) is not None:
            moved = getattr(station, side).model_copy(update={"level": level + FIXED_LEVEL_ERROR * STEP})
            yield replace(plant, station=station.model_copy(update={side: moved})), observed
    if (stop := station.control.stop) is not None and station.control.start:
        # Where the level is unknown it is taken midway between the marks, and may be off by a third of their band.
        moved_marks = station.control.model_copy(
            update={"stop": stop + STEP * (station.control.start[-1] - stop) * 2 / 3}
        )
        yield replace(plant, station=station.model_copy(update={"control": moved_marks})), observed
    if plant.takes_gauges_as_level:
        higher = observed.signals["header_pressure"] + STEP * UNKNOWN_ELEVATION_ERROR * plant.water().weight
        yield plant, replace(observed, signals={**observed.signals, "header_pressure": higher})
    rougher = 1 + FRICTION_ERROR * STEP
    pumps = {name: replace(pump_set, friction_factor=rougher) for name, pump_set in plant.pumps.items()}
    yield replace(plant, pumps=pumps, friction_factor=rougher), observed

    # Pumps of one model err alike in part: half of the variance is the model's, and half each pump's own.
    models = {pump_set.pump.model for pump_set in plant.pumps.values()}
    groups = [
        [name for name, pump_set in plant.pumps.items() if pump_set.pump.model == model]
        for model in sorted(models, key=str)
    ]
    for names in [*groups, *([name] for name in plant.pumps)]:
        for changed in zip(*(_pump_trials(plant.pumps[name], STEP * 0.5**0.5) for name in names), strict=True):
            if any(changed):
                altered = {name: pump_set for name, pump_set in zip(names, changed, strict=True) if pump_set}
                yield replace(plant, pumps={**plant.pumps, **altered}), observed


def _pump_trials(pump_set: PumpSet, step: float) -> Iterator[PumpSet | None]:
    curve, model, signals = pump_set.curve, pump_set.model, pump_set.pump.signals
    error = step * (TYPICAL_CURVE_ERROR if curve and curve.typical else CURVE_ERROR)
    yield replace(pump_set, curve=curve.scaled(head=1 + error)) if curve else None
    yield replace(pump_set, curve=curve.scaled(efficiency=1 - error)) if curve else None
    yield replace(pump_set, curve=_tilted(curve, step * CURVE_SLOPE_ERROR)) if curve else None
    motor_error = ASSUMED_MOTOR_ERROR if pump_set.motor.assumed else MOTOR_ERROR
    yield replace(pump_set, motor=pump_set.motor.scaled(1 - step * motor_error))
    yield None if curve else replace(pump_set, size=1 + step * _SIZE_ERROR)
    factor = (model.power_factor or TYPICAL_POWER_FACTOR) * (1 + step * POWER_FACTOR_ERROR)
    voltage = model.voltage and model.voltage * (1 + step * _VOLTAGE_ERROR)
    for update in ({"power_factor": factor}, {"voltage": voltage}):
        yield replace(pump_set, model=model.model_copy(update=update)) if "current" in signals else None


def _tilted(curve: PumpCurve, slope: float) -> PumpCurve:
    """The curve with the same best point and efficiencies, whose head falls more steeply."""
    factor = 1 - slope * np.nan_to_num(curve.flows / curve.best_flow - 1)
    return replace(curve, heads=curve.heads * factor, powers=None if curve.powers is None else curve.powers * factor)


def _with_bias(observed: Observed, channels: list[Channel]) -> Observed:
    signals, pumps = dict(observed.signals), dict(observed.pumps)
    for channel in channels:
        share, offset = SIGNAL_ERRORS.get(channel.role, (0.0, 0.0))
        if channel.signal.accuracy is not None:
            share, offset = channel.signal.accuracy, 0.0
        among = signals if channel.pump is None else dict(pumps[channel.pump].signals)
        value = among[channel.role]
        among[channel.role] = value + STEP * (share * np.abs(value) + offset)
        if channel.pump is not None:
            pumps[channel.pump] = replace(pumps[channel.pump], signals=among)
    return replace(observed, signals=signals, pumps=pumps)


def _scaled(observed: Observed, factors: Mapping[str, Mapping[str, Array | float]]) -> Observed:
    pumps = {
        name: replace(
            seen, signals={role: value * factors[name].get(role, 1.0) for role, value in seen.signals.items()}
        )
        for name, seen in observed.pumps.items()
    }
    return replace(observed, pumps=pumps)
