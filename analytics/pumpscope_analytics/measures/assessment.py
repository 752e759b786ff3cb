"""Every measure, offered with its worth or declined with its reason."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from pumpscope.display import Display, listed, percent, with_unit
from pumpscope.readings import Results
from pumpscope_analytics.measures.candidates import Candidate, considered
from pumpscope_analytics.measures.catalogue.turbine import price_turbine, with_turbine
from pumpscope_analytics.measures.economics import (
    LEAST_SHARE,
    LIFE_YEARS,
    Declined,
    Gain,
    is_sure,
    overhaul_due,
    require_sure,
)
from pumpscope_analytics.measures.load_shift import LoadShift
from pumpscope_analytics.measures.measure import MeasureWording, Pricing
from pumpscope_analytics.measures.model.solver import AS_IT_IS, MeasureScenario
from pumpscope_analytics.plant import Plant
from pumpscope_analytics.summary.model import Summary
from pumpscope_analytics.summary.savings_model import Appraisal, Assessment, Kind, NotOffered, Part, Saving, avoidable

_PAY_WITH_DRIVES = ("overhaul", "clean_main", "second_main")
_IF_NONE: dict[Kind, str] = {
    "staging": "The pumps are already staged as well as their limits allow.",
    **dict.fromkeys(("clean_main", "second_main"), "It saves nothing while a valve takes up the difference."),
}


def assess(plant: Plant, results: Results, summary: Summary, display: Display | None = None) -> Assessment:
    """Each measure alone, and then the best of them together. `results` must have a table for every pump."""
    pricing = Pricing(
        plant, results, summary, MeasureWording(plant.station, summary, display or Display.of(plant.station))
    )
    savings, declined, for_package = [], [], []
    drives: MeasureScenario | None = None

    def decline(kind: Kind, pumps: list[str], why: Declined) -> None:
        title = pricing.wording.title(kind, pumps)
        declined.append(NotOffered(kind=kind, title=title, pumps=pumps, cause=why.cause, reason=why.reason))

    with np.errstate(divide="ignore", invalid="ignore"):
        for kind, pumps, propose in considered(summary):
            try:
                candidate = propose(pricing.model)
                # Staging that saves nothing today may do so once other measures have changed the pumps.
                for_package += [candidate] if kind == "staging" else []
                savings.append(_offer(pricing, candidate, drives))
                for_package += [candidate] if kind != "staging" else []
                drives = candidate.scenario if kind == "vfd" else drives
            except Declined as why:
                decline(kind, pumps, why)
        separate: dict[Kind, Callable[[Pricing], Saving]] = {"tariff_shift": _tariff_shift, "turbine": price_turbine}
        for kind, price in separate.items():
            try:
                savings.append(price(pricing))
            except Declined as why:
                decline(kind, [], why)
        savings.sort(key=lambda saving: -(saving.kwh if saving.cost is None else saving.cost))
        package = None
        with suppress(Declined):
            package = best_package(pricing, for_package, any(one.kind == "tariff_shift" for one in savings))
        for one in savings:
            package = with_turbine(pricing, package, one) if one.kind == "turbine" else package
    return Assessment(savings=[*savings, package] if package else savings, not_offered=declined)


def _offer(pricing: Pricing, candidate: Candidate, drives: MeasureScenario | None) -> Saving:
    model, kind, scenario = pricing.model, candidate.kind, candidate.scenario
    of_kwh, alone = energy_concerned(pricing.summary, candidate), model.gain(scenario)
    with_drives = model.gain(scenario, drives) if drives and kind in _PAY_WITH_DRIVES else None
    if not (with_drives and is_sure(with_drives, of_kwh)):
        require_sure(with_drives if with_drives and with_drives.kwh > alone.kwh else alone, of_kwh, _IF_NONE.get(kind))
    if kind == "second_main":
        _require_asked_for(pricing, alone, with_drives)
    saving = pricing.saving(kind, candidate.pumps, scenario, None, candidate.investment, candidate.life)
    more: dict[str, object] = {}
    if with_drives:
        more["with_drives"] = pricing.appraise(with_drives, candidate.investment, candidate.life)
    if kind == "vfd":
        more["options"] = _fewer_drives(pricing, candidate.pumps)
    if kind == "overhaul" and candidate.investment is not None and saving.year.cost:
        found, today = pricing.summary.pumps[candidate.pumps[0]].condition, pricing.summary.period.end.date()
        more["due"] = overhaul_due(found.weeks if found else [], saving.year.cost, candidate.investment, today)
    return saving.model_copy(update=more)


def _require_asked_for(pricing: Pricing, alone: Gain, with_drives: Gain | None) -> None:
    """Any main loses less with a twin beside it, so that is no loss to be avoided until someone would build one."""
    settings = pricing.plant.station.measures.second_main
    if settings.cost is None and not settings.pipes:
        share = percent(alone.kwh / (pricing.summary.energy_kwh or np.inf))
        worth = f"about {with_unit(alone.kwh, 'kWh')} ({share})" if is_sure(alone, 1.0) else "nothing alone"
        worth += f", and about {with_unit(with_drives.kwh, 'kWh')} with drives" if with_drives else ""
        raise Declined(
            "unknown",
            f"A twin of the present main would save {worth}. As building work, it is offered only once "
            "[measures.second_main] gives its `cost` or its `pipes`.",
        )


def _fewer_drives(pricing: Pricing, pumps: list[str]) -> list[Part]:
    """On the pumps that run the most, which then lead."""
    busiest = sorted(pumps, key=lambda name: -(pricing.summary.pumps[name].run_hours or 0.0))
    options = []
    for count in range(1, len(pumps)):
        some = [name for name in pumps if name in busiest[:count]]
        gain = pricing.model.gain(MeasureScenario(drives=tuple(some)))
        if is_sure(gain, pricing.summary.energy_kwh or 0.0):
            title, investment = pricing.wording.title("vfd", some), pricing.plant.station.measures.vfd.cost_of(some)
            options.append(
                Part(kind="vfd", title=title, pumps=some, kwh=gain.kwh, cost=gain.cost, investment=investment)
            )
    return options


def _tariff_shift(pricing: Pricing) -> Saving:
    shift, settings = pricing.shift(), pricing.plant.station.measures.tariff_shift
    require_cheaper(pricing, shift)
    life = settings.life_years or LIFE_YEARS["tariff_shift"]
    return pricing.saving("tariff_shift", [], AS_IT_IS, shift, settings.cost, life)


_RIVALS = {"vfd", "trim"}
_FREE = ("staging", "tariff_shift")
"""They change only how the station is run, so they cost nothing unless a cost is given."""

Step = tuple[Candidate, Gain]


def energy_concerned(summary: Summary, candidate: Candidate) -> float:
    of = summary.pumps[candidate.pumps[0]] if candidate.kind == "overhaul" else summary
    return of.energy_kwh or 0.0


def require_cheaper(pricing: Pricing, shift: LoadShift) -> None:
    cost, width, money = shift.gain.cost or 0.0, shift.gain.cost_width, pricing.wording.display.money
    if cost <= LEAST_SHARE * abs(pricing.summary.cost or 0.0):
        raise Declined(
            "no_saving", f"Within its storage, the station could save under {percent(LEAST_SHARE)} of the cost."
        )
    if cost <= width:
        raise Declined("uncertain", f"Its saving, {money(cost)} ± {money(width)}, lies inside the data's uncertainty.")


def best_package(pricing: Pricing, candidates: list[Candidate], may_shift: bool) -> Saving:
    """Measures join one by one, the one that adds most first, if what it adds is sure and repays any cost given.

    Raises Declined if none does.
    """
    scenario, steps = _hydraulic_steps(pricing, candidates)
    shift = None
    with suppress(Declined):
        if may_shift:
            found, settings = pricing.shift(scenario), pricing.plant.station.measures.tariff_shift
            require_cheaper(pricing, found)
            last = Candidate.of("tariff_shift", [], AS_IT_IS, settings)
            if _pays(pricing, last, found.gain):
                shift, steps = found, [*steps, (last, found.gain)]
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
    costs = [part.investment for part in parts if part.investment is not None or part.kind not in _FREE]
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


def _hydraulic_steps(pricing: Pricing, candidates: list[Candidate]) -> tuple[MeasureScenario, list[Step]]:
    scenario, left = AS_IT_IS, list(candidates)
    steps: list[Step] = []
    while left:
        model = pricing.model
        for one in sorted(left, key=lambda one: -model.kwh(one.scenario, scenario)):
            gain = model.gain(one.scenario, scenario)
            if is_sure(gain, energy_concerned(pricing.summary, one)) and _pays(pricing, one, gain):
                break
        else:
            break
        steps.append((one, gain))
        scenario += one.scenario
        left = [other for other in left if other is not one and {other.kind, one.kind} != _RIVALS]
    return scenario, steps


def _pays(pricing: Pricing, candidate: Candidate, gain: Gain) -> bool:
    value = pricing.appraise(gain, candidate.investment, candidate.life).net_present_value
    return value is None or value >= 0


@dataclass(frozen=True)
class Action:
    saving: Saving
    worth: Appraisal
    needs_drives: bool
    """`worth` is what it adds once the drives, which are then an action too, are fitted."""


def best_actions(savings: Sequence[Saving], count: int = 3) -> list[Action]:
    """The dearest measures of the package, one of each kind before a second of any. Their worths do not add up.

    What is not in the package is a rival of something that is, adds nothing to it, or does not repay its cost.
    """
    package = avoidable(savings)
    parts = [(part.kind, part.pumps) for part in package.parts] if package else []
    chosen = [saving for saving in savings if (saving.kind, saving.pumps) in parts]
    drives = next((saving for saving in chosen if saving.kind == "vfd"), None)
    actions = [
        Action(saving, saving.with_drives, True) if drives and saving.with_drives else Action(saving, saving, False)
        for saving in chosen
    ]

    def rank(action: Action) -> tuple[float, bool]:
        """Nothing comes before the drives that it needs."""
        ceiling = _size(drives) if drives and action.needs_drives else float("inf")
        return -min(_size(action.worth), ceiling), action.needs_drives

    actions.sort(key=rank)
    kinds = [action.saving.kind for action in actions]
    places = sorted(range(len(actions)), key=lambda place: kinds[:place].count(kinds[place]))
    return [actions[place] for place in sorted(places[:count])]


def _size(worth: Appraisal) -> float:
    return worth.kwh if worth.cost is None else worth.cost + (worth.demand_cost or 0.0)
