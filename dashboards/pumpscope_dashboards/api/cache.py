"""Answers that are worked out once, however many viewers ask."""

import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Generic, TypeVar

Answer = TypeVar("Answer")


@dataclass
class _Entry(Generic[Answer]):
    lock: threading.Lock = field(default_factory=threading.Lock)
    made: tuple[float, Answer] | None = None


class AnswerCache(Generic[Answer]):
    """Keeps each answer for `seconds`, and the `most` that were last asked for."""

    def __init__(self, seconds: float, most: int) -> None:
        self._seconds, self._most, self._lock = seconds, most, threading.Lock()
        self._entries: OrderedDict[Hashable, _Entry[Answer]] = OrderedDict()

    def get(self, key: Hashable, work_out: Callable[[], Answer]) -> Answer:
        with self._lock:
            entry = self._entries.setdefault(key, _Entry())
            self._entries.move_to_end(key)
            if len(self._entries) > self._most:
                self._entries.popitem(last=False)
        with entry.lock:
            if entry.made is None or time.monotonic() - entry.made[0] >= self._seconds:
                answer = work_out()
                entry.made = (time.monotonic(), answer)
            return entry.made[1]

    def clear(self) -> None:
        with self._lock:
            self._entries.clear()
