"""A grid of cells, whichever kind of file holds it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from pumpscope.errors import PumpscopeError
from pumpscope_ingest.files.cells import Cells, Indices

HEAD_ROWS = 500


class NotReadings(PumpscopeError):
    """A file or sheet holds no table of readings. Beside others in a workbook or archive, it is passed over."""

    def __init__(self, message: str, plainly: bool = False) -> None:
        super().__init__(message)
        self.plainly = plainly
        """It was never meant to hold any, as with a sheet of remarks."""


class Ambiguous(PumpscopeError):
    """A file can be read in several ways, and giving the `[export]` key `setting` one of `choices` settles which."""

    def __init__(self, message: str, setting: str, choices: Sequence[object]) -> None:
        super().__init__(message)
        self.setting, self.choices = setting, choices


@dataclass(frozen=True)
class Row:
    line: int
    cells: tuple[str, ...]

    def __getitem__(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True)
class Request:
    """Which cells to read."""

    first_line: int
    width: int
    """The number of columns that the header accounts for."""
    texts: frozenset[int]
    numbers: frozenset[int] = frozenset()
    decimal_mark: str | None = None
    """Without it, text in `numbers` is left as text."""


class Fit(IntEnum):
    """How a line of text fits the header."""

    WHOLE = 0
    SHORT = 1
    LONG = 2
    CUT = 3


@dataclass(frozen=True, eq=False)
class Block:
    """Successive rows. Columns of `texts` are strings or timestamps; those of `numbers` are floats or strings."""

    lines: Indices
    columns: Mapping[int, Cells]
    fit: NDArray[np.int8] | None = None


class Sheet(Protocol):
    name: str
    """As messages give it."""
    titles: Sequence[str]
    """The names of its file and sheet, either of which may be the tag of a lone column of values."""
    row_word: str
    separator: str | None
    head: Sequence[Row]
    """The first rows that are not blank, as trimmed text."""

    def blocks(self, request: Request) -> Iterator[Block]:
        """The rows, in pieces of bounded size. It may be called again, also while an earlier call is under way."""
