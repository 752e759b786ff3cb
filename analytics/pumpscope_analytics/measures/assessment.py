"""Offers or declines every measure, builds the package of the best, and picks those to recommend."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from pumpscope.display import Display, listed
from pumpscope.readings import Results
from pumpscope_analytics.measures.economics import Declined, is_sure
from pumpscope_analytics.measures.measure import (
    Candidate,
    MeasureWording,
    PackagePlan,
    Pricing,
    Step,
    measure_of,
    measures_in_order,
)
from pumpscope_analytics.measures.model.solver import AS_IT_IS, MeasureScenario
from pumpscope_analytics.measures.rival_explanations import check_first
from pumpscope_analytics.plant import Plant
from pumpscope_analytics.summary.model import Summary
from pumpscope_analytics.summary.savings_model import Appraisal, Assessment, Kind, NotOffered, Part, Saving, avoidable


def assess(plant: Plant, results: Results, summary: Summary, display: Display | None = None) -> Assessment:
    """Price each measure alone, and then the best of them together. `results` must have a table for every pump."""
    pricing = Pricing(
        plant, results, summary, MeasureWording(plant.station, summary, display or Display.of(plant.station))
    )
    savings, declined, candidates, checks = [], [], [], []
    drives: MeasureScenario | None = None
    with np.errstate(divide="ignore", invalid="ignore"):
        for measure, pumps in ((one, pumps) for one in measures_in_order() for pumps in one.pump_groups(summary)):
            candidate = None
            try:
                candidate = measure.propose(pricing, pumps)
                saving = measure.price(pricing, candidate, drives)
                if check := check_first(summary.diagnosis, measure, saving, pricing.wording.display):
                    checks.append(check)
                    candidate = None
                    raise Declined("uncertain", check.action)
                savings.append(saving)
                candidates.append(candidate)
                drives = candidate.scenario if measure.fits_drives else drives
            except Declined as why:
                title = pricing.wording.title(measure.kind, pumps)
                declined.append(
                    NotOffered(kind=measure.kind, title=title, pumps=pumps, cause=why.cause, reason=why.reason)
                )
                if candidate and measure.always_tried_in_package:
                    candidates.append(candidate)
        savings.sort(key=lambda saving: -(saving.kwh if saving.cost is None else saving.cost))
        package = None
        with suppress(Declined):
            package = solve_package(pricing, candidates)
        for saving in savings:
            package = measure_of(saving.kind).add_to_package(pricing, package, saving)
    checks.sort(key=lambda check: -(check.cost_a_year or check.kwh_a_year or 0.0))
    return Assessment(savings=[*savings, package] if package else savings, not_offered=declined, checks=checks)


def solve_package(pricing: Pricing, candidates: list[Candidate]) -> Saving:
    """The best of the candidates together, solved as one station. Raises Declined if none is worth doing."""
    plan = _hydraulic_plan(pricing, [one for one in candidates if one.scenario != AS_IT_IS])
    for kind in dict.fromkeys(one.kind for one in candidates):
        with suppress(Declined):
            plan = measure_of(kind).extend_plan(pricing, plan)
    scenario, steps, shift = plan
    if not steps:
        raise Declined("no_saving", "No measure is worth doing.")

    parts = [
        Part(
            kind=one.kind,
            title=pricing.wording.title(one.kind, one.pumps),
            pumps=one.pumps,
            kwh=gain.kwh,
            cost=gain.cost,
            investment=one.investment,
        )
        for one, gain in steps
    ]
    costs = [part.investment for part in parts if part.investment is not None or not measure_of(part.kind).operational]
    investment = sum(filter(None, costs), 0.0) if costs and None not in costs else None
    package = pricing.saving("package", [], scenario, shift, investment, max(one.life for one, _ in steps))
    # Each part lasts for its own life.
    values = [pricing.appraise(gain, None, one.life).break_even_cost for one, gain in steps]
    value = None if None in values else sum(filter(None, values), 0.0)
    titles = listed([part.title[0].lower() + part.title[1:] for part in parts])
    return package.model_copy(
        update={
            "pumps": [name for name in pricing.summary.pumps if any(name in part.pumps for part in parts)],
            "action": f"{titles[0].upper()}{titles[1:]}."
            + (" They are solved as one station." if len(parts) > 1 else ""),
            "parts": parts,
            "break_even_cost": value,
            "net_present_value": None if value is None or investment is None else value - investment,
        }
    )


def _hydraulic_plan(pricing: Pricing, candidates: list[Candidate]) -> PackagePlan:
    """Measures join one by one, the one that adds most first, if what it adds is sure and repays any cost given."""
    scenario, left = AS_IT_IS, list(candidates)
    steps: list[Step] = []
    while left:
        model = pricing.model
        for one in sorted(left, key=lambda one: -model.kwh(one.scenario, scenario)):
            gain = model.gain(one.scenario, scenario)
            of_kwh = measure_of(one.kind).energy_concerned(pricing.summary, one)
            if is_sure(gain, of_kwh) and pricing.pays(one, gain):
                break
        else:
            break
        steps.append((one, gain))
        scenario += one.scenario
        left = [other for other in left if other is not one and not are_rivals(other.kind, one.kind)]
    return PackagePlan(scenario, steps)


def are_rivals(one: Kind, other: Kind) -> bool:
    """Whether two measures remove the same loss. It is enough that either names the other."""
    return other in measure_of(one).rivals or one in measure_of(other).rivals


@dataclass(frozen=True)
class Action:
    """A measure as the first page of a report recommends it."""

    saving: Saving
    worth: Appraisal
    needs_drives: bool
    """True if `worth` is what the measure adds once the VFDs, which are then recommended too, are fitted."""


def best_actions(savings: Sequence[Saving], count: int = 3) -> list[Action]:
    """The most valuable measures of the package, one of each kind before a second of any. They do not add up.

    What is not in the package is a rival of something that is, adds nothing to it, or does not repay its cost.
    """
    package = avoidable(savings)
    parts = [(part.kind, part.pumps) for part in package.parts] if package else []
    chosen = [saving for saving in savings if (saving.kind, saving.pumps) in parts]
    drives = next((saving for saving in chosen if measure_of(saving.kind).fits_drives), None)
    actions = [
        Action(saving, saving.with_drives, True) if drives and saving.with_drives else Action(saving, saving, False)
        for saving in chosen
    ]

    def rank(action: Action) -> tuple[float, bool]:
        """By value, but never ahead of the VFDs that the action needs."""
        ceiling = _size(drives) if drives and action.needs_drives else float("inf")
        return -min(_size(action.worth), ceiling), action.needs_drives

    actions.sort(key=rank)
    kinds = [action.saving.kind for action in actions]
    places = sorted(range(len(actions)), key=lambda place: kinds[:place].count(kinds[place]))
    return [actions[place] for place in sorted(places[:count])]


def _size(worth: Appraisal) -> float:
    return worth.kwh if worth.cost is None else worth.cost + (worth.demand_cost or 0.0)
