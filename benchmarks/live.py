"""Many stations live, with analysis and alarms, through Mosquitto and `pumpscope serve`.

    python -m benchmarks.live [--stations 200] [--seconds 600] [--influx] [--apart] [--most]

Each station has 30 signals at 1 Hz and an hour of history. One client stands in for all the agents: it sends their
frames and reports, spread over the second, and never sends again, so whatever is lost shows.

Lag runs from a reading's time until the acknowledgement that it is durably stored has come back. The age of the
analysis is how far a station's results and alarms are behind the clock. A short second run, with ingest and analytics
in separate processes and stations few enough for each to be analysed on time, gives the CPU that a station costs.
"""

import argparse
import json
import sqlite3
import time
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import psutil

from benchmarks.plant import SIGNALS, simulated, write_station
from pumpscope.alarms import AlarmHistory
from pumpscope.alarms.recording import Recorder
from pumpscope.readings import DAY, HOUR, SECOND, Series
from pumpscope.store import open_store
from pumpscope.wire.frames import Block, pack
from pumpscope.wire.framing import Frame, Kind
from pumpscope.wire.messages import HEARTBEAT, Status
from pumpscope.wire.topics import ACKS, FRAMES, STATUS, topic_of
from tests.support.influx import Influx
from tests.support.live import device, metric, now, serving
from tests.support.mosquitto import Mosquitto
from tests.support.programs import free_port, wait_until

SENDER, HISTORY = "0" * 16, HOUR // SECOND
MOST_LAG, MOST_AGE = 2.0, 60.0
COSTED_STATIONS, STEP_SECONDS = 40, 60


@dataclass(frozen=True)
class Run:
    stations: int
    lags: np.ndarray
    ages: np.ndarray
    megabytes: list[float]
    """Once a second."""
    cores: list[float]
    """Of each process of `serve`, and last of the load itself."""
    lost: int
    bytes_a_day: float

    @property
    def held(self):
        return not self.lost and np.percentile(self.lags, 95) < MOST_LAG and np.percentile(self.ages, 95) < MOST_AGE

    def __str__(self):
        def spread(seconds):
            return "median {:.2f} s, 95 % {:.2f} s, most {:.2f} s".format(*np.percentile(seconds, [50, 95, 100]))

        memory = ", ".join(f"{self.megabytes[(len(self.megabytes) - 1) * part // 4]:.0f}" for part in range(5))
        return (
            f"{self.stations} stations of {SIGNALS} signals for {len(self.megabytes)} s: {self.lost} readings lost\n"
            f"  lag              {spread(self.lags)} (target {MOST_LAG:.0f} s at 95 %)\n"
            f"  age of analysis  {spread(self.ages)}\n"
            f"  memory           {memory} MB at the start and after each quarter\n"
            f"  cores            serve {' + '.join(f'{c:.2f}' for c in self.cores[:-1])}, load {self.cores[-1]:.2f}"
        )


