"""The schema of the analysis's results: every stored column and every line of the ledger, declared once.

Results have a row for each interval, in a table for each pump and one for the station. An interval lies within one
quarter of an hour, and no pump starts or stops in it. NaN, like an absent column, means unknown.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from enum import Enum, IntEnum, IntFlag
from functools import lru_cache
from typing import Literal, TypeAlias

import numpy as np

from pumpscope.errors import did_you_mean
from pumpscope.readings import Array, Table
from pumpscope.station.signals import OTHER, ROLES

NEGLIGIBLE_SHARE = 0.02
"""A figure is no estimate, and a rate is still known, if no more than this share of it was estimated or is missing."""
MOST_UNKNOWN_SHARE = 0.75
"""A total that misses more than this share of the running is unknown, since it would be taken for the whole."""


class Method(IntEnum):
    """How a flow, head or power was found. The lower-case names are keys of summary.json and parts of column names."""

    UNKNOWN = 0
    STOPPED = 1
    METER = 2
    COUNTER = 3
    GAUGES = 4
    GAUGE_AND_LEVEL = 5
    CURRENT = 6
    STATION_METER = 7
    DRAWDOWN = 8
    RECENT_DRAWDOWN = 9
    HEAD_AND_POWER = 10
    HEAD = 11
    POWER = 12
    SYSTEM_CURVE = 13
    CURVE = 14
    MAIN_LOSS = 15
    FITTED = 16
    """By the diagnosis, from all of the station's signals together."""


MEASURED = frozenset({Method.STOPPED, Method.METER, Method.COUNTER, Method.GAUGES})
"""All other methods give estimates."""
RUNNING_METHODS = tuple(method for method in Method if method > Method.STOPPED)
"""Those that give a running pump's value, and so have columns."""


class Fault(IntEnum):
    """Why a reading is not believed."""

    NONE = 0
    OUT_OF_RANGE = 1
    SPIKE = 2
    FROZEN = 3
    CONTRADICTED = 4
    DROPOUT = 5
    DEAD = 6
    NOT_COUNTING = 7


class Implausibility(IntFlag):
    """Ways in which signals contradict physics or each other. The lower-case names are also kinds of finding."""

    IMPOSSIBLE_EFFICIENCY = 1
    NEGATIVE_HEAD = 2
    REVERSED_VALVE_LOSS = 4
    FLOWS_DISAGREE = 8
    FLOW_WHILE_STOPPED = 16
    POWER_WHILE_STOPPED = 32


class CavitationCause(IntEnum):
    NONE = 0
    LOW_LEVEL = 1
    HIGH_FLOW = 2
    LOW_FLOW = 3
    SUCTION_LOSS = 4
    WARM_WATER = 5


@dataclass(frozen=True)
class LedgerLine:
    """A use of energy. Its kWh are stored in the column `KEY_kwh`, and all lines together are the energy."""

    label: str
    meaning: str
    nature: Literal["needed", "loss", "unknown"]
    only_some_stations: bool = False
    """A summary leaves such a line out where it is unknown."""
    before_shaft: bool = False
    """It is lost between the meter and the pump's shaft, so water that runs back takes no share of it."""


