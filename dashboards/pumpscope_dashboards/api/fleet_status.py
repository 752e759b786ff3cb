"""Every station's figures for the fleet page, which a request need not wait for."""

import atexit
import itertools
import logging
import random
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal
from weakref import WeakSet

import numpy as np

from pumpscope.log_throttling import FaultLog
from pumpscope.readings import DAY, HOUR, SECOND, WHOLE_STATION
from pumpscope.station import Station
from pumpscope.store import Store, StoreUnavailable
from pumpscope_dashboards.api.live_records import Live
from pumpscope_dashboards.api.live_snapshots import LiveSnapshots
from pumpscope_dashboards.api.records import ApiModel, Numbers, numbers
from pumpscope_dashboards.api.steps import step_means
from pumpscope_dashboards.follow_through import last_week
from pumpscope_dashboards.readiness import readiness
from pumpscope_dashboards.report.context import too_soon
from pumpscope_dashboards.report.fleet import action_of, ranking_of

log = logging.getLogger(__name__)

_FEW, _EVERY = 10, 0.5
"""Up to so many stations are looked at within the request, if that was last done so many seconds ago."""
_FOR_EACH, _LONGEST_ROUND = 0.06, 11.0
"""Seconds that a round of a larger fleet is given: for each station (a few times what it takes), and at most."""
_FIRST_WAIT = 1.0
"""Seconds that a request waits for the first round, unless the fleet is too large for that to help."""
_WATCHED_FOR, _LONGEST_PAUSE = 15.0, 600.0
"""Seconds: how long the thread waits for a request that is due, and the longest pause between two requests."""
_TOO_OLD, _DAY_EVERY = 60.0, 300.0
_ASSESS_EVERY, _RETRY_EVERY = 6 * 3600.0, 600.0
"""Seconds for which what is avoidable is kept, if it is known and if it is not."""
_WITHOUT_PAUSE, _PAUSE = 10, 4
"""After so many stations in a row, each is followed by a pause so many times as long, to leave time for live work."""
_SHOWN = ("flow_m3s", "power_kw", "level_m", "loss_kw", "loss_per_hour")
_DAY_COLUMNS = {"power_kw": {"power", "energy"}, "flow_m3s": {"flow", "volume"}, "level_m": {"level"}}

_exiting, _threads = threading.Event(), WeakSet[threading.Thread]()


def _in_background(name: str, work: Callable[[], None]) -> None:
    _threads.add(thread := threading.Thread(target=work, name=name, daemon=True))
    thread.start()


@atexit.register
def _end_threads() -> None:
    """A thread that the interpreter's exit finds in compiled code can abort the process."""
    _exiting.set()
    for thread in list(_threads):
        thread.join(1)


class DayTrend(ApiModel):
    """Half-hourly means of one measured value, over the 24 hours up to the station's newest reading."""

    key: str
    means: Numbers


@dataclass(frozen=True)
class StationStatus:
    made: float
    live: Live | None
    """None if it could not be worked out."""
    day: DayTrend | None = None
    day_made: float = -np.inf


class Avoidable(ApiModel):
    """What the best measures together would save in a year, at the duty of the last week of readings."""

    state: Literal["pending", "too_short", "unknown", "known"]
    """`too_short` has under a day of readings, in all or since the station changed.

    With `unknown`, the signals and the station file cannot tell."""
    kwh_a_year: float | None = None
    cost_a_year: float | None = None
    estimated: bool = False
    best_action: str | None = None
    """A measure, or the check to make before it."""
    needs: str | None = None
    """With `unknown`: the addition to the station file that would tell most."""


@dataclass(frozen=True)
class _Assessed:
    station: Station
    until: int
    """The time of the newest reading then."""
    made: float
    avoidable: Avoidable


class FleetSavings:
    """What is avoidable at each station. That takes seconds, so a thread works it out in turn while it is asked for."""

    def __init__(self, store: Store) -> None:
        self._store, self._lock = store, threading.Lock()
        self._found: dict[str, _Assessed] = {}
        self._due: dict[str, tuple[Station, int]] = {}

    def of(self, station: Station, newest: int | None) -> Avoidable:
        """As last worked out. `newest` is the time of the station's newest reading."""
        if newest is None:
            return Avoidable(state="too_short")
        with self._lock:
            last = self._found.get(station.id)
            last = last if last and last.station is station else None
            lasts = _ASSESS_EVERY if last and last.avoidable.state == "known" else _RETRY_EVERY
            if last is None or time.monotonic() - last.made > lasts or abs(newest - last.until) > lasts * SECOND:
                idle = not self._due
                self._due.setdefault(station.id, (station, newest))
                if idle:
                    _in_background("fleet savings", self._work)
            return last.avoidable if last else Avoidable(state="pending")

    def _work(self) -> None:
        for done in itertools.count(1):
            with self._lock:
                station, newest = next(iter(self._due.values()))
            began = time.monotonic()
            try:
                avoidable = self._assess(station, newest)
            except Exception as error:
                log.warning("console: %s: what is avoidable cannot be worked out: %r", station.id, error)
                avoidable = Avoidable(state="unknown")
            with self._lock:
                self._found[station.id] = _Assessed(station, newest, time.monotonic(), avoidable)
                del self._due[station.id]
                if not self._due:
                    return
            if _exiting.wait(_PAUSE * (time.monotonic() - began) if done >= _WITHOUT_PAUSE else 0):
                return

    def _assess(self, station: Station, newest: int) -> Avoidable:
        if (summary := last_week(self._store, station, newest)) is None or too_soon(summary):
            return Avoidable(state="too_short")
        ranking, addition = ranking_of(summary), readiness(station, summary).best_addition
        known = ranking.avoidable_kwh_a_year is not None
        return Avoidable(
            state="known" if known else "unknown",
            kwh_a_year=ranking.avoidable_kwh_a_year,
            cost_a_year=ranking.avoidable_cost_a_year,
            estimated="avoidable" in ranking.estimated,
            best_action=action_of(ranking) or None,
            needs=addition.needs if addition and not known else None,
        )


