"""The analysis of a single moment, for the console. Stored results are means, and lag."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pumpscope.readings import Readings, Results
from pumpscope_analytics.intervals.tabulation import tabulate, tabulate_station
from pumpscope_analytics.operation import drawdown
from pumpscope_analytics.operation.power import station_power
from pumpscope_analytics.operation.sensor_validation import observe
from pumpscope_analytics.operation.station import Operation, operate
from pumpscope_analytics.plant import Plant, PumpSet
from pumpscope_analytics.signals import Cleaned, Peaks
from pumpscope_analytics.window_state import WindowState

__all__ = ["Operation", "Plant", "PumpSet", "Snapshot", "WindowState", "station_power", "take_snapshot"]


@dataclass(frozen=True, eq=False)
class Snapshot:
    """`operation` and `results` have one row."""

    operation: Operation
    results: Results
    signals: Mapping[str, Cleaned]
    """By key."""


def take_snapshot(
    plant: Plant, peaks: Peaks, state: WindowState, readings: Readings, time: int, brief: bool = False
) -> Snapshot:
    """A station at one time, from its readings up to then and the state at the last checkpoint.

    A `brief` one has the results of `tabulate_station`.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        observed, cleaned = observe(plant, peaks, readings, time, time + 1, state)
        if drawdown.uses_drawdown(plant):
            # A run's own drawdown is known only once it is over, so the last few runs stand in.
            level = cleaned["signals.level"]
            observed, _ = drawdown.add_drawdown(plant, observed, level, time, time + 1, state.drawdowns)
        whole = operate(plant, observed)
        if brief:
            return Snapshot(whole, tabulate_station(plant, whole), cleaned)
        return Snapshot(whole, tabulate(plant, whole, dict.fromkeys(plant.pumps, np.zeros(1, dtype=bool)), {}), cleaned)
