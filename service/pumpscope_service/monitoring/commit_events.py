"""MQTT events by which an ingest process tells a separate analytics process that readings were stored.

An event only makes the analysis prompt. If one is lost, the next rotation finds the change in the store.
"""

import math
import secrets
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress

import numpy as np
from paho.mqtt.client import MQTTMessage

from pumpscope.readings import Readings, Series
from pumpscope.station import Station
from pumpscope.wire.connection import Broker, Connection
from pumpscope.wire.frames import Block, pack, to_readings, unpack
from pumpscope.wire.framing import FrameError
from pumpscope.wire.topics import topic_of
from pumpscope_ingest.mqtt.writer import CommitHook

_STORED = "stored"


class CommitPublisher:
    """Publishes an outline of each commit, with just what the scheduler and the communication alarms need.

    That is its first and last time, its contacts' values, and which tags are of bad quality or have recovered.
    """

    def __init__(self, stations: Sequence[Station], publish: Callable[[str, bytes], object]) -> None:
        self._publish = publish
        self._tags: dict[str, set[str]] = defaultdict(set)
        self._contacts: dict[str, set[str]] = defaultdict(set)
        self._bad: dict[str, set[str]] = defaultdict(set)
        self.set_stations(stations)

    def set_stations(self, stations: Sequence[Station]) -> None:
        self._tags |= {station.id: station.measured_tags() for station in stations}
        self._contacts |= {station.id: station.contact_tags() for station in stations}

    def on_commit(self, committed: Mapping[str, Readings]) -> None:
        for station, readings in committed.items():
            tags = self._contacts[station] & readings.keys()
            if measured := self._tags[station] & readings.keys():
                # Of tags that share their times, one stands for all, and a contact if it can.
                timed = {id(readings[tag].time): tag for tag in (*measured, *(tags & measured))}.values()
                tags.add(min(timed, key=lambda tag: readings[tag].time[0]))
                tags.add(max(timed, key=lambda tag: readings[tag].time[-1]))
                bad = {tag for tag in measured if math.isnan(readings[tag].value[-1])}
                tags |= bad | self._bad[station] & measured
                self._bad[station] = bad | self._bad[station] - measured
            if tags:
                self._publish(topic_of(station, _STORED), pack(_outlines({tag: readings[tag] for tag in tags})))


def _outlines(readings: Readings) -> list[Block]:
    """A live commit has one reading of each tag, all of one time, and these share a block."""
    first, *others = readings.values()
    if len(first) == 1 and all(other.time is first.time for other in others):
        return [Block(tuple(readings), first.time, np.array([series.value for series in readings.values()]))]
    return [_outline(tag, series) for tag, series in readings.items()]


def _outline(tag: str, series: Series) -> Block:
    """The first and last reading, and of the good ones the lowest, the highest and the last."""
    keep = [0]
    if len(series) > 1:
        good = np.flatnonzero(~np.isnan(series.value))
        values = series.value[good]
        telling = (good[values.argmin()], good[values.argmax()], good[-1]) if len(good) else ()
        keep = sorted({0, len(series) - 1, *map(int, telling)})
    return Block((tag,), series.time[keep], series.value[None, keep])


def commit_subscriber(stations: Sequence[Station], broker: Broker, on_commit: CommitHook) -> Connection:
    """A connection, not yet started, that hands each commit event to `on_commit`."""

    def receive(message: MQTTMessage) -> None:
        station = message.topic.split("/")[1]
        if message.topic == topic_of(station, _STORED) and not message.retain:
            with suppress(FrameError):
                on_commit({station: to_readings(unpack(bytes(message.payload)))})

    client = f"pumpscope-analytics-{secrets.token_hex(8)}"
    return Connection(broker, client, commit_topics(stations), receive, lambda: None)


def commit_topics(stations: Sequence[Station]) -> list[tuple[str, int]]:
    return [(topic_of(station.id, _STORED), 0) for station in stations]
