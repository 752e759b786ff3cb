"""The agent: polls its sources, stamps and spools what they give, and has it published."""

import logging
import math
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Self

from pumpscope.errors import PumpscopeError
from pumpscope.log_throttling import FaultLog
from pumpscope.wire.connection import Broker
from pumpscope.wire.framing import MAX_TIME, pack_poll
from pumpscope.wire.messages import EARLIEST_CLOCK
from pumpscope_edge.clock import Clock
from pumpscope_edge.polling import PolledSource, Sample
from pumpscope_edge.publisher import Publisher
from pumpscope_edge.spool import DEFAULT_LIMIT, ROW_BYTES, Spool, SpoolError

if TYPE_CHECKING:
    from pumpscope.readings import Readings

log = logging.getLogger(__name__)

_BATCH_VALUES = 16_384
"""The most values in one spooled batch of history. A judgement."""
_HISTORY_AHEAD = 16_000_000
"""Bytes of history that are spooled ahead of the link. The rest is safe where it came from."""
_DROPS_REPEATED = 3600.0
"""Seconds between log messages about dropped readings."""
_POLL_HANGS = 20.0
"""Seconds after which a poll that has not returned counts as an error of its device."""


class Agent:
    """Polls sources and publishes their readings, between `start` and `stop` or as a context manager.

    It closes its sources at the end. An agent without sources only sends history, and does not report the station as
    online.
    """

    def __init__(
        self,
        station: str,
        broker: Broker,
        spool: Path,
        sources: Sequence[PolledSource] = (),
        spool_limit: int = DEFAULT_LIMIT,
        clock: Clock | None = None,
    ) -> None:
        self._station, self._clock = station, clock or Clock()
        self.spool = Spool(spool, station, spool_limit)
        self._rates: list[float | None] = [None] * len(sources)
        self._names = [source.name for source in sources]
        self._errors: list[str | None] = [None] * len(sources)
        self._polling_since = [math.inf] * len(sources)
        try:
            self._publisher = Publisher(
                station, broker, self.spool, self._clock, self.hours_left, bool(sources), self.device_errors
            )
        except PumpscopeError:
            self.spool.close()
            raise
        self._pollers = [
            threading.Thread(target=self._poll, args=(place, source), name=f"poll {source.name}", daemon=True)
            for place, source in enumerate(sources)
        ]
        self._stopping, self._keeping = threading.Event(), threading.Lock()
        self._clock_faults = FaultLog(log, station)
        self._clock_unset, self._closed = True, False
        self._dropped_before = self._dropped_logged = self.spool.dropped
        self._log_drops_at = 0.0

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def start(self) -> None:
        self._publisher.start()
        for poller in self._pollers:
            poller.start()

    def stop(self) -> None:
        if self._stopping.is_set():
            return
        self._stopping.set()
        deadline = time.monotonic() + 1
        for poller in self._pollers:
            poller.join(max(deadline - time.monotonic(), 0))
        self._publisher.stop()
        with self._keeping:
            self._log_drops(now=float("inf"))
            self._closed = True
            self.spool.close()

    def hours_left(self) -> float | None:
        """How long the spool could go on filling with no link, at the rate of the latest polls."""
        rate = sum(rate for rate in self._rates if rate)
        return round(max(self.spool.limit - self.spool.size, 0) / rate / 3600, 2) if rate else None

    def device_errors(self) -> dict[str, str]:
        """The error of each device that gives no good reading at all, by name."""
        overdue, hangs = time.monotonic() - _POLL_HANGS, f"a poll has not ended within {_POLL_HANGS:g} s"
        states = zip(self._names, self._errors, self._polling_since, strict=True)
        return {name: error or hangs for name, error, since in states if error or since < overdue}

    def send_history(self, chunks: "Iterable[Readings]") -> int:
        """Spool readings that carry their own times, waiting for room rather than dropping any. Returns how many."""
        from pumpscope.wire.frames import count_values, pack, to_batches

        total, room = 0, min(self.spool.limit // 2, _HISTORY_AHEAD)
        for readings in chunks:
            for blocks in to_batches(readings, min(_BATCH_VALUES, max(room // 32, 1))):
                if any(abs(block.time).max() > MAX_TIME for block in blocks):
                    raise PumpscopeError(f"{self._station}: a reading is dated before 1749 or after 2190")
                self._wait_until(lambda: self.spool.size <= room)
                self.spool.add_history(pack(blocks), count_values(blocks))
                self._publisher.offer()
                total += count_values(blocks)
        return total

    def drain(self) -> None:
        """Wait until the service has stored all that is spooled. Raises PumpscopeError if it will not."""
        self._wait_until(lambda: self.spool.count == 0)
        if missing := self.spool.dropped - self._dropped_before + self._publisher.dead_lettered:
            raise PumpscopeError(f"{self.spool.folder}: {missing} readings were dropped or kept aside, not stored")

    def _wait_until(self, done: Callable[[], bool]) -> None:
        while not done():
            if self._stopping.is_set():
                raise PumpscopeError(f"{self._station}: the agent was stopped before all was stored")
            if refusal := self._publisher.refusal:
                raise PumpscopeError(refusal)
            self._publisher.progress.wait(0.2)
            self._publisher.progress.clear()

    def _poll(self, place: int, source: PolledSource) -> None:
        faults = FaultLog(log, f"{self._station}: {source.name}")
        samples: Sequence[Sample] = ()
        due = time.monotonic()
        while not self._stopping.wait(max(due - time.monotonic(), 0)):
            self._polling_since[place] = time.monotonic()
            try:
                samples = source.poll()
            except Exception as error:  # A fault in one driver must cost no more than its own readings.
                samples = [Sample(sample.tag, math.nan, problem=repr(error)) for sample in samples]
                faults.warn(f"cannot be read: {error!r}")
                self._errors[place] = repr(error)
            else:
                if samples:
                    dead = all(math.isnan(sample.value) for sample in samples)
                    self._errors[place] = (samples[0].problem or "its values are of bad quality") if dead else None
                if bad := next((sample for sample in samples if sample.problem), None):
                    faults.warn(f"{bad.tag} is of bad quality: {bad.problem}")
                else:
                    faults.clear("all its signals are good again")
            self._polling_since[place] = math.inf
            if samples:
                self._rates[place] = self._keep(samples) / source.interval
            due = max(due + source.interval, time.monotonic())
        source.close()

    def _keep(self, samples: Sequence[Sample]) -> int:
        """Spool one poll, and return the bytes that it takes."""
        body = pack_poll([sample.tag for sample in samples], [sample.value for sample in samples])
        with self._keeping:
            # A slow poll may outlast the agent, and must not pass for one lost to a full disk.
            if self._closed:
                return 0
            stamp = self._clock.stamp()
            self._publisher.offer(self.spool.add(body, len(samples), stamp, self._clock.boot))
            if self._clock_unset and stamp.time >= EARLIEST_CLOCK:
                try:
                    self.spool.date_unset(self._clock.boot, stamp.time - stamp.uptime)
                except SpoolError:
                    return len(body) + ROW_BYTES
            self._clock_unset = stamp.time < EARLIEST_CLOCK
            if trouble := self._clock.trouble():
                self._clock_faults.warn(trouble)
            else:
                self._clock_faults.clear("the clock is steady again")
            self._log_drops(time.monotonic())
        return len(body) + ROW_BYTES

    def _log_drops(self, now: float) -> None:
        if self.spool.dropped > self._dropped_logged and now >= self._log_drops_at:
            self._dropped_logged, self._log_drops_at = self.spool.dropped, now + _DROPS_REPEATED
            log.error(
                "%s: the spool or its disk is full, and the oldest readings are being dropped: %d so far",
                self.spool.folder,
                self.spool.dropped,
            )
