"""Mistakes in the devices, and in where signals lie on them."""

from collections.abc import Iterator
from urllib.parse import urlsplit

from pumpscope.errors import did_you_mean
from pumpscope.station.devices import WORDS, Device, ModbusPoint, OpcUaPoint, devices_for
from pumpscope.station.fields import Problem
from pumpscope.station.model import Channel, Station

_EVERY = {"protocol", "interval", "timeout"}
_MODBUS = _EVERY | {"unit_id", "order", "max_gap", "max_registers"}
_LINE = ("baud", "parity", "stop_bits")
_CERTIFICATES = ("certificate", "private_key", "server_certificate")


def check_devices(station: Station) -> Iterator[Problem]:
    for name, device in station.devices.items():
        check = _check_opcua if device.protocol == "opcua" else _check_modbus
        yield from check(f"devices.{name}", device)
    yield from _check_lines(station)
    first_with_tag: dict[str, Channel] = {}
    for channel in station.inputs():
        signal = channel.signal
        if signal.modbus:
            yield from _check_point(f"{channel.key}.modbus", signal.modbus)
        points = [(key, point) for key, point in (("modbus", signal.modbus), ("opcua", signal.opcua)) if point]
        for key, point in points:
            yield from _check_device_of(f"{channel.key}.{key}.device", point, station)
        if points and len(points) + bool(signal.mqtt) > 1:
            yield Problem(channel.key, "can have one source only; keep one of modbus, opcua and mqtt")
        elif points:
            first = first_with_tag.setdefault(signal.tag, channel)
            if (first.signal.modbus, first.signal.opcua) != (signal.modbus, signal.opcua):
                yield Problem(
                    f"{channel.key}.tag", f'"{signal.tag}" is read from another place in {first.key}; give it a new tag'
                )


def _unused(key: str, device: Device, used: set[str], kind: str) -> Iterator[Problem]:
    for name in sorted(device.model_fields_set - used):
        yield Problem(f"{key}.{name}", f"does not apply to {kind}; remove it", (f"{key}.serial", f"{key}.host"))


def _check_modbus(key: str, device: Device) -> Iterator[Problem]:
    rtu = device.protocol == "modbus-rtu"
    if rtu and device.unit_id not in range(1, 248):
        yield Problem(f"{key}.unit_id", "must lie between 1 and 247 on a serial line")
    if rtu and device.serial:
        yield from _unused(key, device, _MODBUS | {"serial", *_LINE}, "a device on a serial port")
    elif rtu and not device.host:
        fix = 'add, for example, serial = "/dev/ttyUSB0", or the host of a serial server'
        yield Problem(f"{key}.serial", f"is missing; {fix}", (f"{key}.host",))
    else:
        yield from _unused(key, device, _MODBUS | {"host", "port"}, "a Modbus device on the network")
        if not device.host:
            yield Problem(f"{key}.host", 'is missing; add, for example, host = "192.0.2.10"')
        elif "/" in device.host or device.host.count(":") == 1:
            yield Problem(f"{key}.host", "give only the name or address here, and the port as port = 502")


def _check_opcua(key: str, device: Device) -> Iterator[Problem]:
    yield from _unused(key, device, _EVERY | {"url", "user", "security", *_CERTIFICATES}, "an OPC UA server")
    if "@" in (device.url or ""):
        yield Problem(f"{key}.url", "leave credentials out; give user here, and set PUMPSCOPE_OPCUA_PASSWORD")
    elif not _is_opcua_url(device.url or ""):
        yield Problem(f"{key}.url", 'give an address such as "opc.tcp://192.0.2.10:4840"')
    given = [name for name in _CERTIFICATES if getattr(device, name)]
    if given and not device.security:
        yield Problem(f"{key}.security", f'is missing, and {given[0]} is unused without it; add "Basic256Sha256"')
    for name in _CERTIFICATES:
        if device.security and name not in given:
            yield Problem(f"{key}.{name}", "is missing, and security needs it; give the file's path")


def _is_opcua_url(url: str) -> bool:
    try:
        parts = urlsplit(url)
        return parts.scheme == "opc.tcp" and bool(parts.hostname) and bool(parts.port)
    except ValueError:
        return False


def _check_lines(station: Station) -> Iterator[Problem]:
    first_on_port: dict[str, str] = {}
    for name, device in station.devices.items():
        if device.protocol == "modbus-rtu" and device.serial:
            first = first_on_port.setdefault(device.serial, name)
            for setting in _LINE:
                if getattr(device, setting) != (agreed := getattr(station.devices[first], setting)):
                    yield Problem(
                        f"devices.{name}.{setting}",
                        f"differs from devices.{first} ({agreed}) on the same port; give both the same",
                        (f"devices.{first}.{setting}",),
                    )


def _check_device_of(key: str, point: ModbusPoint | OpcUaPoint, station: Station) -> Iterator[Problem]:
    found = devices_for(point, station.devices)
    kind = "OPC UA" if isinstance(point, OpcUaPoint) else "Modbus"
    if len(found) > 1:
        yield Problem(key, f"is missing; name one of {', '.join(found)}")
    elif not found and point.device is None:
        yield Problem(key, f"there is no {kind} device; add a table such as [devices.plc]")
    elif not found and point.device in station.devices:
        yield Problem(key, f'"{point.device}" is not a device that speaks {kind}')
    elif not found and point.device:
        fix = did_you_mean(point.device, station.devices) or f"; add a table [devices.{point.device}]"
        yield Problem(key, f'no device "{point.device}"{fix}', (f"devices.{point.device}",))


def _check_point(key: str, point: ModbusPoint) -> Iterator[Problem]:
    given = point.model_fields_set
    if not point.in_registers:
        for name in sorted(given & {"type", "order", "bit", "loop", "invalid"}):
            yield Problem(f"{key}.{name}", f"does not apply to the {point.table} table, which holds single bits")
        return
    if point.end > 65536:
        yield Problem(f"{key}.address", f"leaves no room for a {point.type} below 65536")
    if point.bit is not None and point.type.startswith("float"):
        yield Problem(f"{key}.bit", "needs an integer type, such as uint16")
    elif point.bit is not None and point.bit >= (bits := 16 * WORDS[point.type]):
        yield Problem(f"{key}.bit", f"a {point.type} has bits 0 to {bits - 1}", (f"{key}.type",))
    for name in sorted(given & {"scale", "offset", "bit"}) if point.loop else ():
        yield Problem(f"{key}.{name}", "cannot be given with loop, whose range does the scaling")
    if "int" in point.type:
        half = 2 ** (16 * WORDS[point.type] - 1)
        low, high = (0, 2 * half - 1) if point.type.startswith("u") else (-half, half - 1)
        for name, values in (("invalid", point.invalid), ("loop.raw", point.loop.raw if point.loop else ())):
            if not all(float(low) <= value <= float(high) for value in values):
                yield Problem(f"{key}.{name}", f"a {point.type} holds {low} to {high}", (f"{key}.type",))
