"""The hydraulic measures that may suit a station. Each function gives a `Candidate`, or raises Declined."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from pumpscope.display import percent, with_unit
from pumpscope.station.measures import Outlay
from pumpscope_analytics.measures.economics import LIFE_YEARS
from pumpscope_analytics.measures.scenario import AS_IT_IS, Scenario
from pumpscope_analytics.measures.study import Study
from pumpscope_analytics.measures.verdict import Declined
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
    scenario: Scenario
    investment: float | None
    life: float

    @classmethod
    def of(cls, kind: Kind, pumps: list[str], scenario: Scenario, outlay: Outlay) -> "Candidate":
        return cls(kind, pumps, scenario, outlay.cost_of(pumps), outlay.life_years or LIFE_YEARS[kind])


def considered(summary: Summary) -> Iterator[tuple[Kind, list[str], Callable[[Study], Candidate]]]:
    """Every hydraulic measure, with the pumps that it is known beforehand to concern. Drives come first."""
    yield "vfd", [], _drives
    yield "trim", [], _trim
    yield "staging", [], _staging
    worn = [name for name, pump in summary.pumps.items() if pump.condition and pump.condition.degraded]
    for pumps in [[name] for name in worn] or [[]]:
        yield "overhaul", pumps, partial(_overhaul, pumps)
    yield "clean_main", [], _clean_main
    yield "second_main", [], _second_main


def _fixed_speed(study: Study) -> list[str]:
    fixed = [machine.name for machine in study.rig.machines if not machine.has_drive]
    if not fixed:
        raise Declined("not_applicable", "Every pump that ran has a drive already.")
    return fixed


def _unplaced_head(study: Study) -> bool:
    """Whether much head goes to what may be a valve or fouling, and no worn pump explains it."""
    summary = study.summary
    excess, span = summary.ledger_kwh["excess_head"] or 0.0, summary.ranges.ledger_kwh.get("excess_head", (0.0, 0.0))
    worn = any(pump.condition and pump.condition.degraded and pump.condition.flow for pump in summary.pumps.values())
    return excess > _NOTABLE * (summary.energy_kwh or 0.0) and span[0] > 0 and not worn


def _drives(study: Study) -> Candidate:
    settings, fixed = study.plant.station.measures.vfd, _fixed_speed(study)
    if not study.throttled:
        raise _no_throttling(study, fixed)
    pumps = [name for name in fixed if name in (settings.pumps or study.throttled)]
    if not pumps:
        why = (
            "`measures.vfd.pumps` names no pump that ran without one" if settings.pumps else "only those are throttled"
        )
        raise Declined("not_applicable", f"No pump needs a drive beyond those that have one: {why}.")
    return Candidate.of("vfd", pumps, Scenario(drives=tuple(pumps)), settings)


def _no_throttling(study: Study, fixed: list[str]) -> Declined:
    if _unplaced_head(study) and (other := Study.of(study.plant, study.results, study.summary, excess_is_valve=True)):
        kwh = other.kwh(Scenario(drives=tuple(name for name in fixed if name in other.throttled)))
        worth = f" If it is a valve, drives would save about {with_unit(kwh, 'kWh')}." if kwh > 0 else ""
        return Declined(
            "unknown",
            f"The pumps give more head than the pipework needs, but no signal tells a valve from fouling.{worth} "
            'Add a `header_pressure` signal, or set `excess_head = "throttling"`.',
        )
    hint = " `pumpscope whatif --drives all --speed` prices running slower for longer."
    return Declined("not_applicable", "No throttling was found." + hint * (not study.duty.held.all()))


def _trim(study: Study) -> Candidate:
    """The diameter that saves the most, of those that deliver every flow and strain the pumps no more than now."""
    settings, fixed, summary = study.plant.station.measures.trim, _fixed_speed(study), study.summary
    oversized = [
        name
        for name, pump in summary.pumps.items()
        if (pump.right_of_zone_hours or 0.0) > 2 * _NOTABLE * (pump.run_hours or 0.0)
    ]
    pumps = [name for name in fixed if name in (study.throttled or oversized)]
    if not pumps:
        raise Declined("not_applicable", "No fixed-speed pump is seen to be throttled, or to run right of its zone.")
    now, slack = study.strain(AS_IT_IS), _SHORTFALL * study.hours.sum()
    savings = {}
    for diameter in np.arange(settings.least_diameter, 0.99, 0.02).round(6).tolist():
        scenario = Scenario(trimmed=tuple(pumps), diameter=diameter)
        then = study.strain(scenario)
        worse = max(then.out_of_zone - now.out_of_zone, (then.cavitating or 0.0) - (now.cavitating or 0.0))
        if max(then.short, then.overloaded, worse) <= slack:
            savings[scenario] = study.kwh(scenario)
    if not savings:
        raise Declined(
            "not_applicable",
            "A smaller impeller would not deliver the highest flows, or would leave the zone or cavitate more often.",
        )
    return Candidate.of("trim", pumps, max(savings, key=savings.__getitem__), settings)


def _staging(study: Study) -> Candidate:
    station, summary = study.plant.station, study.summary
    if len(study.names) == 1 and not (study.throttled and study.rig.machines[0].has_drive):
        raise Declined("not_applicable", "Only one pump ran on its curve, so there is no choice of pumps.")
    limit = min((station.model_of(name).max_starts_per_hour or np.inf) for name in study.names)
    if (summary.worst_starts_per_hour or 0) > limit and not study.duty.held.all():
        raise Declined("not_applicable", "The pumps must take turns to keep their starts within the limit.")
    return Candidate.of("staging", [], Scenario(staging=True), station.measures.staging)


def _overhaul(pumps: list[str], study: Study) -> Candidate:
    if not pumps:
        conditions = [pump.condition for pump in study.summary.pumps.values() if pump.condition]
        if any(found.reference != "typical" for found in conditions):
            raise Declined("not_applicable", "No pump is further from its curve than tolerance can explain.")
        raise Declined(
            "unknown", "Wear cannot be told. It needs a measured flow, and the maker's curve or a `baseline`."
        )
    if pumps[0] not in study.names:
        raise Declined("unknown", "The pump is worn, but it has no curve or never ran steadily on it.")
    return Candidate.of("overhaul", pumps, Scenario(overhauled=tuple(pumps)), study.plant.station.measures.overhaul)


def _clean_main(study: Study) -> Candidate:
    resistance = study.fit.resistance
    if np.isnan(resistance):
        if study.summary.ledger_kwh["fouling"] == 0:
            raise Declined("not_applicable", "The pumps give no more head than clean pipes need.")
        remedy = ', or `excess_head = "fouling"`' * _unplaced_head(study)
        raise Declined(
            "unknown",
            f"Fouling cannot be told. It needs the pipes of the `mains` and a `header_pressure` signal{remedy}.",
        )
    if resistance < 1 + _NOTABLE:
        raise Declined("not_applicable", f"The mains' resistance is {percent(resistance)} of that when clean.")
    return Candidate.of("clean_main", [], Scenario(clean_main=True), study.plant.station.measures.clean_main)


def _second_main(study: Study) -> Candidate:
    station = study.plant.station
    if not station.mains:
        raise Declined("unknown", "It needs the pipes of the present `mains`.")
    settings = station.measures.second_main
    return Candidate.of("second_main", [], Scenario(second_main=settings.pipes or station.mains[0].pipes), settings)
