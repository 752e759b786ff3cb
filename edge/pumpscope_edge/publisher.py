"""Sending the spool to the service with flow control, live readings first, until each batch is acknowledged."""

import logging
import queue
import secrets
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import count

from cachetools import FIFOCache
from paho.mqtt.client import MQTTMessage

from pumpscope.constants import SECOND
from pumpscope.log_throttling import FaultLog
from pumpscope.sqlite_files import damaged_files
from pumpscope.wire.connection import Broker, Connection
from pumpscope.wire.framing import Frame, FrameError, Kind, Merger, split
from pumpscope.wire.messages import HEARTBEAT, MOST_DEVICES, Ack, Details, Status
from pumpscope.wire.topics import ACKS, FRAMES, STATUS, topic_of
from pumpscope_edge.clock import Clock
from pumpscope_edge.spool import Batch, Spool, SpoolError

_MIN_VALUES, _MAX_VALUES = 1_000, 260_000
"""Bounds of the send window, in values. These and the times below are judgements."""
_FAST_ACK, _SLOW_ACK = 1.0, 3.0
"""The window grows on an acknowledgement faster than the first, in seconds, and shrinks past the second."""
_MIN_TIMEOUT, _MAX_TIMEOUT = 5.0, 120.0
"""Bounds of the wait for an acknowledgement, in seconds."""
_OVERDUE_FRAMES = 200
"""How many timed-out frames are remembered, so that a late acknowledgement still counts."""


@dataclass(frozen=True)
class _Sent:
    batches: tuple[int, ...]
    values: int
    at: float


