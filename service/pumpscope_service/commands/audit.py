"""The commands check, audit and report."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pumpscope_service.commands.options import Bucket, DataFolder, ExportFiles, InfluxUrl, StationFile

if TYPE_CHECKING:
    from pumpscope_service.reporting import Audit

commands = typer.Typer()

OutFolder = Annotated[Path, typer.Option("--out", metavar="DIR", help="Where to write the summary and the report.")]
Formats = Annotated[
    str | None, typer.Option("--format", metavar="LIST", help="Which of json,html to write; by default all.")
]


@commands.command()
def check(station_file: StationFile) -> None:
    """Report every mistake in a station file."""
    from pumpscope.station import load_station

    station = load_station(station_file)
    print(f"{station_file}: no mistakes (pumps: {len(station.pumps)}, signals: {len(list(station.channels()))})")


@commands.command()
def audit(station_file: StationFile, files: ExportFiles, out: OutFolder, formats: Formats = None) -> None:
    """Audit a station from exported readings."""
    from pumpscope.station import load_station
    from pumpscope_ingest.files import open_exports
    from pumpscope_service.reporting import audit_readings, parse_formats

    station, wanted = load_station(station_file), parse_formats(formats)
    with open_exports(station, files, station_file) as exports:
        done = audit_readings(station, exports, exports.notes)
    _deliver(done, out, wanted)


@commands.command()
def report(
    station_file: StationFile,
    data: DataFolder,
    out: OutFolder,
    month: Annotated[
        str | None, typer.Option(metavar="YYYY-MM", help="One month; by default all that is stored.")
    ] = None,
    formats: Formats = None,
    influx: InfluxUrl = None,
    bucket: Bucket = None,
) -> None:
    """Report on a station from its stored readings."""
    from pumpscope.station import load_station
    from pumpscope.store import open_store
    from pumpscope_service.reporting import audit_stored, month_range, parse_formats

    station, wanted = load_station(station_file), parse_formats(formats)
    period = None if month is None else month_range(station, month)
    with open_store(data, influx, bucket, create=False) as store:
        done = audit_stored(station, store, period)
    _deliver(done, out, wanted)


def _deliver(done: "Audit", out: Path, formats: list[str]) -> None:
    from pumpscope.display import Display
    from pumpscope_dashboards.report.terminal import print_summary
    from pumpscope_service.reporting import write_audit

    written = write_audit(done, out, formats)
    for note in done.summary.notes:
        typer.echo(note, err=True)
    print_summary(done.summary, Display.of(done.station))
    print(f"\nWrote {', '.join(map(str, written))}")
