"""SQLite files shared between threads and processes: the store's own, and those beside it in the data folder."""

import sqlite3
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager, suppress
from pathlib import Path

from filelock import FileLock

from pumpscope.errors import PumpscopeError
from pumpscope.sqlite_files import Damaged as Damaged
from pumpscope.store.base import StoreUnavailable

_PATIENCE = 60.0
# Even to read, SQLite must make a 32 kB index beside the file. This much is set aside for that, against a full disk.
_RESERVE = 64 * 1024
_SMALLEST_PAGE = 512


class Database:
    """Transactions on pooled connections. SQLite's errors come out as messages for the user."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._idle: list[sqlite3.Connection] = []
        self._closed = False
        # SQLite's own waiting is by sleeps, in which a busy thread can starve the others.
        self._writer = threading.Lock()
        reserve = path.with_suffix(".reserve")
        try:
            self.run("PRAGMA user_version")
        except StoreUnavailable:
            with suppress(OSError):
                reserve.unlink()
            self.run("PRAGMA user_version")
        else:
            with suppress(OSError):
                if not reserve.exists() or reserve.stat().st_size < _RESERVE:
                    reserve.write_bytes(bytes(_RESERVE))

    def reading(self) -> AbstractContextManager[sqlite3.Connection]:
        """A consistent view, which holds up no writer."""
        return self._transaction("BEGIN")

    @contextmanager
    def writing(self, durable: bool = True) -> Iterator[sqlite3.Connection]:
        """All or nothing. A power cut may undo the last writes that are not `durable`, but never out of order."""
        with (
            self._writer,
            self._transaction(f"PRAGMA synchronous = {'FULL' if durable else 'NORMAL'}", "BEGIN IMMEDIATE") as sql,
        ):
            yield sql

    def run(self, script: str) -> None:
        """Run statements that cannot be inside a transaction."""
        with self._writer, self._connection() as sql:
            sql.executescript(script)

    def close(self) -> None:
        self._closed = True
        while self._idle:
            self._idle.pop().close()

    @contextmanager
    def _transaction(self, *opening: str) -> Iterator[sqlite3.Connection]:
        with self._connection() as sql:
            for statement in opening:
                sql.execute(statement)
            try:
                yield sql
                sql.commit()
            finally:
                sql.rollback()

    @contextmanager
    def _connection(self) -> Iterator[sqlite3.Connection]:
        with explained(self.path):
            try:
                sql = self._idle.pop()
            except IndexError:
                sql = self._connect()
            try:
                yield sql
            finally:
                self._idle.append(sql)
                if self._closed:
                    self.close()

    def _connect(self) -> sqlite3.Connection:
        if self._closed and not self.path.exists():
            # A job may outlast the service, and must not leave an empty file where the store was.
            raise StoreUnavailable(f"{self.path}: has been closed and removed")
        deadline = time.monotonic() + _PATIENCE
        while True:
            sql = sqlite3.connect(self.path, timeout=_PATIENCE, isolation_level=None, check_same_thread=False)
            try:
                if sql.execute("PRAGMA page_count").fetchone() == (0,):
                    sql.execute("PRAGMA auto_vacuum = INCREMENTAL")
                sql.execute("PRAGMA journal_mode = WAL")
                sql.execute("PRAGMA journal_size_limit = 16777216")
                # Some builds zero every freed page, which would double what sealing writes.
                sql.execute("PRAGMA secure_delete = FAST")
                return sql
            except sqlite3.Error as error:
                sql.close()
                # Two processes that turn a new file to WAL at once are not made to wait for each other.
                if _code(error) != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                    raise
                time.sleep(0.02)


def create_database(path: Path, fill: Callable[[Database], None], mode: int = 0o644) -> None:
    """Make a file if there is none. It takes its name only once it is whole, so an empty file is always damage."""
    if path.exists():
        return
    try:
        with FileLock(path.with_suffix(".lock")):
            if not path.exists():
                new = path.with_suffix(".new")
                new.touch(mode)
                with closing(Database(new)) as database:
                    fill(database)
                    database.run("PRAGMA wal_checkpoint(TRUNCATE)")
                # A log that has outlived its file must not be applied to this one.
                for side in ("-wal", "-shm"):
                    path.with_name(path.name + side).unlink(missing_ok=True)
                new.replace(path)
    except OSError as error:
        raise StoreUnavailable(
            f"{path}: cannot be opened for writing ({error.strerror}); check the folder's permissions and free space"
        ) from None


def copy_database(source: Path, target: Path) -> None:
    """SQLite's own copy is consistent, and safe while other processes have either file open."""
    with explained(source), closing(sqlite3.connect(source, timeout=_PATIENCE)) as old:
        old.execute("PRAGMA schema_version")
        with explained(target), closing(sqlite3.connect(target, timeout=_PATIENCE)) as new:
            old.backup(new)


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """Turn those errors of SQLite that a user can mend into messages about the file at `path`."""
    try:
        yield
    except sqlite3.Error as error:
        match _code(error):
            case sqlite3.SQLITE_FULL:
                raise StoreUnavailable(f"{path}: the disk is full; free some space. What was stored is safe") from None
            case sqlite3.SQLITE_IOERR:
                raise StoreUnavailable(f"{path}: the disk is full, over its quota or failing ({error})") from None
            case sqlite3.SQLITE_BUSY | sqlite3.SQLITE_PROTOCOL:
                raise StoreUnavailable(f"{path}: another process keeps it locked") from None
            case sqlite3.SQLITE_CANTOPEN | sqlite3.SQLITE_READONLY | sqlite3.SQLITE_PERM:
                raise StoreUnavailable(
                    f"{path}: cannot be opened for writing; check the folder's permissions and free space"
                ) from None
            case sqlite3.SQLITE_CORRUPT | sqlite3.SQLITE_NOTADB:
                raise damaged(path, error) from None
        if str(error).startswith(("unsupported file format", "Could not decode to UTF-8")):
            raise damaged(path, "its header or a text in it cannot be read") from None
        raise
    except UnicodeDecodeError as error:
        # SQLite quotes the damaged name of a table in its own message.
        if not error.object.startswith(b"malformed database schema"):
            raise
        raise damaged(path, "its list of tables cannot be read") from None


def damaged(path: Path, cause: object) -> Damaged:
    return Damaged(
        f"{path}: is damaged ({' '.join(str(cause).split())[:120]}); restore a backup into a new folder, "
        "or save what can be read with `pumpscope salvage --data DIR --out NEW`"
    )


def check_length(path: Path) -> None:
    """Refuse a file that has been emptied or cut short. SQLite would take an empty one for new, and delete its log."""
    size, log = path.stat().st_size, path.with_name(f"{path.name}-wal")
    if not size:
        raise Damaged(
            f"{path}: is damaged (it is empty); restore a backup into a new folder, or remove it to start with nothing"
        )
    # A checkpoint that meets a full disk may leave part of a page, which the log then still holds.
    if size < _SMALLEST_PAGE or (size % _SMALLEST_PAGE and not log.exists()):
        raise damaged(path, "it has been cut short")


def _code(error: sqlite3.Error) -> int:
    return int(getattr(error, "sqlite_errorcode", 0)) & 0xFF


def open_tables(path: Path, schema: str, version: int, mode: int = 0o644) -> Database:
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
    create_database(path, make_tables, mode)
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
