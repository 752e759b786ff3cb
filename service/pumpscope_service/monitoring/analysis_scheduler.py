"""Analysing each station when it needs it: at once if a reading may raise an alarm, and otherwise in rotation."""

import math
import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress

from pumpscope.alarms.record import Watermark
from pumpscope.errors import PumpscopeError
from pumpscope.readings import HOUR, MINUTE, SECOND, Readings
from pumpscope.station import Station
from pumpscope.store import StoreUnavailable
from pumpscope.store.folder import clock

_BULK, _LONG_AGO = MINUTE, HOUR
"""A commit that spans more than the first and ends before the second is a backlog. Both are judgements."""
_LONGEST_WAIT = MINUTE
"""For how long the rotation leaves a station whose backlog is still coming. A judgement."""


class AnalysisScheduler:
    """Decides when each station is analysed.

    `on_commit` runs on the ingest's thread and `rotate` on a job's. Urgent stations have a thread of their own, so a
    station with a long backlog delays no other's alarms.

    A turn costs much the same however little is new. So a station whose readings stream in is taken every second turn,
    unless an alarm's delay is shorter than that. A backlog without live readings is analysed once it has come.
    """

    def __init__(
        self, stations: Sequence[Station], analyse: Callable[[Station], Watermark | None], every: float
    ) -> None:
        self._analyse, self._every = analyse, round(every * SECOND)
        self._last_values: dict[tuple[str, str], float] = {}
        self._due: dict[str, int] = {}
        self._newest: dict[str, int] = {}
        self._watermarks: dict[str, Watermark] = {}
        self._streaming: set[str] = set()
        """The stations with live readings that have not been analysed."""
        self._backlogs: dict[str, tuple[int, int]] = {}
        """When the first and the last part of a backlog came that has not been analysed."""
        self._urgent: dict[str, None] = {}
        self._busy: set[str] = set()
        self._failures: dict[str, str] = {}
        self._changed, self._stopping = threading.Condition(), False
        self._thread = threading.Thread(target=self._run_urgent, name="urgent analysis", daemon=True)
        self.set_stations(stations)

    def set_stations(self, stations: Sequence[Station]) -> None:
        with self._changed:
            self._stations = {station.id: station for station in stations}
            # A trip or a float alarms at once, and so may a start: one too many, one out of turn, or one too early.
            self._contacts = {station.id: station.contact_tags() for station in stations}
            self._tags = {station.id: station.measured_tags() for station in stations}
            # An edited station is analysed at its next turn.
            self._watermarks, self._backlogs = {}, {}
            for gone in self._failures.keys() - self._stations.keys():
                self._failures.pop(gone, None)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        with self._changed:
            self._stopping = True
            self._changed.notify_all()
        self._thread.join(2.0)

    def on_commit(self, committed: Mapping[str, Readings]) -> None:
        with self._changed:
            for station, readings in committed.items():
                if station not in self._stations:
                    continue
                times = [readings[tag].time for tag in self._tags[station] & readings.keys() if len(readings[tag])]
                oldest, newest = min((int(t[0]) for t in times), default=0), max((int(t[-1]) for t in times), default=0)
                if self._is_backlog(station, oldest, newest):
                    self._note_backlog(station, oldest, newest)
                    continue
                self._streaming.add(station)
                self._newest[station] = max(self._newest.get(station, 0), newest)
                switched = [self._switched(station, tag, readings) for tag in self._contacts[station] & readings.keys()]
                if any(switched) or newest >= self._due.get(station, newest + 1):
                    self._urgent[station] = None
                    self._changed.notify_all()

    def rotate(self) -> None:
        """Analyse each station in turn. One station's failure is raised only after the others have had their turn."""
        for name in self._stations:
            with self._changed:
                # The urgent go first: the two threads would only slow each other. But the rotation must not starve.
                self._changed.wait_for(lambda: not self._urgent.keys() - self._busy or self._stopping, timeout=0.1)
                if self._stopping or name in self._busy or self._can_wait(name):
                    continue
                self._take(name)
            try:
                self._run(name)
            except StoreUnavailable:
                raise
            except Exception as error:
                self._failures[name] = f"{name}: {error if isinstance(error, PumpscopeError) else repr(error)}"
        # A station that was skipped as busy has not recovered.
        if failures := list(self._failures.copy().values()):
            raise PumpscopeError("; ".join(failures))

    def _can_wait(self, station: str) -> bool:
        """Whether the station is better left until the rotation's next turn."""
        if station not in self._streaming:
            now, (first, last) = clock(), self._backlogs.get(station, (0, 0))
            return 0 <= now - last < self._every / 5 and now - first < _LONGEST_WAIT
        # One watermark excuses one turn, so a station whose readings' times stand still is not left for ever.
        watermark = self._watermarks.pop(station, None)
        if watermark is None or (delay := watermark.watchful_for or math.inf) < 2 * self._every:
            return False
        # A delay begins with the first reading after the horizon at the earliest, and must last until the next turn.
        unjudged = self._newest.get(station, 0) - watermark.horizon
        return 0 <= unjudged < 1.5 * self._every and unjudged + self._every <= delay + SECOND

    def _note_backlog(self, station: str, oldest: int, newest: int) -> None:
        if newest - oldest <= _BULK:
            # These may be the live readings of a device whose clock is slow or was set back, so they miss no turn.
            self._streaming.add(station)
            self._watermarks.pop(station, None)
            return
        self._backlogs[station] = self._backlogs.get(station, (clock(),))[0], clock()
        if newest > self._newest.get(station, 0):
            # A backlog's first frames are short, and passed for live readings.
            self._streaming.discard(station)

    def _is_backlog(self, station: str, oldest: int, newest: int) -> bool:
        """Whether a commit holds old readings, which the rotation analyses in a few large pieces.

        Such readings are older than the live ones, or come in bulk from long ago. Age alone may be a wrong clock.
        """
        # One reading that was dated ahead must not make a backlog of all that follow it.
        behind = newest < min(self._newest.get(station, 0), clock()) - self._every
        return behind or (newest - oldest > _BULK and newest < clock() - _LONG_AGO)

    def _switched(self, station: str, tag: str, readings: Readings) -> bool:
        if not (values := [value for value in readings[tag].value.tolist() if not math.isnan(value)]):
            return False
        before, self._last_values[station, tag] = self._last_values.get((station, tag)), values[-1]
        return set(values) != {before}

    def _take(self, name: str) -> None:
        self._busy.add(name)
        self._urgent.pop(name, None)
        self._streaming.discard(name)
        for known in (self._due, self._watermarks, self._backlogs):
            known.pop(name, None)

    def _run(self, name: str) -> None:
        watermark, heard = None, self._newest.get(name, 0)
        try:
            # It may have been removed while it waited.
            if station := self._stations.get(name):
                watermark = self._analyse(station)
            self._failures.pop(name, None)
        finally:
            with self._changed:
                self._busy.discard(name)
                if watermark is not None:
                    self._watermarks[name] = watermark
                    # A delay shorter than the rotation could begin and end between two of its turns.
                    short = watermark.watchful_for is not None and watermark.watchful_for <= self._every
                    dues = [watermark.due, watermark.horizon + (watermark.watchful_for or 0) if short else None]
                    if known := [max(due, watermark.horizon + 1) for due in dues if due is not None]:
                        self._due[name] = min(known)
                        # It may have come while the analysis ran.
                        if min(known) <= self._newest.get(name, 0) != heard:
                            self._urgent[name] = None
                self._changed.notify_all()

    def _run_urgent(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._urgent.keys() - self._busy or self._stopping)
                if self._stopping:
                    return
                name = next(name for name in self._urgent if name not in self._busy)
                self._take(name)
            # The rotation will meet the same failure, and it reports them.
            with suppress(Exception):
                self._run(name)
