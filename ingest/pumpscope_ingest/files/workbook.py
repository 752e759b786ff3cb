"""The sheets of an xlsx, xlsb, xls or ods workbook."""

import io
from collections.abc import Iterator, Mapping, Sequence
from datetime import timedelta
from itertools import islice
from typing import Any

import numpy as np
from python_calamine import CalamineError, CalamineWorkbook

from pumpscope.errors import PumpscopeError, did_you_mean
from pumpscope_ingest.files.cells import Cells, from_floats, from_texts
from pumpscope_ingest.files.sheet import HEAD_ROWS, Block, Request, Row
from pumpscope_ingest.files.words import fold
from pumpscope_ingest.files.workbook_errors import ErrorCells, find_error_cells, spell_out_ods_errors

_CELLS_A_BLOCK = 400_000


class WorkbookSheet:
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

    def blocks(self, request: Request) -> Iterator[Block]:
        below = islice(self._rows(), request.first_line - 1, None)
        while rows := list(islice(below, _CELLS_A_BLOCK // max(self._sheet.width, 1) + 1)):
            columns = {column: as_numbers([cells[column] for _, cells in rows]) for column in request.numbers}
            for column in request.texts:
                columns[column] = from_texts([as_text(cells[column]) for _, cells in rows])
            yield Block(np.array([line for line, _ in rows]), columns)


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
