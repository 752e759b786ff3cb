"""The Modbus driver: decoding registers, TCP and serial connections, and polling in as few requests as possible."""

import logging
import math
import os
import socket
import struct
import threading
import time
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from pymodbus import FramerType
from pymodbus.client import ModbusSerialClient, ModbusTcpClient
from pymodbus.exceptions import ConnectionException, ModbusException

from pumpscope.station import Station
from pumpscope.station.devices import Device
from pumpscope.station.protocols.modbus import WORDS, ModbusPoint, ModbusTable
from pumpscope_edge.polling import Sample, points_by_device

_FORMATS = {
    "int16": ">h",
    "uint16": ">H",
    "int32": ">i",
    "uint32": ">I",
    "int64": ">q",
    "uint64": ">Q",
    "float32": ">f",
    "float64": ">d",
}
# NAMUR NE 43: a transmitter signals failure with these currents, and a broken wire carries none.
_FAILED_LOW_MA, _FAILED_HIGH_MA = 3.6, 21.0


def decode(tag: str, point: ModbusPoint, words: Sequence[int]) -> Sample:
    """The reading in a point's registers, as they came off the wire. A coil is one word, 0 or 1."""
    number = words[0]
    raw = str(number)
    if point.in_registers:
        (number,) = struct.unpack(_FORMATS[point.type], struct.pack(f">{len(words)}H", *_reorder(point, words)))
        shown = f"{number:.7g}" if point.type == "float32" else str(number)
        raw = f"{' '.join(f'0x{word:04X}' for word in words)} = {shown}"
    if not math.isfinite(number):
        return Sample(tag, math.nan, raw, "the device sent no number")
    if point.invalid and any(math.isclose(number, mark, rel_tol=_closeness(point)) for mark in point.invalid):
        return Sample(tag, math.nan, raw, "the device marks it invalid")
    if point.loop:
        (raw_low, raw_high), (low, high) = point.loop.raw, point.loop.range
        share = (number - raw_low) / (raw_high - raw_low)
        current = round(4 + 16 * share, 6)
        if not _FAILED_LOW_MA < current < _FAILED_HIGH_MA:
            fault = "broken" if current <= _FAILED_LOW_MA else "shorted"
            return Sample(tag, math.nan, raw, f"{current:.3g} mA: the loop is {fault}, or its transmitter has failed")
        return Sample(tag, _tidy(low + share * (high - low)), raw)
    if point.bit is not None:
        number = number >> point.bit & 1
    unscaled = point.scale == 1 and point.offset == 0
    return Sample(tag, float(number) if unscaled else _tidy(number * point.scale + point.offset), raw)


