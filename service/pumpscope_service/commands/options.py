"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

StationFile = Annotated[Path, typer.Argument(metavar="STATION.toml", help="The station file.")]
ExportFiles = Annotated[list[Path], typer.Argument(metavar="FILE...", help="Exported readings.")]
DataFolder = Annotated[Path, typer.Option("--data", metavar="DIR", help="The folder that holds the store.")]
InfluxUrl = Annotated[str | None, typer.Option("--influx", metavar="URL", help="Keep readings in this InfluxDB.")]
Bucket = Annotated[str | None, typer.Option("--bucket", metavar="NAME", help="The InfluxDB bucket or database.")]
