"""The SQLite files that lie beside the store, each with a format number of its own."""

from pathlib import Path

from pumpscope.errors import PumpscopeError
from pumpscope.store.database import Database, check_length, create_database


def open_tables(path: Path, schema: str, version: int) -> Database:
    """Open a file beside the store, and make its tables if it is new. One that has been emptied is refused."""

    def make_tables(database: Database) -> None:
        with database.writing() as sql:
            # Another process may have got here first.
            if sql.execute("PRAGMA user_version").fetchone() == (0,):
                for statement in (*schema.split(";\n"), f"PRAGMA user_version = {version}"):
                    sql.execute(statement)

    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise PumpscopeError(f"{path.parent}: cannot be made a data folder: {cause}") from None
    create_database(path, make_tables)
    check_length(path)
    database = Database(path)
    with database.reading() as sql:
        (found,) = sql.execute("PRAGMA user_version").fetchone()
    if found > version:
        database.close()
        raise PumpscopeError(f"{path}: has format {found}, and this Pumpscope reads up to {version}; upgrade Pumpscope")
    if not found:
        make_tables(database)
    return database
