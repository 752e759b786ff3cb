"""TLS and logins, on Mosquitto with the shipped configuration and on the embedded broker."""

import os
from contextlib import ExitStack
from dataclasses import replace

import numpy as np
import pytest

from pumpscope.errors import PumpscopeError
from pumpscope.readings import Series
from pumpscope.wire.connection import Broker, TlsFiles
from pumpscope.wire.frames import Block, pack
from pumpscope.wire.framing import Frame, Kind
from pumpscope_edge.agent import Agent
from pumpscope_service.mqtt_broker.access import parse_users
from pumpscope_service.mqtt_broker.embedded import EmbeddedBroker
from pumpscope_service.runtime.settings import EmbeddedSettings
from tests.support.live import device, level_station, metric, now, serving, station_text
from tests.support.mosquitto import Mosquitto, make_certificate
from tests.support.programs import free_port, pumpscope, wait_until

pytestmark = pytest.mark.servers

PASSWORDS = {"north": "hush-north", "east": "hush-east"}


@pytest.fixture(scope="module", params=["Mosquitto", "embedded"])
def secured(request, tmp_path_factory):
    """A running `serve`: its folder, its HTTP port, and the login of the station "north"."""
    folder, port = tmp_path_factory.mktemp("secured"), free_port()
    for name in PASSWORDS:
        (folder / f"{name}.toml").write_text(station_text(name, f'topic = "pumpscope/{name}/devices/level"'))
    with ExitStack() as stack:
        if request.param == "Mosquitto":
            broker = Mosquitto(folder).as_deployed(PASSWORDS | {"pumpscope@service": "hush-service"})
            mqtt_port, certificate = stack.enter_context(broker).port, broker.certificate
            options = ["--broker", broker.url, "--mqtt-ca", certificate]
            secret = {"PUMPSCOPE_MQTT_PASSWORD": "hush-service"}
        else:
            mqtt_port, (certificate, key) = free_port(), make_certificate(folder)
            options = ["--mqtt-port", mqtt_port, "--mqtt-cert", certificate, "--mqtt-key", key]
            (folder / "users").write_text("".join(f"{user}:{word}\r\n" for user, word in PASSWORDS.items()))
            secret = {"PUMPSCOPE_MQTT_USERS_FILE": str(folder / "users")}
        options += [*folder.glob("*.toml"), "--data", folder / "data"]
        stack.enter_context(serving(folder / "serve.log", port, *options, env=os.environ | secret))
        yield folder, port, Broker("127.0.0.1", mqtt_port, TlsFiles(certificate), "north", PASSWORDS["north"])
    assert "hush" not in (folder / "serve.log").read_text()


def test_an_agent_logs_in_over_tls_with_a_password_from_the_environment(secured, tmp_path):
    folder, _, login = secured
    (tmp_path / "june.csv").write_text("time,LT1\n2026-06-01 00:00,1\n2026-06-01 00:01,2\n")
    options = ["--broker", login, "--mqtt-ca", login.tls.ca, "--spool", tmp_path, "--replay", tmp_path / "june.csv"]
    done = pumpscope(
        "edge", folder / "north.toml", *options, env=os.environ | {"PUMPSCOPE_MQTT_PASSWORD": login.password}
    )
    assert (done.returncode, done.stdout) == (0, "The service has stored all 2 readings of north.\n"), done.stderr


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"password": "hush-east"}, 'refused the user "north"'),
        ({"username": None, "password": None}, "refused a login without a password"),
        ({"tls": TlsFiles()}, "certificate is not trusted"),
    ],
)
def test_a_refused_login_or_certificate_is_named(secured, tmp_path, caplog, change, complaint):
    with Agent("north", replace(secured[2], **change), tmp_path) as agent:
        agent.send_history([{"LT1": Series.of([now()], [1])}])
        with pytest.raises(PumpscopeError, match=complaint):
            agent.drain()
    assert "hush" not in caplog.text


def test_a_station_can_write_and_hear_only_itself(secured):
    _, port, login = secured

    def count(station):
        return metric(port, "pumpscope_readings_stored_total", station=station)

    before = count("north")
    frame = Frame(Kind.LIVE, "00" * 8, 1, pack([Block(("LT1",), np.array([now()]), np.ones((1, 1)))])).encode()
    east_login = replace(login, username="east", password=PASSWORDS["east"])
    with device(login, "pumpscope/#") as north, device(east_login, "pumpscope/east/acks") as east:
        east.send("pumpscope/east/status", '{"sender": "east", "state": "replaying"}')
        wait_until(lambda: east.heard, "the answer to east")
        north.send("pumpscope/east/frames", frame)
        north.send("pumpscope/east/devices/level", "1")
        north.send("pumpscope/east/status", '{"sender": "north", "state": "online"}')
        for station in PASSWORDS:
            north.send(f"pumpscope/{station}/acks", "forged")
        north.send("pumpscope/north/devices/level", "1")
        wait_until(lambda: count("north") > before, "its own device's reading")
        north.send("pumpscope/north/frames", frame)
        wait_until(lambda: north.heard, "its own acknowledgement")
    assert count("east") == 0
    assert metric(port, "pumpscope_agent_online", station="east") is None
    assert [message.topic for message in north.heard] == ["pumpscope/north/acks"]
    assert b"forged" not in [message.payload for message in north.heard + east.heard]


def test_the_embedded_broker_leaves_loopback_only_with_credentials():
    with pytest.raises(PumpscopeError, match="PUMPSCOPE_MQTT_USERS_FILE"):
        EmbeddedBroker(EmbeddedSettings(host="0.0.0.0"), [level_station()])


@pytest.mark.parametrize("text", ["north:a\nhush", "# users\nnorht:hush"])
def test_a_bad_line_of_the_users_file_is_named_but_not_shown(text):
    with pytest.raises(PumpscopeError, match="line 2") as refusal:
        parse_users(text, [level_station()])
    assert "hush" not in str(refusal.value)
