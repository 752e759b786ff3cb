"""The commands edge and serve."""

import re
import signal
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pumpscope.errors import PumpscopeError
from pumpscope.memory import freeze_loaded
from pumpscope_service.commands.options import (
    BrokerUrl,
    Bucket,
    CaFile,
    CertFile,
    DataFolder,
    InfluxUrl,
    KeyFile,
    broker_login,
)
from pumpscope_service.runtime.shards import ServiceRole, Shard

if TYPE_CHECKING:
    from pumpscope.station import Station
    from pumpscope.wire.connection import Broker
    from pumpscope_edge.polling import PolledSource

commands = typer.Typer()

_BYTES = {"MB": 10**6, "GB": 10**9, "MIB": 2**20, "GIB": 2**30}


@commands.command()
def serve(
    station_files: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[STATION.toml|FOLDER]...",
            default_factory=list,
            show_default=False,
            help="Station files, or folders of them. Those in DIR/stations are always served.",
        ),
    ],
    data: DataFolder,
    port: Annotated[int, typer.Option(min=0, max=65535, metavar="N", help="The HTTP port.")] = 8080,
    host: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Where the console listens. Off loopback it needs a login.")
    ] = None,
    login: Annotated[bool, typer.Option("--login", help="Require a login on loopback too.")] = False,
    allow_host: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Answer to this host name, and require a login. May be repeated."),
    ] = None,
    mqtt_port: Annotated[
        int | None,
        typer.Option(min=0, max=65535, metavar="N", help="The embedded broker's port: 1883, or 8883 with TLS."),
    ] = None,
    mqtt_host: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Where the embedded broker listens, if not on loopback.")
    ] = None,
    broker: BrokerUrl = None,
    mqtt_ca: CaFile = None,
    mqtt_cert: CertFile = None,
    mqtt_key: KeyFile = None,
    influx: InfluxUrl = None,
    bucket: Bucket = None,
    keep_days: Annotated[
        int | None,
        typer.Option(
            min=0, max=36500, metavar="N", help="Drop raw readings after N days; 0 keeps all. It is remembered."
        ),
    ] = None,
    role: Annotated[
        list[ServiceRole] | None,
        typer.Option(case_sensitive=False, help="Do only this part of the work. May be repeated."),
    ] = None,
    share: Annotated[str, typer.Option(metavar="I/N", help="Serve shard I of N of the stations.")] = "1/1",
    watch: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="Import the exports left in DIR/ID for each station. By default, incoming in --data."
        ),
    ] = None,
) -> None:
    """Take readings from MQTT, store and analyse them, and serve the console."""
    from pumpscope_service.commands.foreground import until_stopped

    with until_stopped():
        from pumpscope.secrets import read_secret
        from pumpscope.wire.connection import TlsFiles
        from pumpscope_service.mqtt_broker.access import SERVICE_USER, USERS_SECRET, parse_users
        from pumpscope_service.runtime.ports import LOOPBACK
        from pumpscope_service.runtime.settings import EmbeddedSettings, Settings, WebSettings
        from pumpscope_service.runtime.station_files import StationFiles

        if watch is not None and not watch.is_dir():
            raise PumpscopeError(f"--watch {watch}: no such folder")
        files = StationFiles(station_files or (), data)
        stations, broken = files.current.stations, files.current.mistakes
        if broken and not stations:
            raise PumpscopeError("\n".join(broken.values()))
        if files.current.routes_mistake:
            raise PumpscopeError(files.current.routes_mistake)
        tls = TlsFiles(mqtt_ca, mqtt_cert, mqtt_key)
        where: Broker | EmbeddedSettings
        if broker is not None:
            if mqtt_port is not None or mqtt_host is not None:
                raise PumpscopeError(
                    "--mqtt-port and --mqtt-host are for the embedded broker; leave them out with --broker"
                )
            where = broker_login(broker, tls, SERVICE_USER)
        elif mqtt_ca is not None:
            raise PumpscopeError("--mqtt-ca is for connecting to a broker; give --broker, or leave it out")
        else:
            users = read_secret(USERS_SECRET)
            where = EmbeddedSettings(
                (8883 if mqtt_cert else 1883) if mqtt_port is None else mqtt_port,
                mqtt_host or LOOPBACK,
                tls if mqtt_cert or mqtt_key else None,
                None
                if users is None
                else parse_users(users, stations, skip_unknown=bool(broken) or files.takes_folders),
            )

        from pumpscope_service.monitoring.watchdog import HEARTBEAT_SECRET
        from pumpscope_service.server.service import Service

        web = WebSettings(host or LOOPBACK, login, allow_host or ())
        settings = Settings(
            stations,
            data,
            port,
            where,
            influx,
            bucket,
            keep_days=keep_days,
            web=web,
            routes=files.current.routes,
            roles=role or tuple(ServiceRole),
            shard=Shard.parse(share),
            heartbeat=read_secret(HEARTBEAT_SECRET),
            files=files,
            watch=watch,
        )
        service = Service(settings)
        if hasattr(signal, "SIGHUP"):
            signal.signal(signal.SIGHUP, lambda *_: service.reload())
        with service:
            freeze_loaded()
            print(service.describe(), flush=True)
            service.wait()


