"""How fast a backlog goes from an agent's spool into the durable store, through Mosquitto and `pumpscope serve`.

    python -m benchmarks.backlog [--hours 168]

The spool holds what an agent leaves after an outage: one batch for each poll of 30 signals, once a second. The time
runs from the agent's start until the service has acknowledged the last batch. The service analyses a backlog once
it has come, or after a minute, and that is not in the time.

The baseline is a plain paho bridge in a process of its own. It takes one value a message at QoS 1 from the same
broker, and writes them to the same InfluxDB 5,000 at a time. Its rate is the mean of a run just before the backlog
and one just after, since a shared machine's speed drifts.
"""

import argparse
import json
import multiprocessing
import time
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.request import ProxyHandler, build_opener

import numpy as np

from benchmarks.plant import SIGNALS, simulated, write_station
from pumpscope.readings import HOUR, SECOND
from pumpscope.store import open_store
from pumpscope.wire.frames import Block, pack
from pumpscope_edge.agent import Agent
from pumpscope_edge.clock import Stamp
from pumpscope_edge.spool import Spool
from tests.support.influx import Influx
from tests.support.live import EVER, device, metric, now, serving
from tests.support.mosquitto import Mosquitto
from tests.support.programs import free_port, wait_until

STATION, BATCH, BRIDGED = "backlog", 5_000, 60_000
# Mosquitto drops what a subscriber falls behind by, beyond 1,000 messages.
AHEAD = 900


def bridge(broker, url, taken, written):
    lines = []

    def on_message(_client, _data, message):
        at, value = json.loads(message.payload)
        lines.append(f"readings,tag={message.topic.rpartition('/')[2]} value={value} {at}")
        taken.value += 1
        if len(lines) == BATCH:
            build_opener(ProxyHandler({})).open(f"{url}/write?db=bridge&precision=ms", "\n".join(lines).encode())
            written.value += len(lines)
            lines.clear()

    with device(broker, "bridge/#") as client:
        client.on_message, taken.value = on_message, 0
        wait_until(lambda: written.value == BRIDGED, "the bridge", 300)


def bridge_rate(broker, influx, tags, values):
    influx.query("", "CREATE DATABASE bridge")
    taken, written = multiprocessing.RawValue("q", -1), multiprocessing.RawValue("q", 0)
    process = multiprocessing.Process(target=bridge, args=(broker, influx.url, taken, written), daemon=True)
    process.start()
    wait_until(lambda: taken.value == 0, "the bridge to subscribe")
    with device(broker) as client:
        start, began = now() - HOUR, time.perf_counter()
        for sent in range(BRIDGED):
            while sent - taken.value > AHEAD and process.is_alive():
                time.sleep(0.002)
            row, place = divmod(sent, SIGNALS)
            client.publish(f"bridge/{tags[place]}", json.dumps([start + row * SECOND, values[place, row]]), 1)
        wait_until(lambda: written.value == BRIDGED, "the bridge", 300)
        return BRIDGED / (time.perf_counter() - began)


def fill(folder, tags, values, start):
    spool = Spool(folder, STATION)
    # Only to make the spool sooner. The agent that is timed opens it afresh.
    spool._database.execute("PRAGMA synchronous = OFF")
    for row in range(values.shape[1]):
        body = pack([Block(tags, np.zeros(1, np.int64), values[:, row, None])])
        spool.add(body, SIGNALS, Stamp(start + row * SECOND, 0, False), "")
    spool.close()


def backlog_rate(folder, mosquitto, url, count):
    """Values a second, and the CPU seconds of the agent and of the service for each million."""
    port, data = free_port(), folder / "data"
    options = ["--data", data, "--broker", mosquitto.url, *(["--influx", url] if url else [])]
    with serving(folder / "log", port, write_station(folder, STATION), *options) as process:
        agent = Agent(STATION, mosquitto.address, folder / "spool")
        service, own, began = metric(port, "process_cpu_seconds_total"), time.process_time(), time.perf_counter()
        with agent:
            agent.drain()
            took, own = time.perf_counter() - began, time.process_time() - own
        service = metric(port, "process_cpu_seconds_total") - service
        # What was acknowledged must not depend on a clean stop.
        process.kill()
    return count / took, own / count * 1e6, service / count * 1e6


def check(data, url, tags, values):
    with open_store(data, url) as store:
        for tag, sent in zip(tags, values, strict=True):
            np.testing.assert_array_equal(store.read(STATION, *EVER, tags=[tag])[tag].value, sent, tag)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--hours", type=int, default=168, help="of outage")
    hours = parser.parse_args().hours
    start = now() - hours * HOUR
    tags, values = simulated(start, hours * HOUR // SECOND)
    with TemporaryDirectory() as name, Mosquitto(Path(name, "broker")) as broker, Influx(Path(name, "db")) as influx:
        print(f"{values.size:,} values", flush=True)
        for store, url, target in (("SQLite", None, 60), ("InfluxDB", influx.url, 40)):
            fill(Path(name, store, "spool"), tags, values, start)
            before = bridge_rate(broker.address, influx, tags, values)
            rate, agent, service = backlog_rate(Path(name, store), broker, url, values.size)
            after = bridge_rate(broker.address, influx, tags, values)
            check(Path(name, store, "data"), url, tags, values)
            baseline = (before + after) / 2
            print(f"plain bridge {baseline:9,.0f} values a second ({before:,.0f} before, {after:,.0f} after)")
            print(
                f"{store:12} {rate:9,.0f} values a second, {rate / baseline:5.1f} times (target {target}); "
                f"CPU for a million: agent {agent:.2f} s, service {service:.2f} s",
                flush=True,
            )


if __name__ == "__main__":
    main()
