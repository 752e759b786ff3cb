"""From a station file to its sources."""

from pumpscope.errors import PumpscopeError
from pumpscope.station import Station
from pumpscope.station.devices import ModbusPoint, OpcUaPoint, devices_for
from pumpscope_edge.polling import PolledSource


def open_sources(station: Station) -> list[PolledSource]:
    """A source for each device that has signals. None connects until it is polled, so a dead one fails nothing here."""
    sources: list[PolledSource] = []
    # Each library is loaded only where it is used, to keep the agent small.
    if on_modbus := modbus_points(station):
        from pumpscope_edge.drivers.modbus import ModbusSource, open_connections

        lines = open_connections({name: station.devices[name] for name in on_modbus})
        sources += [ModbusSource(name, station.devices[name], on_modbus[name], lines[name]) for name in on_modbus]
    if on_opcua := _opcua_points(station):
        try:
            from pumpscope_edge.drivers.opcua import OpcUaSource
        except ModuleNotFoundError as error:
            raise PumpscopeError(
                f"devices.{next(iter(on_opcua))}: OPC UA needs {error.name}; "
                "install it with: pip install 'pumpscope[opcua]'"
            ) from None
        sources += [OpcUaSource(name, station.devices[name], points) for name, points in on_opcua.items()]
    return sources


def modbus_points(station: Station) -> dict[str, dict[str, ModbusPoint]]:
    """Points by device and tag, each with its byte order filled in."""
    found: dict[str, dict[str, ModbusPoint]] = {}
    for channel in station.inputs():
        if point := channel.signal.modbus:
            (name,) = devices_for(point, station.devices)
            order = point.order or station.devices[name].order
            found.setdefault(name, {})[channel.signal.tag] = point.model_copy(update={"order": order})
    return found


def _opcua_points(station: Station) -> dict[str, dict[str, OpcUaPoint]]:
    found: dict[str, dict[str, OpcUaPoint]] = {}
    for channel in station.inputs():
        if point := channel.signal.opcua:
            (name,) = devices_for(point, station.devices)
            found.setdefault(name, {})[channel.signal.tag] = point
    return found
