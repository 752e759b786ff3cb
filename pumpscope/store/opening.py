"""Opening a data folder, and holding it to the kind of store that it was made for."""

from contextlib import ExitStack
from pathlib import Path

from pumpscope.errors import PumpscopeError
from pumpscope.store.database import Database, check_length, damaged
from pumpscope.store.folder import FolderStore
from pumpscope.store.schema import STORE_FILE, create_store, upgrade
from pumpscope.store.sqlite_backend.store import SqliteStore

DEFAULT_BUCKET = "pumpscope"


def open_store(data: Path, influx: str | None = None, bucket: str | None = None, create: bool = True) -> FolderStore:
    """The store in the folder `data`, with its readings and results in the InfluxDB at `influx` if one is given.

    Raises StoreUnavailable while that InfluxDB is down. With `create` false, a folder with no store is refused.
    """
    if bucket is not None and influx is None:
        raise PumpscopeError("--bucket needs --influx URL as well")
    try:
        if not create and not (data / STORE_FILE).is_file():
            raise PumpscopeError(f"{data}: holds no store; give the --data folder that `serve` or `import` wrote to")
        data.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise PumpscopeError(f"{data}: cannot be used as a data folder: {cause}") from None
    create_store(data / STORE_FILE)
    check_length(data / STORE_FILE)
    with ExitStack() as on_failure:
        database = Database(data / STORE_FILE)
        on_failure.callback(database.close)
        with database.reading() as sql:
            if not sql.execute("SELECT 1 FROM sqlite_master").fetchone():
                raise damaged(database.path, "it holds no tables")
        upgrade(database)
        store = _open_sqlite(database) if influx is None else _open_influx(database, influx, bucket, create)
        on_failure.pop_all()
    return store


def _open_sqlite(database: Database) -> FolderStore:
    _bind(database, {"kind": "sqlite"})
    return SqliteStore(database)


def _open_influx(database: Database, url: str, bucket: str | None, create: bool) -> FolderStore:
    from pumpscope.store.influx_backend.client import InfluxServer
    from pumpscope.store.influx_backend.store import InfluxStore

    made_for = _made_for(database)
    server = InfluxServer(url, bucket or made_for.get("bucket", DEFAULT_BUCKET))
    wanted = {"kind": "influx", "url": server.url, "bucket": server.bucket}
    with ExitStack() as on_failure:
        on_failure.callback(server.close)
        _check(database, made_for, wanted)
        # The folder is claimed only once the server has answered, so that a mistyped option binds it to nothing.
        server.find_bucket(create)
        _bind(database, wanted)
        store = InfluxStore(database, server)
        on_failure.pop_all()
    return store


def _made_for(database: Database) -> dict[str, str]:
    with database.reading() as sql:
        return dict(sql.execute("SELECT key, value FROM settings WHERE key IN ('kind', 'url', 'bucket')"))


def _bind(database: Database, wanted: dict[str, str]) -> None:
    if not _made_for(database):
        with database.writing() as sql:
            if not sql.execute("SELECT 1 FROM settings WHERE key = 'kind'").fetchone():
                sql.executemany("INSERT INTO settings VALUES (?, ?)", wanted.items())
    _check(database, _made_for(database), wanted)


def _check(database: Database, made_for: dict[str, str], wanted: dict[str, str]) -> None:
    """The address may differ, since servers move."""
    if not made_for or all(made_for.get(key) == wanted.get(key) for key in ("kind", "bucket")):
        return
    folder = database.path.parent
    if made_for["kind"] == "influx":
        options = f"--influx {made_for['url']} --bucket {made_for['bucket']}"
        raise PumpscopeError(f"{folder}: this folder's readings are in InfluxDB; give {options}")
    raise PumpscopeError(
        f"{folder}: this folder's readings are in SQLite; leave out --influx, "
        "or move them with `pumpscope backup` and `pumpscope restore` into a new folder"
    )
