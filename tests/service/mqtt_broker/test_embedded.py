"""The duties of an MQTT 3.1.1 server, asked alike of the embedded broker and of Mosquitto, over bare sockets."""

import resource
import socket
import struct
import time
from contextlib import ExitStack, contextmanager, suppress

import pytest

from pumpscope.wire.connection import Broker
from pumpscope_service.mqtt_broker import protocol
from pumpscope_service.mqtt_broker.embedded import EmbeddedBroker
from pumpscope_service.runtime.settings import EmbeddedSettings
from tests.support.live import device, get, level_station, metric, serving, station_text
from tests.support.mosquitto import Mosquitto
from tests.support.programs import free_port, wait_until

pytestmark = pytest.mark.servers

ACCEPTED, PING, PONG, DISCONNECT = b"\x20\x02\x00\x00", b"\xc0\x00", b"\xd0\x00", b"\xe0\x00"


@contextmanager
def embedded(**settings):
    broker = EmbeddedBroker(EmbeddedSettings(**settings), [level_station()])
    broker.start()
    try:
        yield broker.address
    finally:
        broker.stop()


@pytest.fixture(params=["embedded", "mosquitto"])
def broker(request, tmp_path):
    with ExitStack() as parts:
        own = request.param == "embedded"
        yield parts.enter_context(embedded()) if own else parts.enter_context(Mosquitto(tmp_path)).address


def field(text):
    return struct.pack(">H", len(text)) + text.encode()


def packet(kind, body):
    return bytes([kind, len(body)]) + body


def hello(name="node", will=None, keep_alive=60, clean=True, version=("MQTT", 4), login=()):
    flags = 2 * clean + 4 * bool(will) + 0xC0 * bool(login)
    texts = [name, *(("will", will) if will else ()), *login]
    start = field(version[0]) + struct.pack(">BBH", version[1], flags, keep_alive) + b"\0" * (version[1] == 5)
    return packet(0x10, start + b"".join(map(field, texts)))


def publish(text, topic="data"):
    return packet(0x30, field(topic) + text.encode())


def dial(broker, first=b""):
    link = socket.create_connection((broker.host, broker.port), 30)
    link.sendall(first)
    return link


def connect(broker, **options):
    link = dial(broker, hello(**options))
    assert link.recv(4)[::3] == b"\x20\x00"
    return link


def is_closed(link):
    with suppress(ConnectionError):
        return link.recv(16) == b""
    return True


def answers(link):
    link.sendall(PING)
    return link.recv(2) == PONG


def heard(listener, last):
    """All that has come, once `last` has."""
    wait_until(lambda: last.encode() in [message.payload for message in listener.heard], last, 30)
    return [message.payload.decode() for message in listener.heard]


@pytest.mark.parametrize("last_bytes", [b"", publish("cut short")[:5]])
def test_a_silent_client_is_dropped_and_its_will_sent(broker, last_bytes):
    with device(broker, "will") as listener, connect(broker, will="dead", keep_alive=1) as link:
        link.sendall(last_bytes)
        assert heard(listener, "dead") == ["dead"]
        assert is_closed(link)


def test_a_client_that_pings_or_has_no_keep_alive_stays(broker):
    with connect(broker, keep_alive=2) as pinging, connect(broker, name="quiet", keep_alive=0) as quiet:
        for _ in range(14):
            time.sleep(0.25)
            assert answers(pinging)
        assert answers(quiet)


def test_a_will_does_not_overtake_a_message_that_has_just_left_the_queue(monkeypatch):
    monkeypatch.setattr("pumpscope_service.mqtt_broker.protocol._POLL", 0)
    with embedded() as broker, device(broker, "will", "data") as listener:
        with connect(broker, will="dead") as link:
            link.sendall(b"".join(map(publish, "abc")))
            link.shutdown(socket.SHUT_WR)
            assert is_closed(link)
        with connect(broker) as link:
            link.sendall(publish("end"))
            assert heard(listener, "end") == ["a", "b", "c", "dead", "end"]


@pytest.mark.parametrize("keep_alive", [0, 60])
@pytest.mark.parametrize(("ending", "wills"), [(DISCONNECT, []), (b"", ["dead"]), (publish("x", "a/#"), ["dead"])])
def test_a_will_follows_the_last_messages_unless_the_client_said_goodbye(broker, ending, wills, keep_alive):
    sent = [str(number) for number in range(20)]
    with device(broker, "will", "data") as listener:
        with connect(broker, will="dead", keep_alive=keep_alive) as link:
            link.sendall(b"".join(map(publish, sent)) + ending)
            link.shutdown(socket.SHUT_WR)
            assert is_closed(link)
        with connect(broker) as link:
            link.sendall(publish("end"))
            assert sorted(heard(listener, "end")) == sorted([*sent, *wills, "end"])
        assert heard(listener, "end")[:20] == sent


