"""The devices that an edge agent polls, and where on them a signal lies."""

import re
from typing import Annotated, Literal

from pydantic import AfterValidator, Strict

from pumpscope.station.fields import Interval, Number, Section, Text, must

WORDS = {"int16": 1, "uint16": 1, "int32": 2, "uint32": 2, "int64": 4, "uint64": 4, "float32": 2, "float64": 4}

ModbusTable = Literal["holding", "input", "coil", "discrete"]
ByteOrder = Literal["ABCD", "CDAB", "BADC", "DCBA"]
Whole = Annotated[int, Strict()]

NODE_ID = re.compile(
    r"(?:ns=\d{1,5};|nsu=(?P<namespace>[^;]+);)?"
    r"(?P<name>i=\d{1,9}|s=.+|g=[0-9a-fA-F]{8}(?:-[0-9a-fA-F]{4}){3}-[0-9a-fA-F]{12}|b=[\w+/]+=*)"
)


def _between(low: int, high: int, hint: str = "") -> AfterValidator:
    return must(lambda value: low <= value <= high, f"must lie between {low} and {high}{hint}")


class Device(Section):
    """An entry of `[devices]`. Which keys go with which protocol is checked in `device_checks`."""

    protocol: Literal["modbus-tcp", "modbus-rtu", "opcua"]
    interval: Interval = 1.0
    timeout: Interval | None = None

    host: Text | None = None
    port: Annotated[Whole, _between(1, 65535)] = 502
    serial: Text | None = None
    baud: Annotated[Whole, _between(50, 4_000_000)] = 9600
    parity: Literal["none", "even", "odd"] = "none"
    stop_bits: Annotated[Whole, _between(1, 2)] = 1
    unit_id: Annotated[Whole, _between(0, 255)] = 1
    order: ByteOrder = "ABCD"
    max_gap: Annotated[Whole, _between(0, 123)] = 0
    max_registers: Annotated[Whole, _between(4, 125)] = 125

    url: Text | None = None
    user: Text | None = None
    security: Literal["Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss"] | None = None
    certificate: Text | None = None
    private_key: Text | None = None
    server_certificate: Text | None = None

    @property
    def patience(self) -> float:
        """Seconds to wait for an answer."""
        return self.timeout or (4.0 if self.protocol == "opcua" else 1.0)


class Loop(Section):
    """A 4–20 mA input: what the register holds at 4 and at 20 mA, and the readings that those stand for."""

    raw: Annotated[tuple[Number, Number], must(lambda ends: ends[0] < ends[1], "give the value at 4 mA, then at 20 mA")]
    range: Annotated[tuple[Number, Number], must(lambda ends: ends[0] != ends[1], "its two ends must differ")]


class ModbusPoint(Section):
    """A signal's `modbus` table. The reading is `raw * scale + offset`, or one `bit`, or what the `loop` gives."""

    device: Text | None = None
    table: ModbusTable = "holding"
    address: Annotated[Whole, _between(0, 65535, "; it counts from 0 within its table, so 400001 is holding 0")]
    type: Literal["int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"] = "uint16"
    order: ByteOrder | None = None
    bit: Annotated[Whole, _between(0, 63)] | None = None
    scale: Annotated[Number, must(lambda value: value != 0, "cannot be zero")] = 1.0
    offset: Number = 0.0
    loop: Loop | None = None
    invalid: tuple[Number, ...] = ()
    """Raw values by which the device says that it has no reading."""

    @property
    def in_registers(self) -> bool:
        return self.table in ("holding", "input")

    @property
    def end(self) -> int:
        """The address after its last."""
        return self.address + WORDS[self.type]


class OpcUaPoint(Section):
    """A signal's `opcua` table."""

    device: Text | None = None
    node: Annotated[
        str, must(NODE_ID.fullmatch, 'is not a node id; write it like "ns=2;s=Pump1.Flow" or "ns=3;i=1002"')
    ]


def devices_for(point: ModbusPoint | OpcUaPoint, devices: dict[str, Device]) -> list[str]:
    """The devices that a point may mean. It need name none where only one speaks its protocol."""
    return [
        name
        for name, device in devices.items()
        if (device.protocol == "opcua") == isinstance(point, OpcUaPoint) and point.device in (None, name)
    ]
