"""A series as a compressed block, without loss.

Sensors count in steps, so a value is kept as its number of steps on a grid. The difference in bits between the
value and its grid point is kept too. That is nearly always zero, and makes the block exact whatever the grid.

A block is a `_GRID` header and four streams of integers: the times, the places of the bad readings, and the good
readings' steps and differences. A stream is a `_STREAM` header and, deflated, its byte planes.
"""

import struct
import zlib
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pumpscope.readings import Array, Series, Times

_GRID = struct.Struct("<Bddd?")  # codec, then the fields of _Grid
_STREAM = struct.Struct("<Iqq?BI")  # count, origin, factor, whether deltas, byte planes, deflated size
_CODEC = 1
_POWERS = 10.0 ** np.arange(10)


class _Grid(NamedTuple):
    step: float = 1.0
    base: float = 0.0
    divisor: float = 1.0
    single: bool = False

    def steps(self, values: Array) -> Times:
        steps = np.rint((values * self.divisor - self.base) / self.step)
        return np.where(np.abs(steps) < 2.0**53, steps, 0).astype(np.int64)

    def bits(self, steps: Times) -> Times:
        points = (steps if self.step == 1 and not self.base else steps * self.step + self.base) / self.divisor
        return (points.astype(np.float32).astype(np.float64) if self.single else points).view(np.int64)


_NO_GRID = _Grid(step=0.0)


def encode(series: Series) -> bytes:
    bad = np.isnan(series.value)
    good = series.value[~bad]
    with np.errstate(all="ignore"):
        grid = _find_grid(good)
        steps = grid.steps(good)
        differences = good.view(np.int64) - grid.bits(steps)
    return b"".join(
        (
            _GRID.pack(_CODEC, *grid),
            _pack(series.time, deltas=True),
            _pack(np.flatnonzero(bad).astype(np.int64), deltas=True),
            _pack(steps, deltas=True),
            _pack(differences, deltas=grid is _NO_GRID),
        )
    )


def decode(block: bytes) -> Series:
    """Raises ValueError if the block is damaged."""
    try:
        codec, *fields = _GRID.unpack_from(block)
        if codec != _CODEC:
            raise ValueError(f"unknown codec {codec}")
        time, at = _unpack(block, _GRID.size)
        bad, at = _unpack(block, at)
        steps, at = _unpack(block, at)
        differences, at = _unpack(block, at)
    except (struct.error, zlib.error, MemoryError, OverflowError, IndexError, TypeError) as error:
        raise ValueError(str(error)) from None
    with np.errstate(all="ignore"):
        good = (_Grid(*fields).bits(steps) + differences).view(np.float64)
    return Series(time, np.insert(good, bad - np.arange(len(bad)), np.nan) if len(bad) else good)


def _find_grid(values: Array) -> _Grid:
    """Decimals, decimals that went through a 32-bit float, or a converter's counts on any scale."""
    distinct = np.unique(values)
    if len(distinct) < 2:
        return _NO_GRID
    sample = distinct[:: len(distinct) // 64 + 1]
    scaled = sample * _POWERS[:, None]
    points = np.rint(scaled) / _POWERS[:, None]
    # With more digits than these, any number at all would fit.
    double = (np.abs(points - sample) <= np.abs(sample) * 1e-14) & (np.abs(scaled) < 1e12)
    single = (points.astype(np.float32) == sample) & (np.abs(scaled) < 2**23)
    for power, doubles, singles in zip(_POWERS, double.mean(axis=1), single.mean(axis=1), strict=True):
        if max(doubles, singles) > 0.9:
            return _Grid(divisor=float(power), single=bool(singles > doubles))
    return _counted_grid(distinct)


def _counted_grid(distinct: Array) -> _Grid:
    step, extent = np.diff(distinct).min(), distinct[-1] - distinct[0]
    grid = _Grid(float(extent / np.rint(extent / step)), float(distinct[0]))
    counts = (distinct - grid.base) / grid.step
    return grid if counts[-1] < 2**32 and np.abs(counts - np.rint(counts)).max() < 1e-5 else _NO_GRID


def _pack(numbers: Times, deltas: bool) -> bytes:
    """Integer arithmetic wraps round here and back in `_unpack`, so that every int64 survives."""
    origin = int(numbers[0]) if deltas and len(numbers) else 0
    rest = np.diff(numbers) if deltas else numbers
    if not rest.any():
        return _STREAM.pack(len(numbers), origin, 0, deltas, 0, 0)
    low, high = int(rest.min()), int(rest.max())
    if low == high:
        return _STREAM.pack(len(numbers), origin, low, deltas, 0, 0)
    factor = int(np.gcd.reduce(rest[:64]))
    if factor != 1:
        factor = max(int(np.gcd.reduce(rest)), 1) if low > -(2**63) else 1
        rest = rest // factor
    zigzag = ((rest << 1) ^ (rest >> 63)).view(np.uint64).astype("<u8", copy=False)
    width = (int(zigzag.max()).bit_length() + 7) // 8
    planes = zigzag.view(np.uint8).reshape(-1, 8)
    # Noise has no repeats to search for, and each plane is best served by a code of its own.
    deflater = zlib.compressobj(1, strategy=zlib.Z_RLE)
    parts = [deflater.compress(planes[:, n].tobytes()) + deflater.flush(zlib.Z_BLOCK) for n in range(width)]
    data = b"".join(parts) + deflater.flush()
    return _STREAM.pack(len(numbers), origin, factor, deltas, width, len(data)) + data


@lru_cache(maxsize=16)
def _evenly(count: int, first: int, step: int) -> Times:
    """Cached, since a station's blocks mostly have the same times, no bad readings and no differences."""
    numbers = first + np.arange(count, dtype=np.int64) * step
    numbers.flags.writeable = False
    return numbers


def _unpack(block: bytes, at: int) -> tuple[Times, int]:
    count, origin, factor, deltas, width, size = _STREAM.unpack_from(block, at)
    at += _STREAM.size
    if not width:
        return _evenly(count, origin, factor) if deltas else _evenly(count, factor, 0), at
    planes = np.frombuffer(zlib.decompress(block[at : at + size]), np.uint8).reshape(width, count - deltas)
    # The narrowest integers that hold them are several times quicker to work on.
    narrow = 1 << (width - 1).bit_length()
    zigzag = planes[0].astype(f"u{narrow}")
    for n in range(1, width):
        zigzag |= planes[n].astype(zigzag.dtype) << 8 * n
    numbers = np.empty(count, np.int64)
    numbers[int(deltas) :] = ((zigzag >> 1) ^ -(zigzag & 1)).view(f"i{narrow}")
    if factor != 1:
        numbers *= factor
    if deltas:
        numbers[0] = origin
        numbers.cumsum(out=numbers)
    return numbers, at + size
