"""The commands init and import."""

import typer

commands = typer.Typer()
