"""One signal's readings in SI, with what is not to be believed taken out."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from pumpscope.readings import Array, Series, Times
from pumpscope.station import Channel
from pumpscope.station.signals import CONTACTS, COUNTERS
from pumpscope_analytics.carry import Frozen
from pumpscope_analytics.plant import Plant
from pumpscope_analytics.signals.counters import counter_rates
from pumpscope_analytics.signals.faults import Fault, believable_range, find_error_codes, find_frozen, find_spikes
from pumpscope_analytics.signals.scales import to_si
from pumpscope_analytics.signals.tags import contact_states


@dataclass(frozen=True, eq=False)
class Cleaned:
    channel: Channel
    time: Times
    value: Array
    """NaN where the reading is bad or faulty. For a counter, its rate from each time to the next."""
    given: Array
    """As `value`, with the faulty readings left in."""
    faults: NDArray[np.int8] | None
    freezes: list[tuple[Frozen, int]] = field(default_factory=list)
    resets: Times = field(default_factory=lambda: np.empty(0, np.int64))


def clean(plant: Plant, channel: Channel, series: Series, idle_limit: float, carried: Frozen | None) -> Cleaned:
    resets, coded = series.time[:0], find_error_codes(series.value, channel.role in COUNTERS)
    if channel.role in COUNTERS:
        series, resets = counter_rates(Series(series.time, np.where(coded, np.nan, series.value)))
        coded = np.zeros(len(series), dtype=bool)
    given = to_si(plant, channel, series.value)
    low, high = believable_range(plant, channel, idle_limit)
    faults = ((given < low) | (given > high) | coded).astype(np.int8)
    freezes: list[tuple[Frozen, int]] = []
    if channel.role in CONTACTS:
        given = contact_states(channel.signal, series.value)
    elif not channel.signal.on_change:
        frozen, freezes = find_frozen(channel, series.time, given, idle_limit, carried)
        spikes = find_spikes(channel, given, idle_limit)
        faults[spikes[faults[spikes] == Fault.NONE]] = Fault.SPIKE
        faults[frozen & (faults == Fault.NONE)] = Fault.FROZEN
    if not faults.any():
        return Cleaned(channel, series.time, given, given, None, freezes, resets)
    return Cleaned(channel, series.time, np.where(faults, np.nan, given), given, faults, freezes, resets)
