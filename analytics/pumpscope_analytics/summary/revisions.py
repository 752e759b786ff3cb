"""Whether two summaries of one month differ, and whether by enough to tell anyone."""

from collections.abc import Mapping
from math import isclose

from pumpscope_analytics.summary.model import Summary
from pumpscope_analytics.summary.savings_model import avoidable

WORTH_TELLING = 0.005
_ROUNDING = 1e-6
_TOTALS = ("energy_kwh", "volume_m3", "cost", "run_hours", "starts", "out_of_zone_hours", "cavitation_hours")


def headline(summary: Summary) -> dict[str, float | None]:
    """The few figures by which recipients know a month's report."""
    package = avoidable(summary.savings)
    return {
        "energy_kwh": summary.energy_kwh,
        "cost": summary.cost,
        "volume_m3": summary.volume_m3,
        "covered_hours": summary.period.covered_hours,
        "avoidable_kwh": package.kwh if package else None,
    }


def _figures(summary: Summary) -> dict[object, float | None]:
    figures: dict[object, float | None] = {"alarms": len(summary.alarms), "co2_kg": summary.co2_kg}
    figures["covered_hours"] = summary.period.covered_hours
    figures["demand"] = summary.demand.cost if summary.demand else None
    for name, part in ((None, summary), *summary.pumps.items()):
        figures |= {(name, key): getattr(part, key) for key in _TOTALS}
        figures |= {(name, line): kwh for line, kwh in part.ledger_kwh.items()}
    figures |= {(saving.kind, *saving.pumps, "kwh"): saving.kwh for saving in summary.savings}
    if found := summary.comparison:
        figures |= {(key, 1): share for key, share in found.last_month.change}
        figures |= {(key, 12): share for key, share in found.last_year.change}
    return figures


def _differ(before: float | None, after: float | None, share: float) -> bool:
    if before is None or after is None:
        return before is not after
    return not isclose(before, after, rel_tol=share, abs_tol=_ROUNDING)


def altered(before: Summary, after: Summary) -> bool:
    """Whether any figure differs by more than rounding."""
    old, new = _figures(before), _figures(after)
    return any(_differ(old.get(key), new.get(key), _ROUNDING) for key in old.keys() | new.keys())


def worth_telling(before: Mapping[str, float | None], after: Mapping[str, float | None]) -> bool:
    """Of two `headline`s."""
    return any(_differ(before.get(key), figure, WORTH_TELLING) for key, figure in after.items())
