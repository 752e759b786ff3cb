"""Writing decoded readings to the store in batches, and acknowledging them only once they are committed."""

import logging
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TypeAlias

from pumpscope.log_throttling import FaultLog
from pumpscope.readings import SECOND, Readings
from pumpscope.store import Store, StoreUnavailable
from pumpscope.wire.connection import Connection
from pumpscope.wire.frames import Block, merge, to_readings, unpack
from pumpscope.wire.framing import FrameError, Kind
from pumpscope.wire.messages import Ack
from pumpscope.wire.topics import ACKS, FRAMES, topic_of
from pumpscope_ingest.mqtt.decoder import MessageDecoder, PendingWrite
from pumpscope_ingest.mqtt.inbox import Inbox
from pumpscope_ingest.mqtt.messages import IngestMetrics, Reason, ReceivedMessage

log = logging.getLogger(__name__)

CommitHook: TypeAlias = Callable[[Mapping[str, Readings]], None]
"""Called with the readings of each commit, by station, on the ingest's thread. It should be quick."""

_RETRY = 1.0
_MOST_VALUES = 1_000_000


class Writer:
    def __init__(
        self,
        store: Store,
        inbox: Inbox,
        intake: MessageDecoder,
        connection: Connection,
        metrics: IngestMetrics,
        hooks: Sequence[CommitHook],
    ) -> None:
        self._store, self._inbox, self._intake = store, inbox, intake
        self._connection, self._metrics, self._hooks = connection, metrics, hooks
        self._waiting: list[PendingWrite] = []
        self._count = self._held_to = 0
        self._retry_at = 0.0
        self._newest: dict[str, int] = {}
        self._hook_notice = FaultLog(log, "after a commit")
        self.notice = FaultLog(log, "store")
        self.refusals, self.last_refusal = 0, ""
        """How many writes the store has refused since it last took one, and why."""

    def take(self, messages: Sequence[ReceivedMessage]) -> bool:
        """Store these and whatever waited. Returns whether held readings remain that could be stored at once."""
        for message in self._inbox.first_arrivals(messages):
            parcel = self._intake.open(message)
            # With the store down and this much waiting, a frame is let go: its agent will send it again.
            if parcel.frame is None or self._count < _MOST_VALUES:
                self._add(parcel)
            if self._count >= _MOST_VALUES and self.notice.trouble is None:
                self._flush()
        held = self._inbox.held(self._held_to) if self._count < _MOST_VALUES and not self._holding() else []
        for self._held_to, station, body in held:
            self._add(self._open_held(self._held_to, station, body))
        self._flush()
        return bool(held) and self.notice.trouble is None

    def _open_held(self, key: int, station: str, body: bytes) -> PendingWrite:
        message = ReceivedMessage(topic_of(station, FRAMES), body, 0)
        try:
            return PendingWrite(message, {station: unpack(body)}, held=key)
        except FrameError as error:
            self._intake.refuse(message, Reason.MALFORMED, f"it waited in the inbox, and {error}")
            return PendingWrite(message, held=key)

    def _holding(self) -> bool:
        return any(parcel.held for parcel in self._waiting)

    def _add(self, parcel: PendingWrite) -> None:
        self._waiting.append(parcel)
        self._count += parcel.count

    def _flush(self) -> None:
        self._intake.keep_refused()
        try:
            if self._waiting and time.monotonic() >= self._retry_at:
                self._commit(self._waiting)
                self._waiting, self._count = [], 0
        except StoreUnavailable as error:
            self.notice.warn(f"{error}; waiting for it")
            self._retry_at = time.monotonic() + _RETRY
        from_devices = [parcel for parcel in self._waiting if parcel.frame is None and parcel.held is None]
        if from_devices and (self._inbox.hold(_gather(from_devices)) or self._overflow(from_devices)):
            self._waiting = [parcel for parcel in self._waiting if parcel.frame or parcel.held]
            self._count -= sum(parcel.count for parcel in from_devices)
            self._acknowledge(from_devices)

    def _overflow(self, parcels: Sequence[PendingWrite]) -> bool:
        """With the disk full as well, devices' readings wait in memory, but not without end."""
        if len(parcels) < _MOST_VALUES // 20:
            return False
        for parcel in parcels:
            self._intake.refuse(parcel.message, Reason.OVERFLOW, "neither store nor disk took it", parcel.count)
        return True

    def _commit(self, parcels: Sequence[PendingWrite]) -> None:
        readings = _gather(parcels)
        try:
            if readings:
                self._store.write(readings)
                self.refusals = 0
                self.notice.clear("taking readings again")
        except StoreUnavailable:
            raise
        except Exception as error:  # Whatever the store chokes on must not hold up the rest.
            # Agents send nothing while there is trouble, so no later write would end it.
            self.notice.clear("answering again")
            if len(parcels) == 1:
                self._reject(parcels[0], f"the store refused it: {error}")
            else:
                self._commit(parcels[: len(parcels) // 2])
                self._commit(parcels[len(parcels) // 2 :])
            return
        self._count_stored(parcels, readings)
        self._acknowledge(parcels)
        for hook in self._hooks if readings else ():
            try:
                hook(readings)
            except Exception as error:
                self._hook_notice.warn(repr(error))

    def _reject(self, parcel: PendingWrite, detail: str) -> None:
        """A frame stays in its agent's spool, and held readings stay in the inbox until the next start."""
        self.refusals, self.last_refusal = self.refusals + 1, detail
        self._intake.refuse(parcel.message, Reason.UNSTORABLE, detail, parcel.count)
        self._intake.keep_refused()
        if parcel.frame:
            for station in parcel.blocks:
                self._connection.publish(
                    topic_of(station, ACKS), Ack(sender=parcel.frame.sender, trouble=detail).encode()
                )
        self._acknowledge([PendingWrite(parcel.message)])

    def _acknowledge(self, parcels: Sequence[PendingWrite]) -> None:
        stored: dict[tuple[str, str], dict[int, int]] = defaultdict(dict)
        for parcel in parcels:
            if parcel.message.packet is not None:
                self._connection.acknowledge(parcel.message.connection, parcel.message.packet)
            if parcel.frame:
                for station in parcel.blocks:
                    stored[station, parcel.frame.sender][parcel.frame.number] = parcel.aside
        for (station, sender), frames in stored.items():
            ack = Ack(sender=sender, stored=tuple(frames), aside=sum(frames.values()))
            self._connection.publish(topic_of(station, ACKS), ack.encode())
        self._inbox.release([parcel.held for parcel in parcels if parcel.held])

    def _count_stored(self, parcels: Sequence[PendingWrite], readings: Mapping[str, Readings]) -> None:
        for station, by_tag in readings.items():
            self._metrics.stored.labels(station).inc(sum(map(len, by_tag.values())))
            self._newest[station] = max(self._newest.get(station, 0), *(int(s.time[-1]) for s in by_tag.values()))
            self._metrics.newest.labels(station).set(self._newest[station] / SECOND)
        for parcel in parcels:
            if parcel.frame and parcel.frame.kind is Kind.LIVE:
                for block in (block for blocks in parcel.blocks.values() for block in blocks):
                    self._metrics.lag.observe(max(time.time() - block.time[0] / SECOND, 0))


def _gather(parcels: Iterable[PendingWrite]) -> dict[str, Readings]:
    blocks: dict[str, list[Block]] = defaultdict(list)
    for parcel in parcels:
        for station, some in parcel.blocks.items():
            blocks[station] += some
    return {station: to_readings(merge(some)) for station, some in blocks.items() if some}
