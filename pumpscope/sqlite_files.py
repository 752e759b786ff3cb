"""SQLite files with a single writer, such as the spool: opening one under a lock, and replacing one that is damaged.

Other programs may still read such a file, to back it up or inspect it.
"""

import logging
import sqlite3
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing, suppress
from itertools import count
from pathlib import Path
from typing import TypeVar

from filelock import BaseFileLock, FileLock, Timeout

from pumpscope.errors import PumpscopeError

log = logging.getLogger(__name__)

_MARK = ".damaged-"
_SIDES = ("-wal", "-shm")
_SYMPTOMS = ("no such table", "no such column", "unsupported file format", "Could not decode to UTF-8")

_Opened = TypeVar("_Opened")


class Damaged(PumpscopeError):
    """A SQLite file cannot be read whole."""


def is_damage(error: BaseException | None) -> bool:
    """Whether an error, or one that led to it, shows a damaged file. A full disk or a lock is not damage."""
    while error is not None and not isinstance(error, sqlite3.Error):
        if isinstance(error, Damaged):
            return True
        error = error.__context__
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    return code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB) or str(error).startswith(_SYMPTOMS)


def quarantine(path: Path) -> Path:
    """Rename a closed database and its write-ahead log, say so, and return the new name. Nothing is deleted."""
    name = f"{path.name}{_MARK}{time.strftime('%Y%m%d-%H%M%S', time.gmtime())}"
    names = (path.with_name(f"{name}.{number}" if number else name) for number in count())
    quarantined = next(other for other in names if not other.exists())
    try:
        for side in _SIDES:
            with suppress(FileNotFoundError):
                Path(f"{path}{side}").rename(f"{quarantined}{side}")
        path.rename(quarantined)
    except OSError as error:
        raise PumpscopeError(f"{path}: is damaged, and cannot be set aside: {error.strerror}") from None
    log.error("%s: is damaged, and was set aside as %s; going on with a new one", path, quarantined.name)
    return quarantined


def open_or_replace(path: Path, opening: Callable[[], _Opened]) -> tuple[_Opened, Path | None]:
    """The result of `opening`, and the path of the old file if it was damaged and had to be quarantined first."""
    try:
        return opening(), None
    except (PumpscopeError, sqlite3.Error) as error:
        if not is_damage(error):
            raise
    quarantined = quarantine(path)
    return opening(), quarantined


def salvage(damaged: Path, database: sqlite3.Connection, tables: Mapping[str, str]) -> None:
    """Copy the rows that can still be read, from both ends of each table up to the damage.

    `tables` gives for each the SQL condition that a sound row meets.
    """
    with suppress(sqlite3.Error), closing(sqlite3.connect(f"{damaged.resolve().as_uri()}?mode=ro", uri=True)) as old:
        # Without this SQLite reads nothing from a file that is shorter than its header says.
        old.execute("PRAGMA writable_schema = ON")
        for table, sound in tables.items():
            for order in ("ASC", "DESC"):
                with database, suppress(sqlite3.Error):
                    for row in old.execute(f"SELECT * FROM {table} WHERE {sound} ORDER BY rowid {order}"):
                        with suppress(sqlite3.IntegrityError):
                            database.execute(f"INSERT INTO {table} VALUES ({', '.join('?' * len(row))})", row)
                    break


def continue_ids(database: sqlite3.Connection, table: str, last: int) -> None:
    """Keep a new file from reusing the ids of lost rows, which the program may still hold."""
    with database:
        database.execute("DELETE FROM sqlite_sequence WHERE name = ?", (table,))
        database.execute("INSERT INTO sqlite_sequence VALUES (?, ?)", (table, last))


def damaged_files(folder: Path) -> list[str]:
    """The names of the files that were set aside in a folder, and that nobody has removed yet."""
    return sorted(path.name for path in folder.glob(f"*{_MARK}*") if not path.name.endswith(_SIDES))


class _LockedConnection(sqlite3.Connection):
    """A connection that releases its lock file when it is closed."""

    lock: BaseFileLock

    def close(self) -> None:
        super().close()
        self.lock.release()


def open_exclusive(path: Path, schema: str, version: int, taken: str) -> sqlite3.Connection:
    """Open the file as its only writer, made from `schema` if it is new. `taken` is the error if it is locked."""
    try:
        with ExitStack() as on_failure:
            path.parent.mkdir(parents=True, exist_ok=True)
            lock = _lock(path, taken)
            on_failure.callback(lock.release)
            # SQLite would take an emptied file for a new one, and nobody would hear of the loss.
            if _is_empty(path):
                raise Damaged(f"{path}: is damaged (it is empty)")
            on_failure.callback(_remove_if_empty, path)
            database = sqlite3.connect(path, check_same_thread=False, factory=_LockedConnection)
            database.lock = lock
            on_failure.callback(database.close)
            database.executescript(
                "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;"
                "PRAGMA journal_size_limit = 4194304; PRAGMA foreign_keys = ON; PRAGMA cache_size = -256"
            )
            (found,) = database.execute("PRAGMA user_version").fetchone()
            if found > version:
                raise PumpscopeError(f"{path}: has format {found}, and this Pumpscope reads {version}; upgrade it")
            if found == 0:
                database.executescript(f"BEGIN; {schema}; PRAGMA user_version = {version}; COMMIT")
            on_failure.pop_all()
    except FileExistsError:
        raise PumpscopeError(f"{path.parent}: is a file; name a folder") from None
    except OSError as error:
        raise PumpscopeError(f"{path.parent}: cannot be made: {error.strerror}") from None
    except sqlite3.Error as error:
        if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
            raise PumpscopeError(f"{path.parent}: {taken}") from None
        raise PumpscopeError(f"{path}: cannot be opened for writing: {error}") from None
    return database


def _lock(path: Path, taken: str) -> BaseFileLock:
    """Take the lock file beside a database. Any thread may release it, and it ends with the process."""
    lock = FileLock(path.with_suffix(".lock"), timeout=0.5, thread_local=False)
    try:
        lock.acquire()
    except Timeout:
        raise PumpscopeError(f"{path.parent}: {taken}") from None
    except OSError:
        raise PumpscopeError(f"{path}: cannot be opened for writing: unable to open database file") from None
    return lock


def _is_empty(path: Path) -> bool:
    return path.is_file() and not path.stat().st_size


def _remove_if_empty(path: Path) -> None:
    """A file that a full disk left unwritten must not look damaged at the next start."""
    if _is_empty(path):
        path.unlink()
