"""The service's metrics, as points of the measurement `health`."""

import time
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping

from prometheus_client import CollectorRegistry

from pumpscope.readings import SECOND, WHOLE_STATION
from pumpscope.store import Store
from pumpscope.store.base import MeasurementPoint

_SERVICE = WHOLE_STATION
_COUNTS = {
    "readings_stored_total": "readings_stored",
    "readings_refused_total": "readings_refused",
    "payloads_refused_total": "payloads_refused",
    "job_failures_total": "job_failures",
    "lag_seconds_sum": "lag_sum_s",
    "lag_seconds_count": "lag_count",
}
_REPORTED = {
    "agent_clock_trouble": "clock_trouble",
    "spool_readings": "spool_readings",
    "spool_hours_left": "spool_hours_left",
    "spool_dropped_total": "spool_dropped",
}


class Heartbeat:
    """A count is of what happened since the last beat that was written, so sums hold across outages and restarts."""

    def __init__(
        self,
        store: Store,
        process: str,
        stations: Collection[str],
        registry: CollectorRegistry,
        troubles: Callable[[], Mapping[str, str | None]],
    ) -> None:
        self._store, self._process, self._stations = store, process, stations
        self._registry, self._troubles = registry, troubles
        self._written: dict[tuple[str, str], float] = {}

    def beat(self) -> None:
        now, metrics = round(time.time() * SECOND), self._metrics()
        fields: dict[str, dict[str, float]] = defaultdict(dict)
        fields[_SERVICE] = {"alive": 1.0}
        if (broker := self._troubles().get("broker", "starting")) != "starting":
            fields[_SERVICE]["broker_connected"] = float(broker is None)
        for (station, name), value in metrics.items():
            if name in _COUNTS:
                fields[station][_COUNTS[name]] = value - self._written.get((station, name), 0.0)
            elif name == "agent_online":
                fields[station]["online"] = value
            elif name == "newest_reading_timestamp_seconds":
                fields[station]["newest_reading_ms"] = round(value * SECOND)
            # An agent that is offline goes on spooling, so its last report no longer holds.
            elif name in _REPORTED and metrics.get((station, "agent_online")):
                fields[station][_REPORTED[name]] = value
        points = [
            MeasurementPoint(station, now, {"process": self._process}, own)
            for station, own in fields.items()
            if station == _SERVICE or station in self._stations
        ]
        self._store.publish("health", points)
        self._written = metrics

    def _metrics(self) -> dict[tuple[str, str], float]:
        """By station and name, summed over any other label."""
        found: dict[tuple[str, str], float] = defaultdict(float)
        for family in self._registry.collect():
            for sample in family.samples:
                found[sample.labels.get("station", _SERVICE), sample.name.removeprefix("pumpscope_")] += sample.value
        return dict(found)
