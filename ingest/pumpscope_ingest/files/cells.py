"""Arrow columns to and from numpy, by their buffers: Arrow's own conversions import pandas."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from pumpscope.readings import Mask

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
    """Text with some ASCII signs exchanged for others."""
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