@commands.command()
def edge(
    station_file: Annotated[
        Path | None, typer.Argument(metavar="STATION.toml", help="The station file. --scan of an address needs none.")
    ] = None,
    broker: BrokerUrl = None,
    spool: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where readings wait until they are stored.")
    ] = None,
    spool_limit: Annotated[
        str, typer.Option(metavar="SIZE", help="The spool's largest size. Beyond it the oldest readings are dropped.")
    ] = "1 GB",
    replay: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="Send this export's readings instead, and then exit.")
    ] = None,
    once: Annotated[bool, typer.Option("--once", help="Print each signal's raw and scaled value, and exit.")] = False,
    mqtt_ca: CaFile = None,
    mqtt_cert: CertFile = None,
    mqtt_key: KeyFile = None,
    scan: Annotated[
        str | None,
        typer.Option(metavar="DEVICE|URL", help="List what a device or a broker offers, as station-file lines."),
    ] = None,
    registers: Annotated[
        str | None, typer.Option(metavar="RANGE", help="With --scan of Modbus: such as 100-103 or input:0-9.")
    ] = None,
    node: Annotated[str | None, typer.Option(metavar="ID", help="With --scan of OPC UA: start at this node.")] = None,
    topic: Annotated[str, typer.Option(metavar="FILTER", help="With --scan of a broker: these topics.")] = "#",
    seconds: Annotated[
        float, typer.Option(min=0.1, max=3600, metavar="N", help="With --scan of a broker: how long to listen.")
    ] = 10,
) -> None:
    """Read a station's devices, and publish the readings without losing any."""
    from pumpscope.station import load_station
    from pumpscope.wire.connection import TlsFiles
    from pumpscope_edge.agent import Agent
    from pumpscope_edge.station_file import AgentStationFile
    from pumpscope_service.commands.foreground import until_stopped

    if scan is not None:
        from pumpscope_service.commands.scan import scan_broker, scan_device

        described = load_station(station_file, prices=False) if station_file else None
        if re.match(r"(mqtt|ws)s?://", scan):
            user = described.id if described else "pumpscope"
            lines = scan_broker(broker_login(scan, TlsFiles(mqtt_ca, mqtt_cert, mqtt_key), user), topic, seconds)
        else:
            lines = scan_device(scan, described, registers, node)
        return print(*lines, sep="\n")
    if station_file is None:
        raise PumpscopeError("edge needs a station file, unless it is run with --scan and an address")
    followed = AgentStationFile(station_file, spool) if spool and not (once or replay) else None
    station = followed.station if followed else load_station(station_file, prices=False)
    if once:
        if replay:
            raise PumpscopeError("--once reads devices and --replay reads a file; give one of them")
        return _read_once(station, station_file)
    if broker is None or spool is None:
        raise PumpscopeError("edge needs --broker mqtt://HOST:PORT and --spool DIR, unless it is run with --once")
    login, limit = broker_login(broker, TlsFiles(mqtt_ca, mqtt_cert, mqtt_key), station.id), _size(spool_limit)
    if followed:
        if hasattr(signal, "SIGHUP"):
            signal.signal(signal.SIGHUP, lambda *_: followed.reload())
        with until_stopped(), Agent(station.id, login, spool, _sources(station, station_file), limit) as agent:
            print(f"Reading {station.id} into {spool}, for {login}", flush=True)
            while True:
                followed.follow(agent)
                time.sleep(1)
        return None
    with until_stopped(), Agent(station.id, login, spool, spool_limit=limit) as agent:
        from pumpscope_ingest.files import read_chunks
        from pumpscope_service.progress import busy

        with busy("Sending"):
            count = agent.send_history(read_chunks(station, replay or (), station_file))
            agent.drain()
        print(f"The service has stored all {count:,} readings of {station.id}.")
        return None
    raise PumpscopeError("stopped before all was stored; run it again, and nothing will be counted twice")


def _size(text: str) -> int:
    match = re.fullmatch(r"\s*(\d{1,9}(?:\.\d+)?)\s*([MG]I?B)\s*", text.upper())
    if match is None or (size := int(float(match[1]) * _BYTES[match[2]])) < _BYTES["MB"]:
        raise PumpscopeError(f'--spool-limit: "{text}" is not a size of 1 MB or more; write it like 500MB or 2GB')
    return size


def _sources(station: "Station", path: Path) -> "list[PolledSource]":
    from pumpscope.station.devices import POLLED
    from pumpscope_edge.drivers import open_sources

    if sources := open_sources(station):
        return sources
    tables = " or ".join(POLLED)
    raise PumpscopeError(f"{path}: no signal has a {tables} table, so there is nothing to read; or use --replay")


def _read_once(station: "Station", path: Path) -> None:
    from math import isnan

    from pumpscope_edge.polling import format_samples, poll_once

    samples = poll_once(_sources(station, path))
    print(format_samples(station, samples))
    if bad := sum(isnan(sample.value) for _, sample in samples):
        raise PumpscopeError(f"{path}: {bad} of {len(samples)} tags gave no good value")
