"""The embedded store beside a plain SQLite table of rows: python benchmarks/store.py [SCALE]."""

import sqlite3
import sys
import time
from contextlib import closing
from functools import partial
from itertools import repeat
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from pumpscope.readings import DAY, HOUR, MINUTE, SECOND, Series, Table
from pumpscope.store import open_store

START = 1_780_272_000_000
TAGS = [f"T{number}" for number in range(30)]
RANDOM = np.random.default_rng(0)


class Rows:
    """The baseline: one row a value, equally durable."""

    def __init__(self, folder):
        folder.mkdir()
        self.sql = sqlite3.connect(folder / "rows.sqlite")
        self.sql.executescript(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;"
            "CREATE TABLE r (station, tag, time, value, PRIMARY KEY (station, tag, time)) WITHOUT ROWID"
        )

    def write(self, readings):
        with self.sql:
            for station, by_tag in readings.items():
                for tag, series in by_tag.items():
                    rows = zip(repeat(station), repeat(tag), series.time.tolist(), series.value.tolist())
                    self.sql.executemany("INSERT OR REPLACE INTO r VALUES (?, ?, ?, ?)", rows)

    def close(self):
        self.sql.close()


def sensors(times, tags=TAGS):
    """Slow swings with noise, to one decimal."""
    swing = 800 + 100 * np.sin(times / 4e6)
    return {tag: Series(times, np.round(swing + RANDOM.normal(0, 4, len(times)), 1)) for tag in tags}


def timed(work):
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def backlog(folder, scale):
    batches = [{"s": sensors(START + (n * 1000 + np.arange(1000)) * SECOND)} for n in range(int(200 * scale))]
    count = len(batches) * 1000 * len(TAGS)
    for name, make in (("store", open_store), ("rows", Rows)):
        with closing(make(folder / name)) as store:
            seconds = sum(timed(partial(store.write, batch)) for batch in batches)
        size = sum(file.stat().st_size for file in (folder / name).iterdir())
        print(f"backlog, {name}: {count / seconds / 1e6:.2f} million values a second, {size / count:.2f} bytes a value")


def live(folder, scale):
    stations, now = [f"s{n}" for n in range(int(200 * scale))], START + HOUR
    with open_store(folder / "live") as store, closing(Rows(folder / "live rows")) as rows:
        for name, target in (("store", store), ("rows", rows)):
            for station in stations:
                target.write({station: sensors(np.arange(START, now, SECOND))})
            cycles = (dict.fromkeys(stations, sensors(np.array([now + n * SECOND]))) for n in range(140))
            seconds = [timed(partial(target.write, cycle)) for cycle in cycles]
            print(f"live, {name}: a second of {len(stations)} stations is written in {np.mean(seconds) * 1e3:.0f} ms")
        seconds = timed(lambda: [store.read(station, now - 5 * MINUTE, now + HOUR, 64) for station in stations])
        print(f"live, store: their last minutes are read in {seconds * 1e3:.0f} ms")
        print(f"live, store: they are sealed in {timed(partial(store.maintain, START)) * 1e3:.0f} ms")


def year(folder):
    end, times = START + 365 * DAY, np.arange(START, START + 365 * DAY, 15 * MINUTE)
    table = Table(times, {f"c{n}": RANDOM.random(len(times)) for n in range(60)})
    with open_store(folder / "year") as store:
        store.write_results("s", START, end, dict.fromkeys(("*", "P1", "P2", "P3", "P4"), table))
        store.write({"s": sensors(np.arange(START, end, MINUTE), TAGS[:1])})
        store.maintain(end)
        for name, work in (
            ("results of 4 pumps, 60 columns", partial(store.read_results, "s", START, end)),
            ("results of 4 pumps, 12 columns", partial(store.read_results, "s", START, end, list(table.columns)[::5])),
            ("trend", partial(store.trend, "s", TAGS[0], START, end, 1000)),
        ):
            print(f"a year's {name}: {np.median([timed(work) for _ in range(5)]) * 1e3:.0f} ms")


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        share = float(sys.argv[1]) if sys.argv[1:] else 1.0
        backlog(Path(scratch), share)
        live(Path(scratch), share)
        year(Path(scratch))
