"""`/healthz` and `/metrics`, and how long a fault has lasted."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Generic, TypeVar

from fastapi import FastAPI, Response
from fastapi.responses import JSONResponse
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from pumpscope.agent_status import AgentStatus

HealthCheck = Callable[[], Mapping[str, str | None]]
"""What is wrong with each part that readings pass through, or None."""

_LINK_METRICS: tuple[tuple[str, str, Callable[[AgentStatus], float | None]], ...] = (
    ("agent_online", "Whether the station's agent is connected.", lambda link: link.online),
    ("agent_clock_trouble", "Whether the agent's clock is unset, wrong or has jumped.", lambda link: bool(link.clock)),
    ("spool_readings", "Readings that wait in the agent's spool.", lambda link: link.spooled),
    ("spool_hours_left", "How long the spool could go on filling with no link.", lambda link: link.hours_left),
    ("spool_dropped_total", "Readings that the spool has ever dropped.", lambda link: link.dropped),
)


_Key = TypeVar("_Key")


class Delays(Generic[_Key]):
    """When each fault began and was last seen, for the delays of alarms that go by the clock."""

    def __init__(self) -> None:
        self._since: dict[_Key, int] = {}
        self._last: dict[_Key, int] = {}
        self._began: int | None = None
        self._now = 0

    def update(self, present: Iterable[_Key], now: int) -> None:
        self._began, self._now = self._began or now, now
        self._since = {key: min(self._since.get(key, now), now) for key in present}
        self._last |= dict.fromkeys(self._since, now)

    def since(self, key: _Key) -> int:
        return self._since[key]

    def absent_for(self, key: _Key, length: int) -> bool:
        """A fault from before the first update counts as last seen then."""
        return key not in self._since and abs(self._now - self._last.get(key, self._began or 0)) >= length


def health_app(
    troubles: HealthCheck,
    registry: CollectorRegistry,
    faults: HealthCheck = dict,
    warnings: Callable[[], list[str]] = list,
) -> FastAPI:
    """The app for /healthz and /metrics.

    `troubles` are outages that the service waits out, and `faults` need a person. Either gives 503. `warnings` are only
    shown.
    """
    app = FastAPI(openapi_url=None)

    @app.api_route("/healthz", methods=["GET", "HEAD"])
    async def healthz() -> Response:
        parts, failing = troubles(), faults()
        status = "failing" if any(failing.values()) else "waiting" if any(parts.values()) else "ok"
        body: dict[str, object] = {
            "status": status,
            **{part: why or "ok" for part, why in {**parts, **failing}.items()},
        }
        if found := warnings():
            body["warnings"] = found
        return JSONResponse(body, 200 if status == "ok" else 503)

    @app.get("/metrics")
    def metrics() -> Response:
        return Response(generate_latest(registry), media_type=CONTENT_TYPE_LATEST)

    return app


class LinkCollector(Collector):
    def __init__(self, links: Callable[[], Mapping[str, AgentStatus]]) -> None:
        self._links = links

    def collect(self) -> Iterator[Metric]:
        links = self._links()
        for name, meaning, read in _LINK_METRICS:
            kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
            family = kind(f"pumpscope_{name}", meaning, labels=["station"])
            for station, link in links.items():
                if (value := read(link)) is not None:
                    family.add_metric([station], float(value))
            yield family