def play(broker, names, tags, values, each_second):
    """The time of each frame by station and row, and how much later it was acknowledged, or infinity."""
    times = np.zeros((len(names), values.shape[1]), np.int64)
    lags, places = np.full(times.shape, np.inf), {topic_of(name, ACKS): at for at, name in enumerate(names)}

    def acknowledged(_client, _data, message):
        for row in json.loads(message.payload).get("stored", ()):
            lags[places[message.topic], row] = time.time() - times[places[message.topic], row] / SECOND

    with device(broker, topic_of("+", ACKS)) as client:
        client.on_message, began = acknowledged, now()
        for row in range(times.shape[1]):
            for place, name in enumerate(names):
                times[place, row] = at = began + row * SECOND + place * SECOND // len(names)
                if (early := at / SECOND - time.time()) > 0:
                    time.sleep(early)
                body = pack([Block(tags, np.array([at]), values[:, row, None])])
                client.publish(topic_of(name, FRAMES), Frame(Kind.LIVE, SENDER, row, body).encode())
                if (row + place) % (HEARTBEAT // SECOND) == 0:
                    client.publish(topic_of(name, STATUS), Status(sender=SENDER, state="online").encode())
            each_second(row)
        deadline = time.monotonic() + 30
        wait_until(lambda: np.isfinite(lags).all() or time.monotonic() > deadline, "the last acknowledgements")
    return times, lags


def used_bytes(data):
    with closing(sqlite3.connect(data / "store.sqlite")) as sql:
        pages, free, size = (
            sql.execute(f"PRAGMA {n}").fetchone()[0] for n in ("page_count", "freelist_count", "page_size")
        )
    return (pages - free) * size


def run(stations, seconds, influx, apart):
    names, start = [f"s{number:04}" for number in range(stations)], now() - HOUR
    tags, values = simulated(start, HISTORY + seconds)
    history = {tag: Series(start + np.arange(HISTORY) * SECOND, values[at, :HISTORY]) for at, tag in enumerate(tags)}
    with TemporaryDirectory() as name, ExitStack() as servers:
        folder, data = Path(name), Path(name, "data")
        broker = servers.enter_context(Mosquitto(folder / "broker"))
        url = servers.enter_context(Influx(folder / "influx")).url if influx else None
        with open_store(data, url) as store:
            for station in names:
                store.write({station: history})
        options = [*(write_station(folder, station) for station in names), "--data", data, "--broker", broker.url]
        options += ["--influx", url] if url else []
        with ExitStack() as parts:
            processes = []
            for roles in (["--role", "ingest"], ["--role", "analytics"]) if apart else ([],):
                process = parts.enter_context(serving(folder / "log", port := free_port(), *options, *roles))
                processes.append(psutil.Process(process.pid))
            wait_until(lambda: metric(port, "pumpscope_job_seconds_count", name="analysis"), "the history", 1800)
            recorder, ages, megabytes = Recorder(parts.enter_context(AlarmHistory(data))), [], []
            watched, began = [*processes, psutil.Process()], time.time()

            def sample(row):
                megabytes.append(sum(process.memory_info().rss for process in processes) / 1e6)
                # The history ended some time before the first live reading, which is not the service's doing.
                horizons = (recorder.watermark(station).horizon / SECOND for station in names[row % 10 :: 10])
                ages.extend(time.time() - max(horizon, began) for horizon in horizons)

            before = [sum(process.cpu_times()[:2]) for process in watched]
            times, lags = play(broker.address, names, tags, values[:, HISTORY:], sample)
            cores = [(sum(p.cpu_times()[:2]) - b) / (time.time() - began) for p, b in zip(watched, before, strict=True)]
        with open_store(data, url) as store:
            found = sum(intact(store, *one, tags, values[:, HISTORY:]) for one in zip(names, times, strict=True))
        growth = used_bytes(data) / stations / (HISTORY + seconds) * DAY / SECOND
    return Run(stations, np.minimum(lags, 1e6), np.array(ages), megabytes, cores, times.size * SIGNALS - found, growth)


def intact(store, station, times, tags, values):
    """How many of these readings the store holds, with their times and values."""
    stored, count = store.read(station, int(times[0]), int(times[-1]) + 1), 0
    for tag, sent in zip(tags, values, strict=True):
        if tag in stored:
            _, ours, theirs = np.intersect1d(times, stored[tag].time, return_indices=True)
            count += int(np.isclose(sent[ours], stored[tag].value[theirs], 0, 0, equal_nan=True).sum())
    return count


def most(stations, seconds, influx):
    """Double until it fails, and then halve the difference: five steps in all."""
    good, bad = 0, None
    for _ in range(5):
        print(done := run(stations, seconds, influx, apart=True), flush=True)
        good, bad = (stations, bad) if done.held else (good, stations)
        stations = 2 * good if bad is None else max((good + bad) // 2, 1)
    print(
        f"Held {good} stations{f', and not {bad}' if bad else ''}: nothing lost and, at the 95th percentile, "
        f"lag under {MOST_LAG:.0f} s and the analysis under {MOST_AGE:.0f} s old."
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--stations", type=int, default=200)
    parser.add_argument("--seconds", type=int, help=f"600, or {2 * STEP_SECONDS} for each step of --most")
    parser.add_argument("--influx", action="store_true", help="store in InfluxDB")
    parser.add_argument("--apart", action="store_true", help="run ingest and analytics as two processes")
    parser.add_argument("--most", action="store_true", help="find the most stations that two processes hold")
    given = parser.parse_args()
    if given.most:
        return most(given.stations, given.seconds or 2 * STEP_SECONDS, given.influx)
    seconds = given.seconds or 600
    print(done := run(given.stations, seconds, given.influx, given.apart), flush=True)
    if not given.influx:
        print(f"  a station stores {done.bytes_a_day:,.0f} bytes a day, results included", flush=True)
    few = run(min(given.stations, COSTED_STATIONS), min(seconds, STEP_SECONDS), given.influx, apart=True)
    ingest, analysis = (1000 * cores / few.stations for cores in few.cores[:2])
    print(f"Each of {few.stations} stations costs {ingest:.2f} millicores of ingest and {analysis:.2f} of analysis;")
    return print(f"  the analysis was at most {few.ages.max():.0f} s old, and is on time at about 10 s")


if __name__ == "__main__":
    main()
