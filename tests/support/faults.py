"""The fault test. The long version: python -m tests.support.faults [--values N] [--faults N] [--seed N]

A real agent polls a real Modbus server while agent, broker and service are killed, InfluxDB is stopped and the link
is cut. A trigger copies each batch as it enters the spool, in the same transaction, so what was spooled is known
exactly however the agent dies.
"""

import argparse
import random
import sqlite3
import struct
import time
import zlib
from collections import Counter
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from pumpscope.store import open_store
from pumpscope_edge.agent import Agent
from pumpscope_edge.spool import Spool
from tests.support.influx import Influx
from tests.support.live import EVER, get
from tests.support.mosquitto import Mosquitto
from tests.support.plant import busy_plant
from tests.support.programs import PUMPSCOPE, free_port, running, wait_until
from tests.support.relay import Relay

PUMPS, INTERVAL = 24, 0.04
JOURNAL = """
CREATE TABLE journal (id INTEGER PRIMARY KEY, count, time, body);
CREATE TRIGGER copy AFTER INSERT ON batches
BEGIN INSERT INTO journal VALUES (new.id, new.count, new.time, new.body); END
"""


@dataclass(frozen=True)
class Outcome:
    spooled: int
    faults: Counter
    missing: int
    extra: int
    altered: int


class Program:
    def __init__(self, stack, log, *arguments):
        self._start = lambda: stack.enter_context(running([*PUMPSCOPE, *arguments], log))
        self.start()

    def start(self):
        self.process = self._start()

    def kill(self):
        assert self.process.poll() is None, "it had ended by itself"
        self.process.kill()
        self.process.wait()


def run(folder, embedded, values, faults, seed):
    """With the embedded broker, to kill the broker is to kill the service."""
    chance, done = random.Random(seed), Counter()
    station, data, spool, port = folder / "station.toml", folder / "data", folder / "spool", free_port()
    Spool(spool, "north").close()
    with ExitStack() as stack:
        journal = stack.enter_context(closing(sqlite3.connect(spool / "spool.sqlite", timeout=60)))
        journal.executescript(JOURNAL)

        def ask(query):
            return journal.execute(query).fetchone()[0]

        def spooled():
            return int(ask("SELECT total(count) FROM journal"))

        def acknowledged():
            return ask("SELECT (SELECT count(*) FROM journal) - (SELECT count(*) FROM batches)")

        stack.enter_context(busy_plant(station, PUMPS, INTERVAL))
        influx = stack.enter_context(Influx(folder / "influx"))
        broker = None if embedded else stack.enter_context(Mosquitto(folder / "broker"))
        mqtt_port = broker.port if broker else free_port()
        link = stack.enter_context(Relay(mqtt_port))
        where = ["--broker", broker.url] if broker else ["--mqtt-port", mqtt_port]
        options = ["--data", data, "--port", port, "--influx", influx.url, *where]
        service = Program(stack, folder / "serve.log", "serve", station, *options)
        agent = Program(stack, folder / "edge.log", "edge", station, "--broker", link.address, "--spool", spool)
        kinds = {
            "agent": (agent.kill, agent.start),
            "service": (service.kill, service.start),
            "link": (link.cut, link.mend),
            "influx": (influx.stop, influx.start),
        } | ({"broker": (broker.kill, broker.start)} if broker else {})

        turns = []
        while done.total() < faults:
            # Faults strike while readings flow, and some overlap another.
            before = acknowledged()
            wait_until(lambda: acknowledged() > before, "readings to flow", 180)  # noqa: B023
            wait_until(lambda: spooled() >= values * done.total() / faults, "more readings", 600)
            time.sleep(chance.uniform(0, 0.5))
            turns = turns or chance.sample(list(kinds), len(kinds))
            struck = [turns.pop() for _ in range(min(1 + (chance.random() < 0.25), len(turns)))]
            for kind in struck:
                kinds[kind][0]()
                done[kind] += 1
                time.sleep(chance.uniform(0, 1.5))
            for kind in struck:
                kinds[kind][1]()
        wait_until(lambda: spooled() >= values and get(port, "/healthz")[0] == 200, "the last readings", 600)
        agent.kill()
        with Agent("north", link.address, spool) as last:
            wait_until(lambda: last.spool.count == 0, "the spool to empty", 180)
            assert last.spool.dropped == 0
        service.kill()
        for log in ("serve.log", "edge.log"):
            assert "Traceback" not in (folder / log).read_text(), (folder / log).read_text()
        with open_store(data, influx.url) as store:
            found = store.read("north", *EVER)
        return Outcome(spooled(), done, *_compare(journal.execute("SELECT time, body FROM journal").fetchall(), found))


def _compare(polls, found):
    """How many values are missing, extra and altered. Polls are read as documented, not by the product's decoder."""
    times, rows = np.array([when for when, _ in polls]), []
    for _, body in polls:
        plain = zlib.decompress(body)
        (length,) = struct.unpack_from("<I", plain)
        tags = plain[8 : 8 + length].decode().split("\0")
        rows.append(np.frombuffer(plain, "<f8", offset=16 + length))
    missing = altered = 0
    extra = sum(map(len, found.values()))
    for tag, sent in zip(tags, np.array(rows).T, strict=True):
        _, ours, theirs = np.intersect1d(times, found[tag].time, return_indices=True)
        missing, extra = missing + len(times) - len(ours), extra - len(theirs)
        altered += int(np.sum(~np.isclose(sent[ours], found[tag].value[theirs], 0, 0, equal_nan=True)))
    return missing, extra, altered


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in (("--values", 1_000_000), ("--faults", 50), ("--seed", 1)):
        parser.add_argument(name, type=int, default=default)
    given, failed = parser.parse_args(), False
    for name, embedded in (("Mosquitto", False), ("embedded broker", True)):
        began = time.monotonic()
        with TemporaryDirectory() as folder:
            got = run(Path(folder), embedded, given.values, given.faults, given.seed)
        print(
            f"{name}: {got.spooled:,} values, {got.faults.total()} faults {dict(sorted(got.faults.items()))}, "
            f"{time.monotonic() - began:.0f} s: {got.missing} missing, {got.extra} extra, {got.altered} altered",
            flush=True,
        )
        failed |= bool(got.missing or got.extra or got.altered)
    raise SystemExit(failed)


if __name__ == "__main__":
    main()
