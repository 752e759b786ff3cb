"""The commands fleet and recompute."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pumpscope.errors import PumpscopeError
from pumpscope_service.commands.audit import Formats, Month, OutFolder, Units, system_of
from pumpscope_service.commands.options import Bucket, DataFolder, InfluxUrl

if TYPE_CHECKING:
    from pumpscope.station import Station
    from pumpscope_service.reports.fleet import StoreLocation

commands = typer.Typer()

StationFiles = Annotated[list[Path], typer.Argument(metavar="STATION.toml...", help="The station files.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Spread the stations over the workers of this Dask scheduler.")
]


@commands.command()
def fleet(
    station_files: StationFiles,
    out: OutFolder,
    data: Annotated[Path | None, typer.Option(metavar="DIR", help="The folder that holds the store.")] = None,
    exports: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Audit the exports DIR/ID.* and DIR/ID/* in place of a store.")
    ] = None,
    month: Month = None,
    formats: Formats = None,
    units: Units = None,
    influx: InfluxUrl = None,
    bucket: Bucket = None,
    scheduler: Scheduler = None,
) -> None:
    """Rank stations by what could be saved."""
    from pumpscope.display import Display
    from pumpscope_dashboards.report.fleet import rank
    from pumpscope_dashboards.report.terminal import print_fleet
    from pumpscope_service.reports.dask_cluster import for_each
    from pumpscope_service.reports.files import parse_formats, write_fleet
    from pumpscope_service.reports.fleet import exported_ranking

    wanted, stations = parse_formats(formats), _load(station_files)
    if data is not None and exports is None:
        work = partial(_stored(data, influx, bucket).ranking, month)
    elif exports is None or data is not None:
        raise PumpscopeError("give either --data DIR, for stored readings, or --exports DIR, for exported files")
    elif month or influx or bucket:
        raise PumpscopeError("--month, --influx and --bucket are for a store; leave them out with --exports")
    else:
        work = partial(exported_ranking, exports.absolute(), ids=[one.id for one in stations if "." in one.id])
    found = for_each(stations, work, "Auditing", scheduler)
    left_out = {station.id: one for station, one in zip(stations, found, strict=True) if isinstance(one, str)}
    if not (fleet_status := [one for one in found if not isinstance(one, str)]):
        raise PumpscopeError(f"{data or exports}: holds nothing of these stations" + (f" in {month}" if month else ""))
    american = all(Display.of(station).system == "us" for station in stations)
    ranked = rank(fleet_status, left_out, month and month.strip())
    written = write_fleet(ranked, system_of(units) or ("us" if american else "metric"), out, wanted)
    print_fleet(ranked)
    print(f"\nWrote {', '.join(map(str, written))}")


@commands.command()
def recompute(
    station_files: StationFiles,
    data: DataFolder,
    influx: InfluxUrl = None,
    bucket: Bucket = None,
    scheduler: Scheduler = None,
) -> None:
    """Work out stations' results and alarms afresh from their stored readings."""
    from pumpscope_service.reports.dask_cluster import for_each

    stations = _load(station_files)
    stored = _stored(data, influx, bucket)
    with stored.open() as store:
        elsewhere = {one.id: place for one in stations if (place := store.served_elsewhere(one.id))}
    for name, place in elsewhere.items():
        typer.echo(f"{name}: left out, since it is served from {place}", err=True)
    ours = [station for station in stations if station.id not in elsewhere]
    held = for_each(ours, stored.recompute, "Recomputing", scheduler)
    if not any(held):
        raise PumpscopeError(f"{data}: holds no readings of {'the other' if elsewhere else 'these'} stations")
    for station, done in zip(ours, held, strict=True):
        if not done:
            typer.echo(f"{data}: holds no readings of {station.id}", err=True)
    print(f"Recomputed {sum(held)} of {len(stations)} stations.")


def _load(paths: list[Path]) -> "list[Station]":
    from pumpscope.station import load_station

    stations: dict[str, Station] = {}
    for path in dict.fromkeys(paths):
        if (station := load_station(path)).id in stations:
            raise PumpscopeError(f'{path}: id: another station file has the id "{station.id}"; give each its own')
        stations[station.id] = station
    return list(stations.values())


def _stored(data: Path, influx: str | None, bucket: str | None) -> "StoreLocation":
    """Opened once here, so that a mistake is told before any work is sent out."""
    from pumpscope.store import open_store
    from pumpscope_service.reports.fleet import StoreLocation

    open_store(data, influx, bucket, create=False).close()
    return StoreLocation(data.absolute(), influx, bucket)
