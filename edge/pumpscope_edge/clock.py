"""Stamping readings when the machine's clock may be unset, wrong or jumping.

The service's clock is the reference. Until it has been heard, and again after a jump, stamps are provisional:
each keeps the monotonic time beside it, from which the spool can date it afresh.
"""

import secrets
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path

from pumpscope.constants import MINUTE, SECOND
from pumpscope.wire.messages import EARLIEST_CLOCK

TOLERANCE = 30 * SECOND
"""A clock this close to the service's is believed."""
_JUMP = 2 * SECOND
"""The clock has jumped if it moves by more than this against the uptime. A judgement."""
_SLOWEST_ANSWER = 20 * SECOND
"""An answer that takes longer is too late to set the clock by. A judgement."""
_JUMP_REMEMBERED = 10 * MINUTE
"""For how long a jump is reported."""


def _wall() -> int:
    return time.time_ns() // 1_000_000


def _uptime() -> int:
    # Unlike the plain monotonic clock, this one runs on while the machine sleeps.
    if hasattr(time, "CLOCK_BOOTTIME"):
        return time.clock_gettime_ns(time.CLOCK_BOOTTIME) // 1_000_000
    return time.monotonic_ns() // 1_000_000


def _boot() -> str:
    """A name for the span within which uptimes can be compared."""
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    except OSError:
        return secrets.token_hex(16)


@dataclass(frozen=True)
class Stamp:
    """A reading's time and the machine's uptime, in ms. A provisional time may be corrected later."""

    time: int
    uptime: int
    provisional: bool


class Clock:
    """Timestamps readings, and compares the machine's clock with the service's."""

    def __init__(
        self, wall: Callable[[], int] = _wall, uptime: Callable[[], int] = _uptime, boot: str | None = None
    ) -> None:
        self._wall, self.uptime, self.boot = wall, uptime, boot or _boot()
        self._lock = threading.Lock()
        self._own = wall() - uptime()
        self._last = 0
        self._jump: tuple[int, int] | None = None
        self.booted: int | None = None
        """The true time at an uptime of zero, where that is known."""

    def stamp(self) -> Stamp:
        """The time now. Stamps rise strictly, so that a small step back does not shuffle readings."""
        with self._lock:
            uptime = self._look()
            now = uptime + self._own
            if self.booted is not None and abs(self._own - self.booted) > TOLERANCE:
                now = uptime + self.booted
            if 0 <= self._last - now <= TOLERANCE:
                now = self._last + 1
            self._last = now
            return Stamp(now, uptime, self.booted is None)

    def learn(self, asked: int, answer: int) -> None:
        """Take the service's time, given in answer to a question sent at the uptime `asked`."""
        with self._lock:
            uptime = self._look()
            if not 0 <= uptime - asked <= _SLOWEST_ANSWER:
                return
            if answer >= EARLIEST_CLOCK:
                booted = answer - (asked + uptime) // 2
                if self.booted is None or abs(booted - self.booted) > _JUMP + uptime - asked:
                    self.booted = booted
            elif uptime + self._own >= EARLIEST_CLOCK:
                self.booted = self._own

    def trouble(self) -> str | None:
        with self._lock:
            uptime = self._look()
            if uptime + self._own < EARLIEST_CLOCK:
                return "the clock has not been set; readings are dated by the service's clock once that is heard"
            if self.booted is not None and abs(error := self._own - self.booted) > TOLERANCE:
                side = "ahead of" if error > 0 else "behind"
                return (
                    f"the clock is {_span(round(error / MINUTE) * MINUTE)} {side} the service's, which is used instead"
                )
            if self._jump and uptime - self._jump[0] < _JUMP_REMEMBERED:
                return f"the clock jumped {'forward' if self._jump[1] > 0 else 'back'} by {_span(self._jump[1])}"
            return None

    def _look(self) -> int:
        """Read both clocks, and notice a jump."""
        while True:
            uptime, wall = self.uptime(), self._wall()
            # A stall between the two readings would pass for a jump.
            if self.uptime() - uptime < 50:
                break
        step = wall - uptime - self._own
        if abs(step) > _JUMP:
            # Either clock may be the one at fault: a paused virtual machine loses uptime.
            self._jump, self.booted = (uptime, step), None
        self._own = wall - uptime
        return uptime


def _span(milliseconds: int) -> str:
    return str(timedelta(seconds=round(abs(milliseconds) / SECOND)))
