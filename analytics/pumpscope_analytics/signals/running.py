"""Whether a pump runs."""

from collections.abc import Mapping

import numpy as np

from pumpscope.readings import Array, Mask
from pumpscope_analytics.plant import PumpSet
from pumpscope_analytics.signals.scales import PACE_ROLES
from pumpscope_analytics.signals.timeline import first_known


def running_share(
    unit: PumpSet, signals: Mapping[str, Array], limits: Mapping[str, float], share: Array, bridged: Mapping[str, Mask]
) -> Array:
    """The share of each row for which a pump ran: by its contact, else by the most telling signal that is known.

    `bridged` marks where a counter's rate is only its mean across a gap.
    """
    running = signals.get("running", np.full(len(share), np.nan))
    for role in PACE_ROLES:
        if role not in signals or not np.isnan(running).any():
            continue
        value = signals[role]
        on = value > limits[role]
        if role == "speed" and "power" in signals and unit.rated_power:
            # A drive may go on showing its set speed while the motor stands.
            stands = signals["power"] < np.minimum(limits["power"], 0.1 * unit.rated_power * value**3)
            on &= ~stands | ("flow" in signals and signals["flow"] > 5 * limits["flow"])
        running = first_known(running, np.where(np.isnan(value) | bridged.get(role, False), np.nan, on * share))
    return running


def find_starts(running: Array, before: bool | None) -> tuple[Mask, bool | None]:
    """The rows in which a pump is first seen running after being seen stopped, and its last known state."""
    starts = np.zeros(len(running), dtype=bool)
    known = np.flatnonzero(~np.isnan(running))
    if not len(known):
        return starts, before
    on = running[known] > 0
    starts[known] = on & ~np.append(before is not False, on[:-1])
    return starts, bool(on[-1])
