"""The way to a Modbus device: a TCP connection, or a serial line that several devices take turns on."""

import logging
import os
import socket
import threading
import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pymodbus import FramerType
from pymodbus.client import ModbusSerialClient, ModbusTcpClient
from pymodbus.exceptions import ConnectionException, ModbusException

from pumpscope.station.devices import Device, ModbusTable

# Each sample carries its problem, and pymodbus would repeat it on every poll.
logging.getLogger("pymodbus").setLevel(logging.CRITICAL)

# Silence is what parts RTU frames: 3.5 characters of 11 bits, and at least 1.75 ms.
_PAUSE_BITS, _LEAST_PAUSE = 3.5 * 11, 0.00175
_REFUSALS = {
    1: "it has no such table",
    2: "it has no such address",
    3: "it does not take so many at once",
    4: "it reports a failure",
    6: "it is busy",
}


class Silence(Exception):
    """The device cannot be reached, or gives no usable answer."""


class Refusal(Exception):
    """The device answered with a Modbus exception."""

    def __init__(self, code: int) -> None:
        super().__init__(f"{_REFUSALS.get(code, 'it refuses')} (Modbus exception {code})")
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


class Line:
    def __init__(self, devices: Sequence[Device]) -> None:
        device = devices[0]
        self.shared = len(devices) > 1
        self.timeout = max(each.patience for each in devices)
        self._device = device
        self._place = device.serial or f"{device.host}:{device.port}"
        self._turn = threading.Lock()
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
        """Registers, or bits as 0 and 1. Raises Silence or Refusal."""
        with self._turn:
            # Many devices close a connection that has lain idle, which shows only on the next request.
            for reused in (self._client.connected, False):
                try:
                    self._connect()
                    return self._request(unit, table, address, count)
                except (ConnectionException, OSError):
                    self._hang_up()
                    if not reused:
                        break
                except ModbusException:
                    # A late answer must not be taken for that to the next request. A serial port is flushed instead.
                    if not self._device.serial:
                        self._hang_up()
                    raise Silence(f"no answer from unit {unit} at {self._place} in {self.timeout:g} s") from None
            raise Silence(f"the connection to {self._place} was lost")

    def close(self) -> None:
        with self._turn:
            self._hang_up()

    def _hang_up(self) -> None:
        self._client.close()  # type: ignore[no-untyped-call]

    def _connect(self) -> None:
        """pymodbus keeps the cause of a failure to its log, and whoever commissions the station needs it."""
        if self._client.connected:
            return
        if isinstance(self._client, ModbusTcpClient):
            try:
                self._client.socket = socket.create_connection((self._device.host, self._device.port), self.timeout)
            except (OSError, UnicodeError) as error:
                raise Silence(f"cannot connect to {self._place}: {getattr(error, 'strerror', '') or error}") from None
        elif not self._client.connect():
            cause = "another program has it, or it does not take these settings"
            if not Path(self._place).exists():
                cause = "there is no such port"
            elif not os.access(self._place, os.R_OK | os.W_OK):
                cause = "permission denied; is this user in the dialout group?"
            raise Silence(f"cannot open {self._place}: {cause}")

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
                raise Silence(f"the gateway at {self._place} gets no answer from unit {unit}")
            raise Refusal(reply.exception_code)
        found, expected = (reply.registers, count) if function > 2 else (reply.bits, -(-count // 8) * 8)
        if reply.function_code != function or len(found) != expected:
            self._hang_up()
            raise Silence(f"the answer of unit {unit} at {self._place} does not match the request")
        return [int(word) for word in found[:count]]


def open_lines(devices: Mapping[str, Device]) -> dict[str, Line]:
    """Each device's line. Modbus TCP units get a connection each, so that a dead one holds up no other."""
    sharing: dict[object, list[str]] = defaultdict(list)
    for name, device in devices.items():
        if device.serial:
            sharing[Path(device.serial).resolve()].append(name)
        else:
            sharing[(device.host, device.port) if device.protocol == "modbus-rtu" else name].append(name)
    lines: dict[str, Line] = {}
    for names in sharing.values():
        lines |= dict.fromkeys(names, Line([devices[name] for name in names]))
    return lines
