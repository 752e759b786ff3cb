"""The devices that an edge agent polls, and where on them a signal lies."""

from pumpscope.station.fields import Section


class Device(Section):
    """An entry of `[devices]`."""


class ModbusPoint(Section):
    """A signal's `modbus` table."""


class OpcUaPoint(Section):
    """A signal's `opcua` table."""