class FleetStatus:
    """The status of every station. A thread goes round a large fleet for as long as it is asked for."""

    def __init__(self, stations: Sequence[Station], store: Store, snapshots: LiveSnapshots) -> None:
        self._stations, self._store, self._snapshots = stations, store, snapshots
        self.savings = FleetSavings(store)
        self._lock, self._asked, self._done = threading.Lock(), -np.inf, -np.inf
        self._next_request = -np.inf
        self._found: dict[str, StationStatus] = {}
        self._round: threading.Event | None = None
        """While the thread runs. It is set once every station has been looked at."""
        self._store_failure: StoreUnavailable | None = None
        self._notices = {station.id: FaultLog(log, f"console: {station.id}") for station in stations}

    def now(self) -> Mapping[str, StationStatus]:
        """A station that has yet to take its turn is left out, as is one whose turn is long overdue."""
        with self._lock:
            before, self._asked = self._asked, time.monotonic()
            # A program that asks once a minute would otherwise find every station pending, every time.
            pause = self._asked - before
            self._next_request = self._asked + (pause if pause <= _LONGEST_PAUSE else 0)
            if len(self._stations) <= _FEW:
                if self._asked - self._done >= _EVERY:
                    self._found = {station.id: self._look(station) for station in self._stations}
                    self._done = time.monotonic()
                return self._found
            if (first_round := self._round) is None:
                first_round = self._round = threading.Event()
                _in_background("fleet status", partial(self._go_round, first_round))
        if len(self._stations) * _FOR_EACH / 4 < _FIRST_WAIT:
            first_round.wait(_FIRST_WAIT)
        if failure := self._store_failure:
            raise StoreUnavailable(str(failure))
        return {key: one for key, one in self._found.copy().items() if self._asked - one.made < _TOO_OLD}

    def _go_round(self, first_round: threading.Event) -> None:
        period = min(len(self._stations) * _FOR_EACH, _LONGEST_ROUND)
        for station in itertools.cycle(self._stations):
            if before := self._found.get(station.id):
                first_round.set()
                _exiting.wait(before.made + period - time.monotonic())
            with self._lock:
                if time.monotonic() - self._next_request > _WATCHED_FOR or _exiting.is_set():
                    self._found, self._round, self._store_failure = {}, None, None
                    return
            try:
                self._found[station.id], self._store_failure = self._look(station), None
            except StoreUnavailable as error:
                self._found, self._store_failure = {}, error
                first_round.set()
                _exiting.wait(_EVERY)

    def _look(self, station: Station) -> StationStatus:
        now, before = time.monotonic(), self._found.get(station.id)
        try:
            live = self._snapshots.of_pumping(station, _SHOWN)
            if before and before.day and now - before.day_made < _DAY_EVERY:
                return StationStatus(now, live, before.day, before.day_made)
            # Otherwise all the trends would fall due in one round, and make it late.
            made = now if before and before.day else now - random.uniform(0, _DAY_EVERY)
            return StationStatus(now, live, self._day(station, live.time) if live.time else None, made)
        except StoreUnavailable:
            raise
        except Exception as error:
            # One station's trouble must not blank the page for all.
            self._notices[station.id].warn(f"its live values cannot be worked out: {error!r}")
            return StationStatus(now, None)

    def _day(self, station: Station, end: int) -> DayTrend | None:
        results = self._store.read_results(station.id, end - DAY - HOUR, end + 1, {*_DAY_COLUMNS, "spell_hours"})
        if (whole := results.get(WHOLE_STATION)) is None:
            return None
        edges = np.arange(end - DAY, end + 1, HOUR // 2)
        roles = {channel.role for channel in station.channels()}
        for key, measured_by in _DAY_COLUMNS.items():
            if key in whole.columns and roles & measured_by:
                return DayTrend(
                    key=key, means=numbers(step_means(whole.time, whole["spell_hours"] * HOUR, whole[key], edges))
                )
        return None
