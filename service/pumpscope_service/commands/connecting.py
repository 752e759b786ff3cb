"""The options of the commands that connect to a broker."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from pumpscope.wire.connection import Broker, TlsFiles

BrokerUrl = Annotated[
    str | None, typer.Option("--broker", metavar="URL", help="The MQTT broker: mqtt://HOST:PORT, or mqtts:// for TLS.")
]
CaFile = Annotated[Path | None, typer.Option(metavar="FILE", help="Trust a broker whose certificate this CA signed.")]
CertFile = Annotated[Path | None, typer.Option(metavar="FILE", help="This program's own TLS certificate, as PEM.")]
KeyFile = Annotated[Path | None, typer.Option(metavar="FILE", help="The key of --mqtt-cert.")]


def broker_login(url: str, tls: "TlsFiles", user: str) -> "Broker":
    from pumpscope.secrets import read_secret
    from pumpscope.wire.connection import Broker

    return Broker.parse(url, tls, user, read_secret("PUMPSCOPE_MQTT_PASSWORD"))
