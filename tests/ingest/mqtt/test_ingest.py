import sqlite3
import threading
import time
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from pumpscope.readings import DAY, Series
from pumpscope.station import parse_station
from pumpscope.store import StoreUnavailable, open_store
from pumpscope.wire.frames import Block, pack
from pumpscope.wire.framing import MAX_PAYLOAD, Frame, Kind
from pumpscope.wire.messages import Ack, Status
from pumpscope_ingest.mqtt import inbox
from pumpscope_ingest.mqtt import ingest as ingest_module
from pumpscope_ingest.mqtt.agent_monitor import SILENCE, AgentMonitor
from pumpscope_ingest.mqtt.messages import Reason, ReceivedMessage
from tests.support.live import EVER, device, ingesting, level_station, link_of, now, station_text, stored
from tests.support.mosquitto import Mosquitto
from tests.support.programs import wait_until

BARE = level_station(mqtt='topic = "plant/level"')
FRAMES, ACKS = "pumpscope/north/frames", "pumpscope/north/acks"


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path / "broker") as broker:
        yield broker


class Gate:
    """Stands before a store, and lets `check` fail or hold up each write."""

    def __init__(self, check):
        self._check = check

    def __call__(self, store):
        self._store = store
        return self

    def __getattr__(self, name):
        return getattr(self._store, name)

    def write(self, readings):
        self._check(readings)
        self._store.write(readings)


def frame(number, times, values, kind=Kind.BACKLOG, tag="LT1"):
    return Frame(kind, "00" * 8, number, pack([Block((tag,), np.array(times), np.array([values], float))])).encode()


def acknowledged(client):
    return {number for message in client.heard for number in Ack.model_validate_json(message.payload).stored}


def refused(ingest, reason):
    return ingest.registry.get_sample_value("pumpscope_payloads_refused_total", {"reason": reason})


def dead_letters(data):
    with closing(sqlite3.connect(data / "inbox.sqlite")) as database:
        return database.execute("SELECT reason, payload FROM aside ORDER BY id").fetchall()


@pytest.mark.parametrize("topic", ["plant/level", FRAMES])
@pytest.mark.servers
def test_1001_payloads_that_do_not_parse_then_a_good_one(tmp_path, broker, topic, caplog):
    with ingesting(tmp_path, broker.address, BARE) as ingest, device(broker.address) as client:
        for number in range(1001):
            client.send(topic, f"junk {number}")
        client.send(topic, frame(1, [now()], [5]) if topic == FRAMES else "5")
        assert wait_until(lambda: stored(ingest.store), "the good one") == [5]
        assert refused(ingest, "malformed") == 1001
    assert dead_letters(tmp_path) == [("malformed", f"junk {number}".encode()) for number in range(1001)]
    assert caplog.text.count("kept aside") == 1


@pytest.mark.servers
def test_a_signal_sends_a_float_then_an_integer_then_nan(tmp_path, broker):
    with ingesting(tmp_path, broker.address, BARE) as ingest, device(broker.address) as client:
        for payload in ("5.0", "5", "NaN"):
            client.publish("plant/level", payload, 1)
        wait_until(lambda: len(stored(ingest.store)) == 3, "three readings")
        np.testing.assert_equal(stored(ingest.store), [5, 5, np.nan])


@pytest.mark.servers
def test_a_retained_value_is_not_fresh_on_each_reconnect(tmp_path, broker):
    with device(broker.address) as client:
        client.send("plant/level", "1", retain=True)
        for value in (2, 3):
            with ingesting(tmp_path, broker.address, BARE) as ingest:
                client.send("plant/level", value, retain=True)
                found = wait_until(lambda: value in (got := stored(ingest.store)) and got, "the value")  # noqa: B023
    assert found == [2, 3]


@pytest.mark.servers
def test_what_is_too_large_or_of_an_unknown_station_or_a_wrong_clock_is_kept_aside(tmp_path, broker):
    taken = now()
    with ingesting(tmp_path, broker.address) as ingest, device(broker.address, ACKS) as client:
        client.send(FRAMES, bytes(MAX_PAYLOAD + 9))
        client.send("pumpscope/nowhere/frames", frame(1, [taken], [1]))
        client.send("pumpscope/north/status", "up")
        client.send(FRAMES, frame(2, [5000, taken, taken + DAY], [2, 3, 4]))
        client.send(FRAMES, frame(3, [6000], [5], Kind.HISTORY))
        wait_until(lambda: acknowledged(client) == {2, 3}, "the acknowledgements")
        assert stored(ingest.store) == [5, 3]
        assert ingest.store.stations() == ["north"]
        assert ingest.registry.get_sample_value("pumpscope_readings_refused_total", {"reason": "wrong_clock"}) == 2
        assert refused(ingest, "too_large") == refused(ingest, "unknown_station") == 1
    assert [reason for reason, _ in dead_letters(tmp_path)] == [
        "too_large",
        "unknown_station",
        "malformed",
        "wrong_clock",
    ]


