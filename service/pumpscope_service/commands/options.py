"""Arguments and options that several commands share."""

import getpass
from pathlib import Path
from typing import Annotated

import typer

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
