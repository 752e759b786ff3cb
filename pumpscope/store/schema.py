"""The store's format, and the way from each earlier one to it."""

import sqlite3
from collections.abc import Callable, Sequence
from functools import partial
from importlib.resources import files
from pathlib import Path

from pumpscope.errors import PumpscopeError
from pumpscope.store.database import Database, create_database

STORE_FILE = "store.sqlite"
_APPLICATION_ID = 1347636547
"""SQLite's `application_id` of a store: the bytes "PSMC"."""

Migration = Callable[[sqlite3.Connection], None]


def _run_file(name: str, sql: sqlite3.Connection) -> None:
    # `executescript` would commit, and leave half a migration behind after a crash.
    for statement in (files("pumpscope.store") / "formats" / name).read_text(encoding="utf-8").split(";\n"):
        sql.execute(statement)


MIGRATIONS: tuple[Migration, ...] = (partial(_run_file, "1.sql"),)
"""Entry n leads from format n to format n + 1. An empty file is format 0."""


def create_store(path: Path) -> None:
    create_database(path, upgrade)


def upgrade(database: Database, migrations: Sequence[Migration] = MIGRATIONS) -> None:
    """Bring a store to the latest format, wholly or not at all."""
    with database.reading() as sql:
        if _format(database, sql, len(migrations)) == len(migrations):
            return
    with database.writing() as sql:
        for migrate in migrations[_format(database, sql, len(migrations)) :]:
            migrate(sql)
        sql.execute(f"PRAGMA user_version = {len(migrations)}")


def _format(database: Database, sql: sqlite3.Connection, latest: int) -> int:
    ours = sql.execute("PRAGMA application_id").fetchone() == (_APPLICATION_ID,)
    if not ours and sql.execute("SELECT 1 FROM sqlite_master").fetchone():
        raise PumpscopeError(f"{database.path}: is not a Pumpscope store; give another --data folder")
    found: int = sql.execute("PRAGMA user_version").fetchone()[0]
    if found > latest:
        raise PumpscopeError(
            f"{database.path}: has format {found}, and this Pumpscope reads up to format {latest}; upgrade Pumpscope"
        )
    return found
