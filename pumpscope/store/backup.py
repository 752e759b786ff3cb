"""A data folder as one zip file. Whatever the store's kind, the file holds it as SQLite."""

import json
import os
import shutil
import zlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from zipfile import ZIP_DEFLATED, BadZipFile, ZipFile

from pumpscope.errors import PumpscopeError
from pumpscope.store.copying import copy_store
from pumpscope.store.database import copy_database
from pumpscope.store.folder import FolderStore
from pumpscope.store.opening import open_store
from pumpscope.store.output import whole_file
from pumpscope.store.schema import STORE_FILE
from pumpscope.store.sqlite import SqliteStore

FORMAT = 1
_MANIFEST = "pumpscope-backup.json"
_SCRATCH = ".pumpscope-"


@dataclass(frozen=True)
class Restored:
    readings: int
    files: tuple[str, ...]
    kept: tuple[str, ...]
    """Files that the folder already had, and that were left as they were."""


def back_up(store: FolderStore, out: Path) -> None:
    data = store.database.path.parent
    with (
        whole_file(out, private=True) as partial,
        TemporaryDirectory(prefix=_SCRATCH, dir=out.parent) as scratch,
        ZipFile(partial, "w", ZIP_DEFLATED, compresslevel=1, strict_timestamps=False) as archive,
    ):
        archive.writestr(_MANIFEST, json.dumps({"format": FORMAT}))
        copy = Path(scratch) / STORE_FILE
        if isinstance(store, SqliteStore):
            copy_database(store.database.path, copy)
        else:
            with open_store(copy.parent) as embedded:
                copy_store(store, embedded)
        archive.write(copy, STORE_FILE)
        for path in _other_files(data):
            # A report may be replaced or removed while the service runs.
            with suppress(FileNotFoundError):
                if _is_database(path):
                    copy.unlink()
                    copy_database(path, copy)
                    archive.write(copy, path.relative_to(data))
                elif path.resolve() != partial.resolve():
                    archive.write(path, path.relative_to(data))


def restore(backup: Path, data: Path, influx: str | None, bucket: str | None, overwrite: bool) -> Restored:
    """Add a backup to a data folder, which may be new, or in use. Nothing is added until all of it has been read."""
    try:
        with _open_backup(backup) as archive, open_store(data, influx, bucket) as target:
            with TemporaryDirectory(prefix=_SCRATCH, dir=data) as scratch:
                unpacked = Path(scratch)
                archive.extractall(unpacked)
                with open_store(unpacked, create=False) as source:
                    readings = copy_store(source, target)
                names = [path.relative_to(unpacked) for path in _other_files(unpacked)]
                kept = [name for name in names if (data / name).exists() and not overwrite]
                for name in set(names) - set(kept):
                    _put_back(unpacked / name, data / name)
            target.maintain()
    except (BadZipFile, zlib.error, EOFError) as error:
        raise PumpscopeError(f"{backup}: is damaged ({error}); nothing was restored") from None
    except OSError as error:
        raise PumpscopeError(f"{data}: cannot be written: {error.strerror}") from None
    return Restored(readings, tuple(str(name) for name in names if name not in kept), tuple(map(str, kept)))


def _open_backup(backup: Path) -> ZipFile:
    try:
        with ZipFile(backup) as archive:
            found = int(json.loads(archive.read(_MANIFEST))["format"])
            archive.getinfo(STORE_FILE)
    except OSError as error:
        raise PumpscopeError(f"{backup}: cannot be read: {error.strerror}") from None
    except (BadZipFile, KeyError, ValueError, TypeError):
        raise PumpscopeError(f"{backup}: is not a whole file from `pumpscope backup`") from None
    if found > FORMAT:
        raise PumpscopeError(f"{backup}: has format {found}, and this Pumpscope reads up to {FORMAT}; upgrade it")
    return ZipFile(backup)


def _other_files(data: Path) -> Iterator[Path]:
    """The reports, and every SQLite file but the store's, whichever part of the service keeps it."""
    for folder, subfolders, names in os.walk(data):
        subfolders[:] = sorted(name for name in subfolders if not name.startswith(_SCRATCH))
        for path in sorted(Path(folder) / name for name in names):
            # Closing any handle on a file drops this process's locks on it, so the open store's are never opened.
            if path.parent == data and path.name.startswith(STORE_FILE):
                continue
            if path.is_file() and (path.is_relative_to(data / "reports") or _is_database(path)):
                yield path


def _is_database(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(16) == b"SQLite format 3\0"
    except FileNotFoundError:
        return False


def _put_back(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    if _is_database(source):
        # It may hold users' password hashes.
        target.touch(0o600)
        copy_database(source, target)
    else:
        with whole_file(target) as partial:
            shutil.copyfile(source, partial)
