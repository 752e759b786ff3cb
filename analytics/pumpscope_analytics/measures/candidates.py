"""The hydraulic measures that may suit a station. Each function gives a `Candidate`, or raises Declined."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from pumpscope.display import percent, with_unit
from pumpscope.station.measures import Outlay
from pumpscope_analytics.measures.economics import LIFE_YEARS, Declined
from pumpscope_analytics.measures.model.solver import AS_IT_IS, MeasureScenario
from pumpscope_analytics.measures.model.station_model import StationModel
from pumpscope_analytics.summary.model import Summary
from pumpscope_analytics.summary.savings_model import Kind

_NOTABLE = 0.05
"""As a share of the energy, of the run hours, or of the mains' resistance."""
_SHORTFALL = 0.002
"""The share of the hours in which a trimmed station may fall short, since a start's surge can pass for a duty."""


@dataclass(frozen=True)
class Candidate:
    kind: Kind
    pumps: list[str]
    scenario: MeasureScenario
    investment: float | None
    life: float

    @classmethod
    def of(cls, kind: Kind, pumps: list[str], scenario: MeasureScenario, outlay: Outlay) -> "Candidate":
        return cls(kind, pumps, scenario, outlay.cost_of(pumps), outlay.life_years or LIFE_YEARS[kind])


def considered(summary: Summary) -> Iterator[tuple[Kind, list[str], Callable[[StationModel], Candidate]]]:
    """Every hydraulic measure, with the pumps that it is known beforehand to concern. Drives come first."""
    yield "vfd", [], _drives
    yield "trim", [], _trim
    yield "staging", [], _staging
    worn = [name for name, pump in summary.pumps.items() if pump.condition and pump.condition.degraded]
    for pumps in [[name] for name in worn] or [[]]:
        yield "overhaul", pumps, partial(_overhaul, pumps)
    yield "clean_main", [], _clean_main
    yield "second_main", [], _second_main


def _fixed_speed(model: StationModel) -> list[str]:
    fixed = [pump_model.name for pump_model in model.equipment.pump_models if not pump_model.has_drive]
    if not fixed:
        raise Declined("not_applicable", "Every pump that ran has a drive already.")
    return fixed


def _unplaced_head(model: StationModel) -> bool:
    """Whether much head goes to what may be a valve or fouling, and no worn pump explains it."""
    summary = model.summary
    excess, span = summary.ledger_kwh["excess_head"] or 0.0, summary.ranges.ledger_kwh.get("excess_head", (0.0, 0.0))
    worn = any(pump.condition and pump.condition.degraded and pump.condition.flow for pump in summary.pumps.values())
    return excess > _NOTABLE * (summary.energy_kwh or 0.0) and span[0] > 0 and not worn


def _drives(model: StationModel) -> Candidate:
    settings, fixed = model.plant.station.measures.vfd, _fixed_speed(model)
    if not model.throttled:
        raise _no_throttling(model, fixed)
    pumps = [name for name in fixed if name in (settings.pumps or model.throttled)]
    if not pumps:
        why = (
            "`measures.vfd.pumps` names no pump that ran without one" if settings.pumps else "only those are throttled"
        )
        raise Declined("not_applicable", f"No pump needs a drive beyond those that have one: {why}.")
    return Candidate.of("vfd", pumps, MeasureScenario(drives=tuple(pumps)), settings)


def _no_throttling(model: StationModel, fixed: list[str]) -> Declined:
    if _unplaced_head(model) and (
        other := StationModel.of(model.plant, model.results, model.summary, excess_is_valve=True)
    ):
        kwh = other.kwh(MeasureScenario(drives=tuple(name for name in fixed if name in other.throttled)))
        worth = f" If it is a valve, drives would save about {with_unit(kwh, 'kWh')}." if kwh > 0 else ""
        return Declined(
            "unknown",
            f"The pumps give more head than the pipework needs, but no signal tells a valve from fouling.{worth} "
            'Add a `header_pressure` signal, or set `excess_head = "throttling"`.',
        )
    hint = " `pumpscope whatif --drives all --speed` prices running slower for longer."
    return Declined("not_applicable", "No throttling was found." + hint * (not model.duty.flow_controlled.all()))


