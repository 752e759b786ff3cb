"""Splitting the work of `serve` between processes: by role, and by shard of the stations (`--share I/N`)."""

import hashlib
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Self

from pumpscope.errors import PumpscopeError

if TYPE_CHECKING:
    from pumpscope.store import Store


class ServiceRole(StrEnum):
    """A part of the work of `serve` that may run in a process of its own."""

    INGEST = "ingest"
    ANALYTICS = "analytics"
    WEB = "web"


@dataclass(frozen=True)
class Shard:
    """One of `count` shards, numbered from 1. A station's shard follows from its id alone, and must never change."""

    number: int = 1
    count: int = 1

    @classmethod
    def parse(cls, text: str) -> Self:
        match = re.fullmatch(r"\s*(\d{1,6})\s*/\s*(\d{1,6})\s*", text)
        if match is None or not 1 <= int(match[1]) <= int(match[2]):
            raise PumpscopeError(f'--share: "{text}" is not a share; write it like 2/3, for the second of three')
        return cls(int(match[1]), int(match[2]))

    def holds(self, station: str) -> bool:
        return int.from_bytes(hashlib.sha256(station.encode()).digest()[:8]) % self.count == self.number - 1

    def inbox_folder(self, data: Path) -> Path:
        """Several ingests may write to one store, but each has its own inbox and its own session at the broker."""
        return data if self.count == 1 else data / "shares" / f"{self.number}-of-{self.count}"

    def __str__(self) -> str:
        return f"{self.number}/{self.count}"


def refuse_if_served_elsewhere(store: "Store", station: str) -> None:
    """Raise if another data folder serves the station, since this one would overwrite its results."""
    if place := store.served_elsewhere(station):
        raise PumpscopeError(f'the station "{station}" is served from {place}; give that folder as --data')


@contextmanager
def analytics_lock(data: Path) -> Iterator[None]:
    """Hold the lock that lets only one process raise and send a data folder's alarms."""
    from filelock import FileLock, Timeout

    lock = FileLock(data / "analytics.lock", timeout=0.5, thread_local=False)
    try:
        lock.acquire()
    except Timeout:
        raise PumpscopeError(
            f"{data}: another `pumpscope serve` raises this data folder's alarms; stop it, "
            "or give each --share its own folder"
        ) from None
    except OSError as error:
        raise PumpscopeError(f"{data}: cannot be used as a data folder: {error.strerror}") from None
    try:
        yield
    finally:
        lock.release()
