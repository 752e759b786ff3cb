"""The commands check, audit and report."""

import re
import shlex
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from pumpscope.errors import PumpscopeError
from pumpscope.memory import collect_garbage_seldom
from pumpscope_service.commands import exports
from pumpscope_service.commands.options import Bucket, DataFolder, InfluxUrl, StationFile

if TYPE_CHECKING:
    from pumpscope.station import Station
    from pumpscope_ingest.draft import DraftOptions
    from pumpscope_service.reports.audit import Audit

commands = typer.Typer()

_TELL_OF_PUMPING = ("flow", "volume", "power", "energy", "current", "speed", "running")
_WORTH_FORKING = 1_000_000
"""Fewer readings are analysed in a fraction of a second."""

OutFolder = Annotated[Path, typer.Option("--out", metavar="DIR", help="Where to write the summary and the report.")]
Formats = Annotated[
    str | None, typer.Option("--format", metavar="LIST", help="Which of json,html,pdf,xlsx to write; by default all.")
]
Month = Annotated[str | None, typer.Option(metavar="YYYY-MM", help="One month; by default all that is stored.")]


class UnitSystem(StrEnum):
    METRIC = "metric"
    US = "us"


Units = Annotated[
    UnitSystem | None, typer.Option(case_sensitive=False, help="The units to show, in place of the station file's.")
]


def system_of(units: UnitSystem | None) -> Literal["metric", "us"] | None:
    return None if units is None else "us" if units is UnitSystem.US else "metric"


@commands.command()
def check(
    station_file: StationFile,
    files: Annotated[list[Path] | None, typer.Argument(metavar="[FILE...]", help="Exported readings.")] = None,
) -> None:
    """Report every mistake in a station file. With readings, also say what they will and will not judge and price."""
    from pumpscope.station import load_station

    station = load_station(station_file)
    print(f"{station_file}: no mistakes (pumps: {len(station.pumps)}, signals: {len(list(station.channels()))})")
    for era in station.eras[1:]:
        print(f"From {era.day}: {', '.join(era.keys) or era.note}")
    if files:
        from pumpscope_dashboards.readiness import readiness, readiness_lines

        done = _audit_files(station, station_file, files, None)
        for note in done.summary.notes:
            typer.echo(note, err=True)
        print(*readiness_lines(readiness(done.station, done.summary)), sep="\n")


@commands.command()
def audit(
    station_file: Annotated[
        Path, typer.Argument(metavar="[STATION.toml]", help="The station file. Without one, one is drafted.")
    ],
    files: Annotated[
        list[Path],
        typer.Argument(metavar="FILE...", help="Exported readings.", default_factory=list, show_default=False),
    ],
    out: OutFolder,
    formats: Formats = None,
    units: Units = None,
    station_id: exports.StationId = None,
    timezone: exports.Zone = None,
    curve: exports.Curves = None,
    epanet: exports.Epanet = None,
    duty_flow: exports.DutyFlow = None,
    duty_head: exports.DutyHead = None,
    duty_efficiency: exports.DutyEfficiency = None,
    speed: exports.Speed = None,
    frequency: exports.Frequency = None,
    price: exports.Price = None,
    export: exports.ExportKeys = None,
) -> None:
    """Audit a station from exported readings. With no station file, draft one and write it beside the report."""
    collect_garbage_seldom()
    from pumpscope.station import load_station
    from pumpscope_service.reports.files import parse_formats

    wanted, duty = parse_formats(formats), (duty_flow, duty_head, duty_efficiency)
    if not _is_station_file(station_file):
        given = exports.draft_options(station_id, timezone, curve, epanet, duty, speed, frequency, price, export)
        _audit_draft([station_file, *files], given, out, wanted, units)
    elif any((station_id, timezone, curve, epanet, *duty, speed, frequency, price, export)):
        raise PumpscopeError(f"{station_file}: options such as --price are only for a draft; put them in this file")
    elif not files:
        raise PumpscopeError(f"{station_file}: is a station file; name the exported readings after it")
    else:
        _deliver(_audit_files(load_station(station_file), station_file, files, units), out, wanted)


def _is_station_file(path: Path) -> bool:
    """By its name, or else by its having the two keys that every station file has."""
    if path.suffix.casefold() == ".toml":
        return True
    try:
        if not path.is_file():
            # Exports are read twice, so a pipe can only bring the station file.
            return path.exists() and not path.is_dir()
        with path.open("rb") as stream:
            start = stream.read(2**16).replace(b"\0", b"")
    except OSError:
        return False
    return all(re.search(rb"(?m)^\W*%b\W? *= *[\"']" % key, start) for key in (b"id", b"timezone"))


def _audit_files(station: "Station", station_file: Path, files: list[Path], units: UnitSystem | None) -> "Audit":
    from pumpscope_analytics.engine import analyse_with_alarms
    from pumpscope_ingest.files import open_exports
    from pumpscope_service.progress import ProgressSource, progress
    from pumpscope_service.reports.audit import audit_analysed

    with progress() as show:
        with open_exports(station, files, station_file, lambda at: show("Reading", at.done, at.total)) as opened:
            analysed = analyse_with_alarms(station, ProgressSource(opened, show), fork=opened.count > _WORTH_FORKING)
        return audit_analysed(station, analysed, opened.notes, system_of(units))


def _audit_draft(
    files: list[Path], given: "DraftOptions", out: Path, formats: list[str], units: UnitSystem | None
) -> None:
    from pumpscope.station import load_station
    from pumpscope_ingest.draft import draft_station
    from pumpscope_service.progress import busy
    from pumpscope_service.reports.audit import with_guesses

    with busy("Drafting"):
        draft = draft_station(files, given)
    for ambiguity in draft.survey.ambiguities if draft.survey else ():
        if len(ambiguity.choices) > 1:
            choices = " or ".join(shlex.join(["--export", f"{ambiguity.setting}={one}"]) for one in ambiguity.choices)
            raise PumpscopeError(f"{str(ambiguity).partition('; ')[0]}; add {choices}")
    path = exports.save_draft(out, draft.text)
    again = shlex.join(["pumpscope", "audit", *map(str, [path, *files]), "--out", str(out)])
    if not any(guess.used and guess.role in _TELL_OF_PUMPING for guess in draft.tags):
        raise PumpscopeError(
            f"{path}: no tag was understood as a flow, a power, a current, a speed or a run signal. This draft lists "
            f"the tags: give them their roles there, and run: {again}"
        )
    station = load_station(path)
    _deliver(with_guesses(_audit_files(station, path, files, units), draft), out, formats)
    print(f"Drafted {path}. To correct or add to it, edit it and run: {again}")
    if path.name != "station.toml":
        print(f"{out / 'station.toml'} differs from this draft. It is left as it is, and was not used.")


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
    from pumpscope_dashboards.report.document import printable
    from pumpscope_dashboards.report.sections.guesses import GUESS, split_guesses
    from pumpscope_dashboards.report.terminal import print_summary
    from pumpscope_service.progress import busy
    from pumpscope_service.reports.files import write_audit

    with busy("Writing"):
        written = write_audit(done, out, formats)
    for note in done.summary.notes:
        typer.echo(note, err=True)
    summary, guesses = split_guesses(done.summary)
    if guesses := [guess for guess in guesses if guess.kind == GUESS]:
        print(
            "Confirm these guesses first:",
            *(f"- {guess.title}. {printable(guess.text)}" for guess in guesses),
            "",
            sep="\n",
        )
    print_summary(summary, done.display)
    print(f"\nWrote {', '.join(map(str, written))}")
