"""A buffer that sorts readings by tag and time: in memory, and past a size in a temporary file.

That file is read rather than memory-mapped, since mapped pages count as the process's memory once touched.
"""

import os
import tempfile
import threading
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pumpscope.errors import PumpscopeError
from pumpscope.readings import Array, Readings, Series, Times
from pumpscope_ingest.files.sheet import MB

MEMORY_BYTES = 16 * MB
"""Readings past this size go to the temporary file. This and the sizes below are judgements."""
_SLOW_TO_FREE = 100 * MB
"""The system takes so long to free a file of this size that nobody should wait for it."""
MERGE_VALUES = 500_000
FENCE = 1024
"""Every FENCE-th time of a run stays in memory, as an index."""


@dataclass(frozen=True, eq=False)
class _Run:
    """Readings of one tag with rising times. `fence` has every FENCE-th time, to find a range without the disk."""

    times_at: int
    values_at: int
    count: int
    fence: Times
    first: int
    last: int
    origin: int

    def around(self, start: int, end: int, context: int = 0) -> tuple[int, int]:
        """Places that take in a range and `context` readings on each side, and not much more."""
        low, high = self.fence.searchsorted([start, end]).tolist()
        return max((low - 1) * FENCE - context, 0), min(high * FENCE + context, self.count)


_FIRST, _LAST = attrgetter("first"), attrgetter("last")


@dataclass(frozen=True)
class Conflict:
    """The first time at which two origins, or one twice, gave a tag different values."""

    tag: str
    time: int


