"""Opening files and archives, and reading every sheet in them.

A file's format is detected from its first bytes, never from its name.
"""

import bz2
import gzip
import io
import lzma
import re
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any, TypeAlias, cast

from pumpscope.errors import PumpscopeError
from pumpscope.readings import Array, Times
from pumpscope.station.export import DateOrder, ExportSettings
from pumpscope_ingest.files.conventions import DatesAmbiguous, order_by_run, order_note
from pumpscope_ingest.files.extract import Extraction, Label
from pumpscope_ingest.files.headings import TagMatcher
from pumpscope_ingest.files.sheet import (
    ARCHIVE_DEPTH,
    ARCHIVE_FILES,
    MB,
    PACKING_RATIO,
    TEXT_BYTES,
    WORKBOOK_BYTES,
    NotReadings,
    Sheet,
    unpacking_allowance,
)
from pumpscope_ingest.files.text import Decoder, Opener, TextSheet
from pumpscope_ingest.files.typed_formats import read_parquet, read_workbook

_PACKERS: dict[bytes, Callable[[IO[bytes]], Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, NotImplementedError)
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_CLUTTER = re.compile(r"(?:^|/)(?:__MACOSX/|\.[^/.]|~\$|Thumbs\.db$|desktop\.ini$)")


@dataclass(frozen=True)
class _File:
    name: str
    title: str
    open: Opener
    allowance: int
    depth: int = 0


class _Metered(io.BufferedIOBase):
    """An unpacked stream that ends in a clear message if it is damaged or outgrows its allowance."""

    def __init__(self, stream: IO[bytes], file: _File) -> None:
        self._stream, self._file, self._count = stream, file, 0

    def read(self, size: int | None = -1) -> bytes:
        room = self._file.allowance - self._count + 1
        with _reading(self._file.name):
            content = self._stream.read(room if size is None or size < 0 else min(size, room))
        self._count += len(content)
        if self._count > self._file.allowance:
            raise _too_packed(self._file.name)
        return content


def _too_packed(name: str) -> PumpscopeError:
    return PumpscopeError(
        f"{name}: unpacks to over {PACKING_RATIO} times its size or {TEXT_BYTES // MB // 1024} GB,"
        " which is past the limit; if it is a real export, unpack it first"
    )


@contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        if isinstance(error, OSError) and error.strerror:
            raise PumpscopeError(f"{name}: cannot be read: {error.strerror}") from None
        raise PumpscopeError(f"{name}: is damaged or cut short ({error}); copy or export it again") from None


def _title(name: str) -> str:
    return re.sub(r"(?:\.[a-zA-Z]\w{1,6})?(?:\.(?:gz|bz2|xz))?$", "", PurePosixPath(name).name, count=1)


def find_sheets(path: Path, tags: Collection[str], settings: ExportSettings) -> Iterator[Sheet | NotReadings]:
    """Each sheet in a file, or the reason why a part of it is none. A sheet lasts until the next is asked for."""
    name = str(path)
    with _reading(name):
        if not path.is_file():
            if path.is_dir():
                raise PumpscopeError(f"{name}: is a folder; name the files in it, such as {path / '*.csv'}")
            if path.exists():
                raise PumpscopeError(f"{name}: is a pipe or device, which cannot be read twice; save it to a file")
        size = path.stat().st_size
        if size > TEXT_BYTES:
            raise PumpscopeError(f"{name}: is past the limit of {TEXT_BYTES // MB // 1024} GB; split it")
    file = _File(name, _title(path.name), partial(_open_path, path), unpacking_allowance(size))
    yield from _sheets(file, tags, settings)


@contextmanager
def _open_path(path: Path) -> Iterator[IO[bytes]]:
    with _reading(str(path)), path.open("rb") as stream:
        yield stream


@contextmanager
def _unpack(file: _File, packer: Callable[[IO[bytes]], Any]) -> Iterator[IO[bytes]]:
    with file.open() as packed, packer(packed) as stream:
        yield cast(IO[bytes], _Metered(stream, file))


@contextmanager
def _open_member(name: str, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Iterator[IO[bytes]]:
    if member.flag_bits & 1:
        raise PumpscopeError(f"{name}: has a password; unpack it first")
    with _reading(name), archive.open(member) as stream:
        yield stream


@contextmanager
def _seekable(file: _File) -> Iterator[IO[bytes]]:
    with file.open() as stream:
        if not file.depth:
            yield stream
            return
        with tempfile.TemporaryFile() as copy:
            shutil.copyfileobj(stream, copy)
            copy.seek(0)
            yield copy


def _sheets(file: _File, tags: Collection[str], settings: ExportSettings) -> Iterator[Sheet | NotReadings]:
    if file.depth > ARCHIVE_DEPTH:
        raise PumpscopeError(f"{file.name}: is packed more than {ARCHIVE_DEPTH} times over; unpack it first")
    with file.open() as stream:
        start = stream.read(512)
    packer = next((packer for magic, packer in _PACKERS.items() if start.startswith(magic)), None)
    if packer:
        yield from _sheets(replace(file, open=partial(_unpack, file, packer), depth=file.depth + 1), tags, settings)
    elif start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        yield from _sheets_in_zip(file, tags, settings)
    elif start.startswith(b"\xd0\xcf\x11\xe0"):
        yield from _sheets_in_workbook(file, settings)
    elif start.startswith(b"PAR1"):
        with _seekable(file) as stream:
            yield read_parquet(file.name, file.title, stream)
    elif start.startswith((b"7z\xbc\xaf", b"Rar!", b"\x28\xb5\x2f\xfd")) or start[257:262] == b"ustar":
        yield NotReadings(f"{file.name}: is an archive other than zip, gzip, bzip2 or xz; unpack it first")
    else:
        try:
            decoder = Decoder(file.name, tags, settings.encoding)
            sheet = TextSheet(file.name, file.title, file.open, decoder, settings.separator)
        except NotReadings as reason:
            yield reason
        else:
            yield sheet


def _sheets_in_workbook(file: _File, settings: ExportSettings, unpacked: int = 0) -> Iterator[Sheet]:
    with file.open() as stream:
        content = bytearray()
        while max(len(content), unpacked) <= WORKBOOK_BYTES and (more := stream.read(MB)):
            content += more
    if max(len(content), unpacked) > WORKBOOK_BYTES:
        limit = WORKBOOK_BYTES // MB // 1024
        raise PumpscopeError(f"{file.name}: is past the limit of {limit} GB for a workbook; export it as CSV")
    with _reading(file.name):
        yield from read_workbook(file.name, file.title, bytes(content), settings.sheet)


def _sheets_in_zip(file: _File, tags: Collection[str], settings: ExportSettings) -> Iterator[Sheet | NotReadings]:
    with _seekable(file) as stream, _reading(file.name), zipfile.ZipFile(stream) as archive:
        members = [member for member in archive.infolist() if not member.is_dir()]
        if len(members) > ARCHIVE_FILES:
            raise PumpscopeError(f"{file.name}: holds more than the limit of {ARCHIVE_FILES:,} files")
        unpacked = sum(member.file_size for member in members)
        if unpacked > file.allowance:
            raise _too_packed(file.name)
        if _WORKBOOK_PARTS & set(archive.namelist()):
            yield from _sheets_in_workbook(file, settings, unpacked)
            return
        for member in sorted(members, key=lambda member: member.filename):
            if not _CLUTTER.search(member.filename):
                name = f"{member.filename} in {file.name}"
                share = file.allowance * member.file_size // max(unpacked, 1)
                opener = partial(_open_member, name, archive, member)
                yield from _sheets(_File(name, _title(member.filename), opener, share, file.depth + 1), tags, settings)


Source: TypeAlias = Callable[[], Iterable[Sheet | NotReadings]]
Receiver: TypeAlias = Callable[[str, Times, Array, int], None]
"""Takes a tag, some of its readings, and the place of their sheet in `ExportReader.sheets`."""


def file_sources(paths: Iterable[Path | str], tags: Collection[str], settings: ExportSettings) -> dict[str, Source]:
    return {str(path): partial(find_sheets, Path(path), tags, settings) for path in paths}


@dataclass
class ExportReader:
    """Reads the sheets of files, passes the matched tags' readings to `receive`, and collects labels and notes."""

    matcher: TagMatcher
    settings: ExportSettings
    zone: tzinfo
    receive: Receiver
    sheets: list[str] = field(default_factory=list)
    labels: dict[str, Label] = field(default_factory=dict)
    names: set[str] = field(default_factory=set)
    words: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    local_time: bool = False
    guessed_encoding: str | None = None
    _orders: set[DateOrder] = field(default_factory=set)
    guessed_mark: bool = False
    midnights: set[str] = field(default_factory=set)
    broken_rows: list[str] = field(default_factory=list)
    """For each sheet that had any, the place and fault of the first row that began with a date and was skipped."""

    def read(self, sources: dict[str, Source]) -> None:
        waiting: list[tuple[Source, dict[str, tuple[int, DatesAmbiguous]]]] = []
        for name, source in sources.items():
            if undecided := self._read_source(name, source):
                waiting.append((source, undecided))
        if not waiting:
            return
        # A file for each day cannot tell the order of its own date, but the files together can.
        ambiguities = [ambiguity for _, undecided in waiting for _, ambiguity in undecided.values()]
        order = self._order_from_others(ambiguities)
        self.notes.append(order_note(ambiguities[0].evidence, order, "as the other files show"))
        for source, undecided in waiting:
            for sheet in source():
                if not isinstance(sheet, NotReadings) and sheet.name in undecided:
                    settings = self.settings.model_copy(update={"date_order": order})
                    self._read_sheet(sheet, undecided[sheet.name][0], settings)

    def _order_from_others(self, ambiguities: Sequence[DatesAmbiguous]) -> DateOrder:
        fitting = [
            order for order in self._orders if all(order in ambiguity.evidence.days for ambiguity in ambiguities)
        ]
        order = fitting[0] if len(fitting) == 1 else order_by_run([ambiguity.evidence for ambiguity in ambiguities])
        if order is None:
            raise ambiguities[0]
        return order

    def _read_source(self, name: str, source: Source) -> dict[str, tuple[int, DatesAmbiguous]]:
        undecided: dict[str, tuple[int, DatesAmbiguous]] = {}
        passed_over: list[NotReadings] = []
        tables = used = 0
        for sheet in source():
            try:
                if isinstance(sheet, NotReadings):
                    raise sheet
                self.sheets.append(sheet.name)
                used += self._read_sheet(sheet, len(self.sheets) - 1, self.settings)
                tables += 1
            except NotReadings as reason:
                passed_over.append(reason)
            except DatesAmbiguous as ambiguity:
                undecided[self.sheets[-1]] = len(self.sheets) - 1, ambiguity
        passed_over.sort(key=lambda reason: reason.plainly)
        if not tables and not undecided:
            raise passed_over[0] if passed_over else NotReadings(f"{name}: the file is empty")
        self.notes += [
            f"{str(reason).partition('; ')[0]}, so it was passed over." for reason in passed_over if not reason.plainly
        ]
        if not used and not undecided:
            self.notes.append(f"{name}: has none of the station's tags.")
        return undecided

    def _read_sheet(self, sheet: Sheet, origin: int, settings: ExportSettings) -> bool:
        extraction = Extraction(sheet, self.matcher, settings, self.zone)
        for tag, time, value in extraction:
            self.receive(tag, time, value, origin)
        for tag, label in extraction.labels.items():
            self.labels.setdefault(tag, label)
        self.names |= extraction.names
        self.words = extraction.words | self.words
        self.notes += extraction.notes()
        self.local_time |= extraction.local_time
        self.guessed_mark |= extraction.guessed_mark
        self.midnights |= extraction.midnights
        self.broken_rows += extraction.broken_rows
        if extraction.date_order:
            self._orders.add(extraction.date_order)
        if isinstance(sheet, TextSheet):
            self.guessed_encoding = self.guessed_encoding or sheet.decoder.guessed
        return bool(extraction.labels)