def _trim(model: StationModel) -> Candidate:
    """The diameter that saves the most, of those that deliver every flow and strain the pumps no more than now."""
    settings, fixed, summary = model.plant.station.measures.trim, _fixed_speed(model), model.summary
    oversized = [
        name
        for name, pump in summary.pumps.items()
        if (pump.right_of_zone_hours or 0.0) > 2 * _NOTABLE * (pump.run_hours or 0.0)
    ]
    pumps = [name for name in fixed if name in (model.throttled or oversized)]
    if not pumps:
        raise Declined("not_applicable", "No fixed-speed pump is seen to be throttled, or to run right of its zone.")
    now, slack = model.limit_hours(AS_IT_IS), _SHORTFALL * model.hours.sum()
    savings = {}
    for diameter in np.arange(settings.least_diameter, 0.99, 0.02).round(6).tolist():
        scenario = MeasureScenario(trimmed=tuple(pumps), diameter=diameter)
        then = model.limit_hours(scenario)
        worse = max(then.out_of_zone - now.out_of_zone, (then.cavitating or 0.0) - (now.cavitating or 0.0))
        if max(then.short, then.overloaded, worse) <= slack:
            savings[scenario] = model.kwh(scenario)
    if not savings:
        raise Declined(
            "not_applicable",
            "A smaller impeller would not deliver the highest flows, or would leave the zone or cavitate more often.",
        )
    return Candidate.of("trim", pumps, max(savings, key=savings.__getitem__), settings)


def _staging(model: StationModel) -> Candidate:
    station, summary = model.plant.station, model.summary
    if len(model.names) == 1 and not (model.throttled and model.equipment.pump_models[0].has_drive):
        raise Declined("not_applicable", "Only one pump ran on its curve, so there is no choice of pumps.")
    limit = min((station.model_of(name).max_starts_per_hour or np.inf) for name in model.names)
    if (summary.worst_starts_per_hour or 0) > limit and not model.duty.flow_controlled.all():
        raise Declined("not_applicable", "The pumps must take turns to keep their starts within the limit.")
    return Candidate.of("staging", [], MeasureScenario(staging=True), station.measures.staging)


def _overhaul(pumps: list[str], model: StationModel) -> Candidate:
    if not pumps:
        conditions = [pump.condition for pump in model.summary.pumps.values() if pump.condition]
        if any(found.reference != "typical" for found in conditions):
            raise Declined("not_applicable", "No pump is further from its curve than tolerance can explain.")
        raise Declined(
            "unknown", "Wear cannot be told. It needs a measured flow, and the maker's curve or a `baseline`."
        )
    if pumps[0] not in model.names:
        raise Declined("unknown", "The pump is worn, but it has no curve or never ran steadily on it.")
    return Candidate.of(
        "overhaul", pumps, MeasureScenario(overhauled=tuple(pumps)), model.plant.station.measures.overhaul
    )


def _clean_main(model: StationModel) -> Candidate:
    resistance = model.calibration.resistance
    if np.isnan(resistance):
        if model.summary.ledger_kwh["fouling"] == 0:
            raise Declined("not_applicable", "The pumps give no more head than clean pipes need.")
        remedy = ', or `excess_head = "fouling"`' * _unplaced_head(model)
        raise Declined(
            "unknown",
            f"Fouling cannot be told. It needs the pipes of the `mains` and a `header_pressure` signal{remedy}.",
        )
    if resistance < 1 + _NOTABLE:
        raise Declined("not_applicable", f"The mains' resistance is {percent(resistance)} of that when clean.")
    return Candidate.of("clean_main", [], MeasureScenario(clean_main=True), model.plant.station.measures.clean_main)


def _second_main(model: StationModel) -> Candidate:
    station = model.plant.station
    if not station.mains:
        raise Declined("unknown", "It needs the pipes of the present `mains`.")
    settings = station.measures.second_main
    return Candidate.of(
        "second_main", [], MeasureScenario(second_main=settings.pipes or station.mains[0].pipes), settings
    )
