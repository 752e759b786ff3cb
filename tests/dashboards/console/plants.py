"""Stations whose figures can be worked out by hand, and the console over them."""

import asyncio
from contextlib import contextmanager
from datetime import UTC, datetime

import httpx

from pumpscope.alarms import Alarm, AlarmHistory
from pumpscope.alarms.recording import Recorder
from pumpscope.readings import SECOND
from pumpscope.store import open_store
from pumpscope_dashboards.access.guard import Guard
from pumpscope_dashboards.api.site import ConsoleSite
from pumpscope_dashboards.console import create_console
from pumpscope_service.server.console_backend import ServiceBackend
from pumpscope_service.stored.recompute import catch_up
from tests.support.programs import wait_until
from tests.support.stations import START, model, signals, station

WEIGHT = 9806.65
POWER = WEIGHT * 0.1 * 50 / 0.8 / 1000
"""In kW, at the pump's best point: 0.1 m³/s at 50 m and 80 %."""
THROTTLING = WEIGHT * 0.1 * 10 / 0.8 / 1000
"""In kW, with 10 m lost in the valve."""
DUTY = {"flow": 360.0, "head": 50.0, "power": POWER, "valve_loss": 10.0, "level": 2.0}


def throttled(id="north", pump="P1", price=0.2, more=None, **tables):
    """One fully metered pump, 2 m under the water and 40 m under the outlet."""
    own = signals(flow="m3/h", head="m", power="kW", valve_loss="m") | (more or {})
    usual = {
        "tariff": {"currency": "EUR", "price": price},
        "outlet": {"level": "42 m"},
        "signals": signals(level="m"),
        "models": {"m": model()},
        "pumps": {pump: {"model": "m", "elevation": "0 m", "signals": own}},
    }
    return station(id=id, **usual | tables)


def iso(time):
    return datetime.fromtimestamp(time / SECOND, UTC).isoformat()


def csv_of(readings):
    times = next(iter(readings.values())).time.tolist()
    rows = [[iso(time), *(str(series.value[row]) for series in readings.values())] for row, time in enumerate(times)]
    return "\n".join(",".join(row) for row in [["time", *readings], *rows]).encode()


def raise_alarm(history, station="north", id="a1", priority="high", **more):
    words = {
        "kind": "data_gap",
        "title": "Something is amiss",
        "message": "It is.",
        "cause": "Wear.",
        "action": "Look.",
    }
    alarm = Alarm(id=id, station=station, priority=priority, onset=START, start=START, **words | more)
    # Under a source of its own, so that the service does not withdraw it.
    Recorder(history).record(station, "test", [alarm])


class Console(httpx.Client):
    """The API in this process, on a clock that the test sets with `now`."""

    def __init__(self, stations, store, history, guard):
        self.now = START
        self._parts = stations, store, history, ServiceBackend(store), guard.users, lambda: self.now
        self.site = ConsoleSite(*self._parts)
        self._app = create_console(self.site)

        async def guarded(scope, receive, send):
            await guard.serve(self._app, scope, receive, send)

        async def exchange(request):
            answer = await httpx.ASGITransport(guarded).handle_async_request(request)
            body = b"".join([piece async for piece in answer.stream])
            return httpx.Response(answer.status_code, headers=answer.headers, content=body)

        transport = httpx.MockTransport(lambda request: asyncio.run(exchange(request)))
        super().__init__(transport=transport, base_url="http://127.0.0.1:8080/api/v1", trust_env=False)

    def store(self, readings, station="north"):
        """Store and analyse readings, and set the clock to just after the last."""
        self.site.store.write({station: readings})
        catch_up(self.site.store, self.site.stations[station])
        self.wait_until(max(int(series.time[-1]) for series in readings.values()) + SECOND)

    def wait_until(self, time):
        """Answers that were kept for sharing are forgotten."""
        self.now, self.site = time, ConsoleSite(*self._parts)
        self._app.state.site = self.site

    def json(self, path, **query):
        answer = self.get(path, params=query)
        assert answer.status_code == 200, answer.text
        return answer.json()

    def upload(self, *files, station="north"):
        """Each file is a name and its content."""
        return self.post(f"stations/{station}/imports", files=[("file", file) for file in files])

    def finished(self, answer):
        assert answer.status_code == 202, answer.text
        task = f"tasks/{answer.json()['id']}"
        wait_until(lambda: self.json(task)["outcome"], "the task")
        return self.json(task)


@contextmanager
def console_over(data, stations, guard=None):
    with open_store(data) as store, AlarmHistory(data) as history:
        yield Console(stations, store, history, guard or Guard())
