"""Every measure, offered with its worth or declined with its reason."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from pumpscope.display import Display, percent, with_unit
from pumpscope.readings import Results
from pumpscope_analytics.measures.candidates import Candidate, considered
from pumpscope_analytics.measures.economics import LIFE_YEARS, Gain, overhaul_due
from pumpscope_analytics.measures.package import best_package, energy_concerned, require_cheaper
from pumpscope_analytics.measures.pricing import Pricing
from pumpscope_analytics.measures.scenario import AS_IT_IS, Scenario
from pumpscope_analytics.measures.turbine import price_turbine, with_turbine
from pumpscope_analytics.measures.verdict import Declined, is_sure, require_sure
from pumpscope_analytics.measures.wording import Wording
from pumpscope_analytics.plant import Plant
from pumpscope_analytics.summary.model import Summary
from pumpscope_analytics.summary.savings_model import Assessment, Kind, NotOffered, Part, Saving

_PAY_WITH_DRIVES = ("overhaul", "clean_main", "second_main")
_IF_NONE: dict[Kind, str] = {
    "staging": "The pumps are already staged as well as their limits allow.",
    **dict.fromkeys(("clean_main", "second_main"), "It saves nothing while a valve takes up the difference."),
}


def assess(plant: Plant, results: Results, summary: Summary, display: Display | None = None) -> Assessment:
    """Each measure alone, and then the best of them together. `results` must have a table for every pump."""
    pricing = Pricing(plant, results, summary, Wording(plant.station, summary, display or Display.of(plant.station)))
    savings, declined, for_package = [], [], []
    drives: Scenario | None = None

    def decline(kind: Kind, pumps: list[str], why: Declined) -> None:
        title = pricing.words.title(kind, pumps)
        declined.append(NotOffered(kind=kind, title=title, pumps=pumps, cause=why.cause, reason=why.reason))

    with np.errstate(divide="ignore", invalid="ignore"):
        for kind, pumps, propose in considered(summary):
            try:
                candidate = propose(pricing.study)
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


def _offer(pricing: Pricing, candidate: Candidate, drives: Scenario | None) -> Saving:
    study, kind, scenario = pricing.study, candidate.kind, candidate.scenario
    of_kwh, alone = energy_concerned(pricing.summary, candidate), study.gain(scenario)
    with_drives = study.gain(scenario, drives) if drives and kind in _PAY_WITH_DRIVES else None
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
        gain = pricing.study.gain(Scenario(drives=tuple(some)))
        if is_sure(gain, pricing.summary.energy_kwh or 0.0):
            title, investment = pricing.words.title("vfd", some), pricing.plant.station.measures.vfd.cost_of(some)
            options.append(
                Part(kind="vfd", title=title, pumps=some, kwh=gain.kwh, cost=gain.cost, investment=investment)
            )
    return options


def _tariff_shift(pricing: Pricing) -> Saving:
    shift, settings = pricing.shift(), pricing.plant.station.measures.tariff_shift
    require_cheaper(pricing, shift)
    life = settings.life_years or LIFE_YEARS["tariff_shift"]
    return pricing.saving("tariff_shift", [], AS_IT_IS, shift, settings.cost, life)