class SendWindow:
    """Flow control: the unacknowledged frames, and how many more values may be sent.

    A backlog is limited to what the link acknowledges within a few seconds, so live readings never queue long behind
    it.
    """

    def __init__(self) -> None:
        self._in_flight: dict[int, _Sent] = {}
        self._overdue: FIFOCache[int, _Sent] = FIFOCache(_OVERDUE_FRAMES)
        self._budget = 4 * _MIN_VALUES
        self._timeout = _MIN_TIMEOUT
        self.batches: set[int] = set()

    def room(self) -> int:
        """How many values the next frame of a backlog may hold."""
        return self._budget // 4 if sum(sent.values for sent in self._in_flight.values()) < self._budget else 0

    def add(self, number: int, batches: tuple[int, ...], values: int, now: float) -> None:
        self._in_flight[number] = _Sent(batches, values, now)
        self.batches.update(batches)

    def acknowledge(self, number: int, now: float) -> tuple[int, ...]:
        """The batches of a frame that is stored."""
        sent = self._in_flight.pop(number, None) or self._overdue.pop(number, None)
        if sent is None:
            return ()
        self.batches.difference_update(sent.batches)
        took = now - sent.at
        self._timeout = min(max(_MIN_TIMEOUT, 3 * took), _MAX_TIMEOUT)
        if took < _FAST_ACK:
            self._budget = min(self._budget + sent.values, _MAX_VALUES)
        elif took > _SLOW_ACK:
            self._budget = max(self._budget - sent.values // 2, _MIN_VALUES)
        return sent.batches

    def expire(self, now: float) -> bool:
        """Give up on the frames in flight if the oldest is overdue. A late answer still counts."""
        oldest = next(iter(self._in_flight.values()), None)
        if oldest is None or now - oldest.at < self._timeout:
            return False
        timeout = min(2 * self._timeout, _MAX_TIMEOUT)
        self.reset()
        self._timeout = timeout
        return True

    def reset(self) -> None:
        self._overdue.update(self._in_flight)
        self._in_flight.clear()
        self.batches.clear()
        self._budget, self._timeout = 4 * _MIN_VALUES, _MIN_TIMEOUT


log = logging.getLogger(__name__)

_ASK_AGAIN = 2.0
"""Seconds between status reports until the service has answered."""
_UNANSWERED = 5.0
"""Seconds without an answer after which the service is taken to be away; three times that once it has answered."""
_DETAILS_EVERY, _DETAILS_OFTEN_FOR = 60.0, 600.0
"""Seconds between reports that have details, and for how long after a start or an edit every report has them."""
_MOST_VALUES = 32_768
"""So many fit a frame even if each has a time of its own and none compresses."""


@dataclass(frozen=True)
class _Polled:
    batch: int | None


class Publisher:
    """Sends spooled batches on one thread. Frames go at QoS 0, since only the service's acknowledgement shows them
    stored.
    """

    def __init__(
        self,
        station: str,
        broker: Broker,
        spool: Spool,
        clock: Clock,
        hours_left: Callable[[], float | None],
        live: bool,
        device_errors: Callable[[], Mapping[str, str]] = dict,
        details: Callable[[], Details] | None = None,
    ) -> None:
        self._details, self._details_due = details, 0.0
        self._edited_at, self._report_asked = time.monotonic(), False
        self._station, self._broker, self._spool, self._clock = station, broker, spool, clock
        self._hours_left, self._live, self._device_errors = hours_left, live, device_errors
        self._failed_devices: set[str] = set()
        self._sender = secrets.token_hex(8)
        self._events: queue.SimpleQueue[Ack | _Polled | None] = queue.SimpleQueue()
        self._window, self._numbers = SendWindow(), count(1)
        self._fresh: deque[int] = deque(maxlen=32)
        self._cursor = 0
        self._answered = self._times_settled = self._clock_unwell = False
        self._asked_at = self._stop_by = float("inf")
        self._waiting_since: float | None = None
        self._disowned: str | None = None
        self._service, self._failure, self._rival = (FaultLog(log, station) for _ in range(3))
        self._thread = threading.Thread(target=self._run, name=f"publisher {station}", daemon=True)
        self._connection = Connection(
            broker,
            f"pumpscope-edge-{self._sender}",
            [(topic_of(station, ACKS), 0)],
            self._receive,
            lambda: self._events.put(Ack()),
            will=self._will if live else None,
            log_rejection=live,
        )
        self.progress = threading.Event()
        """Set whenever the spool has shrunk."""
        self.dead_lettered = 0

    @property
    def refusal(self) -> str | None:
        """Why waiting will not get the spool stored, if that is so. Only a live agent, which waits anyway, logs it."""
        if self._connection.rejection:
            return f"broker {self._broker}: {self._connection.rejection}"
        return self._disowned if self._unanswered() else None

    def start(self) -> None:
        self._thread.start()
        self._connection.start()

    def offer(self, batch: int | None = None) -> None:
        """Wake the sender after something was spooled. A batch named here is sent before the rest."""
        self._events.put(_Polled(batch))

    def report_soon(self) -> None:
        """Tell the service what is read, which has changed."""
        self._edited_at, self._report_asked = time.monotonic(), True

    def stop(self) -> None:
        self._stop_by = time.monotonic() + 1
        self._events.put(None)
        self._thread.join()
        if self._live:
            self._connection.publish(topic_of(self._station, STATUS), self._status("stopped"))
        self._connection.stop()

    def _will(self) -> tuple[str, bytes]:
        return topic_of(self._station, STATUS), self._status("lost")

    def _status(self, state: str) -> bytes:
        errors = list(self._device_errors().items())[:MOST_DEVICES]
        report: dict[str, object] = {
            "sender": self._sender,
            "state": state,
            "connection": self._connection.count,
            "asked": self._clock.uptime(),
            "spooled": self._spool.count,
            "hours_left": self._hours_left(),
            "dropped": self._spool.dropped,
            "clock": self._clock.trouble(),
            "devices": {name[:200]: error[:500] for name, error in errors},
            "damaged": max(damaged_files(self._spool.folder), default=None),
        }
        now = time.monotonic()
        due = now >= self._details_due or now - self._edited_at < _DETAILS_OFTEN_FOR or not self._answered
        if self._details and state == "online" and due:
            report["details"], self._details_due = self._details(), now + _DETAILS_EVERY
        return Status.model_validate(report).encode()

    def _receive(self, message: MQTTMessage) -> None:
        try:
            ack = Ack.model_validate_json(message.payload)
        except ValueError:
            return
        if ack.sender in (None, self._sender) and not message.retain:
            self._events.put(ack)

    def _run(self) -> None:
        while not self._finished():
            try:
                events = [self._events.get(timeout=0.5)]
            except queue.Empty:
                events = []
            while not self._events.empty():
                events.append(self._events.get())
            try:
                self._take(events)
                if self._connection.ready:
                    self._ask()
                    self._send()
                self._failure.clear("sending again")
            except Exception as error:  # Were this thread to end, the agent would spool on and never send.
                self._failure.warn(str(error) if isinstance(error, SpoolError) else f"sending failed: {error!r}")
                self._cursor = 0

    def _finished(self) -> bool:
        """On a stop, what is in flight gets a moment to be acknowledged."""
        if self._stop_by == float("inf"):
            return False
        return not (
            self._spool.count and self._answered and self._connection.ready and time.monotonic() < self._stop_by
        )

    def _take(self, events: Sequence[Ack | _Polled | None]) -> None:
        stored: list[int] = []
        for event in events:
            if isinstance(event, _Polled) and event.batch is not None:
                self._fresh.append(event.batch)
            elif isinstance(event, Ack) and event.sender is None:
                self._window.reset()
                self._cursor, self._answered, self._asked_at, self._waiting_since = 0, False, float("inf"), None
            elif isinstance(event, Ack):
                stored += [batch for n in event.stored for batch in self._window.acknowledge(n, time.monotonic())]
                self._hear(event)
        if stored:
            self._spool.remove(stored)
            self.progress.set()

    def _hear(self, ack: Ack) -> None:
        if ack.unknown_station:
            # Another service on the same broker may yet answer, so this is said only if none does.
            self._disowned = (
                f'the service at {self._broker} does not know the station "{self._station}"; '
                f"add its file to `pumpscope serve`. Its readings stay in {self._spool.folder}"
            )
            return
        self._waiting_since = self._disowned = None
        self._answered = ack.trouble is None
        if ack.trouble:
            self._service.warn(f"the service cannot store readings ({ack.trouble}); spooling them")
        else:
            self._service.clear("the service is taking readings")
        if ack.second_agent:
            self._rival.warn("another agent reports under this id, so the service keeps this one's readings aside")
        elif ack.asked is not None:
            self._rival.clear("the other agent is gone")
        if ack.aside and not self.dead_lettered and not self._rival.trouble:
            log.warning("%s: the service kept readings aside, since their true times cannot be known", self._station)
        self.dead_lettered += ack.aside
        if ack.asked is not None and ack.time is not None:
            self._clock.learn(ack.asked, ack.time)
            self._settle_times()

    def _settle_times(self) -> None:
        booted = self._clock.booted
        if booted is not None:
            if redated := self._spool.settle_times(self._clock.boot, booted, self._clock.uptime()):
                log.warning("%s: %d polls were dated afresh by the service's clock", self._station, redated)
            self._cursor = 0
        self._times_settled = booted is not None

    def _ask(self) -> None:
        """Report, which also asks the service for its time and whether it takes this station's readings."""
        now = time.monotonic()
        self._times_settled &= self._clock.booted is not None
        pause = HEARTBEAT / SECOND if self._answered and self._times_settled else _ASK_AGAIN
        unwell, failed = self._clock.trouble() is not None, set(self._device_errors())
        if failed != self._failed_devices or self._report_asked:
            pause, self._details_due = _ASK_AGAIN, now
        if unwell != self._clock_unwell or not 0 <= now - self._asked_at < pause:
            self._clock_unwell, self._failed_devices, self._report_asked = unwell, failed, False
            self._asked_at, self._waiting_since = now, self._waiting_since or now
            state = "online" if self._live else "replaying"
            self._connection.publish(topic_of(self._station, STATUS), self._status(state))
        if self._unanswered() and (self._live or not self._disowned):
            self._answered = False
            self._service.warn(
                self._disowned
                or f"no answer from the service through {self._broker}; spooling readings. "
                "Is `pumpscope serve` running, and may this user write the station's topics?"
            )

    def _unanswered(self) -> bool:
        since = self._waiting_since
        return since is not None and time.monotonic() - since > _UNANSWERED * (3 if self._answered else 1)

    def _send(self) -> None:
        if not self._answered:
            return
        if self._window.expire(time.monotonic()):
            self._cursor = 0
        fresh = [batch for batch in self._fresh if batch not in self._window.batches]
        self._fresh.clear()
        if batches := self._spool.fetch(fresh):
            self._publish(batches, Kind.LIVE)
        while self._events.empty() and (room := min(self._window.room(), _MOST_VALUES)):
            batches = self._spool.oldest(self._cursor, room, self._window.batches)
            if not batches:
                break
            self._cursor = batches[-1].id
            self._publish(batches, Kind.HISTORY if batches[0].time is None else Kind.BACKLOG)

    def _publish(self, batches: Sequence[Batch], kind: Kind) -> None:
        merger, sound = Merger(), []
        whole = len(batches) == 1 and kind is Kind.HISTORY
        for batch in batches:
            try:
                if whole:
                    split(batch.body)
                else:
                    merger.add_body(batch.body, batch.time or 0)
                sound.append(batch)
            except FrameError as error:
                log.error("%s: %d readings in the spool are lost: %s", self._station, batch.count, error)
                self._spool.remove([batch.id], lost=True)
        if sound:
            body = sound[0].body if whole else merger.body()
            frame = Frame(kind, self._sender, next(self._numbers), body)
            self._window.add(frame.number, tuple(b.id for b in sound), sum(b.count for b in sound), time.monotonic())
            self._connection.publish(topic_of(self._station, FRAMES), frame.encode())
