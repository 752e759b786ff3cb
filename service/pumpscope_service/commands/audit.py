"""The commands check, audit and report."""

import typer

commands = typer.Typer()
