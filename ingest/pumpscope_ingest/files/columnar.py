"""Tables whose columns have types: Parquet files and DataFrames."""

import json
from collections.abc import Callable, Iterator, Sequence
from typing import IO, TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from pumpscope.errors import PumpscopeError
from pumpscope_ingest.files.cells import Cells, from_texts
from pumpscope_ingest.files.sheet import HEAD_ROWS, Block, Request, Row
from pumpscope_ingest.files.workbook import as_numbers, as_text

if TYPE_CHECKING:
    import pandas as pd

_CELLS_A_BLOCK = 1_000_000

Batches = Callable[[Sequence[int], int], Iterator[Sequence[Cells]]]
"""Gives some columns, so many rows at a time."""


class ColumnarSheet:
    """The column names are row 0, so that the first row of values is row 1."""

    row_word = "row"
    separator: str | None = None

    def __init__(self, name: str, titles: Sequence[str], headings: Sequence[str], batches: Batches) -> None:
        self.name, self.titles = name, titles
        self._batches = batches
        first = next(batches(range(len(headings)), HEAD_ROWS), [])
        rows = zip(*([(text or "").strip() for text in _strings(cells).to_pylist()] for cells in first), strict=True)
        self.head: Sequence[Row] = [
            Row(line, tuple(cells)) for line, cells in enumerate([headings, *rows]) if any(cells)
        ]

    def blocks(self, request: Request) -> Iterator[Block]:
        wanted = sorted(request.texts | request.numbers)
        line = 1
        for batch in self._batches(wanted, _CELLS_A_BLOCK // len(wanted) + 1):
            columns = {
                column: _texts(cells) if column in request.texts else _numbers(cells)
                for column, cells in zip(wanted, batch, strict=True)
            }
            yield Block(np.arange(line, line + len(batch[0])), columns)
            line += len(batch[0])


def _strings(cells: Cells) -> Cells:
    try:
        if pa.types.is_duration(cells.type):
            return from_texts(["" if cell is None else as_text(cell) for cell in cells.to_pylist()])
        return cells.cast(pa.string())
    except (pa.ArrowNotImplementedError, pa.ArrowInvalid):
        return from_texts(["" if cell is None else str(cell) for cell in cells.to_pylist()])


def _texts(cells: Cells) -> Cells:
    return cells if pa.types.is_timestamp(cells.type) else _strings(cells)


def _numbers(cells: Cells) -> Cells:
    kind = cells.type
    if pa.types.is_float32(kind) or pa.types.is_decimal(kind):
        # By way of text, so that 1.7 stays 1.7 and does not become 1.70000005.
        return cells.cast(pa.string()).cast(pa.float64())
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_boolean(kind):
        return cells.cast(pa.float64(), safe=False)
    return _strings(cells)


def _without_periods(cells: Cells, field: pa.Field) -> Cells:
    """pandas saves periods as counts, whose length of period only the column's metadata tells."""
    metadata = field.metadata or {}
    if getattr(field.type, "extension_name", None) == "pandas.period":
        counts, frequency = cells.storage, field.type.freq
    elif metadata.get(b"ARROW:extension:name") == b"pandas.period":
        counts, frequency = cells, json.loads(metadata[b"ARROW:extension:metadata"])["freq"]
    else:
        return cells
    import pandas as pd

    ordinals = counts.fill_null(np.iinfo(np.int64).min).to_numpy()
    return _frame_cells(pd.Series(pd.arrays.PeriodArray(ordinals, dtype=pd.PeriodDtype(frequency))))


def read_parquet(name: str, title: str, stream: IO[bytes]) -> ColumnarSheet:
    import pyarrow.parquet

    def damaged(error: Exception) -> PumpscopeError:
        return PumpscopeError(f"{name}: cannot be read as Parquet ({str(error).strip()}); export it again")

    def batches(columns: Sequence[int], rows: int) -> Iterator[Sequence[Cells]]:
        names = [headings[column] for column in columns]
        try:
            for batch in file.iter_batches(rows, columns=names, use_threads=False):
                yield [_without_periods(batch[heading], batch.schema.field(heading)) for heading in names]
        except (pa.ArrowException, OSError, KeyError, ValueError) as error:
            raise damaged(error) from None

    try:
        file = pyarrow.parquet.ParquetFile(stream, pre_buffer=False)
        headings = file.schema_arrow.names
    except (pa.ArrowException, OSError, ValueError) as error:
        raise damaged(error) from None
    return ColumnarSheet(name, [title], headings, batches)


def _frame_cells(part: "pd.Series[Any]") -> Cells:
    """Some of a frame's column. A period or an interval of time stands for its start."""
    import pandas as pd

    if isinstance(part.dtype, pd.CategoricalDtype) and part.dtype.categories.inferred_type != "string":
        part = pd.Series(part.dtype.categories.array.take(part.cat.codes.to_numpy(), allow_fill=True))
    if isinstance(part.dtype, pd.PeriodDtype):
        part = part.dt.start_time
    elif isinstance(spans := part.array, pd.arrays.IntervalArray) and spans.left.dtype.kind == "M":
        part = spans.left.to_series()
    try:
        cells = pa.array(part, from_pandas=True)
        if not (part.dtype == object and pa.types.is_temporal(cells.type) and _mixes_times(part)):
            return cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells
    except (pa.ArrowException, OverflowError, TypeError, ValueError):
        pass
    given = part.astype(object).where(part.notna(), "")
    return as_numbers([cell.start_time if isinstance(cell, pd.Period) else cell for cell in given])


def _mixes_times(part: "pd.Series[Any]") -> bool:
    """Arrow gives a column one type, so among others a time with no zone would become UTC, or be cut to its date."""
    return len({(type(cell), getattr(cell, "tzinfo", None) is None) for cell in part.dropna()}) > 1


def frame_sheet(name: str, frame: "pd.DataFrame") -> ColumnarSheet:
    """A frame's index and columns. Its NaN is an empty cell, as it is when the frame is saved."""
    import pandas as pd

    if not isinstance(frame, pd.DataFrame):
        raise PumpscopeError(f"{name}: a pandas DataFrame is needed, not {type(frame).__name__}")
    index = [frame.index.get_level_values(level).to_series() for level in range(frame.index.nlevels)]
    index = [level for level in index if level.name is not None or level.dtype.kind != "i" or level.min() > 10**8]
    series = [*index, *(frame.iloc[:, place] for place in range(frame.shape[1]))]
    labels: list[Any] = [*("time" if level.name is None else level.name for level in index), *frame.columns]
    headings = [" ".join(map(str, label)) if isinstance(label, tuple) else str(label) for label in labels]

    def batches(columns: Sequence[int], rows: int) -> Iterator[Sequence[Cells]]:
        for start in range(0, len(frame), rows):
            yield [_frame_cells(series[column].iloc[start : start + rows]) for column in columns]

    return ColumnarSheet(name, [], [heading.strip() for heading in headings], batches)
