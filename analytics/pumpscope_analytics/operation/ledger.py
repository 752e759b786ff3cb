"""Every watt that a pump draws, put on one line. Lines are signed, since clipping noise would bias them."""

from dataclasses import dataclass

import numpy as np

from pumpscope.hydraulics.pump import head_loss_power
from pumpscope.readings import Array
from pumpscope_analytics.unknowns import first_known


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
        """H_need. Where the static head is unknown, it is all that no valve is known to take."""
        return first_known(self.static + self.friction, self.total - np.nan_to_num(self.valve))


def split_power(
    electric: Array,
    shaft: Array,
    per_metre: Array,
    heads: HeadSplit,
    best: float,
    on_curve: Array,
    wear_known: Array,
    has_condenser: bool,
) -> dict[str, Array]:
    """The ledger's lines, in W, for a pump that delivers water.

    `per_metre` is ρgQ. `best` and `on_curve` are the design's efficiencies, at the best point and at this one.
    `wear_known` is 1 where more than one of flow, head and power was measured, and NaN elsewhere.
    """
    needed_head = heads.needed
    needed = per_metre * needed_head
    lines = {
        "lift": per_metre * heads.static,
        "friction": per_metre * heads.friction,
        "fouling": head_loss_power(shaft, heads.fouling, heads.total),
        "throttling": head_loss_power(shaft, heads.valve, heads.total),
        "excess_head": head_loss_power(shaft, heads.excess, heads.total),
        "pump_best": needed * (1 / best - 1),
        "off_design": needed * (1 / on_curve - 1 / best),
        "wear": (head_loss_power(shaft, needed_head, heads.total) - needed / on_curve) * wear_known,
        "motor_drive": electric - shaft,
    }
    if has_condenser:
        lines["condenser_fouling"] = head_loss_power(shaft, heads.condenser, heads.total)
    placed = np.zeros(len(electric))
    for line in lines.values():
        np.add(placed, line, out=placed, where=~np.isnan(line))
    return lines | {"unexplained": electric - placed}