def encode(point: ModbusPoint, value: float, held: Sequence[int]) -> list[int] | None:
    """The registers for a reading, or None if the point has no way to say that it is bad.

    `held` is what they hold now, since the bits of a status word share it. Integers saturate, as a converter does.
    """
    floating, bits = point.type.startswith("float"), 16 * WORDS[point.type]
    if point.loop:
        (raw_low, raw_high), (low, high) = point.loop.raw, point.loop.range
        # A live transmitter stays within 3.8 to 20.5 mA.
        share = min(max((value - low) / (high - low), -0.2 / 16), 16.5 / 16) if math.isfinite(value) else -4 / 16
        number = raw_low + share * (raw_high - raw_low)
    else:
        number = (value - point.offset) / point.scale
    if not math.isfinite(value):
        if point.invalid and point.bit is None:
            number = point.invalid[0]
        elif not floating and (not point.loop or (number < 0 and point.type.startswith("u"))):
            return None
    if not point.in_registers:
        return [int(round(number) != 0)]
    if point.bit is not None:
        word = int.from_bytes(struct.pack(f">{len(held)}H", *_reorder(point, held)))
        data = (word & ~(1 << point.bit) | (round(number) != 0) << point.bit).to_bytes(bits // 8)
    elif floating:
        data = struct.pack(_FORMATS[point.type], number)
    else:
        least = 0 if point.type.startswith("u") else -(2 ** (bits - 1))
        data = struct.pack(_FORMATS[point.type], min(max(round(number), least), least + 2**bits - 1))
    return _reorder(point, struct.unpack(f">{len(held)}H", data))


def _reorder(point: ModbusPoint, words: Sequence[int]) -> list[int]:
    """From the wire's order to most significant first, or back."""
    if point.order in ("BADC", "DCBA"):
        words = [word >> 8 | (word & 0xFF) << 8 for word in words]
    return list(reversed(words) if point.order in ("CDAB", "DCBA") else words)


def _closeness(point: ModbusPoint) -> float:
    """A manual's -999.9 is not exact as a 32-bit float."""
    return 1e-7 if point.type == "float32" else 0.0


def _tidy(value: float) -> float:
    """123 times 0.1 is 12.3, not 12.300000000000001."""
    return float(f"{value:.15g}")


# Each sample carries its problem, and pymodbus would repeat it on every poll.
logging.getLogger("pymodbus").setLevel(logging.CRITICAL)

# Silence is what parts RTU frames: 3.5 characters of 11 bits, and at least 1.75 ms.
_PAUSE_BITS, _LEAST_PAUSE = 3.5 * 11, 0.00175
_EXCEPTION_TEXTS = {
    1: "it has no such table",
    2: "it has no such address",
    3: "it does not take so many at once",
    4: "it reports a failure",
    6: "it is busy",
}


class NoResponse(Exception):
    """The device cannot be reached, or gives no usable answer."""


class ModbusExceptionResponse(Exception):
    """The device answered with a Modbus exception."""

    def __init__(self, code: int) -> None:
        super().__init__(f"{_EXCEPTION_TEXTS.get(code, 'it refuses')} (Modbus exception {code})")
        self.code = code


class _SerialClient(ModbusSerialClient):
    """pymodbus leaves too short a pause between frames above 19,200 baud, and waits by a clock that may be set back."""

    def send(self, request: bytes, addr: tuple[Any, ...] | None = None) -> int:
        time.sleep(max(_PAUSE_BITS / self.comm_params.baudrate, _LEAST_PAUSE))
        return super().send(request, addr)

    def recv(self, size: int | None) -> bytes:
        """Whatever has come, or the first byte to come within the timeout. pymodbus asks until it has a frame."""
        if self.socket is None:
            raise ConnectionException(str(self))
        return bytes(self.socket.read(size or self.socket.in_waiting or 1))


class ModbusConnection:
    """A TCP connection, or a serial line on which several devices take turns."""

    def __init__(self, devices: Sequence[Device]) -> None:
        device = devices[0]
        self.shared = len(devices) > 1
        self.timeout = max(each.response_timeout for each in devices)
        self._device = device
        self._place = device.serial or f"{device.host}:{device.port}"
        self._lock = threading.Lock()
        self._client: ModbusSerialClient | ModbusTcpClient
        if device.serial:
            self._client = _SerialClient(
                device.serial,
                baudrate=device.baud,
                parity=device.parity[0].upper(),
                stopbits=device.stop_bits,
                timeout=self.timeout,
                retries=0,
            )
        else:
            framer = FramerType.RTU if device.protocol == "modbus-rtu" else FramerType.SOCKET
            self._client = ModbusTcpClient(
                str(device.host), port=device.port, framer=framer, timeout=self.timeout, retries=0
            )

    def read(self, unit: int, table: ModbusTable, address: int, count: int) -> list[int]:
        """Registers, or bits as 0 and 1. Raises NoResponse or ModbusExceptionResponse."""
        with self._lock:
            # Many devices close a connection that has lain idle, which shows only on the next request.
            for reused in (self._client.connected, False):
                try:
                    self._connect()
                    return self._request(unit, table, address, count)
                except (ConnectionException, OSError):
                    self._disconnect()
                    if not reused:
                        break
                except ModbusException:
                    # A late answer must not be taken for that to the next request. A serial port is flushed instead.
                    if not self._device.serial:
                        self._disconnect()
                    raise NoResponse(f"no answer from unit {unit} at {self._place} in {self.timeout:g} s") from None
            raise NoResponse(f"the connection to {self._place} was lost")

    def close(self) -> None:
        with self._lock:
            self._disconnect()

    def _disconnect(self) -> None:
        self._client.close()  # type: ignore[no-untyped-call]

    def _connect(self) -> None:
        """pymodbus keeps the cause of a failure to its log, and whoever commissions the station needs it."""
        if self._client.connected:
            return
        if isinstance(self._client, ModbusTcpClient):
            try:
                self._client.socket = socket.create_connection((self._device.host, self._device.port), self.timeout)
            except (OSError, UnicodeError) as error:
                raise NoResponse(
                    f"cannot connect to {self._place}: {getattr(error, 'strerror', '') or error}"
                ) from None
        elif not self._client.connect():
            cause = "another program has it, or it does not take these settings"
            if not Path(self._place).exists():
                cause = "there is no such port"
            elif not os.access(self._place, os.R_OK | os.W_OK):
                cause = "permission denied; is this user in the dialout group?"
            raise NoResponse(f"cannot open {self._place}: {cause}")

    def _request(self, unit: int, table: ModbusTable, address: int, count: int) -> list[int]:
        function, ask = {
            "coil": (1, self._client.read_coils),
            "discrete": (2, self._client.read_discrete_inputs),
            "holding": (3, self._client.read_holding_registers),
            "input": (4, self._client.read_input_registers),
        }[table]
        reply = ask(address, count=count, device_id=unit)
        if reply.isError():
            if reply.exception_code in (10, 11):
                raise NoResponse(f"the gateway at {self._place} gets no answer from unit {unit}")
            raise ModbusExceptionResponse(reply.exception_code)
        found, expected = (reply.registers, count) if function > 2 else (reply.bits, -(-count // 8) * 8)
        if reply.function_code != function or len(found) != expected:
            self._disconnect()
            raise NoResponse(f"the answer of unit {unit} at {self._place} does not match the request")
        return [int(word) for word in found[:count]]


def open_connections(devices: Mapping[str, Device]) -> dict[str, ModbusConnection]:
    """Each device's line. Modbus TCP units get a connection each, so that a dead one holds up no other."""
    sharing: dict[object, list[str]] = defaultdict(list)
    for name, device in devices.items():
        if device.serial:
            sharing[Path(device.serial).resolve()].append(name)
        else:
            sharing[(device.host, device.port) if device.protocol == "modbus-rtu" else name].append(name)
    connections: dict[str, ModbusConnection] = {}
    for names in sharing.values():
        connections |= dict.fromkeys(names, ModbusConnection([devices[name] for name in names]))
    return connections


Request: TypeAlias = list[tuple[str, ModbusPoint]]
"""Tags and their points, of one table, by address."""

# The exceptions that one register can bring upon a whole request.
_MAY_BE_ONE_REGISTER = (2, 3, 4)
_REPLAN_SECONDS = 600
"""How often requests that were split after an exception are joined again. A judgement."""
_BACKOFF_TIMEOUTS = 10
"""For how many timeouts a dead device on a shared line is skipped. A judgement."""


class ModbusSource:
    """Polls one Modbus device, reading neighbouring addresses in one request."""

    def __init__(
        self, name: str, device: Device, points: Mapping[str, ModbusPoint], connection: ModbusConnection
    ) -> None:
        self.name, self.interval = name, device.interval
        self._device, self._points, self._connection = device, points, connection
        self._requests: list[Request] = []
        self._replan_at = self._quiet_until = self._backoff_until = -math.inf
        self._no_response = ""

    def poll(self) -> Sequence[Sample]:
        now = time.monotonic()
        if now < self._backoff_until:
            return _bad(self._points, self._no_response)
        time.sleep(max(self._quiet_until - now, 0))
        if now >= self._replan_at:
            self._requests, self._replan_at = _plan(self._points, self._device), now + _REPLAN_SECONDS
        samples: dict[str, Sample] = {}
        try:
            self._read_into(samples)
            self._no_response = ""
        except NoResponse as error:
            self._back_off()
            self._no_response = str(error)
        return [samples.get(tag) or Sample(tag, math.nan, problem=self._no_response) for tag in self._points]

    def close(self) -> None:
        self._connection.close()

    def _read_into(self, samples: dict[str, Sample]) -> None:
        """A refused request is halved until the fault lies with one address, and stays so for the next polls."""
        at = 0
        while at < len(self._requests):
            request = self._requests[at]
            first, end = request[0][1], max(point.end for _, point in request)
            try:
                words = self._connection.read(self._device.unit_id, first.table, first.address, end - first.address)
                found = [decode(tag, p, words[p.address - first.address : p.end - first.address]) for tag, p in request]
            except ModbusExceptionResponse as response:
                if response.code in _MAY_BE_ONE_REGISTER and len(request) > 1:
                    self._requests[at : at + 1] = request[: len(request) // 2], request[len(request) // 2 :]
                    continue
                found = _bad((tag for tag, _ in request), f"{first.table} {first.address}: {response}")
            samples |= {sample.tag: sample for sample in found}
            at += 1

    def _back_off(self) -> None:
        """RTU answers carry no request number, so a late one is given time to pass before the next request.

        A device that stays silent would hold a shared line for a whole timeout on every poll, so it rests longer.
        """
        if self._device.protocol == "modbus-rtu":
            self._quiet_until = time.monotonic() + self._connection.timeout
        if self._no_response and self._connection.shared:
            self._backoff_until = time.monotonic() + _BACKOFF_TIMEOUTS * self._connection.timeout


def _bad(tags: Iterable[str], problem: str) -> list[Sample]:
    return [Sample(tag, math.nan, problem=problem) for tag in tags]


def _plan(points: Mapping[str, ModbusPoint], device: Device) -> list[Request]:
    requests: list[Request] = []
    for tag, point in sorted(points.items(), key=lambda item: (item[1].table, item[1].address)):
        if requests and _fits(requests[-1], point, device):
            requests[-1].append((tag, point))
        else:
            requests.append([(tag, point)])
    return requests


def _fits(request: Request, point: ModbusPoint, device: Device) -> bool:
    first = request[0][1]
    most = device.max_registers if point.in_registers else 16 * device.max_registers
    near = point.address - max(other.end for _, other in request) <= device.max_gap
    return point.table == first.table and near and point.end - first.address <= most


def modbus_points(station: Station) -> dict[str, dict[str, ModbusPoint]]:
    """Points by device and tag, each with its byte order filled in."""
    return {
        name: {
            tag: point.model_copy(update={"order": point.order or station.devices[name].order})
            for tag, point in points.items()
        }
        for name, points in points_by_device(station, ModbusPoint).items()
    }


def open_devices(station: Station) -> list[ModbusSource]:
    """A source for each Modbus device that has signals."""
    points = modbus_points(station)
    connections = open_connections({name: station.devices[name] for name in points})
    return [ModbusSource(name, station.devices[name], points[name], connections[name]) for name in points]
