"""A real Mosquitto on a free loopback port."""

import getpass
import subprocess
from pathlib import Path

from pumpscope.wire.connection import Broker
from tests.support.programs import free_port, listening, require, wait_until

DEPLOY = Path(__file__).resolve().parents[2] / "deploy"


class Mosquitto:
    """By default it is open to all, forgets its sessions when it ends, and has Mosquitto's own queue limits."""

    def __init__(self, folder):
        self.folder, self.port, self.process = folder, free_port(), None
        self.url, self.address = f"mqtt://127.0.0.1:{self.port}", Broker("127.0.0.1", self.port)
        folder.mkdir(parents=True, exist_ok=True)
        self._configure(f"listener {self.port} 127.0.0.1\nallow_anonymous true\n")

    def as_deployed(self, passwords):
        """Use the shipped configuration and ACL, with these users and a certificate in `self.certificate`."""
        self.certificate, _ = make_certificate(self.folder)
        (self.folder / "passwords").write_text("".join(f"{user}:{word}\n" for user, word in passwords.items()))
        subprocess.run([require("mosquitto_passwd"), "-U", self.folder / "passwords"], check=True, capture_output=True)
        shipped = (DEPLOY / "mosquitto" / "pumpscope.conf").read_text()
        for old, new in (
            ("listener 8883", f"listener {self.port} 127.0.0.1"),
            ("/etc/mosquitto/acl", DEPLOY / "mosquitto" / "acl"),
            ("/etc/mosquitto/certs", self.folder),
            ("/etc/mosquitto", self.folder),
        ):
            shipped = shipped.replace(old, str(new))
        self._configure(shipped)
        self.url = f"mqtts://127.0.0.1:{self.port}"
        return self

    def start(self):
        with (self.folder / "mosquitto.log").open("ab") as log:
            command = [require("mosquitto"), "-c", self.folder / "mosquitto.conf"]
            self.process = subprocess.Popen(command, stdout=log, stderr=log, cwd=self.folder)
        wait_until(lambda: listening(self.port) or self.process.poll() is not None, "Mosquitto to listen")
        assert self.process.poll() is None, (self.folder / "mosquitto.log").read_text()

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()

    def _configure(self, text):
        # Started as root, Mosquitto would become a user who cannot read the test's folder.
        (self.folder / "mosquitto.conf").write_text(f"user {getpass.getuser()}\n{text}")


def make_certificate(folder):
    """A self-signed certificate for 127.0.0.1, and its key."""
    certificate, key = folder / "broker.crt", folder / "broker.key"
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 -subj /CN=broker"
    places = ["-addext", "subjectAltName=IP:127.0.0.1", "-out", certificate, "-keyout", key]
    subprocess.run([require("openssl"), *request.split(), *places], check=True, capture_output=True)
    return certificate, key
