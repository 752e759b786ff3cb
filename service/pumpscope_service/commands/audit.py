"""The commands check, audit and report."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from pumpscope_service.commands.options import Bucket, DataFolder, ExportFiles, InfluxUrl, StationFile

if TYPE_CHECKING:
    from pumpscope_service.reports.audit import Audit

commands = typer.Typer()

OutFolder = Annotated[Path, typer.Option("--out", metavar="DIR", help="Where to write the summary and the report.")]
Formats = Annotated[
    str | None, typer.Option("--format", metavar="LIST", help="Which of json,html,pdf,xlsx to write; by default all.")
]
Month = Annotated[str | None, typer.Option(metavar="YYYY-MM", help="One month; by default all that is stored.")]


class UnitSystem(StrEnum):
    METRIC = "metric"
    US = "us"


Units = Annotated[UnitSystem | None, typer.Option(case_sensitive=False, help="In place of the station file's.")]


def system_of(units: UnitSystem | None) -> Literal["metric", "us"] | None:
    return None if units is None else "us" if units is UnitSystem.US else "metric"


@commands.command()
def check(station_file: StationFile) -> None:
    """Report every mistake in a station file."""
    from pumpscope.station import load_station

    station = load_station(station_file)
    print(f"{station_file}: no mistakes (pumps: {len(station.pumps)}, signals: {len(list(station.channels()))})")
    for era in station.eras[1:]:
        print(f"From {era.day}: {', '.join(era.keys) or era.note}")


@commands.command()
def audit(
    station_file: StationFile, files: ExportFiles, out: OutFolder, formats: Formats = None, units: Units = None
) -> None:
    """Audit a station from exported readings."""
    from pumpscope.station import load_station
    from pumpscope_ingest.files import open_exports
    from pumpscope_service.progress import ProgressSource, progress
    from pumpscope_service.reports.audit import audit_readings
    from pumpscope_service.reports.files import parse_formats

    station, wanted = load_station(station_file), parse_formats(formats)
    with (
        progress() as show,
        open_exports(station, files, station_file, lambda at: show("Reading", at.done, at.total)) as exports,
    ):
        done = audit_readings(station, ProgressSource(exports, show), exports.notes, system_of(units))
    _deliver(done, out, wanted)


@commands.command()
def report(
    station_file: StationFile,
    data: DataFolder,
    out: OutFolder,
    month: Month = None,
    formats: Formats = None,
    units: Units = None,
    influx: InfluxUrl = None,
    bucket: Bucket = None,
) -> None:
    """Report on a station from its stored readings."""
    from pumpscope.station import load_station
    from pumpscope.store import open_store
    from pumpscope_service.progress import busy
    from pumpscope_service.reports.audit import audit_stored, month_range
    from pumpscope_service.reports.files import parse_formats

    station, wanted = load_station(station_file), parse_formats(formats)
    period = None if month is None else month_range(station, month)
    with open_store(data, influx, bucket, create=False) as store, busy("Analysing"):
        done = audit_stored(station, store, period, system_of(units))
    _deliver(done, out, wanted)


def _deliver(done: "Audit", out: Path, formats: list[str]) -> None:
    from pumpscope_dashboards.report.terminal import print_summary
    from pumpscope_service.progress import busy
    from pumpscope_service.reports.files import write_audit

    with busy("Writing"):
        written = write_audit(done, out, formats)
    for note in done.summary.notes:
        typer.echo(note, err=True)
    print_summary(done.summary, done.display)
    print(f"\nWrote {', '.join(map(str, written))}")
