"""What a report's first page says of the measures."""

from collections.abc import Sequence
from dataclasses import dataclass

from pumpscope_analytics.summary.savings_model import Appraisal, Saving, avoidable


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
