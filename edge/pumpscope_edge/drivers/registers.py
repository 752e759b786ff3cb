"""Between a Modbus point's registers and its reading."""

import math
import struct
from collections.abc import Sequence

from pumpscope.station.devices import WORDS, ModbusPoint
from pumpscope_edge.source import Sample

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
