"""A frame's readings, as arrays."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pumpscope.readings import Array, Readings, Series, Times
from pumpscope.wire.framing import MAX_TIME, FrameError, PackedBlock, join, split


@dataclass(frozen=True, eq=False)
class Block:
    """Tags that were read at the same times. `values` has a row for each tag."""

    tags: tuple[str, ...]
    time: Times
    values: Array


def pack(blocks: Iterable[Block]) -> bytes:
    """Encode blocks as a frame's body."""
    return join(
        PackedBlock(
            one.tags, one.time.astype("<i8", copy=False).tobytes(), one.values.astype("<f8", copy=False).tobytes()
        )
        for one in blocks
    )


def unpack(body: bytes) -> list[Block]:
    """The blocks of a frame's body. Raises FrameError, and nothing else, whatever the bytes."""
    blocks: list[Block] = []
    for tags, times, values in split(body):
        time = np.frombuffer(times, "<i8")
        earliest, latest = (time[0], time[0]) if len(time) == 1 else (time.min(), time.max())
        if earliest < -MAX_TIME or latest > MAX_TIME:
            raise FrameError(f"block {len(blocks) + 1} has an impossible time")
        blocks.append(Block(tags, time, np.frombuffer(values, "<f8").reshape(len(tags), len(time))))
    return blocks


def merge(blocks: Iterable[Block]) -> list[Block]:
    """The same readings, with one block for each set of tags."""
    alike: dict[tuple[str, ...], list[Block]] = defaultdict(list)
    for block in blocks:
        alike[block.tags].append(block)
    return [
        Block(tags, np.concatenate([b.time for b in group]), np.concatenate([b.values for b in group], axis=1))
        if group[1:]
        else group[0]
        for tags, group in alike.items()
    ]


def to_readings(blocks: Iterable[Block]) -> Readings:
    parts: dict[str, list[Series]] = defaultdict(list)
    for block in blocks:
        # Nearly every block is in order, which is checked once for all its tags.
        in_order = (len(block.time) < 2 or (block.time[1:] > block.time[:-1]).all()) and not np.isinf(
            block.values
        ).any()
        for tag, values in zip(block.tags, block.values, strict=True):
            parts[tag].append((Series if in_order else Series.of)(block.time, values))
    return {tag: Series.join(pieces) if pieces[1:] else pieces[0] for tag, pieces in parts.items()}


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
