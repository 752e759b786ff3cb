"""The console's answers on SQLite: a year of one station. `live --fleet` times the fleet page.

python -m benchmarks.console [DAYS]
"""

import statistics
import sys
import time
from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory

import httpx

from pumpscope.examples import load_example
from pumpscope.readings import DAY, HOUR, SECOND, Series
from pumpscope.store import open_store
from pumpscope_edge.simulator.plant import Simulation
from pumpscope_edge.simulator.scenarios import SCENARIOS
from pumpscope_service.runtime.settings import Settings
from pumpscope_service.server.service import Service
from pumpscope_service.stored.recompute import catch_up

RESULTS = ("flow_m3s", "inflow_m3s", "power_kw", "throttling_kw", "kwh_per_m3", "loss_per_hour")


def median_ms(work, pause=0.0):
    seconds = []
    for _ in range(9):
        time.sleep(pause)
        began = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - began)
    return f"{statistics.median(seconds) * 1000:7.0f} ms"


def fill(data, stations, days, now):
    """The first station gets the same simulated day again and again, and the other its last hour at 1 Hz."""
    first = stations[0]
    day = Simulation(first, SCENARIOS[first.id](now), now - DAY).run(now, 300.0)
    hour = Simulation(first, SCENARIOS[first.id](now), now - HOUR).run(now, 1.0)
    with open_store(data) as store:
        back = range(days - 1, -1, -1)
        store.write(
            {
                first.id: {
                    tag: Series.join(Series(one.time - n * DAY, one.value) for n in back) for tag, one in day.items()
                }
            }
        )
        for station in stations:
            if station is not first:
                store.write({station.id: hour})
            catch_up(store, station)
        store.maintain()


def main(days=365):
    first, now = load_example("riverside"), round(time.time()) * SECOND
    stations = [first, first.model_copy(update={"id": "copy"})]
    period = {"start": datetime.fromtimestamp((now - days * DAY) / SECOND, UTC).isoformat(), "points": 1500}
    page = [
        "signals.level",
        *(f"results.{key}" for key in RESULTS),
        *(f"pumps.{pump}.signals.running" for pump in first.pumps),
    ]
    # A monthly report that is under way outlasts the service, and may still write there.
    with TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        fill(Path(folder), stations, days, now)
        with (
            Service(Settings(stations, Path(folder))) as service,
            httpx.Client(base_url=f"{service.url}/api/v1", trust_env=False, timeout=60) as client,
        ):

            def ask(path, **query):
                return lambda: client.get(path, params=query).raise_for_status()

            one = f"stations/{first.id}"
            print(
                median_ms(lambda: service.store.read_results(first.id, 0, now)),
                f"baseline: reading all results of {days} days",
            )
            print(median_ms(ask(f"{one}/trends", series="signals.level", **period)), "a signal's trend")
            print(median_ms(ask(f"{one}/trends", series="results.power_kw", **period)), "a result's trend")
            print(median_ms(ask(f"{one}/trends", series=page, **period)), f"the station page's {len(page)} trends")
            print(median_ms(ask(f"{one}/ledger", **period)), "the ledger")
            print(median_ms(ask(f"stations/{stations[-1].id}/live"), 0.6), "a station's live values")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
