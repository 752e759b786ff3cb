"""Frames: many readings in one message, in columns."""

import struct
import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from pumpscope.readings import Array, Readings, Series, Times

VERSION = 1
MAX_PAYLOAD = 1 << 20
MAX_BODY = 4 << 20
MAX_TIME = 7 * 10**12
"""Times lie within this of 1970, which both stores can hold."""

_MAGIC = b"PSF"
_HEADER = struct.Struct("<3sBB8sQ")
_BLOCK = struct.Struct("<II")


class FrameError(ValueError):
    """A payload that is no frame of a known version."""


class Kind(IntEnum):
    LIVE = 0
    BACKLOG = 1
    HISTORY = 2
    """Dated by a file rather than by a clock, so its times are taken as they are."""


@dataclass(frozen=True, eq=False)
class Block:
    """Tags that were read at the same times. `values` has a row for each tag."""

    tags: tuple[str, ...]
    time: Times
    values: Array


@dataclass(frozen=True)
class Frame:
    kind: Kind
    sender: str
    """Sixteen hexadecimal digits, drawn anew each time an agent starts."""
    number: int
    body: bytes

    def encode(self) -> bytes:
        return _HEADER.pack(_MAGIC, VERSION, self.kind, bytes.fromhex(self.sender), self.number) + self.body

    @classmethod
    def decode(cls, payload: bytes) -> "Frame":
        if len(payload) < _HEADER.size or not payload.startswith(_MAGIC):
            raise FrameError("it does not begin as a frame does")
        _, version, kind, sender, number = _HEADER.unpack_from(payload)
        if version != VERSION or kind > max(Kind):
            raise FrameError(f"it is a frame of version {version} and kind {kind}, which this Pumpscope cannot read")
        return cls(Kind(kind), sender.hex(), number, payload[_HEADER.size :])


def pack(blocks: Iterable[Block]) -> bytes:
    """A frame's body."""
    parts = []
    for block in blocks:
        names = "\0".join(block.tags).encode()
        parts += [_BLOCK.pack(len(names), len(block.time)), names]
        parts += [block.time.astype("<i8", copy=False).tobytes(), block.values.astype("<f8", copy=False).tobytes()]
    return zlib.compress(b"".join(parts), 1)


def unpack(body: bytes) -> list[Block]:
    """The blocks of a frame's body. Raises FrameError, and nothing else, whatever the bytes."""
    inflater = zlib.decompressobj()
    try:
        plain = inflater.decompress(body, MAX_BODY)
    except zlib.error as error:
        raise FrameError(f"its body is damaged ({error})") from None
    if not inflater.eof or inflater.unused_data:
        raise FrameError(f"its body is cut short, runs on, or holds over {MAX_BODY} bytes")
    blocks: list[Block] = []
    place = 0
    while place < len(plain):
        try:
            length, rows = _BLOCK.unpack_from(plain, place)
            place += _BLOCK.size + length
            tags = tuple(plain[place - length : place].decode().split("\0"))
            time = np.frombuffer(plain, "<i8", rows, place)
            values = np.frombuffer(plain, "<f8", rows * len(tags), place + time.nbytes)
        except (struct.error, ValueError):
            raise FrameError(f"block {len(blocks) + 1} is cut short, or its tags are not UTF-8") from None
        earliest, latest = (time[0], time[0]) if rows == 1 else (time.min(initial=0), time.max(initial=0))
        if not rows or not all(tags) or earliest < -MAX_TIME or latest > MAX_TIME:
            raise FrameError(f"block {len(blocks) + 1} has no rows, an empty tag or an impossible time")
        place += time.nbytes + values.nbytes
        blocks.append(Block(tags, time, values.reshape(len(tags), rows)))
    return blocks


def merge(blocks: Iterable[Block]) -> list[Block]:
    """The same readings, with one block for each set of tags."""
    alike: dict[tuple[str, ...], list[Block]] = defaultdict(list)
    for block in blocks:
        alike[block.tags].append(block)
    return [
        Block(tags, np.concatenate([b.time for b in group]), np.concatenate([b.values for b in group], axis=1))
        for tags, group in alike.items()
    ]


def to_readings(blocks: Iterable[Block]) -> Readings:
    parts: dict[str, list[Series]] = defaultdict(list)
    for block in blocks:
        for tag, values in zip(block.tags, block.values, strict=True):
            parts[tag].append(Series(block.time, values))
    return {tag: Series.join(pieces) for tag, pieces in parts.items()}


def to_batches(readings: Readings, size: int) -> Iterator[list[Block]]:
    """Readings in order of time, in batches of about `size` values."""
    filled = {tag: series for tag, series in readings.items() if len(series)}
    if not filled:
        return
    times = np.sort(np.concatenate([series.time for series in filled.values()]))
    edges = [*np.unique(times[::size]), times[-1] + 1]
    cuts = {tag: np.searchsorted(series.time, edges) for tag, series in filled.items()}
    for step in range(len(edges) - 1):
        sharing: dict[bytes, dict[str, Array]] = defaultdict(dict)
        for tag, series in filled.items():
            first, stop = cuts[tag][step : step + 2]
            if stop > first:
                sharing[series.time[first:stop].tobytes()][tag] = series.value[first:stop]
        yield [
            Block(tuple(columns), np.frombuffer(time, np.int64), np.stack(list(columns.values())))
            for time, columns in sharing.items()
        ]


def count_values(blocks: Sequence[Block]) -> int:
    return sum(block.values.size for block in blocks)
