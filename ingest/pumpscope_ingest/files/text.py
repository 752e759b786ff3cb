"""Reading CSV and other delimited text, in any encoding and with any line ending.

Arrow parses each regular piece of a file. Only a piece with ragged or broken lines is split in Python.
"""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from itertools import islice, takewhile
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.csv

from pumpscope.errors import PumpscopeError
from pumpscope.prefetch import prefetched
from pumpscope_ingest.files.headings import fold, looks_like_time
from pumpscope_ingest.files.sheet import (
    BLANK_LINES,
    COLUMNS,
    HEAD_ROWS,
    LINE_BYTES,
    MB,
    Cells,
    LineFit,
    NotReadings,
    Request,
    Row,
    RowBlock,
    from_texts,
)
from pumpscope_ingest.files.time_columns import find_date_parts

FIRST_PIECE_BYTES = 256 * 1024
PIECE_BYTES = 4 * MB

_SAMPLE_STEP = 101
"""A quick test for blank lines looks at one byte in so many."""
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_LATIN = ["cp1252", "cp1250", "cp1257", "cp1254", "iso8859-2", "iso8859-15", "cp850", "cp852", "cp437", "mac-roman"]
_OTHER_SCRIPTS = ["cp1251", "cp866", "koi8-u", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "gbk", "cp950", "cp949"]
_RARE = ["iso8859-5", "iso8859-7", "mac-cyrillic", "cp1258", "euc-jp"]
_STRAY = re.compile("[\udc80-\udcff]")
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19\x1c-\x1e]")


class Decoder:
    """Decodes one file to UTF-8. Of legacy code pages, it picks the one in which the station's tags appear."""

    def __init__(self, name: str, tags: Collection[str], encoding: str | None) -> None:
        self._name = name
        self._tags = [fold(tag) for tag in tags if not tag.isascii()]
        self._declared = encoding
        self._code_page: str | None = None
        self.guessed: str | None = None
        """The code page that was used, if nothing but the look of the text spoke for it."""

    def pieces(self, stream: IO[bytes]) -> Iterator[bytes]:
        """Raises OverflowError at a line that is too long."""
        blank = 0
        for piece in self._pieces(stream):
            # A small packed file may hold many millions of blank lines. A spreadsheet saves about one million at most.
            if _mostly_blank(piece[::_SAMPLE_STEP]) and _mostly_blank(piece):
                blank += piece.count(b"\n")
            if blank > BLANK_LINES:
                raise PumpscopeError(
                    f"{self._name}: has more than the limit of {BLANK_LINES:,} blank lines; is this an export?"
                )
            yield piece

    def _pieces(self, stream: IO[bytes]) -> Iterator[bytes]:
        start = stream.read(FIRST_PIECE_BYTES)
        wide = self._wide_encoding(start)
        if (not wide and len(_CONTROL.findall(start[:4096])) > len(start[:4096]) / 50) or start.startswith(b"%PDF"):
            raise NotReadings(f"{self._name}: is not text, a workbook or a Parquet file; export the readings as CSV")
        widened = codecs.getincrementaldecoder(wide)("replace") if wide else None
        rest, read = b"", start
        while read:
            content = rest + (widened.decode(read).encode() if widened else read)
            cut = _last_line_end(content)
            rest = content[cut:]
            if cut:
                yield self._clean(content[:cut], transcoded=bool(wide))
            rest = rest.replace(b"\0", b"")
            if len(rest) > LINE_BYTES:
                raise OverflowError
            read = stream.read(PIECE_BYTES)
        if rest:
            yield self._clean(rest, transcoded=bool(wide))

    def _wide_encoding(self, start: bytes) -> str | None:
        for mark, encoding in _MARKS.items():
            if start.startswith(mark):
                return encoding
        even, odd = start[0:2000:2].count(0), start[1:2000:2].count(0)
        if max(even, odd) > len(start[:2000]) / 8 and min(even, odd) < max(even, odd) / 4:
            return "utf-16-be" if even > odd else "utf-16-le"
        return None

    def _clean(self, piece: bytes, transcoded: bool) -> bytes:
        # Loggers pad their files with zeros, and DOS ends them with Ctrl-Z.
        if b"\0" in piece or piece.endswith(b"\x1a"):
            piece = piece.replace(b"\0", b"").removesuffix(b"\x1a")
        if b"\r" in piece:
            piece = piece.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if piece.isascii():
            return piece
        # Files that were joined keep their marks in the middle.
        piece = piece.removeprefix(codecs.BOM_UTF8).replace(b"\n" + codecs.BOM_UTF8, b"\n")
        if transcoded or _is_utf8(piece):
            return piece
        encoding = self._declared or self._choose_code_page(piece)
        if "utf" in encoding.lower():
            # UTF-8 with a stray byte in it, most likely typed into it as Western text.
            text = piece.decode(errors="surrogateescape")
            return _STRAY.sub(lambda byte: bytes([ord(byte[0]) - 0xDC00]).decode("cp1252", "replace"), text).encode()
        return piece.decode(encoding, "replace").encode()

    def _choose_code_page(self, piece: bytes) -> str:
        if self._code_page:
            return self._code_page
        words = list(dict.fromkeys(re.findall(rb"(?<![^\n\t;,])[^\n\t;,\x80-\xff]*+[\x80-\xff][^\n\t;]*", piece)))
        lines = [line for line in piece.split(b"\n", 50)[:50] if not line.isascii()]
        sample = b"\n".join([*lines, *dict.fromkeys(re.sub(rb"[\d.,:/-]{4,}$", b"", word) for word in words)])
        text = sample.decode(errors="replace")
        if len(re.findall("[^\0-\x7f\ufffd]", text)) > 2 * text.count("\ufffd"):
            return "utf-8"
        found = {}
        for page in ["utf-8", *_LATIN, *_OTHER_SCRIPTS, *_RARE] if self._tags else []:
            text = fold(sample.decode(page, "replace"))
            found[page] = sum(tag in text for tag in self._tags)
        if any(found.values()):
            self._code_page, self.guessed = max(found, key=found.__getitem__), None
            return self._code_page
        self.guessed = self.guessed or _guess_code_page(sample[:20_000])
        return self.guessed


