"""What calamine leaves untold about a workbook: which cells hold errors such as #N/A, and how large it is.

It gives an error as an empty cell, over which the reading before would hold; and it allocates a sheet's whole
rectangle, so that one stray cell in the far corner would end the process.
"""

import io
import re
import zipfile
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from html import unescape
from typing import Any, TypeAlias

from pumpscope.errors import PumpscopeError
from pumpscope_ingest.files import limits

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
        content = stream.read(limits.MB)
        extent = _EXTENT.search(content)
        # Formatting alone swells the stated extent, so a large one only means that the cells must be looked at.
        small = extent is not None and (_column(extent[1]) + 1) * int(extent[2]) <= limits.WORKBOOK_CELLS
        while content:
            more = stream.read(limits.MB)
            cut = content.rfind(b">") + 1 if more else len(content)
            for cell in _ERROR.findall(content, 0, cut) if b't="e"' in content else ():
                if place := _PLACE.search(cell):
                    errors[int(place[2])].append(_column(place[1]))
            if not small and (places := _FILLED.findall(content, 0, cut)):
                rows = max(rows, int(places[-1][1]))
                columns = max(columns, *(_column(letters) + 1 for letters in {letters for letters, _ in places}))
            if rows * columns > limits.WORKBOOK_CELLS:
                raise PumpscopeError(
                    f"{name}: spans {rows:,} rows and {columns:,} columns, past the limit of "
                    f"{limits.WORKBOOK_CELLS:,} cells; remove stray cells, or export it as CSV"
                )
            content = content[cut:][-limits.MB :] + more
    return errors
