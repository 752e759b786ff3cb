"""The sheet: a table of cells as every file format presents it, with its size limits and counts of faulty rows.

A file past a limit is refused; each limit is a judgement, set well above real use. Columns are Arrow arrays, and are
converted to and from numpy through their buffers, because Arrow's own conversions import pandas.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, Protocol, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from pumpscope.errors import PumpscopeError
from pumpscope.readings import Mask

MB = 2**20

TEXT_BYTES = 100 * 1024 * MB
LINE_BYTES = 1 * MB
COLUMNS = 20_000
TAGS = 100_000
JSON_KEYS = 2_000
TURNED_CELLS = 10_000_000
BLANK_LINES = 1_100_000
WORKBOOK_BYTES = 2048 * MB
WORKBOOK_CELLS = 50_000_000
ARCHIVE_FILES = 20_000
ARCHIVE_DEPTH = 3
PACKING_RATIO = 500
ALWAYS_UNPACKED_BYTES = 64 * MB


def unpacking_allowance(packed_bytes: int) -> int:
    """The most that a file may unpack to."""
    return min(max(packed_bytes * PACKING_RATIO, ALWAYS_UNPACKED_BYTES), TEXT_BYTES)


Cells: TypeAlias = Any
"""A `pyarrow.Array`. An empty cell is null, or blank text."""
Indices: TypeAlias = NDArray[np.int64]


def is_text(cells: Cells) -> bool:
    return bool(pa.types.is_string(cells.type))


def _bits(buffer: Any, cells: Cells) -> Mask:
    bits = np.unpackbits(np.frombuffer(buffer, np.uint8), count=cells.offset + len(cells), bitorder="little")
    return bits[cells.offset :].view(np.bool_)


def filled(cells: Cells) -> Mask:
    return _bits(cells.buffers()[0], cells) if cells.null_count else np.ones(len(cells), np.bool_)


def raw_values(cells: Cells, dtype: type[np.generic]) -> NDArray[Any]:
    """A read-only view of fixed-width values. Those of null cells are arbitrary."""
    if not len(cells):
        return np.empty(0, dtype)
    return np.frombuffer(cells.buffers()[1], dtype, cells.offset + len(cells))[cells.offset :]


def characters(cells: Cells) -> tuple[NDArray[np.uint8], NDArray[np.int32]]:
    """The bytes of a column of text, and where each cell starts and the last one ends."""
    _, offsets, content = cells.buffers()
    return np.frombuffer(content or b"", np.uint8), np.frombuffer(offsets, np.int32, len(cells) + 1, 4 * cells.offset)


def translated(cells: Cells, table: bytes) -> Cells:
    """A text column with some ASCII characters replaced by others."""
    nulls, offsets, content = cells.buffers()
    changed = pa.py_buffer(content.to_pybytes().translate(table) if content else b"")
    return pa.Array.from_buffers(pa.string(), len(cells), [nulls, offsets, changed], offset=cells.offset)


def matching(cells: Cells, pattern: str) -> Mask:
    found = pc.match_substring_regex(cells, pattern)
    return _bits(found.buffers()[1], found) & filled(found) if len(cells) else np.empty(0, np.bool_)


def take(cells: Cells, rows: Indices) -> Cells:
    indices = pa.py_buffer(np.ascontiguousarray(rows, np.int64))
    return cells.take(pa.Array.from_buffers(pa.int64(), len(rows), [None, indices]))


def from_texts(texts: Sequence[str]) -> Cells:
    encoded = [text.encode(errors="replace") for text in texts]
    offsets = np.zeros(len(encoded) + 1, np.int32)
    np.cumsum(np.fromiter(map(len, encoded), np.int32, len(encoded)), out=offsets[1:])
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(pa.string(), len(encoded), buffers)


def from_floats(values: Sequence[float]) -> Cells:
    return pa.Array.from_buffers(pa.float64(), len(values), [None, pa.py_buffer(np.array(values, np.float64))])


def text_at(cells: Cells, row: int) -> str:
    cell = cells.slice(int(row), 1)
    return str((cell if is_text(cell) else cell.cast(pa.string()))[0].as_py() or "").strip()


def distinct(cells: Cells) -> tuple[list[str], Indices]:
    """The different texts of a column, and which of them each cell holds."""
    encoded = pc.dictionary_encode(cells, null_encoding="encode")
    texts = [text or "" for text in encoded.dictionary.to_pylist()]
    return texts, raw_values(encoded.indices, np.int32).astype(np.int64)


def groups(codes: Indices, count: int) -> list[Indices]:
    """For each code from 0 to `count`, the rows that hold it, in their order."""
    if count == 1:
        return [np.arange(len(codes))]
    order = np.argsort(codes.astype(np.uint16) if count <= 2**16 else codes, kind="stable")
    return np.split(order, np.cumsum(np.bincount(codes, minlength=count))[:-1])[:count]


_SHOWN = 5


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(items: Sequence[str], count: int | None = None) -> str:
    """The first few of `count` items, as a phrase."""
    shown = list(items[:_SHOWN])
    more = (len(items) if count is None else count) - len(shown)
    shown += [f"{more:,} more"] if more else []
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


@dataclass
class Tally:
    """A count of rows, with the first few of their numbers."""

    count: int = 0
    lines: list[int] = field(default_factory=list)

    def add(self, lines: Iterable[int]) -> None:
        numbers = [*map(int, lines)]
        self.count += len(numbers)
        self.lines = sorted({*self.lines, *numbers[:_SHOWN]})[:_SHOWN]

    def where(self, row_word: str) -> str:
        return f"{row_word}{'' if self.count == 1 else 's'} {listed([*map(str, self.lines)], self.count)}"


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
    """One row of cells as text, with its line number. A missing cell reads as empty."""

    line: int
    cells: tuple[str, ...]

    def __getitem__(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True)
class Request:
    """The columns and rows to read from a sheet."""

    first_line: int
    width: int
    """The number of columns that the header accounts for."""
    texts: frozenset[int]
    numbers: frozenset[int] = frozenset()
    decimal_mark: str | None = None
    """Without it, text in `numbers` is left as text."""


class LineFit(IntEnum):
    """Whether a line of text has the header's number of cells, or fewer, or more, or is cut off."""

    WHOLE = 0
    SHORT = 1
    LONG = 2
    CUT = 3


@dataclass(frozen=True, eq=False)
class RowBlock:
    """Successive rows. Columns of `texts` are strings or timestamps; those of `numbers` are floats or strings."""

    lines: Indices
    columns: Mapping[int, Cells]
    fit: NDArray[np.int8] | None = None


class Sheet(Protocol):
    """A table of cells, whichever file format holds it."""

    name: str
    """As messages give it."""
    titles: Sequence[str]
    """The names of its file and sheet, either of which may be the tag of a lone column of values."""
    row_word: str
    separator: str | None
    head: Sequence[Row]
    """The first rows that are not blank, as trimmed text."""

    def blocks(self, request: Request) -> Iterator[RowBlock]:
        """The rows, in pieces of bounded size. It may be called again, also while an earlier call is under way."""
