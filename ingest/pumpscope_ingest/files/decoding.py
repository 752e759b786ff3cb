"""A text file of any encoding and line ending, as pieces of UTF-8 that end with a line."""

import codecs
import re
from collections.abc import Collection, Iterator
from typing import IO

from pumpscope.errors import PumpscopeError
from pumpscope_ingest.files import limits
from pumpscope_ingest.files.sheet import NotReadings
from pumpscope_ingest.files.words import fold

FIRST_PIECE_BYTES = 256 * 1024
PIECE_BYTES = 4 * limits.MB

_SAMPLE_STEP = 101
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
    """Reads one file. A legacy code page is the one in which the station's tags appear."""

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
            if blank > limits.BLANK_LINES:
                raise PumpscopeError(
                    f"{self._name}: has more than the limit of {limits.BLANK_LINES:,} blank lines; is this an export?"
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
            if len(rest) > limits.LINE_BYTES:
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
    return PumpscopeError(
        f"{name}: line {line} is longer than the limit of {limits.LINE_BYTES // limits.MB} MB; is this an export?"
    )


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
