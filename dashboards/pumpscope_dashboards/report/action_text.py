"""What is said of the best actions wherever they are listed: on page one, in a message and in the terminal."""

from collections.abc import Callable, Iterator, Sequence

from pumpscope.display import Display, with_unit
from pumpscope_analytics.measures import Action, are_rivals, best_actions
from pumpscope_analytics.summary import CheckFirst, Saving, Summary, Worth, avoidable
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


def at_stake(display: Display, check: CheckFirst) -> str:
    """What the measure that waits on a check would save in a year."""
    return with_unit(check.kwh_a_year, "kWh") if check.cost_a_year is None else display.money(check.cost_a_year)


def _yearly(action: Action | CheckFirst) -> float:
    if isinstance(action, Action):
        return _size(action.worth.year)
    return (action.kwh_a_year if action.cost_a_year is None else action.cost_a_year) or 0.0


def ranked_actions(summary: Summary, count: int = 3) -> list[Action | CheckFirst]:
    """The best measures, with each check placed among them by the money that hangs on it.

    As in `best_actions`, one of each kind of measure is taken before a second of any.
    """
    actions: list[Action | CheckFirst] = [*best_actions(summary.savings, len(summary.savings))]
    for check in summary.checks:
        smaller = (place for place, one in enumerate(actions) if _yearly(one) < _yearly(check))
        actions.insert(next(smaller, len(actions)), check)
    # A check never takes the place of the first sure measure of its kind.
    kinds = [(True, one.saving.kind) if isinstance(one, Action) else (False, one.measure) for one in actions]
    places = sorted(range(len(actions)), key=lambda place: kinds[:place].count(kinds[place]))
    return [actions[place] for place in sorted(places[:count])]


def unlisted_checks(summary: Summary, actions: Sequence[Action | CheckFirst], display: Display) -> Iterator[str]:
    """A sentence on the checks that found no place among `actions`."""
    if left := [check for check in summary.checks if check not in actions]:
        more = f" The report's “Measures” lists {len(left) - 1} more." if left[1:] else ""
        yield f"{left[0].title}: about {at_stake(display, left[0])} a year hangs on that check too.{more}"


def action_lines(summary: Summary, display: Display, about: Callable[[str, bool], str]) -> Iterator[str]:
    """The numbered actions as plain text, and what is left out of them. `about` marks an estimate."""
    actions = ranked_actions(summary)
    for place, action in enumerate(actions, 1):
        if isinstance(action, CheckFirst):
            worth = about(at_stake(display, action), True)
            yield f"{place}. {action.title}: {worth} a year hangs on it, and is not counted as a saving"
        else:
            worth = about(saved(display, action.worth.year), action.saving.estimated)
            yield f"{place}. {action.saving.title}: {worth} a year" + " once the drives are in" * action.needs_drives
    yield from passed_over(summary, actions, display)
    yield from unlisted_checks(summary, actions, display)


def passed_over(summary: Summary, actions: Sequence[Action | CheckFirst], display: Display) -> Iterator[str]:
    """A sentence for each measure that the package leaves out, though alone it is worth more than one of `actions`."""
    if not actions or (package := avoidable(summary.savings)) is None:
        return
    parts = [(part.kind, part.pumps) for part in package.parts]
    least = min(map(_yearly, actions))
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