LEDGER_LINES = {
    "lift": LedgerLine("Lift", "Raising the water from source to outlet", "needed"),
    "friction": LedgerLine("Friction", "Friction in the pipework", "needed"),
    "useful_work": LedgerLine("Useful work", "Lift and friction, where no levels tell them apart", "needed", True),
    "pump_best": LedgerLine("Pump loss at BEP", "What the pump loses even at its best efficiency point", "needed"),
    "motor_drive": LedgerLine("Motor and drive", "Losses in the motor, and in any VFD", "needed", before_shaft=True),
    "throttling": LedgerLine("Throttling (ΔW)", "Head lost in throttling valves", "loss"),
    "fouling": LedgerLine("Fouling", "Pipe friction above the design value", "loss"),
    "excess_head": LedgerLine("Excess head", "Throttling or fouling; no signal shows which", "loss"),
    "condenser_fouling": LedgerLine("Condenser fouling", "The condenser's loss beyond a clean one's", "loss", True),
    "motive": LedgerLine("Motive flow", "Driving the jet pump, beyond the water that it lifts", "loss", True),
    "recirculation": LedgerLine("Recirculation", "Water that runs back through a check valve or bypass", "loss", True),
    "off_design": LedgerLine("Off design", "Running away from the BEP", "loss"),
    "wear": LedgerLine("Wear", "Efficiency below the curve, with any meter error", "loss"),
    "no_flow": LedgerLine("No flow", "Drawn while nothing was delivered", "loss"),
    "pump_loss": LedgerLine(
        "Pump loss", "Measured, but with no curve to show how much of it is avoidable", "unknown", True
    ),
    "unexplained": LedgerLine("Unexplained", "Energy that the signals cannot assign to a line", "unknown"),
}
"""In the order in which people are shown them."""
_FIRST_KEYS = "lift friction fouling throttling excess_head pump_best off_design wear motor_drive no_flow unexplained"
LEDGER_KEYS = tuple(
    dict.fromkeys([*_FIRST_KEYS.split(), "motive", "condenser_fouling", "recirculation", *LEDGER_LINES])
)
"""In the order of summary.json, where newer lines come last."""

Basis: TypeAlias = Literal["flow", "head", "power", "motor", "level"]
EVERY_BASIS: tuple[Basis, ...] = ("flow", "head", "power", "motor")


class Aggregation(Enum):
    """How a column's values for several intervals become one."""

    SUM = "sum"
    MEAN = "mean"
    MINIMUM = "minimum"


@dataclass(frozen=True)
class Column:
    name: str
    label: str
    unit: str
    aggregation: Aggregation
    weights: tuple[str, ...] = ()
    """The columns by whose product a mean is weighted."""
    rests_on: tuple[Basis, ...] = ()
    """It is an estimate whenever any of these is."""
    is_fault: bool = False
    """It tells of a signal's fault, so an interval that has it is stored even if nothing else is known."""


@dataclass(frozen=True)
class MethodColumns:
    """The columns that tell how much of a quantity each `Method` gave."""

    pattern: str
    total: str
    """The column that they are shares of."""

    def of(self, method: Method) -> str:
        return self.pattern.format(method.name.lower())


BY_METHOD = {
    "flow": MethodColumns("volume_by_{}_m3", "volume_m3"),
    "power": MethodColumns("energy_by_{}_kwh", "energy_kwh"),
    "head": MethodColumns("head_by_{}_hours", "steady_hours"),
}

_DERIVED_SIGNALS = (
    *("filling", "drawdown", "recent_drawdown", "expected_flow"),
    *("fitted_flow", "fitted_flow_error", "fitted_head", "fitted_head_error", "recirculation"),
)
"""These are worked out from the sump's level, or by the diagnosis, and are then treated as signals."""


def _sum(name: str, label: str, unit: str, *rests_on: Basis) -> Column:
    return Column(name, label, unit, Aggregation.SUM, rests_on=rests_on)


def _mean(name: str, label: str, unit: str, *rests_on: Basis) -> Column:
    """Over all the time in which it is known."""
    return Column(name, label, unit, Aggregation.MEAN, ("hours",), rests_on)


def _steady_mean(name: str, label: str, unit: str, *rests_on: Basis) -> Column:
    """Over the time in which the pump ran steadily."""
    return Column(name, label, unit, Aggregation.MEAN, ("steady_hours",), rests_on)


def _words(name: str | None) -> str:
    return str(name).lower().replace("_", " ")


def _signal_columns(role: str) -> Iterator[Column]:
    name = _words(role.removeprefix(OTHER)).capitalize()
    yield _mean(f"signal_{role}", f"{name}, as used", "SI")
    yield _mean(f"rejected_{role}", f"{name}, where out of range or contradicted", "SI")
    yield _sum(f"{role}_missing_hours", f"{name}: missing", "h")
    for fault in (fault.name.lower() for fault in Fault if fault):
        yield replace(_sum(f"{role}_{fault}_hours", f"{name}: {_words(fault)}", "h"), is_fault=True)
    yield _mean(f"{role}_per_interval", f"{name}: 1 if each reading is the amount in its interval", "")
    yield replace(_sum(f"{role}_resets", f"{name}: resets, of a counter", ""), is_fault=True)