def line_too_long(name: str, line: int) -> PumpscopeError:
    return PumpscopeError(f"{name}: line {line} is longer than the limit of {LINE_BYTES // MB} MB; is this an export?")


def _mostly_blank(text: bytes) -> bool:
    """Whether its lines have under two signs each, separators aside."""
    return len(text.translate(None, b' \t,;|"')) <= 3 * text.count(b"\n")


def _is_utf8(piece: bytes) -> bool:
    try:
        piece.decode()
    except UnicodeDecodeError:
        return False
    return True


def _guess_code_page(sample: bytes) -> str:
    # Latin scripts have a foreign letter here and there; the others have whole words of them.
    if not re.search(rb"[\x80-\xff]{4}", sample):
        return _LATIN[0]
    from charset_normalizer import from_bytes

    words = b" ".join(re.findall(rb"[\x80-\xff][\x40-\xff]*", sample))
    best = from_bytes(words, cp_isolation=_OTHER_SCRIPTS).best()
    # On a few words the statistics are weak, and ordinary lower-case Cyrillic is by far the likeliest.
    cyrillic = len(re.findall(rb"[\xe0\xe5\xe8\xee]", words)) > len(words) / 6
    return best.encoding if best and not cyrillic else _OTHER_SCRIPTS[0]


def _last_line_end(content: bytes) -> int:
    """Where to cut, so that no line and no quoted cell is split."""
    last = content.rfind(b"\n") + 1 or content.rfind(b"\r", 0, len(content) - 2) + 1
    if b'"' not in content:
        return last
    cut, quotes = last, content.count(b'"', 0, last)
    for _ in range(100):
        if quotes % 2 == 0:
            return cut
        earlier = content.rfind(b"\n", 0, cut - 1) + 1
        if not earlier:
            break
        cut, quotes = earlier, quotes - content.count(b'"', earlier, cut)
    return last


Opener = Callable[[], AbstractContextManager[IO[bytes]]]

# A comma or a space may also stand inside a cell, so they are believed last.
_SEPARATORS = "\t;|, "
_ROWS_A_BLOCK, _PIECES_AHEAD = 10_000, 3
_SPACED_CELL = re.compile(
    r'"([^"]*)"|((?i:date +time)\b|\S+(?: +\d\d?:\d\d\S*(?: [AP]M\b)?(?: [-+]\d\d:?\d\d\b)?| [\[(]\S+[\])])?)'
)


