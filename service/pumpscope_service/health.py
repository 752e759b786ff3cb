"""`/healthz` and `/metrics`."""

from collections.abc import Callable, Iterator, Mapping

from fastapi import FastAPI, Response
from fastapi.responses import JSONResponse
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from pumpscope.link import Link

Troubles = Callable[[], Mapping[str, str | None]]
"""What is wrong with each part that readings pass through, or None."""

_LINK_METRICS: tuple[tuple[str, str, Callable[[Link], float | None]], ...] = (
    ("agent_online", "Whether the station's agent is connected.", lambda link: link.online),
    ("agent_clock_trouble", "Whether the agent's clock is unset, wrong or has jumped.", lambda link: bool(link.clock)),
    ("spool_readings", "Readings that wait in the agent's spool.", lambda link: link.spooled),
    ("spool_hours_left", "How long the spool could go on filling with no link.", lambda link: link.hours_left),
    ("spool_dropped_total", "Readings that the spool has ever dropped.", lambda link: link.dropped),
)


def health_app(troubles: Troubles, registry: CollectorRegistry) -> FastAPI:
    app = FastAPI(openapi_url=None)

    @app.api_route("/healthz", methods=["GET", "HEAD"])
    async def healthz() -> Response:
        parts = troubles()
        well = not any(parts.values())
        body = {"status": "ok" if well else "waiting", **{part: trouble or "ok" for part, trouble in parts.items()}}
        return JSONResponse(body, 200 if well else 503)

    @app.get("/metrics")
    def metrics() -> Response:
        return Response(generate_latest(registry), media_type=CONTENT_TYPE_LATEST)

    return app


class LinkCollector(Collector):
    def __init__(self, links: Callable[[], Mapping[str, Link]]) -> None:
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
