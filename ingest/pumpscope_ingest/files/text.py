"""Delimited text. Arrow parses each regular piece; only a piece with ragged or broken lines is split in Python."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import AbstractContextManager
from itertools import islice, takewhile
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.csv

from pumpscope.ahead import one_ahead
from pumpscope.errors import PumpscopeError
from pumpscope_ingest.files import limits
from pumpscope_ingest.files.cells import from_texts
from pumpscope_ingest.files.decoding import Decoder, line_too_long
from pumpscope_ingest.files.headings import looks_like_time
from pumpscope_ingest.files.sheet import HEAD_ROWS, Block, Fit, NotReadings, Request, Row
from pumpscope_ingest.files.time_parts import find_date_parts

Opener = Callable[[], AbstractContextManager[IO[bytes]]]

# A comma or a space may also stand inside a cell, so they are believed last.
_SEPARATORS = "\t;|, "
_ROWS_A_BLOCK = 10_000
_SPACED_CELL = re.compile(
    r'"([^"]*)"|((?i:date +time)\b|\S+(?: +\d\d?:\d\d\S*(?: [AP]M\b)?(?: [-+]\d\d:?\d\d\b)?| [\[(]\S+[\])])?)'
)


class TextSheet:
    row_word = "line"

    def __init__(self, name: str, title: str, opener: Opener, decoder: Decoder, separator: str | None) -> None:
        self.name = name
        self.titles: Sequence[str] = [title]
        self.decoder = decoder
        self._opener = opener
        start = self._read_start()
        if not start.strip():
            raise NotReadings(f"{name}: the file is empty")
        if re.match(r'\s*(?:<\?xml|<!doctype|<html|<table|\[?\s*\{\s*"|\[\s*\[)', start, re.IGNORECASE):
            raise NotReadings(f"{name}: holds HTML, XML or JSON, not a table; save it as CSV or as a workbook")
        declared = re.match(r'"?sep=(.)"?\n', start)
        if declared:
            start = start[declared.end() - 1 :]
        self._delimiter = separator or (declared[1] if declared and declared[1].isascii() else self._sniff(start))
        self.separator: str | None = self._delimiter
        rows = (Row(line, tuple(map(str.strip, cells))) for line, cells in self._split(start, 1, self._delimiter))
        self.head: Sequence[Row] = list(islice((row for row in rows if any(row.cells)), HEAD_ROWS))

    def _read_start(self) -> str:
        start = b""
        with self._opener() as stream:
            try:
                for piece in self.decoder.pieces(stream):
                    start += piece
                    if len(start.split(b"\n", 100)) > 100:
                        break
            except OverflowError:
                raise line_too_long(self.name, start.count(b"\n") + 1) from None
        return start.decode()

    def _sniff(self, start: str) -> str:
        lines = [line[:2000] for line in start.split("\n", 2 * HEAD_ROWS)[:-1] or [start] if line.strip()]
        lines = [*lines[:30], *lines[30:][-30:], *([start.rpartition("\n")[2][:2000]] if len(lines) < 30 else [])]
        dated = {}
        for separator in _SEPARATORS:
            rows = [_split_spaced(line) if separator == " " else _split_line(line, separator) for line in lines]
            if find_date_parts([Row(0, tuple(row)) for row in rows]):
                return separator
            if separator == " ":
                # A time inside a JSON object is not a cell of its own.
                rows = [[*takewhile(lambda cell: "{" not in cell, row)] for row in rows]
            dated[separator] = sum(len(row) > 1 and any(map(looks_like_time, row[:12])) for row in rows)
        if not any(dated.values()):
            usual = (
                separator for separator in _SEPARATORS if sum(separator in line for line in lines) > len(lines) / 2
            )
            return next(usual, ",")
        return next(separator for separator in _SEPARATORS if dated[separator] > max(dated.values()) / 2)

    def _split(self, text: str, first_line: int, separator: str) -> Iterator[tuple[int, list[str]]]:
        lines = io.StringIO(text).readlines()
        if lines and len(longest := max(lines, key=len)) > limits.LINE_BYTES:
            raise line_too_long(self.name, first_line + lines.index(longest))
        if separator == " ":
            yield from enumerate(map(_split_spaced, lines), first_line)
            return
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        done = 0
        try:
            for cells in reader:
                if reader.line_num > done + 1:
                    # An unmatched quote would otherwise swallow the lines after it without a word.
                    next(csv.reader(lines[done : reader.line_num], delimiter=separator, strict=True))
                if len(cells) > limits.COLUMNS:
                    raise PumpscopeError(
                        f"{self.name}: line {first_line + done} has more than the limit of {limits.COLUMNS:,} columns"
                    )
                yield first_line + done, cells
                done = reader.line_num
        except csv.Error:
            cause = "a quotation mark is never closed" if '"' in lines[done] else "a cell is longer than 128 kB"
            raise PumpscopeError(f"{self.name}: line {first_line + done}: {cause}; mend or remove the line") from None

    def blocks(self, request: Request) -> Iterator[Block]:
        blocks = self._blocks(request)
        # Without a decimal mark it is only a look at the first rows.
        return one_ahead(blocks) if request.decimal_mark else blocks

    def _blocks(self, request: Request) -> Generator[Block, None, None]:
        widths = Counter(len(row.cells) for row in self.head if row.line >= request.first_line)
        width = widths.most_common(1)[0][0] if widths else request.width
        line = 1
        with self._opener() as stream:
            try:
                for piece in self.decoder.pieces(stream):
                    if line < request.first_line:
                        *above, piece = piece.split(b"\n", request.first_line - line)
                        line += len(above)
                    if not piece or piece.isspace():
                        line += piece.count(b"\n")
                        continue
                    if block := self._parse_regular(piece, line, width, request):
                        yield block
                        line += len(block.lines)
                    else:
                        yield from self._parse_ragged(piece, line, width, request)
                        line += piece.count(b"\n")
            except OverflowError:
                raise line_too_long(self.name, line) from None

    def _parse_regular(self, piece: bytes, line: int, width: int, request: Request) -> Block | None:
        if self._delimiter == " " or width < request.width:
            return None
        if self._delimiter.encode() + b' "' in piece[:10_000] or (b'"' in piece and not piece.endswith(b"\n")):
            return None
        beyond = range(request.width, width)
        texts = dict.fromkeys([*request.texts, *request.numbers, *beyond], pa.string())
        attempts = [texts]
        if request.decimal_mark and request.numbers:
            attempts.insert(0, texts | dict.fromkeys(request.numbers - request.texts, pa.float64()))
        for types in attempts:
            try:
                table = pyarrow.csv.read_csv(
                    pa.BufferReader(piece),
                    pyarrow.csv.ReadOptions(column_names=[*map(str, range(width))], block_size=limits.LINE_BYTES),
                    pyarrow.csv.ParseOptions(delimiter=self._delimiter, ignore_empty_lines=False),
                    pyarrow.csv.ConvertOptions(
                        column_types={str(column): kind for column, kind in types.items()},
                        include_columns=[*map(str, types)],
                        null_values=[""],
                        strings_can_be_null=True,
                        check_utf8=False,
                        decimal_point=request.decimal_mark or ".",
                    ),
                )
            except pa.ArrowInvalid:
                continue
            if b'"' in piece and len(table) != piece.count(b"\n"):
                return None
            columns = {column: pa.concat_arrays(table[str(column)].chunks) for column in types}
            if any(columns[column].null_count < len(table) for column in beyond):
                return None
            return Block(np.arange(line, line + len(table)), columns)
        return None

    def _parse_ragged(self, piece: bytes, line: int, width: int, request: Request) -> Iterator[Block]:
        unfinished = line + piece.count(b"\n")
        full = min(width, request.width)

        def fit(number: int, cells: list[str]) -> Fit:
            if any(map(str.strip, cells[request.width :])):
                return Fit.LONG
            if len(cells) >= (request.width if self._delimiter == " " else full):
                return Fit.WHOLE
            # Between spaces, nothing tells which cell is the missing one.
            return Fit.CUT if number == unfinished or self._delimiter == " " else Fit.SHORT

        split = self._split(piece.decode(), line, self._delimiter)
        while rows := list(islice(split, _ROWS_A_BLOCK)):
            columns = {
                column: from_texts([cells[column] if column < len(cells) else "" for _, cells in rows])
                for column in request.texts | request.numbers
            }
            yield Block(np.array([number for number, _ in rows]), columns, np.array([fit(*row) for row in rows], "i1"))


def _split_line(line: str, separator: str) -> list[str]:
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])


def _split_spaced(line: str) -> list[str]:
    line = line.strip()
    if "  " in line and not re.search(r"\d:\d\d", line) and not re.fullmatch(r"[-+\d.,eE ]*", line):
        # Aligned headings may have single spaces inside them.
        return [cell.strip('"') for cell in re.split(r"  +", re.sub(r"(?i)^(date) +(time)\b", r"\1 \2", line))]
    return [quoted or bare for quoted, bare in _SPACED_CELL.findall(line)]