class TextSheet:
    """A delimited text file as a `Sheet`."""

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
        if lines and len(longest := max(lines, key=len)) > LINE_BYTES:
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
                if len(cells) > COLUMNS:
                    raise PumpscopeError(
                        f"{self.name}: line {first_line + done} has more than the limit of {COLUMNS:,} columns"
                    )
                yield first_line + done, cells
                done = reader.line_num
        except csv.Error:
            cause = "a quotation mark is never closed" if '"' in lines[done] else "a cell is longer than 128 kB"
            raise PumpscopeError(f"{self.name}: line {first_line + done}: {cause}; mend or remove the line") from None

    def blocks(self, request: Request) -> Iterator[RowBlock]:
        widths = Counter(len(row.cells) for row in self.head if row.line >= request.first_line)
        width = widths.most_common(1)[0][0] if widths else request.width
        line = request.first_line
        with ThreadPoolExecutor(2, "parse") as pool:
            parsing = ((piece, pool.submit(self._parse_regular, piece, width, request)) for piece in self._from(line))
            try:
                # Without a decimal mark it is only a look at the first rows.
                for piece, parsed in prefetched(parsing, _PIECES_AHEAD) if request.decimal_mark else parsing:
                    if columns := parsed.result():
                        rows = len(next(iter(columns.values())))
                        yield RowBlock(np.arange(line, line + rows), columns)
                        line += rows
                        continue
                    if not piece.isspace():
                        yield from self._parse_ragged(piece, line, width, request)
                    line += piece.count(b"\n")
            except OverflowError:
                raise line_too_long(self.name, line) from None

    def _from(self, first_line: int) -> Iterator[bytes]:
        """The file's pieces, from a line on."""
        skip = first_line - 1
        with self._opener() as stream:
            for piece in self.decoder.pieces(stream):
                if skip:
                    *above, piece = piece.split(b"\n", skip)
                    skip -= len(above)
                if piece:
                    yield piece

    def _parse_regular(self, piece: bytes, width: int, request: Request) -> dict[int, Cells] | None:
        if self._delimiter == " " or width < request.width or piece.isspace():
            return None
        # Arrow would take a line of any length. `_parse_ragged` refuses it by its number.
        if any(piece.find(b"\n", at, at + LINE_BYTES) < 0 for at in range(0, len(piece) - LINE_BYTES, LINE_BYTES)):
            return None
        quoted = b'"' in piece
        if self._delimiter.encode() + b' "' in piece[:10_000] or (quoted and not piece.endswith(b"\n")):
            return None
        beyond = range(request.width, width)
        texts = dict.fromkeys([*request.texts, *request.numbers, *beyond], pa.string())
        attempts = [texts]
        if request.decimal_mark and request.numbers:
            attempts.insert(0, texts | dict.fromkeys(request.numbers - request.texts, pa.float64()))
        # Two pieces are parsed at once, which costs less than Arrow's threads do on one.
        names, quote = [*map(str, range(width))], '"' if quoted else False
        reading = pyarrow.csv.ReadOptions(column_names=names, block_size=len(piece) + 1, use_threads=False)
        parsing = pyarrow.csv.ParseOptions(delimiter=self._delimiter, quote_char=quote, ignore_empty_lines=False)
        for types in attempts:
            try:
                table = pyarrow.csv.read_csv(
                    pa.BufferReader(piece),
                    reading,
                    parsing,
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
            if quoted and len(table) != piece.count(b"\n"):
                return None
            columns = dict(zip(types, table.combine_chunks().to_batches()[0].columns, strict=True))
            if any(columns[column].null_count < len(table) for column in beyond):
                return None
            return columns
        return None

    def _parse_ragged(self, piece: bytes, line: int, width: int, request: Request) -> Iterator[RowBlock]:
        unfinished = line + piece.count(b"\n")
        full = min(width, request.width)

        def fit(number: int, cells: list[str]) -> LineFit:
            if any(map(str.strip, cells[request.width :])):
                return LineFit.LONG
            if len(cells) >= (request.width if self._delimiter == " " else full):
                return LineFit.WHOLE
            # Between spaces, nothing tells which cell is the missing one.
            return LineFit.CUT if number == unfinished or self._delimiter == " " else LineFit.SHORT

        split = self._split(piece.decode(), line, self._delimiter)
        while rows := list(islice(split, _ROWS_A_BLOCK)):
            columns = {
                column: from_texts([cells[column] if column < len(cells) else "" for _, cells in rows])
                for column in request.texts | request.numbers
            }
            yield RowBlock(
                np.array([number for number, _ in rows]), columns, np.array([fit(*row) for row in rows], "i1")
            )


def _split_line(line: str, separator: str) -> list[str]:
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])


def _split_spaced(line: str) -> list[str]:
    line = line.strip()
    if "  " in line and not re.search(r"\d:\d\d", line) and not re.fullmatch(r"[-+\d.,eE ]*", line):
        # Aligned headings may have single spaces inside them.
        return [cell.strip('"') for cell in re.split(r"  +", re.sub(r"(?i)^(date) +(time)\b", r"\1 \2", line))]
    return [quoted or bare for quoted, bare in _SPACED_CELL.findall(line)]
