"""Following each agent's link from its reports, its last will and its silence."""

import logging
import threading
import time
from collections.abc import Iterable
from dataclasses import replace

from pumpscope.errors import PumpscopeError
from pumpscope.link import RECORD_KIND, Link
from pumpscope.readings import SECOND
from pumpscope.store import Store
from pumpscope.wire.messages import HEARTBEAT, Status

log = logging.getLogger(__name__)

SILENCE = 6 * HEARTBEAT / SECOND
"""Seconds without a report after which an agent is offline. A broker that dies takes the wills with it."""

_CAUSES = {
    "lost": "its connection was lost",
    "stopped": "its agent was stopped",
    "silent": "its agent has fallen silent",
}


class Links:
    """Reports come from the network thread, which must not wait for a disk; `save` runs on another."""

    def __init__(self, stations: Iterable[str], store: Store) -> None:
        self._store, self._lock = store, threading.Lock()
        found = {station: Link.from_record(store.get_record(station, RECORD_KIND)) for station in stations}
        self._links = {station: link for station, link in found.items() if link}
        self._saved = dict(self._links)
        self._heard = dict.fromkeys(self._links, time.monotonic())
        self._speakers: dict[str, tuple[str, int]] = {}

    def now(self) -> dict[str, Link]:
        with self._lock:
            return dict(self._links)

    def hear(self, station: str, status: Status, now: int) -> None:
        speaker = (status.sender, status.connection)
        with self._lock:
            old = self._links.get(station)
            if status.state == "online":
                self._speakers[station], self._heard[station] = speaker, time.monotonic()
                since = old.since if old and old.online else now
                new = Link(True, since, now, None, status.spooled, status.hours_left, status.dropped, status.clock)
            elif old and status.state != "replaying" and self._speakers.get(station, speaker) == speaker:
                new = replace(old, online=False, since=now if old.online else old.since, cause=status.state)
                if status.state == "stopped":
                    new = replace(new, heard=now, spooled=status.spooled, dropped=status.dropped)
            else:
                return
            self._change(station, new)

    def save(self, monotonic: float) -> None:
        """Mark the silent as offline, and store what has changed."""
        with self._lock:
            for station, link in self._links.items():
                if link.online and monotonic - self._heard[station] > SILENCE:
                    self._change(station, replace(link, online=False, since=link.heard, cause="silent"))
            changed = {station: link for station, link in self._links.items() if link is not self._saved.get(station)}
        for station, link in changed.items():
            try:
                self._store.put_record(station, RECORD_KIND, 0, link.to_text())
            except PumpscopeError:
                return  # The writing of readings reports a store's troubles. This is tried again.
            self._saved[station] = link

    def _change(self, station: str, new: Link) -> None:
        old = self._links.get(station) or Link(False, 0, 0)
        self._links[station] = new
        if new.online and not old.online:
            log.info("%s: online", station)
        elif old.online and not new.online:
            level = logging.INFO if new.cause == "stopped" else logging.WARNING
            log.log(level, "%s: offline: %s", station, _CAUSES[str(new.cause)])
        if new.clock and not old.clock:
            log.warning("%s: its agent reports: %s", station, " ".join(new.clock.split()))
        if new.dropped > old.dropped and not (old.online and old.dropped):
            log.warning("%s: its agent's spool has dropped %d readings in all", station, new.dropped)
