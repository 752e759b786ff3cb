import json
import signal
import socket
from contextlib import contextmanager
from pathlib import Path

import pytest

from pumpscope.errors import PumpscopeError
from pumpscope.readings import Series
from pumpscope.wire.connection import Connection
from pumpscope_edge.agent import Agent
from tests.support.live import device, now
from tests.support.mosquitto import Mosquitto
from tests.support.programs import wait_until

pytestmark = pytest.mark.servers


@contextmanager
def connection_to(address, *topics, on_message=lambda message: None):
    connection = Connection(address, "test", [(topic, 0) for topic in topics], on_message, lambda: None)
    connection.start()
    try:
        yield connection
    finally:
        connection.stop()


@pytest.fixture
def strict_broker(tmp_path):
    """It refuses every subscription but those to open/. An ACL file would grant them, and then deliver nothing."""
    plugin = next(Path("/usr/lib").glob("*/mosquitto_dynamic_security.so"), None)
    if plugin is None:
        pytest.skip("Mosquitto's dynamic security plugin is not installed")
    rules = {
        "defaultACLAccess": {"publishClientSend": True, "publishClientReceive": True, "subscribe": False},
        "roles": [{"rolename": "all", "acls": [{"acltype": "subscribePattern", "topic": "open/#", "allow": True}]}],
        "groups": [{"groupname": "all", "roles": [{"rolename": "all"}]}],
        "anonymousGroup": "all",
    }
    broker = Mosquitto(tmp_path / "broker")
    (broker.folder / "rules.json").write_text(json.dumps(rules))
    with (broker.folder / "mosquitto.conf").open("a") as settings:
        settings.write(f"plugin {plugin}\nplugin_opt_config_file {broker.folder / 'rules.json'}\n")
    with broker:
        yield broker


def test_a_refused_subscription_is_a_trouble_and_the_others_still_serve(strict_broker, caplog):
    heard = []
    with connection_to(strict_broker.address, "open/a", "shut/b", on_message=heard.append) as connection:
        wait_until(lambda: connection.ready, "the subscriptions")
        assert connection.trouble.startswith("does not let this user read shut/b;")
        assert connection.rejection is None
        assert connection.publish("open/a", b"1")
        assert wait_until(lambda: heard, "the message")[0].payload == b"1"
    assert caplog.text.count("shut/b") == 1


def test_a_replay_that_may_not_hear_its_acknowledgements_does_not_wait_for_them(tmp_path, strict_broker):
    with Agent("north", strict_broker.address, tmp_path / "spool") as agent:
        agent.send_history([{"LT1": Series.of([now()], [1])}])
        with pytest.raises(PumpscopeError, match="does not let this user read pumpscope/north/acks"):
            agent.drain()


def test_a_broker_that_refuses_the_protocol_and_goes_down_is_still_waited_for(tmp_path):
    """Paho then connects again from within its reading of the refusal, where it catches no error."""
    broker = Mosquitto(tmp_path)
    with socket.create_server(("127.0.0.1", broker.port)) as listener, connection_to(broker.address, "a") as connection:
        with listener.accept()[0] as client:
            listener.close()
            client.recv(1000)
            client.sendall(bytes([0x20, 2, 0, 1]))
            wait_until(lambda: connection.trouble != "connecting", "the failure")
        with broker:
            wait_until(lambda: connection.trouble is None, "the connection")


def test_an_error_in_a_callback_is_logged_and_costs_one_message(tmp_path, caplog):
    heard = []
    with (
        Mosquitto(tmp_path) as broker,
        connection_to(broker.address, "a", on_message=lambda message: heard.append(int(message.payload))) as connection,
        device(broker.address) as client,
    ):
        wait_until(lambda: connection.ready, "the subscription")
        client.send("a", "one")
        client.send("a", "2")
        assert wait_until(lambda: heard, "the second") == [2]
    assert "invalid literal" in caplog.text


def test_what_waits_for_a_broker_that_takes_nothing_is_bounded(tmp_path):
    with Mosquitto(tmp_path) as broker, connection_to(broker.address, "a") as connection:
        wait_until(lambda: connection.ready, "the subscription")
        broker.process.send_signal(signal.SIGSTOP)
        # The system's own buffers take some megabytes more.
        assert 8 <= sum(connection.publish("b", bytes(1_000_000)) for _ in range(100)) < 50
        broker.process.send_signal(signal.SIGCONT)
        wait_until(lambda: connection.publish("b", b""), "room")
