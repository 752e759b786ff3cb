"""Parts for tests of the live path."""

import queue
import time
from contextlib import contextmanager
from http.client import HTTPConnection

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion
from prometheus_client import CollectorRegistry
from prometheus_client.parser import text_string_to_metric_families

from pumpscope.agent_status import RECORD_KIND, AgentStatus
from pumpscope.station import parse_station
from pumpscope.store import open_store
from pumpscope_edge.polling import Sample
from pumpscope_ingest.mqtt.inbox import Inbox
from pumpscope_ingest.mqtt.ingest import Ingest
from tests.support.programs import PUMPSCOPE, running, wait_until

EVER = (-(2**43), 2**43)


def now():
    return time.time_ns() // 1_000_000


def station_text(station="north", mqtt=None):
    """A station with a level, LT1, which comes from a device if `mqtt` gives the inside of its table."""
    source = f", mqtt = {{ {mqtt} }}" if mqtt else ""
    return f'id = "{station}"\ntimezone = "Europe/Helsinki"\nsignals.level = {{ tag = "LT1", unit = "m"{source} }}\n'


def level_station(station="north", mqtt=None):
    return parse_station(station_text(station, mqtt))


def stored(store, station="north", tag="LT1"):
    series = store.read(station, *EVER).get(tag)
    return [] if series is None else series.value.tolist()


def link_of(store, station="north"):
    return AgentStatus.from_record(store.get_record(station, RECORD_KIND))


class Dial:
    """A source that gives LT1 the values that a test turns it to, one a poll."""

    name, interval = "dial", 0.005

    def __init__(self):
        self._values = queue.SimpleQueue()

    def turn(self, *values):
        for value in values:
            self._values.put(value)

    def poll(self):
        return [] if self._values.empty() else [Sample("LT1", self._values.get())]

    def close(self):
        pass


@contextmanager
def ingesting(data, broker, *stations, wrap=lambda store: store, **options):
    """An ingest alone, connected, with its `store` and `registry` attached."""
    inbox, registry = Inbox(data), CollectorRegistry()
    with open_store(data) as store:
        ingest = Ingest(stations or [level_station()], wrap(store), inbox, broker, registry, **options)
        ingest.store, ingest.registry = store, registry
        ingest.start()
        try:
            wait_until(lambda: ingest.connection.ready, "the ingest to subscribe")
            yield ingest
        finally:
            ingest.stop()
            inbox.close()


@contextmanager
def device(broker, *topics):
    """A plain MQTT client. `send` returns once the broker has the message, and `heard` lists what came."""
    client, subscribed = Client(CallbackAPIVersion.VERSION2), []
    client.heard = []
    client.on_message = lambda _client, _data, message: client.heard.append(message)
    client.on_subscribe = lambda *_: subscribed.append(True)
    client.send = lambda topic, payload, retain=False: client.publish(topic, payload, 1, retain).wait_for_publish(60)
    if broker.tls:
        client.tls_set(str(broker.tls.ca))
    client.username_pw_set(broker.username, broker.password)
    client.connect(broker.host, broker.port)
    client.loop_start()
    try:
        wait_until(client.is_connected, "the device to connect")
        if topics:
            client.subscribe([(topic, 1) for topic in topics])
            wait_until(lambda: subscribed, "the device to subscribe")
        yield client
    finally:
        client.disconnect()
        client.loop_stop()


def get(port, path):
    """The status and text of an answer, or (None, "") while nothing listens."""
    connection = HTTPConnection("127.0.0.1", port, timeout=30)
    try:
        connection.request("GET", path)
        answer = connection.getresponse()
        return answer.status, answer.read().decode()
    except OSError:
        return None, ""
    finally:
        connection.close()


def metric(port, name, /, **labels):
    families = text_string_to_metric_families(get(port, "/metrics")[1])
    return next((s.value for f in families for s in f.samples if (s.name, s.labels) == (name, labels)), None)


@contextmanager
def serving(log, port, *arguments, **options):
    """`pumpscope serve`, once it takes readings."""
    with running([*PUMPSCOPE, "serve", *arguments, "--port", port], log, **options) as process:
        wait_until(lambda: process.poll() is not None or get(port, "/healthz")[0] == 200, "the service to be healthy")
        assert process.poll() is None, log.read_text()
        yield process
