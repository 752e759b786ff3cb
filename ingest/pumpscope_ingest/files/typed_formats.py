"""Reading formats whose cells have types: workbooks (xlsx, xlsb, xls, ods), Parquet files and DataFrames.

Workbooks are scanned before calamine reads them, for two reasons. It gives an error cell such as #N/A as an empty one,
over which the previous reading would hold. And it allocates a sheet's whole rectangle, so that one stray cell in the
far corner would exhaust memory.
"""

import io
import json
import re
import zipfile
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import timedelta
from html import unescape
from itertools import islice
from typing import IO, TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pyarrow as pa
from python_calamine import CalamineError, CalamineWorkbook

from pumpscope.errors import PumpscopeError, did_you_mean
from pumpscope_ingest.files.headings import fold
from pumpscope_ingest.files.sheet import (
    HEAD_ROWS,
    MB,
    WORKBOOK_CELLS,
    Cells,
    Request,
    Row,
    RowBlock,
    from_floats,
    from_texts,
)

if TYPE_CHECKING:
    import pandas as pd


ErrorCells: TypeAlias = Mapping[int, Sequence[int]]
"""By row, counted from 1, the columns, counted from 0."""

_PLACE = re.compile(rb'\br="([A-Z]{1,3})(\d+)"')
_ERROR = re.compile(rb'<(?:\w+:)?c [^>]*\bt="e"[^>]*>')
_FILLED = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]{1,3})(\d+)"[^>]*(?<!/)>')
_ODS_ERROR = b'office:string-value="" calcext:value-type="error"'
_EXTENT = re.compile(rb'dimension ref="\w+:([A-Z]{1,3})(\d+)"')


def find_error_cells(name: str, content: bytes) -> dict[str, ErrorCells]:
    """The error cells of each sheet. Raises PumpscopeError for a sheet past the limit."""
    if not content.startswith(b"PK"):
        return _find_in_xls(content)
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return {sheet: _scan(f'{name}, sheet "{sheet}"', archive, part) for sheet, part in _sheet_parts(archive)}


def _find_in_xls(content: bytes) -> dict[str, ErrorCells]:
    import xlrd

    def in_row(sheet: Any, row: int) -> list[int]:
        return [column for column, kind in enumerate(sheet.row_types(row)) if kind == xlrd.XL_CELL_ERROR]

    try:
        book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), ragged_rows=True)
    except Exception:  # It fails in many ways on a damaged file, of which calamine then gives the better account.
        return {}
    return {sheet.name: {row + 1: in_row(sheet, row) for row in range(sheet.nrows)} for sheet in book.sheets()}


def spell_out_ods_errors(content: bytes) -> bytes:
    """An ods workbook with "#N/A" as the text of its error cells, which is otherwise empty. Any other, unchanged."""
    if not content.startswith(b"PK"):
        return content
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if "content.xml" not in archive.namelist() or _ODS_ERROR not in archive.read("content.xml"):
            return content
        mended = io.BytesIO()
        with zipfile.ZipFile(mended, "w") as copy:
            for part in archive.namelist():
                copy.writestr(part, archive.read(part).replace(_ODS_ERROR, b'office:string-value="#N/A"'))
    return mended.getvalue()


def _elements(archive: zipfile.ZipFile, part: str, element: str) -> Iterator[dict[str, str]]:
    text = archive.read(part).decode(errors="replace") if part in archive.namelist() else ""
    for attributes in re.findall(rf'<(?:\w+:)?{element}((?:\s+[\w:]+="[^"]*")+)', text):
        yield {key: unescape(value) for key, value in re.findall(r'(\w+)="([^"]*)"', attributes)}


def _sheet_parts(archive: zipfile.ZipFile) -> Iterator[tuple[str, str]]:
    links = _elements(archive, "xl/_rels/workbook.xml.rels", "Relationship")
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    for sheet in _elements(archive, "xl/workbook.xml", "sheet"):
        target = targets.get(sheet.get("id"), "")
        part = target[1:] if target.startswith("/") else f"xl/{target}"
        if part in archive.namelist():
            yield sheet.get("name", ""), part


def _column(letters: bytes) -> int:
    number = 0
    for letter in letters:
        number = number * 26 + letter - ord("A") + 1
    return number - 1


