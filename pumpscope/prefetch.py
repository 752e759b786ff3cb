"""Prefetching: computing a generator's next items on another thread."""

from collections import deque
from collections.abc import Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from typing import TypeVar

Piece = TypeVar("Piece")


def prefetched(pieces: Generator[Piece, None, None], ahead: int = 1) -> Iterator[Piece]:
    """Yield the same items, computing up to `ahead` more on another thread while the caller handles the current one."""
    with closing(pieces), ThreadPoolExecutor(1, "prefetch") as pool:
        futures = deque(pool.submit(next, pieces, None) for _ in range(ahead))
        while (piece := futures.popleft().result()) is not None:
            futures.append(pool.submit(next, pieces, None))
            yield piece
