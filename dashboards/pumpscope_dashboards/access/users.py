"""Users, their API tokens and their sessions, in a SQLite file of their own."""

import hashlib
import re
import secrets
import threading
import time
import unicodedata
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from sqlite3 import Connection
from typing import Self

from argon2 import PasswordHasher
from argon2.exceptions import InvalidHashError, VerificationError

from pumpscope.errors import PumpscopeError, did_you_mean
from pumpscope.readings import HOUR, MINUTE
from pumpscope.store.database import Database, check_length, create_database
from pumpscope_dashboards.access.roles import Role, User

USERS_FILE = "users.sqlite"
FORMAT = 1
SHORTEST_PASSWORD, LONGEST_PASSWORD = 10, 1024
IDLE_LIMIT = 12 * HOUR
"""A session ends after so long without a request."""
_APPLICATION_ID = 1347638611
"""SQLite's `application_id` of this file: the bytes "PSUS"."""
_NAME = re.compile(r"\w[\w.@-]{0,63}")
_HASHER = PasswordHasher()


@dataclass(frozen=True)
class Account:
    user: User
    has_password: bool
    tokens: tuple[str, ...]
    """Their labels."""


def name_key(name: str) -> str:
    """One spelling for all the ways in which a name may be typed."""
    return unicodedata.normalize("NFKC", name).strip().casefold()


def _digest(secret: str) -> str:
    # A secret of 256 random bits cannot be guessed, so it needs no slow hash.
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def _as_bytes(password: str) -> bytes:
    return unicodedata.normalize("NFKC", password).encode(errors="replace")


def _hashed(password: str) -> str:
    if not SHORTEST_PASSWORD <= len(password) <= LONGEST_PASSWORD:
        raise PumpscopeError(f"a password needs from {SHORTEST_PASSWORD} to {LONGEST_PASSWORD} characters")
    return _HASHER.hash(_as_bytes(password))


