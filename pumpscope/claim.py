"""A SQLite file that one program writes. Others may still read it, to back it up or look inside."""

import sqlite3
from contextlib import ExitStack
from pathlib import Path

from pumpscope.damage import Damaged
from pumpscope.errors import PumpscopeError


class _Claimed(sqlite3.Connection):
    lock: sqlite3.Connection

    def close(self) -> None:
        super().close()
        self.lock.close()


def claim_database(path: Path, schema: str, version: int, taken: str) -> sqlite3.Connection:
    """Open the file, making it from `schema` if it is new. `taken` is the message for when another has claimed it."""
    try:
        with ExitStack() as on_failure:
            path.parent.mkdir(parents=True, exist_ok=True)
            # SQLite's lock on an empty file works on every system, and ends with the process however that ends.
            lock = sqlite3.connect(path.with_suffix(".lock"), timeout=0.5, check_same_thread=False)
            on_failure.callback(lock.close)
            lock.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
            # SQLite would take an emptied file for a new one, and nobody would hear of the loss.
            if _is_empty(path):
                raise Damaged(f"{path}: is damaged (it is empty)")
            on_failure.callback(_remove_if_empty, path)
            database = sqlite3.connect(path, check_same_thread=False, factory=_Claimed)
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


def _is_empty(path: Path) -> bool:
    return path.is_file() and not path.stat().st_size


def _remove_if_empty(path: Path) -> None:
    """A file that a full disk left unwritten must not look damaged at the next start."""
    if _is_empty(path):
        path.unlink()
