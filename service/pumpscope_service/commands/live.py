"""The commands edge and serve."""

import typer

commands = typer.Typer()
