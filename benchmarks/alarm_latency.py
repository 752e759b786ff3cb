"""How soon a notification leaves after the reading that completes its delay, with many stations live.

    python -m benchmarks.alarm_latency [--stations 100] [--seconds 180]

Each station has 17 signals read once a second by a real agent, and an hour of history. Its level passes a limit with
a delay of 30 s at a time of its own. The time is taken from the poll that completes the delay to the webhook's
receipt, through the spool, Mosquitto, `pumpscope serve` and Apprise.

The baseline is the least that could be done: a plain subscriber that stores and analyses nothing, holds one value
against the limit, and posts to the same webhook.
"""

import argparse
import json
import os
import time
from contextlib import ExitStack
from http.client import HTTPConnection
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from pumpscope.alarms import AlarmHistory
from pumpscope.examples import example_text, load_example
from pumpscope.readings import HOUR, SECOND, Series
from pumpscope.store import open_store
from pumpscope.wire.connection import Broker
from pumpscope_edge.agent import Agent
from pumpscope_edge.polling import Sample
from pumpscope_edge.simulator.plant import Simulation
from pumpscope_edge.simulator.scenarios import SCENARIOS
from tests.support.live import device, metric, now, serving
from tests.support.mosquitto import Mosquitto
from tests.support.programs import free_port, wait_until
from tests.support.recipients import webhook

DELAY, LIMIT = 30, 5
WATCHED = f'other_probe = {{ tag = "X", alarms = [{{ above = {LIMIT}, delay = "{DELAY} s", title = "Timed" }}] }}'


class Plant:
    """A source that plays a simulation's readings, with the signal X past its limit from `fault_at`."""

    interval = 1.0

    def __init__(self, name, values, baseline):
        self.name, self._values, self._baseline, self._row = name, values, baseline, HOUR // SECOND
        self.fault_at = float("inf")

    def poll(self):
        self._row += 1
        value = 2.0 * LIMIT * (time.time() >= self.fault_at)
        self._baseline.publish(f"baseline/{self.name}", json.dumps([time.time(), value]), 1)
        return [Sample("X", value), *(Sample(tag, values[self._row]) for tag, values in self._values.items())]

    def close(self):
        pass


def plain_alarms(port):
    since, told = {}, set()

    def on_message(_client, _data, message):
        at, value = json.loads(message.payload)
        if value > LIMIT and message.topic not in told and at - since.setdefault(message.topic, at) >= DELAY:
            told.add(message.topic)
            connection = HTTPConnection("127.0.0.1", port)
            connection.request("POST", "/", json.dumps({"title": "baseline", "read": at}))
            connection.getresponse()
            connection.close()

    return on_message


def prepare(folder, names, seconds):
    """Write the station files and their history, and give the readings to go on with."""
    start = now() - HOUR
    simulation = Simulation(load_example("riverside"), SCENARIOS["riverside"](start), start)
    readings = simulation.run(start + HOUR + (seconds + 900) * SECOND, 1)
    history = {tag: series.between(start, start + HOUR) for tag, series in readings.items()}
    history["X"] = Series(history["LT01"].time, history["LT01"].value * 0)
    with open_store(folder / "data") as store:
        for name in names:
            text = example_text("riverside").replace('"riverside"', f'"{name}"')
            (folder / f"{name}.toml").write_text(text.replace("[signals]", f"[signals]\n{WATCHED}"), encoding="utf-8")
            store.write({name: history})
    return {tag: series.value.tolist() for tag, series in readings.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--stations", type=int, default=100)
    parser.add_argument("--seconds", type=int, default=180, help="over which the faults are spread")
    options = parser.parse_args()
    names = [f"s{number:03}" for number in range(options.stations)]
    with ExitStack() as parts:
        folder = Path(parts.enter_context(TemporaryDirectory()))
        values = prepare(folder, names, options.seconds)
        hook, mosquitto = parts.enter_context(webhook()), parts.enter_context(Mosquitto(folder / "broker"))
        broker, port = Broker("127.0.0.1", mosquitto.port), free_port()
        routes = f'[[routes]]\nname = "hook"\nurl = "{hook.url}"\nkinds = ["signal_limit"]'
        arguments = [*(folder / f"{name}.toml" for name in names), "--data", folder / "data", "--broker", mosquitto.url]
        parts.enter_context(serving(folder / "log", port, *arguments, env=os.environ | {"PUMPSCOPE_NOTIFY": routes}))
        wait_until(lambda: metric(port, "pumpscope_job_seconds_count", name="analysis"), "the history's analysis", 600)
        baseline = parts.enter_context(device(broker, "baseline/#"))
        baseline.on_message = plain_alarms(hook.server_port)
        plants = [Plant(name, values, baseline) for name in names]
        for plant in plants:
            parts.enter_context(Agent(plant.name, broker, folder / plant.name, [plant]))

        began, cpu = time.time(), metric(port, "process_cpu_seconds_total")
        for plant, offset in zip(plants, np.random.default_rng(0).uniform(0, options.seconds, len(names)), strict=True):
            plant.fault_at = began + 10 + offset
        wait_until(lambda: len(hook.heard) >= 2 * len(names), "every notification", options.seconds + 300)
        cores = (metric(port, "process_cpu_seconds_total") - cpu) / (time.time() - began)
        with AlarmHistory(folder / "data") as history:
            raised = {alarm.id: alarm.start / SECOND for alarm in history.search(kinds=["signal_limit"])}
        lags = {
            "plain subscriber": [one["at"] - one["read"] for one in hook.heard if "read" in one],
            "pumpscope": [one["at"] - raised[one["message"].split()[-1]] for one in hook.heard if "read" not in one],
        }
    print(f"{len(names)} stations; the service used {cores:.2f} cores. Target: 2 s at the 95th percentile.")
    for name, some in lags.items():
        median, high, most = np.percentile(some, [50, 95, 100])
        print(f"{name:17} {len(some):4} alarms   median {median:6.3f} s   95 % {high:6.3f} s   most {most:6.3f} s")


if __name__ == "__main__":
    main()
