"""Every station's figures for the fleet page, at a cost that does not grow with the fleet."""

import logging
import threading
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pumpscope.log_throttling import FaultLog
from pumpscope.readings import DAY, HOUR, WHOLE_STATION
from pumpscope.station import Station
from pumpscope.store import Store, StoreUnavailable
from pumpscope_dashboards.api.live_records import Live
from pumpscope_dashboards.api.live_snapshots import LiveSnapshots
from pumpscope_dashboards.api.records import ApiModel, Numbers, numbers
from pumpscope_dashboards.api.steps import step_means

log = logging.getLogger(__name__)

_EVERY, _BUDGET, _FIRST_BUDGET = 0.5, 0.1, 1.0
"""Seconds: how often stations are looked at, for how long, and for how long where some have no recent figures."""
_TOO_OLD, _DAY_EVERY = 120.0, 60.0
_DAY_COLUMNS = {"power_kw": {"power", "energy"}, "flow_m3s": {"flow", "volume"}, "level_m": {"level"}}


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


class FleetStatus:
    """The status of every station. They are refreshed in turn, so in a large fleet each is some seconds old."""

    def __init__(self, stations: Sequence[Station], store: Store, snapshots: LiveSnapshots) -> None:
        self._stations, self._store, self._snapshots = stations, store, snapshots
        self._lock, self._done = threading.Lock(), -np.inf
        self._found: dict[str, StationStatus] = {}
        self._notices = {station.id: FaultLog(log, f"console: {station.id}") for station in stations}

    def now(self) -> Mapping[str, StationStatus]:
        with self._lock:
            began = time.monotonic()
            if began - self._done >= _EVERY:
                self._found = {key: one for key, one in self._found.items() if began - one.made < _TOO_OLD}
                budget = _BUDGET if len(self._found) == len(self._stations) else _FIRST_BUDGET
                for station in sorted(self._stations, key=self._made):
                    self._found[station.id] = self._look(station)
                    if time.monotonic() - began > budget:
                        break
                self._done = time.monotonic()
            return dict(self._found)

    def _made(self, station: Station) -> float:
        return self._found[station.id].made if station.id in self._found else -np.inf

    def _look(self, station: Station) -> StationStatus:
        now, before = time.monotonic(), self._found.get(station.id)
        try:
            live = self._snapshots.now(station)
            if before and before.day and now - before.day_made < _DAY_EVERY:
                return StationStatus(now, live, before.day, before.day_made)
            return StationStatus(now, live, self._day(station, live.time) if live.time else None, now)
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
