"""The commands init and import."""

from pathlib import Path
from typing import Annotated

import typer

from pumpscope.errors import PumpscopeError
from pumpscope_service.commands.options import Bucket, DataFolder, ExportFiles, InfluxUrl, StationFile, Who, login_name

commands = typer.Typer()


@commands.command()
def init(
    files: ExportFiles,
    out: Annotated[Path | None, typer.Option(metavar="STATION.toml", help="Write the draft to this new file.")] = None,
    station_id: Annotated[str | None, typer.Option("--id", metavar="ID", help="The station's id.")] = None,
    timezone: Annotated[str | None, typer.Option(metavar="ZONE", help="Its time zone, such as Europe/Oslo.")] = None,
    curve: Annotated[
        list[Path] | None, typer.Option(metavar="CSV", help="A table of a pump's curves. May be repeated.")
    ] = None,
    epanet: Annotated[Path | None, typer.Option(metavar="INP", help="Take pump curves from an EPANET network.")] = None,
    duty_flow: Annotated[str | None, typer.Option(metavar="FLOW", help='The nameplate flow, like "90 L/s".')] = None,
    duty_head: Annotated[str | None, typer.Option(metavar="HEAD", help='The nameplate head, like "32 m".')] = None,
    duty_efficiency: Annotated[
        str | None, typer.Option(metavar="SHARE", help='The pump\'s efficiency there, like "78 %".')
    ] = None,
    speed: Annotated[str | None, typer.Option(metavar="RPM", help='The curves\' speed, like "1450 rpm".')] = None,
    frequency: Annotated[str | None, typer.Option(metavar="HZ", help='The curves\' frequency, like "50 Hz".')] = None,
) -> None:
    """Draft a commented station file from exported readings."""
    from pumpscope_ingest import draft

    if out is not None and out.exists():
        raise _exists(out)
    models = [*map(draft.read_curve_table, curve or []), *(draft.read_epanet_curves(epanet) if epanet else [])]
    if duty_flow and duty_head and duty_efficiency:
        models.append(draft.duty_model(duty_flow, duty_head, duty_efficiency))
    elif duty_flow or duty_head or duty_efficiency:
        raise PumpscopeError("a duty point needs all of --duty-flow, --duty-head and --duty-efficiency")
    drafted = draft.draft_station(files, draft.DraftOptions(station_id, timezone, models, speed, frequency))
    if out is None:
        # A station file is UTF-8, whatever the terminal's encoding.
        typer.echo(drafted.text.encode(), nl=False)
    else:
        _write_new(out, drafted.text)
    for note in [*drafted.notes, *([f"Wrote {out}."] if out else [])]:
        typer.echo(note, err=True)


def _exists(path: Path) -> PumpscopeError:
    return PumpscopeError(f"{path}: already exists, and is left as it is; give --out another name")


def _write_new(path: Path, text: str) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        raise (
            _exists(path) if path.exists() else PumpscopeError(f"{path}: cannot be written: {error.strerror}")
        ) from None


@commands.command("import")
def import_(
    station_file: StationFile,
    files: ExportFiles,
    data: DataFolder,
    influx: InfluxUrl = None,
    bucket: Bucket = None,
    by: Who = None,
) -> None:
    """Store and analyse exported readings. Importing the same readings again changes nothing."""
    from datetime import datetime

    from pumpscope.station import load_station
    from pumpscope.store import open_store
    from pumpscope_service.for_grafana import publish_import
    from pumpscope_service.progress import busy, progress
    from pumpscope_service.stored.editing import import_effect, import_files
    from pumpscope_service.stored.recompute import catch_up

    station = load_station(station_file)
    with open_store(data, influx, bucket) as store:
        with progress() as show:
            show("Reading", 0, None)
            imported = import_files(
                store,
                station,
                files,
                station_file,
                lambda at: show("Storing" if at.total else "Reading", at.done, at.total),
                login_name(by),
            )
        for note in imported.notes:
            typer.echo(note, err=True)
        first, last = (datetime.fromtimestamp(time / 1000, station.tzinfo) for time in (imported.first, imported.last))
        typer.echo(
            f"Stored {imported.count:,} readings of {station.id}, {first:%Y-%m-%d %H:%M} to {last:%Y-%m-%d %H:%M}."
        )
        undoing = "" if imported.edit is None else f" To take it back: pumpscope undo {imported.edit} --data {data}"
        typer.echo(import_effect(imported) + undoing)
        with busy("Analysing"):
            analysed = catch_up(store, station)
        if not analysed:
            typer.echo("`serve` is running with another station file, and analyses them by that one.", err=True)
        elif influx:
            publish_import(store, station)
