"""A cache of the API's answers, so that each is worked out once however many viewers ask."""

import threading
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

from cachetools import TTLCache, cached

Answer = TypeVar("Answer")


class AnswerCache(Generic[Answer]):
    """Keeps up to `most` answers, each for `seconds`. Threads that ask for the same key wait for the first."""

    def __init__(self, seconds: float, most: int) -> None:
        self._seconds, self._most = seconds, most
        self.clear()

    def get(self, key: Hashable, work_out: Callable[[], Answer]) -> Answer:
        return self._cached(key, work_out)

    def clear(self) -> None:
        """Forget every answer, including any that is still being worked out from older data."""

        @cached(TTLCache(self._most, self._seconds), key=lambda key, _: key, condition=threading.Condition())
        def answer(_key: Hashable, work_out: Callable[[], Answer]) -> Answer:
            return work_out()

        self._cached = answer
