"""Frames: many readings in one message, in columns. There is no numpy here, which spares the agent 12 MB."""

import struct
import zlib
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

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
    """Whether a frame holds live readings, a backlog from the spool, or history from a file."""

    LIVE = 0
    BACKLOG = 1
    HISTORY = 2
    """Dated by a file rather than by a clock, so its times are taken as they are."""


class PackedBlock(NamedTuple):
    """Tags that were read at the same times. The values lie tag by tag, and all is little-endian."""

    tags: tuple[str, ...]
    times: bytes | memoryview
    values: bytes | memoryview


@dataclass(frozen=True)
class Frame:
    """One message of readings from an agent."""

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


def is_live_frame(payload: bytes) -> bool:
    return payload.startswith(_MAGIC + bytes((VERSION, Kind.LIVE)))


def join(blocks: Iterable[PackedBlock]) -> bytes:
    """Encode blocks as a frame's body."""
    parts: list[bytes | memoryview] = []
    for tags, times, values in blocks:
        names = "\0".join(tags).encode()
        parts += [_BLOCK.pack(len(names), len(times) // 8), names, times, values]
    plain = b"".join(parts)
    # Setting up deflate's largest window and tables takes many times as long as compressing one poll.
    window_bits = min(max(len(plain).bit_length() + 1, 9), zlib.MAX_WBITS)
    deflater = zlib.compressobj(1, wbits=window_bits, memLevel=window_bits - 7)
    return deflater.compress(plain) + deflater.flush()


def split(body: bytes) -> list[PackedBlock]:
    """The blocks of a frame's body. Raises FrameError, and nothing else, whatever the bytes."""
    return _blocks(memoryview(_inflated(body)))


def _inflated(body: bytes) -> bytes:
    inflater = zlib.decompressobj()
    try:
        plain = inflater.decompress(body, MAX_BODY)
    except zlib.error as error:
        raise FrameError(f"its body is damaged ({error})") from None
    if not inflater.eof or inflater.unused_data:
        raise FrameError(f"its body is cut short, runs on, or holds over {MAX_BODY} bytes")
    return plain


def _blocks(plain: memoryview) -> list[PackedBlock]:
    blocks: list[PackedBlock] = []
    place = 0
    while place < len(plain):
        try:
            length, rows = _BLOCK.unpack_from(plain, place)
            place += _BLOCK.size + length
            tags = tuple(str(plain[place - length : place], "utf-8").split("\0"))
        except (struct.error, ValueError):
            raise FrameError(f"block {len(blocks) + 1} is cut short, or its tags are not UTF-8") from None
        middle, end = place + 8 * rows, place + 8 * rows * (1 + len(tags))
        if not rows or not all(tags) or end > len(plain):
            raise FrameError(f"block {len(blocks) + 1} is cut short, or has no rows or an empty tag")
        blocks.append(PackedBlock(tags, plain[place:middle], plain[middle:end]))
        place = end
    return blocks


def pack_poll(tags: Sequence[str], values: Sequence[float]) -> bytes:
    """The body of one poll, at the time zero."""
    return join([PackedBlock(tuple(tags), bytes(8), struct.pack(f"<{len(values)}d", *values))])


class Merger:
    """Gathers blocks into one for each set of tags."""

    def __init__(self) -> None:
        self._times: dict[tuple[str, ...], list[int]] = defaultdict(list)
        self._rows: dict[tuple[str, ...], bytearray] = defaultdict(bytearray)
        self._last_poll: tuple[bytes, int, list[int], bytearray] | None = None
        """All that came before its values, its length, and where its times and values went."""

    def add_body(self, body: bytes, later_by: int) -> None:
        """Add all of a body's blocks, or none if it raises FrameError."""
        plain = _inflated(body)
        if self._last_poll:
            # In a backlog, nearly every poll differs from the last only in its values.
            head, length, times, rows = self._last_poll
            if len(plain) == length and plain.startswith(head):
                times.append(later_by)
                rows += plain[len(head) :]
                return
        blocks = _blocks(memoryview(plain))
        for block in blocks:
            self.add(block, later_by)
        if len(blocks) == 1 and block.times == bytes(8):
            self._last_poll = plain[: -len(block.values)], len(plain), self._times[block.tags], self._rows[block.tags]

    def add(self, block: PackedBlock, later_by: int) -> None:
        times = struct.unpack(f"<{len(block.times) // 8}q", block.times)
        self._times[block.tags] += [time + later_by for time in times]
        self._rows[block.tags] += block.values if len(times) == 1 else _transposed(block.values, len(times))

    def body(self) -> bytes:
        return join(
            PackedBlock(tags, struct.pack(f"<{len(times)}q", *times), _transposed(self._rows[tags], len(tags)))
            for tags, times in self._times.items()
        )


def _transposed(values: bytes | bytearray | memoryview, width: int) -> bytes:
    words = memoryview(values).cast("q")
    return b"".join(words[column::width].tobytes() for column in range(width))