_TIME = (
    _sum("hours", "Covered", "h"),
    _sum("spell_hours", "Length of the interval", "h"),
    _sum("run_hours", "Run hours", "h"),
    _sum("steady_hours", "Steady running", "h"),
    _sum("starts", "Starts", ""),
    _sum("unknown_state_hours", "State unknown", "h"),
    _sum("unknown_flow_hours", "Flow unknown", "h"),
    _sum("unknown_power_hours", "Power unknown", "h"),
    _sum("unknown_inflow_hours", "Inflow unknown", "h"),
)
_AMOUNTS = (
    _sum("energy_kwh", "Energy", "kWh", "power"),
    _sum("volume_m3", "Volume", "m³", "flow"),
    _sum("cost", "Cost", "¤", "power"),
    _sum("unpriced_kwh", "Energy with no price", "kWh", "power"),
    _sum("inflow_m3", "Inflow", "m³", "flow"),
    _sum("generated_kwh", "Generated", "kWh", "power"),
    Column("price", "Price", "¤/kWh", Aggregation.MEAN, ("energy_kwh",)),
    _mean("power_kw", "Power", "kW", "power"),
    _mean("flow_m3s", "Flow", "m³/s", "flow"),
    _mean("throttling_kw", "Throttling (ΔN)", "kW", *EVERY_BASIS),
)
_OPERATING_POINT = (
    _steady_mean("speed", "Speed", "1"),
    _steady_mean("duty_flow_m3s", "Flow through the pump", "m³/s", "flow", "head"),
    _steady_mean("head_m", "Head", "m", "head"),
    _steady_mean("shaft_kw", "Shaft power", "kW", "power", "motor"),
    Column("efficiency", "Efficiency", "1", Aggregation.MEAN, ("shaft_kw", "steady_hours"), EVERY_BASIS),
    _steady_mean("best_share", "Share of BEP flow", "1", "flow"),
    _steady_mean("curve_head_m", "Head by the curve", "m", "flow"),
    _steady_mean("curve_shaft_kw", "Shaft power by the curve", "kW", "flow"),
    _steady_mean("valve_loss_m", "Valve loss", "m", "head"),
    _sum("zone_judged_hours", "Judged against the POR", "h"),
    _sum("left_of_zone_hours", "Left of the POR", "h", "flow"),
    _sum("right_of_zone_hours", "Right of the POR", "h", "flow"),
    _sum("beyond_curve_hours", "Beyond the curve's ends", "h", "flow"),
    _sum("no_flow_hours", "Running with no flow", "h", "flow"),
    _sum("unstable_hours", "In the unstable region", "h", "flow"),
)
_SUCTION = (
    _steady_mean("npsh_margin_m", "NPSH margin", "m", "flow"),
    Column("least_npsh_margin_m", "Least NPSH margin", "m", Aggregation.MINIMUM, rests_on=("flow",)),
    _sum("suction_judged_hours", "Judged for cavitation", "h"),
    _sum("cavitation_hours", "Cavitation", "h", "flow"),
    _sum("thin_margin_hours", "Thin NPSH margin", "h", "flow"),
)
_STATION = (
    _mean("level_m", "Level", "m", "level"),
    _mean("static_head_m", "Static head", "m", "level"),
    _mean("inflow_m3s", "Inflow", "m³/s", "flow"),
    _mean("main_loss_m", "Loss in the mains", "m"),
    _mean("main_design_loss_m", "Loss in the mains, as designed", "m", "flow"),
    _mean("condenser_loss_m", "Loss in the condenser", "m"),
    _mean("condenser_design_loss_m", "Loss in a clean condenser", "m", "flow"),
)
_JET_PUMPS_AND_TURBINES = (
    _steady_mean("entrainment", "Entrainment", "1", "flow", "head"),
    _steady_mean("design_entrainment", "Entrainment, as designed", "1", "head"),
    _steady_mean("jet_efficiency", "Jet efficiency", "1", "flow", "head"),
    _steady_mean("design_jet_efficiency", "Jet efficiency, as designed", "1", "head"),
    _steady_mean("jet_margin_m", "The jet pump's NPSH margin", "m", "flow"),
    _steady_mean("nozzle_flow_share", "Motive flow over the nozzle's", "1", "head"),
    Column("generated_kw", "Generated", "kW", Aggregation.MEAN, ("run_hours",), ("power",)),
    _steady_mean("design_efficiency", "Turbine efficiency, as expected", "1", "flow"),
)
_DECLARED = {
    one.name: one for one in (*_TIME, *_AMOUNTS, *_OPERATING_POINT, *_SUCTION, *_STATION, *_JET_PUMPS_AND_TURBINES)
}
COLUMNS: Mapping[str, Column] = _DECLARED | {
    one.name: one
    for one in (
        *(_sum(f"{key}_kwh", line.label, "kWh", *EVERY_BASIS) for key, line in LEDGER_LINES.items()),
        *(
            replace(_DECLARED[columns.total], name=columns.of(method), label=f"{name.title()} by {_words(method.name)}")
            for name, columns in BY_METHOD.items()
            for method in RUNNING_METHODS
        ),
        *(
            _sum(f"{str(state.name).lower()}_hours", _words(state.name).capitalize(), "h")
            for state in (*Implausibility, *CavitationCause)
            if state
        ),
        *(one for role in (*ROLES, *_DERIVED_SIGNALS) for one in _signal_columns(role)),
    )
}
"""By name. The columns of a signal with no role of its own, `other_NAME`, are known to `column` alone."""


