"""The values that the console shows, and their units. Pages are drawn from these tables, so a new row appears there."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

from pumpscope import display
from pumpscope.display import Display, System
from pumpscope.station.signals import ROLES
from pumpscope.units import Dimension
from pumpscope_dashboards.api.records import Record

Kind: TypeAlias = str
Source: TypeAlias = Literal["flow", "head", "power", "motor", "level"]


@dataclass(frozen=True)
class Quantity:
    """A result column. It is an estimate whenever any of `rests_on` is."""

    label: str
    kind: Kind
    rests_on: tuple[Source, ...] = ()
    role: str | None = None
    """The signal that gives it directly."""


_ALL: tuple[Source, ...] = ("flow", "head", "power", "motor")
STATION_QUANTITIES = {
    "flow_m3s": Quantity("Flow", "flow", ("flow",), "flow"),
    "power_kw": Quantity("Power", "power", ("power",), "power"),
    "level_m": Quantity("Level", "level", ("level",), "level"),
    "static_head_m": Quantity("Static head", "head", ("level",)),
    "inflow_m3s": Quantity("Inflow", "flow", ("flow",), "inflow"),
    "throttling_kw": Quantity("Throttling (ΔN)", "power", _ALL),
}
PUMP_QUANTITIES = {
    "flow_m3s": Quantity("Flow", "flow", ("flow",), "flow"),
    "head_m": Quantity("Head", "head", ("head",), "head"),
    "power_kw": Quantity("Power", "power", ("power",), "power"),
    "efficiency": Quantity("Efficiency", "share", _ALL),
    "best_share": Quantity("Share of best flow", "share", ("flow",)),
    "npsh_margin_m": Quantity("NPSH margin", "head", ("flow",)),
    "speed": Quantity("Speed", "share", role="speed"),
    "valve_loss_m": Quantity("Valve loss", "head", ("head",), "valve_loss"),
    "throttling_kw": Quantity("Throttling (ΔN)", "power", _ALL),
}
RATES = {
    "kwh_per_m3": Quantity("Specific energy", "specific_energy", ("flow", "power")),
    "cost_per_hour": Quantity("Spending", "money_rate", ("power",)),
    "loss_kw": Quantity("Power lost", "power", _ALL),
    "loss_per_hour": Quantity("Money lost", "money_rate", _ALL),
}
"""Live values that are no result column. The loss is that of the ledger's loss lines together."""

# A counter is shown as its rate.
_KINDS = {
    Dimension.LENGTH: "head",
    Dimension.FLOW: "flow",
    Dimension.VOLUME: "flow",
    Dimension.POWER: "power",
    Dimension.ENERGY: "power",
    Dimension.FREQUENCY: "share",
}
_ROLE_KINDS = {"level": "level", "outlet_level": "level", "price": "price"}
_ROLE_LABELS = {"volume": "Flow, by counter", "energy": "Power, by counter", "low_level": "Low-level switch"}
_ROLE_LABELS |= {"high_level": "High-level switch", "running": "Run contact", "tripped": "Trip contact"}


def signal_label(role: str) -> str:
    return _ROLE_LABELS.get(role) or role.replace("_", " ").capitalize()


def signal_kind(role: str) -> Kind:
    if role in _ROLE_KINDS or not ROLES[role]:
        return _ROLE_KINDS.get(role, "contact")
    return _KINDS.get(ROLES[role][0], str(ROLES[role][0]))


def signal_factor(role: str) -> float:
    """From SI to the API's unit, which for power is the kW."""
    return 1e-3 if signal_kind(role) == "power" else 1.0


class ShownUnit(Record):
    """A value of the API is shown as `value * factor + offset`."""

    name: str
    factor: float = 1.0
    offset: float = 0.0


class Units(Record):
    api: str
    metric: ShownUnit
    us: ShownUnit


def _converted(kind: display.Kind, api: str) -> Units:
    def shown(system: System) -> ShownUnit:
        zero, one = (Display(system).number(kind, value) for value in (0.0, 1.0))
        return ShownUnit(name=Display(system).unit(kind), factor=one - zero, offset=zero)

    return Units(api=api, metric=shown("metric"), us=shown("us"))


def _fixed(api: str, name: str | None = None, factor: float = 1.0) -> Units:
    shown = ShownUnit(name=api if name is None else name, factor=factor)
    return Units(api=api, metric=shown, us=shown)


_VOLUME = _converted("volume", "m3")
UNITS: dict[Kind, Units] = {
    "flow": _converted("flow", "m3/s"),
    "head": _converted("head", "m"),
    "level": _converted("head", "m"),
    "volume": _VOLUME,
    "velocity": _converted("velocity", "m/s"),
    "pressure": _converted("pressure", "Pa"),
    "temperature": _converted("temperature", "K"),
    "specific_energy": Units(
        api="kWh/m3",
        metric=ShownUnit(name="kWh/m³"),
        us=ShownUnit(name=f"kWh/{_VOLUME.us.name}", factor=1 / _VOLUME.us.factor),
    ),
    "power": _fixed("kW"),
    "energy": _fixed("kWh"),
    "hours": _fixed("h"),
    "current": _fixed("A"),
    "voltage": _fixed("V"),
    "share": _fixed("1", "%", 100),
    "contact": _fixed("1", ""),
    "money": _fixed("¤"),
    "money_rate": _fixed("¤/h"),
    "price": _fixed("¤/kWh"),
}
"""¤ is the station's currency."""