@pytest.mark.parametrize(("bound", "most"), [("MAX_DEAD_LETTERS", 3), ("MAX_DEAD_LETTER_BYTES", 3)])
def test_what_is_kept_aside_is_bounded_and_the_newest_stay(tmp_path, monkeypatch, bound, most):
    monkeypatch.setattr(inbox, bound, most)
    for payloads in (b"abcd", b"ef"):
        with closing(inbox.Inbox(tmp_path)) as kept:
            kept.add_dead_letters([(ReceivedMessage("t", bytes([byte]), 0), Reason.MALFORMED, "") for byte in payloads])
    assert [payload for _, payload in dead_letters(tmp_path)] == [b"d", b"e", b"f"]


@pytest.mark.servers
def test_late_repeated_and_shuffled_frames_are_stored_once_and_passed_to_the_hooks(tmp_path, broker):
    start, seen = now() - DAY, set()
    hooks = [lambda _: 1 / 0, lambda readings: seen.update(readings["north"]["LT1"].value)]
    with ingesting(tmp_path, broker.address, hooks=hooks) as ingest, device(broker.address, ACKS) as client:
        for number in (3, 1, 3, 2, 1, 4):
            client.send(FRAMES, frame(number, [start + number], [number]))
        wait_until(lambda: acknowledged(client) == seen == {1, 2, 3, 4}, "acknowledgements and hooks")
        assert stored(ingest.store) == [1, 2, 3, 4]


@pytest.mark.servers
def test_while_the_store_is_down_no_frame_is_acknowledged_and_devices_wait_on_disk(tmp_path, broker, caplog):
    tries = []

    def down(_):
        tries.append(1)
        raise StoreUnavailable("it is down")

    with device(broker.address, ACKS) as client:
        with ingesting(tmp_path, broker.address, BARE, wrap=Gate(down)) as ingest:
            client.send(FRAMES, frame(1, [now()], [9]))
            for value in range(30):
                client.send("plant/level", value)
            wait_until(lambda: len(tries) > 2, "some tries")
            assert ingest.store_trouble.startswith("it is down")
        assert not acknowledged(client)
    stopped = now()
    broker.kill()
    broker.start()
    with ingesting(tmp_path, broker.address, BARE) as ingest:
        assert wait_until(lambda: stored(ingest.store), "the held readings") == list(range(30))
        assert ingest.store.read("north", *EVER)["LT1"].time.max() < stopped
    assert caplog.text.count("it is down") == 1


@pytest.mark.servers
def test_a_frame_that_the_store_chokes_on_holds_up_no_other(tmp_path, broker):
    def choke(readings):
        if "odd" in readings["north"]:
            raise ValueError("no such name")

    with ingesting(tmp_path, broker.address, wrap=Gate(choke)) as ingest, device(broker.address, ACKS) as client:
        for number in range(5):
            client.publish(FRAMES, frame(number, [now() + number], [number], tag="odd" if number == 2 else "LT1"))
        wait_until(lambda: 4 in acknowledged(client), "the last")
        assert acknowledged(client) == set(stored(ingest.store)) == {0, 1, 3, 4}
        assert refused(ingest, "unstorable") == 1


@pytest.mark.servers
def test_a_store_that_comes_back_only_to_refuse_a_frame_is_no_longer_said_to_be_down(tmp_path, broker):
    errors = [StoreUnavailable("it is down"), ValueError("no such name")]

    def fail(_):
        raise errors.pop(0)

    with ingesting(tmp_path, broker.address, wrap=Gate(fail)) as ingest, device(broker.address) as client:
        client.send(FRAMES, frame(1, [now()], [9]))
        wait_until(lambda: refused(ingest, "unstorable"), "the refusal")
        assert ingest.store_trouble is None


@pytest.mark.servers
def test_damage_to_what_waited_in_the_inbox_is_kept_aside_once(tmp_path, broker):
    with closing(inbox.Inbox(tmp_path)) as kept:
        for value in (1, 2, 3):
            kept.hold({"north": {"LT1": Series.of([now() + value], [value])}})
    with closing(sqlite3.connect(tmp_path / "inbox.sqlite")) as database, database:
        database.execute("UPDATE held SET body = x'00' WHERE id = 2")
    with ingesting(tmp_path, broker.address) as ingest:
        assert wait_until(lambda: stored(ingest.store), "the sound ones") == [1, 3]
    assert dead_letters(tmp_path) == [("malformed", b"\0")]
    with closing(inbox.Inbox(tmp_path)) as kept:
        assert kept.held(0) == []


