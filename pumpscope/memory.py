"""Returning freed memory to the operating system. With any C library but glibc, these functions do nothing."""

import ctypes
import sys

_M_ARENA_MAX = -8


def trim_heap() -> None:
    """Return freed memory to the system. glibc would keep it for the thread that freed it, while others grow."""
    _call("malloc_trim", 0)


def share_heap() -> None:
    """Have all threads that start from now on use one heap.

    Otherwise each new thread takes one of eight heaps a core, and each heap in turn grows to the largest job's peak.
    """
    _call("mallopt", _M_ARENA_MAX, 1)


def _call(name: str, *arguments: int) -> None:
    if sys.platform == "linux" and (function := getattr(ctypes.CDLL(None), name, None)):
        function(*arguments)