@pytest.mark.parametrize("old_clean", [True, False])
@pytest.mark.parametrize("new_clean", [True, False])
def test_a_second_connection_takes_over_its_client_id(broker, old_clean, new_clean):
    with device(broker, "will", "data") as listener, connect(broker, will="old", clean=old_clean) as old:
        with connect(broker, will="new", clean=new_clean) as new:
            assert is_closed(old)
            new.sendall(publish("born"))
            # Mosquitto leaves out the old will in some of these cases.
            assert heard(listener, "born") in (["old", "born"], ["born"])
            assert answers(new)
        assert heard(listener, "new")[-2:] == ["born", "new"]


@pytest.mark.parametrize("clean", [True, False])
def test_only_a_persistent_session_keeps_its_subscriptions_over_a_takeover(broker, clean):
    with connect(broker, clean=clean) as old:
        old.sendall(packet(0x82, b"\0\1" + field("data") + b"\0"))
        assert old.recv(5)[0] == 0x90
        with dial(broker, hello(clean=False)) as new:
            assert new.recv(4) == bytes([0x20, 2, not clean, 0])
            if not clean:
                new.sendall(publish("echo"))
                assert new.makefile("rb").read(12) == publish("echo")


def test_an_unknown_version_is_refused_with_code_1(broker):
    with dial(broker, hello(version=("MQTT", 6))) as link:
        assert link.recv(4) == b"\x20\x02\x00\x01"
        assert is_closed(link)


@pytest.mark.parametrize("first", [PING, publish("x"), b"\x10\xff\xff\xff\xff\xff"])
def test_a_connection_that_begins_with_anything_but_connect_is_closed(broker, first):
    with dial(broker, first) as link:
        assert is_closed(link)


def test_a_socket_that_sends_nothing_holds_up_nobody(broker):
    with dial(broker), connect(broker) as link:
        assert answers(link)


@pytest.mark.parametrize("first", [b"", hello()[:5]])
def test_the_embedded_broker_closes_a_socket_that_sends_no_connect(monkeypatch, caplog, first):
    # Mosquitto does so too, but only after 90 s.
    monkeypatch.setattr(protocol, "CONNECT_TIMEOUT", 0.2)
    with embedded() as broker, dial(broker, first) as link:
        assert is_closed(link)
    assert "sent no CONNECT" in caplog.text


def test_the_embedded_broker_refuses_other_versions_and_says_so_once(caplog):
    with embedded() as broker:
        for version in (("MQTT", 5), ("MQIsdp", 3)):
            with dial(broker, hello(version=version)) as link:
                assert link.recv(4) == b"\x20\x02\x00\x01"
    assert caplog.text.count("another version than MQTT 3.1.1") == 1


def test_a_wrong_password_does_not_take_over_a_session():
    with embedded(passwords={"north": "right"}) as broker, connect(broker, login=("north", "right")) as old:
        with dial(broker, hello(login=("north", "wrong"))) as new:
            assert new.recv(4) == b"\x20\x02\x00\x05"
        assert answers(old)


def test_clients_past_the_limit_are_refused_and_the_service_goes_on(tmp_path):
    port, broker, log = free_port(), Broker("127.0.0.1", free_port()), tmp_path / "log"
    (tmp_path / "north.toml").write_text(station_text(mqtt='topic = "data"'))
    arguments = tmp_path / "north.toml", "--data", tmp_path / "data", "--mqtt-port", broker.port

    def few_files():
        resource.setrlimit(resource.RLIMIT_NOFILE, (256, 256))

    with serving(log, port, *arguments, preexec_fn=few_files), ExitStack() as crowd:
        links = [crowd.enter_context(dial(broker, hello(f"idle{number}"))) for number in range(300)]
        assert [link.recv(4) for link in links] == [ACCEPTED] * 128 + [b"\x20\x02\x00\x03"] * 172
        links[0].sendall(publish("2.5"))
        wait_until(lambda: metric(port, "pumpscope_readings_stored_total", station="north"), "a reading")
        for _ in range(100):
            crowd.enter_context(socket.create_connection(("127.0.0.1", port), 30))
        wait_until(lambda: "limit of 64 connections" in log.read_text(), "the console's refusal")
        crowd.close()
        wait_until(lambda: get(port, "/healthz")[0] == 200, "health")
        wait_until(lambda: crowd.enter_context(dial(broker, hello())).recv(4) == ACCEPTED, "room for a client")
    assert log.read_text().count("limit of 128 connections") == 1
    assert log.stat().st_size < 2000
