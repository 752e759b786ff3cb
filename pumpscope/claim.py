"""A SQLite file that one process has to itself. The claim ends with the process, however that ends."""

import sqlite3
from pathlib import Path

from pumpscope.errors import PumpscopeError


def claim_database(path: Path, schema: str, version: int, taken: str) -> sqlite3.Connection:
    """Open the file, making it from `schema` if it is new. `taken` is the message for when another holds it."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        database = sqlite3.connect(path, timeout=0.5, check_same_thread=False)
    except FileExistsError:
        raise PumpscopeError(f"{path.parent}: is a file; name a folder") from None
    except (OSError, sqlite3.Error) as error:
        raise PumpscopeError(f"{path.parent}: cannot be written: {getattr(error, 'strerror', error)}") from None
    try:
        database.executescript(
            "PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;"
            "PRAGMA journal_size_limit = 4194304; PRAGMA foreign_keys = ON; BEGIN EXCLUSIVE; COMMIT;"
        )
        (found,) = database.execute("PRAGMA user_version").fetchone()
        if found == 0:
            database.executescript(f"BEGIN; {schema}; PRAGMA user_version = {version}; COMMIT;")
    except sqlite3.Error as error:
        database.close()
        if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
            raise PumpscopeError(f"{path.parent}: {taken}") from None
        raise PumpscopeError(f"{path}: cannot be opened: {error}") from None
    if found > version:
        database.close()
        raise PumpscopeError(f"{path}: has format {found}, and this Pumpscope reads {version}; upgrade it")
    return database
