"""Every watt that a pump draws, put on one line. Lines are signed, since clipping noise would bias them."""

from dataclasses import dataclass

import numpy as np

from pumpscope.hydraulics.pump import head_loss_power
from pumpscope.readings import Array, Mask
from pumpscope_analytics.unknowns import first_known, or_zero


@dataclass(frozen=True, eq=False)
class HeadSplit:
    """Where a pump's head goes, in m. NaN is a part that the signals cannot tell."""

    total: Array
    static: Array
    friction: Array
    fouling: Array
    valve: Array
    excess: Array
    condenser: Array

    @property
    def needed(self) -> Array:
        """H_need. Where the static head is unknown, it is all that no valve or fouling is known to take."""
        by_design = self.static + self.friction
        if not np.isnan(by_design).any():
            return by_design
        lost = or_zero(self.valve) + or_zero(self.fouling) + or_zero(self.condenser)
        return first_known(by_design, self.total - lost)


def split_power(
    electric: Array,
    shaft: Array,
    per_metre: Array,
    heads: HeadSplit,
    best: float,
    on_curve: Array,
    wear_known: Array,
    has_condenser: bool,
    all_measured: Mask | bool = False,
) -> dict[str, Array]:
    """The ledger's lines, in W, for a pump that delivers water.

    `per_metre` is ρgQ. `best` and `on_curve` are the design's efficiencies, at the best point and at this one.
    `wear_known` is 1 where more than one of flow, head and power was measured, and NaN elsewhere.
    `all_measured` marks the rows in which all three were.
    """
    needed_head = heads.needed
    needed, spent_on_needed = per_metre * needed_head, head_loss_power(shaft, needed_head, heads.total)
    lines = {
        "lift": per_metre * heads.static,
        "friction": per_metre * heads.friction,
        "fouling": head_loss_power(shaft, heads.fouling, heads.total),
        "throttling": head_loss_power(shaft, heads.valve, heads.total),
        "excess_head": head_loss_power(shaft, heads.excess, heads.total),
        "pump_best": needed * (1 / best - 1),
        "off_design": needed * (1 / on_curve - 1 / best),
        "wear": (spent_on_needed - needed / on_curve) * wear_known,
        "motor_drive": electric - shaft,
    }
    # With no static head, or no curve, the parts that cannot be told apart share a line.
    lines["useful_work"] = np.where(np.isnan(heads.static), needed - or_zero(lines["friction"]), np.nan)
    lines["pump_loss"] = np.where(all_measured & np.isnan(best), spent_on_needed - needed, np.nan)
    if has_condenser:
        lines["condenser_fouling"] = head_loss_power(shaft, heads.condenser, heads.total)
    placed = np.zeros(len(electric))
    for line in lines.values():
        # Most lines are known in all rows or in none, and a mask makes the sum several times slower.
        if (count := np.count_nonzero(unknown := np.isnan(line))) < len(line):
            np.add(placed, line, out=placed, where=~unknown if count else True)
    return lines | {"unexplained": electric - placed}
