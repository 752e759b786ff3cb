"""The command fleet."""

from pathlib import Path
from typing import Annotated

import typer

from pumpscope.errors import PumpscopeError
from pumpscope_service.commands.audit import Formats, Month, OutFolder, Units, system_of
from pumpscope_service.commands.options import Bucket, DataFolder, InfluxUrl

commands = typer.Typer()


@commands.command()
def fleet(
    station_files: Annotated[list[Path], typer.Argument(metavar="STATION.toml...", help="The station files.")],
    data: DataFolder,
    out: OutFolder,
    month: Month = None,
    formats: Formats = None,
    units: Units = None,
    influx: InfluxUrl = None,
    bucket: Bucket = None,
) -> None:
    """Rank stored stations by what could be saved."""
    from pumpscope.display import Display
    from pumpscope.station import Station, load_station
    from pumpscope.store import open_store
    from pumpscope_dashboards.report.fleet import rank, standing_of
    from pumpscope_dashboards.report.terminal import print_fleet
    from pumpscope_service.report_files import parse_formats, write_fleet
    from pumpscope_service.reporting import NothingStored, audit_stored, month_range

    wanted, standings, left_out = parse_formats(formats), [], {}
    stations: dict[str, Station] = {}
    for path in dict.fromkeys(station_files):
        if (station := load_station(path)).id in stations:
            raise PumpscopeError(f'{path}: id: another station file has the id "{station.id}"; give each its own')
        stations[station.id] = station
    with open_store(data, influx, bucket, create=False) as store:
        for station in stations.values():
            try:
                period = None if month is None else month_range(station, month)
                standings.append(standing_of(audit_stored(station, store, period).summary))
            except NothingStored as error:
                left_out[station.id] = f"The store {error.cause}." if error.cause.startswith("holds") else error.cause
    if not standings:
        raise PumpscopeError(f"{data}: holds nothing of these stations" + (f" in {month}" if month else ""))
    american = all(Display.of(station).system == "us" for station in stations.values())
    ranked = rank(standings, left_out, month and month.strip())
    written = write_fleet(ranked, system_of(units) or ("us" if american else "metric"), out, wanted)
    print_fleet(ranked)
    print(f"\nWrote {', '.join(map(str, written))}")
