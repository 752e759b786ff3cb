"""One page with each station's latest operating points."""

from collections.abc import Sequence

from fastapi import FastAPI
from fastapi.responses import HTMLResponse
from jinja2 import Environment, PackageLoader

from pumpscope.display import Display, local_time, percent, with_unit
from pumpscope.readings import HOUR, WHOLE_STATION
from pumpscope.station import Station
from pumpscope.store import Store


def create_console(stations: Sequence[Station], store: Store) -> FastAPI:
    app = FastAPI(title="Pumpscope", docs_url=None, redoc_url=None)
    page = Environment(loader=PackageLoader(__package__), autoescape=True).get_template("live.html")

    def latest(station: Station) -> dict[str, object]:
        span, display = store.results_span(station.id), Display.of(station)
        if span is None:
            return {"title": station.title, "until": None, "rows": []}
        results = store.read_results(station.id, span[1], span[1] + 1)
        rows = [
            [
                station.pumps[name].name or name,
                "running" if table["run_hours"][-1] > 0 else "stopped" if table["hours"][-1] > 0 else "unknown",
                display.show("flow", table["flow_m3s"][-1]),
                display.show("head", table["head_m"][-1]),
                percent(table["efficiency"][-1]),
                with_unit(table["throttling_kw"][-1], "kW"),
            ]
            for name, table in results.items()
            if name in station.pumps
        ]
        until = local_time(span[1] + results[WHOLE_STATION]["spell_hours"][-1] * HOUR, station.tzinfo)
        return {"title": station.title, "until": f"{until:%Y-%m-%d %H:%M:%S}", "rows": rows}

    @app.get("/", response_class=HTMLResponse, include_in_schema=False)
    def live() -> str:
        return page.render(stations=[latest(station) for station in stations])

    return app