@pytest.mark.servers
def test_while_the_store_hangs_frames_overflow_but_no_devices_reading_does(tmp_path, broker, monkeypatch):
    monkeypatch.setattr(ingest_module, "_QUEUE_BYTES", 1000)
    hanging, freed = threading.Event(), threading.Event()
    gate = Gate(lambda _: hanging.set() or freed.wait(60))
    with ingesting(tmp_path, broker.address, BARE, wrap=gate) as ingest, device(broker.address) as client:
        client.send("plant/level", 0)
        assert hanging.wait(60)
        for _ in range(2):
            client.send(FRAMES, bytes(2000))
        wait_until(lambda: refused(ingest, "overflow") == 1, "the second to be counted")
        for value in range(1, 101):
            client.send("plant/level", value)
        freed.set()
        wait_until(lambda: stored(ingest.store) == list(range(101)), "the device's readings")


@pytest.mark.servers
def test_the_topics_of_a_sparkplug_node_are_not_remembered_without_end(tmp_path, broker, monkeypatch):
    monkeypatch.setattr(ingest_module, "_MOST_TOPICS", 10)
    station = level_station(mqtt='sparkplug = "Water/North"')
    with ingesting(tmp_path, broker.address, station) as ingest, device(broker.address) as client:
        for number in range(1, 26):
            client.send(f"spBv1.0/Water/DDATA/North/{number}", "junk")
            wait_until(lambda: refused(ingest, "malformed") == number, "the message")  # noqa: B023
        assert len(ingest._latest) <= 10


@pytest.mark.servers
def test_bare_values_that_were_stored_but_not_acknowledged_are_not_stored_again(tmp_path, broker):
    with device(broker.address) as client:
        with ingesting(tmp_path, broker.address, BARE) as ingest:
            ingest.connection.acknowledge = lambda *_: None
            for value in (0, 1, 0, 1):
                client.send("plant/level", value)
            wait_until(lambda: len(stored(ingest.store)) == 4, "the values")
        with ingesting(tmp_path, broker.address, BARE) as ingest:
            client.send("plant/level", 7)
            wait_until(lambda: 7 in stored(ingest.store), "the next value")
            assert stored(ingest.store) == [0, 1, 0, 1, 7]


@pytest.mark.servers
def test_two_ingests_each_take_their_share(tmp_path, broker):
    fleet = [level_station(name) for name in ("east", "north")]
    with (
        ingesting(tmp_path / "a", broker.address, *fleet, share=["east"]) as first,
        ingesting(tmp_path / "b", broker.address, *fleet, share=["north"]) as second,
        device(broker.address) as client,
    ):
        for name in ("nowhere", "north", "east"):
            client.send(f"pumpscope/{name}/frames", frame(1, [now()], [1]))
        wait_until(lambda: stored(first.store, "east") and stored(second.store), "both")
        assert (first.store.stations(), second.store.stations()) == (["east"], ["north"])
        assert (refused(first, "unknown_station"), refused(second, "unknown_station")) == (1, 0)


def test_a_link_ignores_an_old_will_and_goes_offline_by_silence_even_across_a_restart(tmp_path):
    with open_store(tmp_path) as store:
        links = AgentMonitor(["north"], store)
        links.hear("north", Status(sender="a", state="online", connection=2), 1000)
        links.hear("north", Status(sender="a", state="lost", connection=1), 2000)
        links.hear("north", Status(sender="b", state="replaying"), 2500)
        links.hear("north", Status(sender="a", state="online", connection=2, spooled=12), 3000)
        links.save(time.monotonic())
        link = link_of(store)
        assert (link.online, link.since, link.spooled) == (True, 1000, 12)
        AgentMonitor(["north"], store).save(time.monotonic() + SILENCE + 1)
        link = link_of(store)
        assert (link.online, link.since, link.cause) == (False, 3000, "silent")


@pytest.mark.parametrize("kind", [Kind.LIVE, Kind.HISTORY])
@pytest.mark.servers
def test_only_prices_may_be_dated_in_the_future(tmp_path, broker, kind):
    priced = parse_station(station_text() + 'signals.price = { tag = "spot", unit = "EUR/kWh" }')
    block = Block(("LT1", "spot"), np.array([now(), now() + DAY]), np.array([[1.0, 2.0], [0.1, 0.2]]))
    with ingesting(tmp_path, broker.address, priced) as ingest, device(broker.address, ACKS) as client:
        client.send(FRAMES, replace(Frame.decode(frame(1, [0], [0], kind)), body=pack([block])).encode())
        wait_until(lambda: acknowledged(client) == {1}, "the acknowledgement")
        assert (stored(ingest.store), stored(ingest.store, tag="spot")) == ([1], [0.1, 0.2])
    assert [reason for reason, _ in dead_letters(tmp_path)] == ["wrong_clock"]