class UserDatabase:
    """Users, tokens and sessions. It is thread-safe, and another process's change counts from the next request."""

    def __init__(self, data: Path, clock: Callable[[], float] = time.time) -> None:
        self.path, self._clock = data / USERS_FILE, clock
        # Each check takes 64 MB, so a crowd of them must queue.
        self._checking = threading.Lock()
        try:
            data.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise PumpscopeError(f"{data}: cannot be written to: {error.strerror}") from None
        create_database(self.path, self._prepare, 0o600)
        check_length(self.path)
        self._database = Database(self.path)
        try:
            self._prepare(self._database)
        except PumpscopeError:
            self.close()
            raise

    def _prepare(self, database: Database) -> None:
        with database.writing() as sql:
            self._upgrade(sql)

    def _upgrade(self, sql: Connection) -> None:
        if not sql.execute("SELECT 1 FROM sqlite_master").fetchone():
            for statement in (files(__package__) / "1.sql").read_text(encoding="utf-8").split(";\n"):
                sql.execute(statement)
            sql.execute(f"PRAGMA user_version = {FORMAT}")
        if sql.execute("PRAGMA application_id").fetchone() != (_APPLICATION_ID,):
            raise PumpscopeError(f"{self.path}: is not Pumpscope's file of users; move it away")
        if (found := sql.execute("PRAGMA user_version").fetchone()[0]) > FORMAT:
            raise PumpscopeError(
                f"{self.path}: has format {found}, and this Pumpscope reads up to {FORMAT}; upgrade it"
            )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._database.close()

    def accounts(self) -> list[Account]:
        with self._database.reading() as sql:
            tokens = sql.execute("SELECT user, label FROM tokens ORDER BY made").fetchall()
            return [
                Account(User(name, Role(role)), bool(password), tuple(label for user, label in tokens if user == key))
                for key, name, role, password in sql.execute("SELECT * FROM users ORDER BY key")
            ]

    def add(self, name: str, role: Role, password: str | None) -> None:
        if not _NAME.fullmatch(name := unicodedata.normalize("NFKC", name)):
            raise PumpscopeError(f"{name!r} cannot be a user's name; use up to 64 letters, digits and . - _ @")
        row = (name_key(name), name, role, None if password is None else _hashed(password))
        with self._database.writing() as sql:
            if not sql.execute("INSERT OR IGNORE INTO users VALUES (?, ?, ?, ?)", row).rowcount:
                raise PumpscopeError(f'{self.path}: already has the user "{name}"')

    def set_password(self, name: str, password: str) -> None:
        """This also ends the user's sessions."""
        hashed = _hashed(password)
        with self._database.writing() as sql:
            key = self._known(sql, name)
            sql.execute("UPDATE users SET password = ? WHERE key = ?", (hashed, key))
            sql.execute("DELETE FROM sessions WHERE user = ?", (key,))

    def set_role(self, name: str, role: Role) -> None:
        with self._database.writing() as sql:
            sql.execute("UPDATE users SET role = ? WHERE key = ?", (role, self._known(sql, name)))

    def remove(self, name: str) -> None:
        with self._database.writing() as sql:
            key = (self._known(sql, name),)
            sql.execute("DELETE FROM sessions WHERE user = ?", key)
            sql.execute("DELETE FROM tokens WHERE user = ?", key)
            sql.execute("DELETE FROM users WHERE key = ?", key)

    def make_token(self, name: str, label: str) -> str:
        """A new API token, which has its user's role. It cannot be read back later."""
        if not _NAME.fullmatch(label):
            raise PumpscopeError(f"{label!r} cannot be a token's label; use up to 64 letters, digits and . - _ @")
        token = f"pumpscope_{secrets.token_urlsafe(32)}"
        with self._database.writing() as sql:
            row = (_digest(token), self._known(sql, name), label, self._now())
            if not sql.execute("INSERT OR IGNORE INTO tokens VALUES (?, ?, ?, ?)", row).rowcount:
                raise PumpscopeError(f'{name} already has the token "{label}"; revoke it, or choose another label')
        return token

    def revoke_token(self, name: str, label: str) -> None:
        with self._database.writing() as sql:
            key = self._known(sql, name)
            labels = [found for (found,) in sql.execute("SELECT label FROM tokens WHERE user = ?", (key,))]
            if label not in labels:
                raise PumpscopeError(f'{name} has no token "{label}"{did_you_mean(label, labels)}')
            sql.execute("DELETE FROM tokens WHERE user = ? AND label = ?", (key, label))

    def log_in(self, name: str, password: str) -> str | None:
        """A new session's secret, or None. An unknown name takes as long to refuse as a wrong password."""
        key = name_key(name)
        with self._database.reading() as sql:
            found = sql.execute("SELECT password FROM users WHERE key = ?", (key,)).fetchone()
        with self._checking:
            if not found or not found[0]:
                _HASHER.hash(_as_bytes(password))
                return None
            try:
                _HASHER.verify(found[0], _as_bytes(password))
            except (VerificationError, InvalidHashError):
                return None
        secret = secrets.token_urlsafe(32)
        with self._database.writing() as sql:
            sql.execute("DELETE FROM sessions WHERE used < ?", (self._now() - IDLE_LIMIT,))
            # The password may have been changed while the old one was being checked.
            opened = sql.execute(
                "INSERT INTO sessions SELECT ?, key, ? FROM users WHERE key = ? AND password = ?",
                (_digest(secret), self._now(), key, found[0]),
            )
            return secret if opened.rowcount else None

    def log_out(self, secret: str) -> None:
        with self._database.writing() as sql:
            sql.execute("DELETE FROM sessions WHERE digest = ?", (_digest(secret),))

    def by_session(self, secret: str) -> User | None:
        now, digest = self._now(), _digest(secret)
        with self._database.reading() as sql:
            found = sql.execute(
                "SELECT name, role, used FROM sessions JOIN users ON key = user WHERE digest = ? AND used >= ?",
                (digest, now - IDLE_LIMIT),
            ).fetchone()
        if found and found[2] < now - 5 * MINUTE:
            # A full disk must not shut the operators out.
            with suppress(PumpscopeError), self._database.writing(durable=False) as sql:
                sql.execute("UPDATE sessions SET used = ? WHERE digest = ?", (now, digest))
        return User(found[0], Role(found[1])) if found else None

    def by_token(self, token: str) -> User | None:
        with self._database.reading() as sql:
            found = sql.execute(
                "SELECT name, role FROM tokens JOIN users ON key = user WHERE digest = ?", (_digest(token),)
            ).fetchone()
        return User(found[0], Role(found[1])) if found else None

    def _known(self, sql: Connection, name: str) -> str:
        names = dict(sql.execute("SELECT key, name FROM users"))
        if name_key(name) not in names:
            raise PumpscopeError(f'{self.path}: has no user "{name}"{did_you_mean(name, names.values())}')
        return name_key(name)

    def _now(self) -> int:
        return round(self._clock() * 1000)