class Spill:
    """A buffer that sorts readings by tag and time, and spills to a temporary file when it is large."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(MEMORY_BYTES)  # noqa: SIM115
        self._lock = threading.Lock()
        self._size = 0
        self._runs: dict[str, list[_Run]] = {}
        self._shared: tuple[Times, int, Times] | None = None
        self.conflicts: dict[tuple[int, int], Conflict] = {}
        """By the origin that lost and the one that won."""
        self.conflict_counts: Counter[tuple[int, int]] = Counter()

    def close(self) -> None:
        if self._size > _SLOW_TO_FREE:
            threading.Thread(target=self._file.close, name="spill").start()
        else:
            self._file.close()

    @property
    def count(self) -> int:
        return sum(run.count for runs in self._runs.values() for run in runs)

    def has(self, tag: str) -> bool:
        return bool(self._runs.get(tag))

    def add(self, tag: str, time: Times, value: Array, origin: int) -> None:
        """Readings in any order. Of two at one time a good one wins, then the higher origin, then the later."""
        if not len(time):
            return
        if not (self._shared and self._shared[0] is time) and not np.all(time[1:] > time[:-1]):
            if np.all(time[1:] < time[:-1]):
                time, value = time[::-1], value[::-1]
            else:
                time, value = self._settle(tag, time, value, np.full(len(time), origin))
        self._runs.setdefault(tag, []).append(self._write_run(time, value, origin))

    def _write_run(self, time: Times, value: Array, origin: int) -> _Run:
        if not (self._shared and self._shared[0] is time):
            self._shared = time, self._write(time), time[::FENCE].copy()
        _, times_at, fence = self._shared
        return _Run(times_at, self._write(value), len(time), fence, int(time[0]), int(time[-1]), origin)

    def _write(self, array: NDArray[Any]) -> int:
        at = self._size
        try:
            self._file.seek(at)
            self._size += self._file.write(np.ascontiguousarray(array).data.cast("B"))
            self._file.flush()
        except OSError as error:
            raise PumpscopeError(
                f"{tempfile.gettempdir()}: cannot hold the readings while they are read: {error.strerror}; "
                "free some room, or set TMPDIR to a larger folder"
            ) from None
        return at

    def _settle(self, tag: str, time: Times, value: Array, origin: NDArray[np.int64]) -> tuple[Times, Array]:
        order = np.lexsort((~np.isnan(value), time))
        time, value, origin = time[order], value[order], origin[order]
        again = time[1:] == time[:-1]
        # The same reading, saved once with fewer digits, is no conflict.
        differing = np.flatnonzero(again & (np.abs(value[1:] - value[:-1]) > 1e-6 * np.abs(value[1:])))
        pairs, first, counts = np.unique(
            np.stack([origin[differing], origin[differing + 1]], axis=1), True, return_counts=True, axis=0
        )
        for (lost, won), place, count in zip(pairs.tolist(), first, counts, strict=True):
            self.conflicts.setdefault((lost, won), Conflict(tag, int(time[differing[place]])))
            self.conflict_counts[lost, won] += int(count)
        last = np.append(~again, True)
        return time[last], value[last]

    def finish(self) -> None:
        """Merge the runs that overlap, so that each tag's follow one another."""
        for tag, runs in self._runs.items():
            clusters: list[list[_Run]] = []
            reach = 0
            for run in sorted(runs, key=lambda run: run.first):
                if not clusters or run.first > reach:
                    clusters.append([])
                clusters[-1].append(run)
                reach = max(reach, run.last)
            self._runs[tag] = [run for cluster in clusters for run in self._merge(tag, cluster)]
        self._shared = None

    def _merge(self, tag: str, runs: list[_Run]) -> Iterator[_Run]:
        if len(runs) == 1:
            yield runs[0]
            return
        runs.sort(key=lambda run: (run.origin, run.values_at))
        for start, end in _windows(runs, MERGE_VALUES):
            near = [run for run in runs if run.first < end and run.last >= start]
            parts = [self._load([(run, *run.around(start, end))], {}).between(start, end) for run in near]
            origin = np.repeat([run.origin for run in near], [len(part) for part in parts])
            time, value = np.concatenate([p.time for p in parts]), np.concatenate([p.value for p in parts])
            yield self._write_run(*self._settle(tag, time, value, origin), origin=-1)

    def _gather(self, places: Sequence[tuple[int, int]], dtype: type[np.generic]) -> NDArray[Any]:
        array = np.empty(sum(count for _, count in places), dtype)
        done = 0
        for at, count in places:
            self._read(at, array[done : done + count].data.cast("B"))
            done += count
        return array

    def _read(self, at: int, into: memoryview) -> None:
        if self._size > MEMORY_BYTES and hasattr(os, "preadv"):
            # A forked process shares the file's position with this one, so the position must not be used.
            os.preadv(self._file.fileno(), [into], at)
            return
        with self._lock:
            self._file.seek(at)
            self._file.readinto(into)

    def _load(self, parts: Sequence[tuple[_Run, int, int]], times: dict[object, Times]) -> Series:
        parts = [(run, low, high) for run, low, high in parts if high > low]
        places = tuple((run.times_at + 8 * low, high - low) for run, low, high in parts)
        if places not in times:
            times[places] = self._gather(places, np.int64)
        values = self._gather([(run.values_at + 8 * low, high - low) for run, low, high in parts], np.float64)
        return Series(times[places], values)

    def span(self) -> tuple[int, int] | None:
        filled = self._runs.values()
        return (min(runs[0].first for runs in filled), max(runs[-1].last for runs in filled)) if filled else None

    def read(self, tags: Sequence[str], start: int, end: int, context: int) -> Readings:
        times: dict[object, Times] = {}
        readings = {}
        for tag in tags:
            runs = self._runs.get(tag, [])
            low, high = bisect_left(runs, start, key=_LAST), bisect_left(runs, end, key=_FIRST)
            before = after = 0
            while low and before < context:
                low -= 1
                before += runs[low].count
            while high < len(runs) and after < context:
                after += runs[high].count
                high += 1
            parts = [(run, *run.around(start, end, context)) for run in runs[low:high]]
            readings[tag] = self._load(parts, times).between(start, end, context)
        return readings

    def windows(self, values: int) -> Iterator[tuple[int, int]]:
        """Successive ranges that cover everything, each with about so many values."""
        return _windows([run for runs in self._runs.values() for run in runs], values)


def _windows(runs: Sequence[_Run], values: int) -> Iterator[tuple[int, int]]:
    if not runs:
        return
    fences = np.concatenate([run.fence for run in runs])
    weights = np.concatenate([np.minimum(run.count - FENCE * np.arange(len(run.fence)), FENCE) for run in runs])
    order = np.argsort(fences)
    before = (np.cumsum(weights[order]) - weights[order]) // values
    starts = np.unique(fences[order][np.diff(before, prepend=-1) > 0]).tolist()
    yield from zip(starts, [*starts[1:], max(run.last for run in runs) + 1], strict=True)
