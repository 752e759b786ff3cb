"""Arguments and options that several commands share, those for connecting to a broker among them."""

import getpass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from pumpscope.wire.connection import Broker, TlsFiles


StationFile = Annotated[Path, typer.Argument(metavar="STATION.toml", help="The station file.")]
ExportFiles = Annotated[list[Path], typer.Argument(metavar="FILE...", help="Exported readings.")]
DataFolder = Annotated[Path, typer.Option("--data", metavar="DIR", help="The folder that holds the store.")]
InfluxUrl = Annotated[str | None, typer.Option("--influx", metavar="URL", help="Keep readings in this InfluxDB.")]
Bucket = Annotated[str | None, typer.Option("--bucket", metavar="NAME", help="The InfluxDB bucket or database.")]
Who = Annotated[str | None, typer.Option("--by", metavar="NAME", help="Who does it; by default your login.")]


def login_name(given: str | None) -> str:
    """The name for the journal. In a container the login may have none."""
    try:
        return given or getpass.getuser()
    except (KeyError, OSError):
        return "command line"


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
