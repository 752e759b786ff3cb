"""Prefetching: computing a generator's next item on another thread."""

from collections.abc import Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from typing import TypeVar

Piece = TypeVar("Piece")


def prefetched(pieces: Generator[Piece, None, None]) -> Iterator[Piece]:
    """The same pieces, of which the next is made on another thread while the caller deals with this one."""
    with closing(pieces), ThreadPoolExecutor(1, "ahead") as pool:
        coming = pool.submit(next, pieces, None)
        while (piece := coming.result()) is not None:
            coming = pool.submit(next, pieces, None)
            yield piece
