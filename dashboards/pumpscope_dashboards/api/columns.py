"""Each value that the console shows, for each row of some results. Live values and trends both come through here."""

import numpy as np

from pumpscope.readings import WHOLE_STATION, Array, Results, Table
from pumpscope.results import LEDGER_LINES
from pumpscope_analytics.summary import add_known, or_zero

RUNNING = "running"
"""The share of the time for which a pump ran."""
_WHILE_DELIVERING = [f"{key}_kwh" for key, line in LEDGER_LINES.items() if line.nature == "loss" and key != "no_flow"]
_POWER = {"power_kw", "run_hours", "energy_by_meter_kwh"}
_LOSS = {*_WHILE_DELIVERING, "no_flow_kwh", "run_hours"}
_NEEDS = {
    RUNNING: {"run_hours", "hours"},
    "power_kw": _POWER,
    "generated_kw": {"generated_kwh"},
    "earning_per_hour": {"generated_kwh", "price"},
    "kwh_per_m3": {*_POWER, "flow_m3s"},
    "cost_per_hour": {*_POWER, "price"},
    "loss_kw": _LOSS,
    "loss_per_hour": {*_LOSS, "price"},
}


def needed_for(key: str) -> set[str]:
    """The result columns that `values_of` reads."""
    return {"spell_hours", *_NEEDS.get(key, {key})}


def values_of(results: Results, part: str, key: str) -> Array:
    """`results` has a table for the station and for each pump, all on the same rows."""
    table = results[part]
    pumps = [other for name, other in results.items() if name != WHOLE_STATION] if part == WHOLE_STATION else [table]
    match key:
        case "running":
            return table["run_hours"] / table["hours"]
        case "power_kw" if part == WHOLE_STATION:
            return _whole_power(table, pumps)
        case "generated_kw":
            return table["generated_kwh"] / results[WHOLE_STATION]["spell_hours"]
        case "earning_per_hour":
            return values_of(results, part, "generated_kw") * table["price"]
        case "kwh_per_m3":
            flow = table["flow_m3s"]
            return values_of(results, part, "power_kw") / np.where(flow > 0, flow * 3600, np.nan)
        case "cost_per_hour":
            return values_of(results, part, "power_kw") * table["price"]
        case "loss_kw":
            return _lost(table, pumps) / results[WHOLE_STATION]["spell_hours"]
        case "loss_per_hour":
            return values_of(results, part, "loss_kw") * table["price"]
    return table[key]


def _whole_power(station: Table, pumps: list[Table]) -> Array:
    """The station's column is the sum of what is known, which understates it while a pump may run at unknown power."""
    lacking = np.zeros(len(station), dtype=bool)
    for pump in pumps:
        lacking |= np.isnan(pump["power_kw"]) & (pump["run_hours"] != 0)
    return np.where(lacking & np.isnan(station["energy_by_meter_kwh"]), np.nan, station["power_kw"])


def _lost(table: Table, pumps: list[Table]) -> Array:
    """The ledger's losses together, in kWh. That water flows does not by itself show that nothing is lost."""
    judged = add_known([table.columns[line] for line in _WHILE_DELIVERING if line in table.columns], len(table))
    idle = table["no_flow_kwh"]
    at_rest = np.all([pump["run_hours"] == 0 for pump in pumps], axis=0) if pumps else False
    lost = np.where(np.isnan(judged), np.where(at_rest | (idle > 0), idle, np.nan), judged + or_zero(idle))
    # The lines are signed, but a pump that beats its curve loses nothing.
    return np.asarray(np.maximum(lost, 0.0))
