"""Stored intervals turned back into signals, so that the physics can be run on them again with other parameters."""

import numpy as np

from pumpscope.readings import WHOLE_STATION, Array, Mask, Results, Table, Times
from pumpscope.results import Implausibility
from pumpscope_analytics.observed import Observed, PumpObserved
from pumpscope_analytics.plant import Plant
from pumpscope_analytics.signals.scales import PACE_ROLES, idle_limit

_SIGNAL = "signal_"
_NEARLY_WHOLE = 0.999


def plausible_intervals(results: Results) -> Mask:
    """The intervals in which no signals contradict each other."""
    implausible = [
        f"{str(kind.name).lower()}_hours" for kind in Implausibility if kind is not Implausibility.FLOW_WHILE_STOPPED
    ]
    pumps = [table for part, table in results.items() if part != WHOLE_STATION]
    trusted = np.ones(len(results[WHOLE_STATION]), dtype=bool)
    for column in (table.columns[kind] for table in pumps for kind in implausible if kind in table.columns):
        trusted &= np.isnan(column)
    return trusted


def observed_from(plant: Plant, results: Results, rows: Times) -> Observed:
    """One row for each of some intervals, holding each signal's mean."""

    def signals(table: Table, pump: str | None) -> dict[str, Array]:
        roles = [name.removeprefix(_SIGNAL) for name in table.columns if name.startswith(_SIGNAL)]
        roles += [channel.role for channel in plant.station.channels() if channel.pump == pump]
        return {role: table[_SIGNAL + role][rows] for role in roles}

    pumps = {}
    for name in plant.pumps:
        table = results[name]
        running = np.round(table["run_hours"][rows] / table["hours"][rows], 9)
        share = np.where((running > 0) & ~(table["steady_hours"][rows] > 0), np.minimum(running, _NEARLY_WHOLE), 1.0)
        limits = {
            channel.role: idle_limit(plant, {}, channel)
            for channel in plant.station.channels()
            if channel.pump == name and channel.role in PACE_ROLES
        }
        pumps[name] = PumpObserved(signals(table, name), running, share, limits)
    whole, every = results[WHOLE_STATION], np.ones(len(rows), dtype=bool)
    return Observed(whole.time[rows], whole["spell_hours"][rows] * 3600, every, every, signals(whole, None), pumps)