def _scan(name: str, archive: zipfile.ZipFile, part: str) -> ErrorCells:
    errors = defaultdict(list)
    rows = columns = 0
    with archive.open(part) as stream:
        content = stream.read(MB)
        extent = _EXTENT.search(content)
        # Formatting alone swells the stated extent, so a large one only means that the cells must be looked at.
        small = extent is not None and (_column(extent[1]) + 1) * int(extent[2]) <= WORKBOOK_CELLS
        while content:
            more = stream.read(MB)
            cut = content.rfind(b">") + 1 if more else len(content)
            for cell in _ERROR.findall(content, 0, cut) if b't="e"' in content else ():
                if place := _PLACE.search(cell):
                    errors[int(place[2])].append(_column(place[1]))
            if not small and (places := _FILLED.findall(content, 0, cut)):
                rows = max(rows, int(places[-1][1]))
                columns = max(columns, *(_column(letters) + 1 for letters in {letters for letters, _ in places}))
            if rows * columns > WORKBOOK_CELLS:
                raise PumpscopeError(
                    f"{name}: spans {rows:,} rows and {columns:,} columns, past the limit of "
                    f"{WORKBOOK_CELLS:,} cells; remove stray cells, or export it as CSV"
                )
            content = content[cut:][-MB:] + more
    return errors


_WORKBOOK_BLOCK_CELLS = 400_000


class WorkbookSheet:
    """One sheet of a workbook as a `Sheet`."""

    row_word = "row"
    separator: str | None = None

    def __init__(self, name: str, titles: Sequence[str], sheet: Any, errors: ErrorCells) -> None:
        self.name, self.titles = name, titles
        self._sheet, self._errors = sheet, errors
        rows = (Row(line, tuple(as_text(cell).strip() for cell in cells)) for line, cells in self._rows())
        self.head: Sequence[Row] = list(islice((row for row in rows if any(row.cells)), HEAD_ROWS))

    def _rows(self) -> Iterator[tuple[int, list[Any]]]:
        if self._sheet.start is None:
            return
        # Rows are given from the sheet's top, but cells only from the first column in use.
        left = self._sheet.start[1]
        for line, cells in enumerate(self._sheet.iter_rows(), 1):
            for column in self._errors.get(line, ()):
                if 0 <= column - left < len(cells):
                    cells[column - left] = "#N/A"
            yield line, cells

    def blocks(self, request: Request) -> Iterator[RowBlock]:
        below = islice(self._rows(), request.first_line - 1, None)
        while rows := list(islice(below, _WORKBOOK_BLOCK_CELLS // max(self._sheet.width, 1) + 1)):
            columns = {column: as_numbers([cells[column] for _, cells in rows]) for column in request.numbers}
            for column in request.texts:
                columns[column] = from_texts([as_text(cells[column]) for _, cells in rows])
            yield RowBlock(np.array([line for line, _ in rows]), columns)


def as_text(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e19:
        return str(int(cell))
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds(), 3), 60)
        return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return str(cell)


def as_numbers(cells: Sequence[Any]) -> Cells:
    """Cells of any type as a column. Among text a true number gets an exponent, which no decimal mark can misread."""
    if all(type(cell) in (float, int) for cell in cells):
        return from_floats(cells)
    return from_texts([f"{cell:.17e}" if isinstance(cell, float) else as_text(cell) for cell in cells])


def read_workbook(name: str, title: str, content: bytes, chosen: Sequence[str]) -> Iterator[WorkbookSheet]:
    """The sheets named in `chosen`, or else all."""
    errors: Mapping[str, ErrorCells] = find_error_cells(name, content)
    try:
        with CalamineWorkbook.from_filelike(io.BytesIO(spell_out_ods_errors(content))) as book:
            names = book.sheet_names
            for missing in (sheet for sheet in chosen if fold(sheet) not in map(fold, names)):
                fix = did_you_mean(missing, names) or f"; its sheets are {', '.join(names)}"
                raise PumpscopeError(f'{name}: no sheet "{missing}", which export.sheet names{fix}')
            for sheet in names:
                if not chosen or fold(sheet) in map(fold, chosen):
                    label = f'{name}, sheet "{sheet}"' if len(names) > 1 else name
                    yield WorkbookSheet(label, [sheet, title], book.get_sheet_by_name(sheet), errors.get(sheet, {}))
    except BaseException as error:
        # On some damage calamine panics, and the class of that exception cannot be imported.
        if not isinstance(error, CalamineError) and type(error).__name__ != "PanicException":
            raise
        raise PumpscopeError(
            f"{name}: cannot be opened as a workbook ({error}); if it has a password, save it without one"
        ) from None


_COLUMNAR_BLOCK_CELLS = 1_000_000

Batches = Callable[[Sequence[int], int], Iterator[Sequence[Cells]]]
"""Gives some columns, so many rows at a time."""


class ColumnarSheet:
    """A Parquet file or DataFrame as a `Sheet`. The column names are row 0, and the values start at row 1."""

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

    def blocks(self, request: Request) -> Iterator[RowBlock]:
        matcher = sorted(request.texts | request.numbers)
        line = 1
        for batch in self._batches(matcher, _COLUMNAR_BLOCK_CELLS // len(matcher) + 1):
            columns = {
                column: _texts(cells) if column in request.texts else _numbers(cells)
                for column, cells in zip(matcher, batch, strict=True)
            }
            yield RowBlock(np.arange(line, line + len(batch[0])), columns)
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
