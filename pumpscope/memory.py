"""When freed memory is reclaimed. With any C library but glibc, the functions for the heap do nothing."""

import atexit
import ctypes
import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8
_MB = 2**20


def trim_heap() -> None:
    """Return freed memory to the system. glibc would keep it for the thread that freed it, while others grow."""
    _call("malloc_trim", 0)


def share_heap() -> None:
    """Have all threads that start from now on use one heap.

    Otherwise each new thread takes one of eight heaps a core, and each heap in turn grows to the largest job's peak.
    """
    _call("mallopt", _M_ARENA_MAX, 1)


@contextmanager
def keeping_heap() -> Iterator[None]:
    """Keep freed memory for reuse, in work that frees nearly all that it has and then takes as much again.

    Each page that the system hands out anew costs more than the arithmetic that is then done on it.
    """
    _call("mallopt", _M_MMAP_THRESHOLD, 32 * _MB)
    _call("mallopt", _M_TRIM_THRESHOLD, 512 * _MB)
    try:
        yield
    finally:
        # This is what glibc sets by itself, beside that size of block.
        _call("mallopt", _M_TRIM_THRESHOLD, 64 * _MB)


def collect_garbage_seldom() -> None:
    """For a short command. Python would search all that it has loaded for cycles, often as it starts and as it ends."""
    gc.set_threshold(500_000)
    atexit.register(gc.freeze)


def freeze_loaded() -> None:
    """Leave all that is loaded out of later searches for cycles, each of which stops every thread until it is done."""
    gc.collect()
    gc.freeze()


def _call(name: str, *arguments: int) -> None:
    if sys.platform == "linux" and (function := getattr(ctypes.CDLL(None), name, None)):
        function(*arguments)
