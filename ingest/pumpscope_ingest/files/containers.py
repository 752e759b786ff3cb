"""From a path to the sheets in it. A file's kind is told by its first bytes, never by its name."""

import bz2
import gzip
import io
import lzma
import re
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any, cast

from pumpscope.errors import PumpscopeError
from pumpscope.station.export import ExportSettings
from pumpscope_ingest.files import limits
from pumpscope_ingest.files.columnar import read_parquet
from pumpscope_ingest.files.decoding import Decoder
from pumpscope_ingest.files.sheet import NotReadings, Sheet
from pumpscope_ingest.files.text import Opener, TextSheet
from pumpscope_ingest.files.workbook import read_workbook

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
        f"{name}: unpacks to over {limits.PACKING_RATIO} times its size or {limits.TEXT_BYTES // limits.MB // 1024} GB,"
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
        if size > limits.TEXT_BYTES:
            raise PumpscopeError(f"{name}: is past the limit of {limits.TEXT_BYTES // limits.MB // 1024} GB; split it")
    file = _File(name, _title(path.name), partial(_open_path, path), limits.unpacking_allowance(size))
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
    if file.depth > limits.ARCHIVE_DEPTH:
        raise PumpscopeError(f"{file.name}: is packed more than {limits.ARCHIVE_DEPTH} times over; unpack it first")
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
        while max(len(content), unpacked) <= limits.WORKBOOK_BYTES and (more := stream.read(limits.MB)):
            content += more
    if max(len(content), unpacked) > limits.WORKBOOK_BYTES:
        limit = limits.WORKBOOK_BYTES // limits.MB // 1024
        raise PumpscopeError(f"{file.name}: is past the limit of {limit} GB for a workbook; export it as CSV")
    with _reading(file.name):
        yield from read_workbook(file.name, file.title, bytes(content), settings.sheet)


def _sheets_in_zip(file: _File, tags: Collection[str], settings: ExportSettings) -> Iterator[Sheet | NotReadings]:
    with _seekable(file) as stream, _reading(file.name), zipfile.ZipFile(stream) as archive:
        members = [member for member in archive.infolist() if not member.is_dir()]
        if len(members) > limits.ARCHIVE_FILES:
            raise PumpscopeError(f"{file.name}: holds more than the limit of {limits.ARCHIVE_FILES:,} files")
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
