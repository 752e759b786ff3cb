"""One signal's readings in SI, with what is not to be believed taken out."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from pumpscope.readings import Array, Series, Times
from pumpscope.results import Fault
from pumpscope.station import Channel
from pumpscope.station.signals import CONTACTS, COUNTERS
from pumpscope_analytics.plant import Plant
from pumpscope_analytics.signals.counters import count, interval_rates
from pumpscope_analytics.signals.faults import believable_range, find_frozen, find_spikes, unusable_readings
from pumpscope_analytics.signals.sampling import FOR_EVER
from pumpscope_analytics.signals.scales import Peaks, design_scale, sustained_level, to_si
from pumpscope_analytics.signals.tags import contact_states
from pumpscope_analytics.window_state import Freeze


@dataclass(frozen=True, eq=False)
class Cleaned:
    """One signal's readings after its checks."""

    channel: Channel
    time: Times
    value: Array
    """NaN where the reading is bad or faulty. For a counter, its rate from each time to the next."""
    given: Array
    """As `value`, with the faulty readings left in."""
    faults: NDArray[np.int8] | None
    freezes: list[tuple[Freeze, int]] = field(default_factory=list)
    resets: Times = field(default_factory=lambda: np.empty(0, np.int64))
    ticks: Times | None = None
    """When a counter's reading changed. Its rate does not tell, since a step may be spread back over a standstill."""
    idle_limit: float = 0.0
    """Up to this it reads as a stopped pump."""
    sustained: float = np.inf
    """The highest level that it keeps up anywhere in the record, where no model gives its size."""
    working_from: int = -FOR_EVER
    """Before this time it has never read anything but zero."""
    rested_from: int = FOR_EVER
    """When a speed first read zero, which shows that it is not just the drive's set speed."""
    repeats: Mapping[tuple[str, int], int] = field(default_factory=dict)
    """Until when its source repeated a row, by the pump or station and the time at which that was found."""
    carried_freezes: tuple[int, ...] = ()
    """When those of `freezes` began that an earlier window found."""

    def at(self, times: Times | int) -> Array:
        """The value of the latest reading up to each time."""
        return np.append(np.nan, self.value)[np.searchsorted(self.time, times, side="right")]

    def cut_at(self, *times: int) -> "Cleaned":
        """The same, with the reading that holds at each of `times` repeated there."""
        time = np.union1d(self.time, np.array([at for at in times if self.time[0] < at < FOR_EVER], np.int64))
        held = np.searchsorted(self.time, time, side="right") - 1
        faults = None if self.faults is None else self.faults[held]
        return replace(self, time=time, value=self.value[held], given=self.given[held], faults=faults)


def clean(
    plant: Plant,
    channel: Channel,
    series: Series,
    idle_limit: float,
    carried: Freeze | None,
    peaks: Peaks | None = None,
) -> Cleaned:
    """Judge a signal's readings by themselves. `carried` is its freeze that was going on in the window before."""
    unusable, sustained = unusable_readings(channel, series.value), sustained_level(peaks or {}, channel)
    low, high = believable_range(plant, channel, idle_limit, peaks)
    if channel.role in COUNTERS:
        usable = Series(series.time, np.where(unusable, np.nan, series.value))
        counter = _counter(plant, channel, usable, unusable, (low, high), sustained)
        return replace(counter, idle_limit=idle_limit, ticks=series.time[1:][np.abs(np.diff(usable.value)) > 0])
    given = to_si(plant, channel, series.value)
    faults = ((given < low) | (given > high) | unusable).view(np.int8)
    freezes: list[tuple[Freeze, int]] = []
    if channel.role in CONTACTS:
        given, idle_limit = contact_states(channel.signal, series.value), 0.0
    elif not channel.signal.on_change:
        frozen, freezes = find_frozen(channel, series.time, given, idle_limit, carried)
        if len(spikes := find_spikes(channel, given, idle_limit)):
            faults[spikes[faults[spikes] == Fault.NONE]] = Fault.SPIKE
        if freezes:
            faults[frozen & (faults == Fault.NONE)] = Fault.FROZEN
    any_fault = bool(np.count_nonzero(faults))
    return Cleaned(
        channel,
        series.time,
        np.where(faults, np.nan, given) if any_fault else given,
        given,
        faults if any_fault else None,
        freezes,
        idle_limit=idle_limit,
        sustained=sustained or np.inf,
        carried_freezes=(carried.since,) if carried else (),
    )


def _counter(
    plant: Plant,
    channel: Channel,
    series: Series,
    unusable: NDArray[np.bool_],
    bounds: tuple[float, float],
    sustained: float | None,
) -> Cleaned:
    """A counter's rate. It is known across readings that were left out, which are still marked as faulty."""
    marks = np.where(unusable, Fault.OUT_OF_RANGE, Fault.NONE)
    if channel.signal.per_interval:
        rates, resets = interval_rates(series, channel.signal), series.time[:0]
    else:
        size = design_scale(plant, channel.pump, channel.role) or sustained or np.inf
        counted = count(series, size / abs(float(to_si(plant, channel, np.ones(1))[0])))
        rates, resets = counted.rates, counted.resets
        marks[counted.strayed], marks[counted.not_counting] = Fault.SPIKE, Fault.NOT_COUNTING
    given = to_si(plant, channel, rates.value)
    wild = (given < bounds[0]) | (given > bounds[1])
    cleaned = Cleaned(channel, rates.time, np.where(wild, np.nan, given), given, wild.astype(np.int8), resets=resets)
    if marks.any() and len(rates):
        cleaned = cleaned.cut_at(*series.time[np.flatnonzero(np.diff(marks, prepend=Fault.NONE))].tolist())
        marked = marks[np.maximum(np.searchsorted(series.time, cleaned.time, side="right") - 1, 0)]
        value = np.where(marked == Fault.NOT_COUNTING, np.nan, cleaned.value)
        faults = np.where(marked, marked, np.isnan(cleaned.value) & ~np.isnan(cleaned.given)).astype(np.int8)
        return replace(cleaned, value=value, faults=faults)
    return cleaned if wild.any() else replace(cleaned, faults=None)
