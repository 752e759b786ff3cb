"""Signals: which tag plays which role, and in what unit."""

import re
from typing import Annotated

from pydantic import BeforeValidator

from pumpscope.station.alarms import Limit
from pumpscope.station.devices import ModbusPoint, OpcUaPoint
from pumpscope.station.fields import Flag, Interval, Level, Number, Section, Share, Size, Text, must
from pumpscope.station.topics import MqttPoint
from pumpscope.units import Dimension, Unit, parse_unit, usual_unit

# The dimensions that each role's unit may have. Contacts and prices have none.
STATION_ROLES: dict[str, tuple[Dimension, ...]] = {
    "level": (Dimension.LENGTH,),
    "outlet_level": (Dimension.LENGTH,),
    "flow": (Dimension.FLOW,),
    "volume": (Dimension.VOLUME,),
    "inflow": (Dimension.FLOW,),
    "power": (Dimension.POWER,),
    "energy": (Dimension.ENERGY,),
    "header_pressure": (Dimension.PRESSURE,),
    "temperature": (Dimension.TEMPERATURE,),
    "condenser_pressure": (Dimension.PRESSURE,),
    "condenser_top_pressure": (Dimension.PRESSURE,),
    "falling_flow": (Dimension.FLOW,),
    "falling_head": (Dimension.LENGTH, Dimension.PRESSURE),
    "price": (),
    "low_level": (),
    "high_level": (),
}
PUMP_ROLES: dict[str, tuple[Dimension, ...]] = {
    "running": (),
    "tripped": (),
    "manual": (),
    "speed": (Dimension.FREQUENCY, Dimension.ROTATION, Dimension.SHARE),
    "flow": (Dimension.FLOW,),
    "volume": (Dimension.VOLUME,),
    "power": (Dimension.POWER,),
    "energy": (Dimension.ENERGY,),
    "current": (Dimension.CURRENT,),
    "voltage": (Dimension.VOLTAGE,),
    "power_factor": (Dimension.SHARE,),
    "head": (Dimension.LENGTH,),
    "suction_pressure": (Dimension.PRESSURE,),
    "discharge_pressure": (Dimension.PRESSURE,),
    "valve_loss": (Dimension.LENGTH, Dimension.PRESSURE),
    "valve_position": (Dimension.SHARE,),
    "setting": (),
    "motive_flow": (Dimension.FLOW,),
    "booster_power": (Dimension.POWER,),
    "vibration": (Dimension.VELOCITY,),
    "bearing_temperature": (Dimension.TEMPERATURE,),
    "motor_temperature": (Dimension.TEMPERATURE,),
}
ROLES = STATION_ROLES | PUMP_ROLES
CONTACTS = frozenset({"running", "tripped", "manual", "low_level", "high_level"})
COUNTERS = frozenset({"energy", "volume"})
OTHER = "other_"
"""Begins the name of any signal that has no role. It is kept in its own unit, whatever that is."""

_PRICE_UNIT = re.compile(r"\s*([^/]*?)\s*/\s*([kM])Wh\s*")
_CENTS = {"c", "ct", "cent", "cents", "¢", "p", "snt", "øre", "öre"}


def _tag_as_text(tag: object) -> object:
    return str(tag).strip() if isinstance(tag, str) or type(tag) is int else tag


class Signal(Section):
    """A tag's reading stands for `reading * scale + offset`, in `unit`."""

    tag: Annotated[Text, BeforeValidator(_tag_as_text)]
    unit: Text | None = None
    scale: Annotated[Number, must(lambda value: value != 0, "cannot be zero")] = 1.0
    offset: Number = 0.0
    elevation: Level | None = None
    diameter: Size | None = None
    on_change: Flag = False
    interval: Interval | None = None
    accuracy: Share | None = None
    range: tuple[Number, Number] | None = None
    running_above: Number | None = None
    alarms: tuple[Limit, ...] = ()
    modbus: ModbusPoint | None = None
    opcua: OpcUaPoint | None = None
    mqtt: MqttPoint | None = None

    def raw(self, value: float) -> float:
        """The reading that stands for a value in `unit`."""
        return (value - self.offset) / self.scale

    def unit_as(self, role: str) -> Unit:
        """This signal's unit in a role; for a price, the factor to money a kWh. Raises ValueError if it is unfit."""
        if role.startswith(OTHER):
            return Unit(Dimension.SHARE, 1.0)
        dimensions = ROLES[role]
        if self.unit is None:
            if dimensions and role != "power_factor":
                raise ValueError(f'needs a unit, such as unit = "{usual_unit(dimensions[0])}"')
            return Unit(Dimension.SHARE, 1.0)
        if dimensions:
            return parse_unit(self.unit, *dimensions)
        if role == "setting":
            return Unit(Dimension.SHARE, 1.0)
        if role in CONTACTS:
            raise ValueError("a contact is 0 or 1 and takes no unit; remove it")
        match = _PRICE_UNIT.fullmatch(self.unit)
        if match is None:
            raise ValueError(f'"{self.unit}" is not a price; write it like "EUR/kWh", "EUR/MWh" or "c/kWh"')
        money = 0.01 if match[1].casefold() in _CENTS else 1.0
        return Unit(Dimension.SHARE, money if match[2] == "k" else money / 1000)
