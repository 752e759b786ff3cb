"""Prefetching: computing a generator's next item on another thread."""

from collections.abc import Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from typing import TypeVar

Piece = TypeVar("Piece")


def prefetched(pieces: Generator[Piece, None, None]) -> Iterator[Piece]:
    """Yield the same items, computing the next on another thread while the caller handles the current one."""
    with closing(pieces), ThreadPoolExecutor(1, "prefetch") as pool:
        future = pool.submit(next, pieces, None)
        while (piece := future.result()) is not None:
            future = pool.submit(next, pieces, None)
            yield piece