class UndeclaredColumn(KeyError):
    """A result column was written or read that the schema does not know, which is a mistake in the program."""


class LedgerImbalance(ArithmeticError):
    """The ledger's lines do not add up to the energy, which is a mistake in the program."""


def aggregate(table: Table, name: str) -> float | None:
    """A column over all rows, as its declaration says. None if no value is known."""
    values, weights = table[name], weights_of(table, name)
    known = ~np.isnan(values + weights)
    if not known.any():
        return None
    match column(name).aggregation:
        case Aggregation.SUM:
            return float(values[known].sum())
        case Aggregation.MINIMUM:
            return float(values[known].min())
    whole = weights[known].sum()
    return float((values * weights)[known].sum() / whole) if whole > 0 else None


def weights_of(table: Table, name: str) -> Array:
    """What each row counts for in a column's mean."""
    weights = np.ones(len(table))
    for other in column(name).weights:
        weights = weights * table[other]
    return weights


@lru_cache(4096)
def column(name: str) -> Column:
    """A column's declaration. Raises UndeclaredColumn."""
    if name in COLUMNS:
        return COLUMNS[name]
    if match := re.search(rf"{OTHER}\w+", name):
        parts = match[0].split("_")
        roles = ("_".join(parts[:count]) for count in range(2, len(parts) + 1))
        if found := [one for role in roles for one in _signal_columns(role) if one.name == name]:
            return found[0]
    raise UndeclaredColumn(f'results have no column "{name}"{did_you_mean(name, COLUMNS)}')


class ResultTable(Table):
    """A table of results. A declared column that it lacks reads as unknown, and any other raises."""

    def __getitem__(self, name: str) -> Array:
        values = self.columns.get(name)
        if values is None:
            column(name)
            return np.full(len(self), np.nan)
        return values

    def check(self) -> None:
        """Raise unless every column is declared, and in every row the ledger's lines add up to the energy."""
        for name in self.columns.keys() - COLUMNS.keys():
            column(name)
        lines = np.array(
            [self.columns[name] for key in LEDGER_LINES if (name := f"{key}_kwh") in self.columns], ndmin=2
        )
        if not lines.size and "energy_kwh" not in self.columns:
            return
        placed, size = (np.nansum(values, axis=0) if lines.size else 0.0 for values in (lines, np.abs(lines)))
        energy = np.nan_to_num(self["energy_kwh"])
        if (wrong := np.abs(placed - energy) > 1e-6 * (size + np.abs(energy)) + 1e-9).any():
            row = int(wrong.argmax())
            raise LedgerImbalance(
                f"the ledger of the interval at {self.time[row]} ms misses its energy of {energy[row]:g} kWh by "
                f"{(placed - energy)[row]:g} kWh"
            )
