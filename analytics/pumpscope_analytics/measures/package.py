"""The best measures together, solved as one station."""

from contextlib import suppress

from pumpscope.display import listed, percent
from pumpscope_analytics.measures.candidates import Candidate
from pumpscope_analytics.measures.economics import Gain
from pumpscope_analytics.measures.pricing import Pricing
from pumpscope_analytics.measures.scenario import AS_IT_IS, Scenario
from pumpscope_analytics.measures.shift import Shift
from pumpscope_analytics.measures.verdict import LEAST_SHARE, Declined, is_sure
from pumpscope_analytics.summary.model import Summary
from pumpscope_analytics.summary.savings_model import Part, Saving

_RIVALS = {"vfd", "trim"}
_FREE = ("staging", "tariff_shift")
"""They change only how the station is run, so they cost nothing unless a cost is given."""

Step = tuple[Candidate, Gain]


def energy_concerned(summary: Summary, candidate: Candidate) -> float:
    of = summary.pumps[candidate.pumps[0]] if candidate.kind == "overhaul" else summary
    return of.energy_kwh or 0.0


def require_cheaper(pricing: Pricing, shift: Shift) -> None:
    cost, width, money = shift.gain.cost or 0.0, shift.gain.cost_width, pricing.words.display.money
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
            title=pricing.words.title(one.kind, one.pumps),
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


def _hydraulic_steps(pricing: Pricing, candidates: list[Candidate]) -> tuple[Scenario, list[Step]]:
    scenario, left = AS_IT_IS, list(candidates)
    steps: list[Step] = []
    while left:
        study = pricing.study
        for one in sorted(left, key=lambda one: -study.kwh(one.scenario, scenario)):
            gain = study.gain(one.scenario, scenario)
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
