"""The commands backup, restore and export."""

import typer

commands = typer.Typer()
