"""What is said of the best actions wherever they are listed: on page one, in a message and in the terminal."""

from collections.abc import Iterator, Sequence

from pumpscope.display import Display, with_unit
from pumpscope_analytics.measures import Action, are_rivals
from pumpscope_analytics.summary import Saving, Summary, Worth, avoidable
from pumpscope_dashboards.report.context import money

_NOTABLE = 0.25
"""A worth in the package is told where it differs by this share from the worth alone."""


def saved(display: Display, worth: Worth) -> str:
    """The energy, and what is saved on the whole bill."""
    bill = money(worth)
    return display.energy_and_cost(worth.kwh, bill[0] if bill else None)


def _size(worth: Worth) -> float:
    bill = money(worth)
    return bill[0] if bill else worth.kwh


def passed_over(summary: Summary, actions: Sequence[Action], display: Display) -> Iterator[str]:
    """A sentence for each measure that the package leaves out, though alone it is worth more than one of `actions`."""
    if not actions or (package := avoidable(summary.savings)) is None:
        return
    parts = [(part.kind, part.pumps) for part in package.parts]
    least = min(_size(action.worth.year) for action in actions)
    for saving in summary.savings:
        ruled_out = any(are_rivals(saving.kind, part.kind) for part in package.parts)
        if saving is package or ruled_out or (saving.kind, saving.pumps) in parts:
            continue
        if _size(saving.year) > least:
            estimated = "an estimated " if saving.estimated else ""
            yield (
                f"“{saving.title}” alone would save {estimated}{saved(display, saving.year)} "
                f"a year. It is left out because {_why_left_out(saving)}."
            )


def _why_left_out(saving: Saving) -> str:
    if (saving.net_present_value or 0) < 0:
        return "it does not repay its cost"
    repaid = "" if saving.investment is None else ", or to repay its cost"
    return f"it adds too little to be sure of{repaid} once the best measures are done"


def in_package(summary: Summary, action: Action, display: Display) -> str | None:
    """What an action that is priced alone adds to the package in a year, if that is quite another amount."""
    saving, package = action.saving, avoidable(summary.savings)
    if package is None or action.needs_drives:
        return None
    part = next(part for part in package.parts if (part.kind, part.pumps) == (saving.kind, saving.pumps))
    priced = part.cost is not None and saving.cost is not None
    added, alone, year = (
        (part.cost, saving.cost, saving.year.cost) if priced else (part.kwh, saving.kwh, saving.year.kwh)
    )
    if added is None or not alone or year is None or abs(added / alone - 1) < _NOTABLE:
        return None
    amount = year * added / alone
    return display.money(amount) if priced else with_unit(amount, "kWh")
