"""The command demo."""

from pathlib import Path
from typing import Annotated

import typer

commands = typer.Typer()


@commands.command()
def demo(
    port: Annotated[int, typer.Option(min=0, max=65535, metavar="N", help="The HTTP port, on loopback.")] = 8080,
    mqtt_port: Annotated[
        int, typer.Option(min=0, max=65535, metavar="N", help="The broker's port; 0 is any free one.")
    ] = 0,
    data: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Keep the store here, not in a temporary folder.")
    ] = None,
    every_kind: Annotated[bool, typer.Option("--all", help="Add a jet pump, a turbine and cooling water.")] = False,
) -> None:
    """Run two simulated stations, with a week of history, and show them live."""
    from pumpscope_service.commands.foreground import sleep_for_ever, until_stopped

    with until_stopped():
        from pumpscope_edge.simulator.scenarios import SIMULATED
        from pumpscope_service.server.demo import running_demo

        with running_demo(SIMULATED if every_kind else ["riverside", "underpass"], port, mqtt_port, data) as service:
            print(f"The demo is running. Open {service.url} and press Ctrl-C to stop.", flush=True)
            sleep_for_ever()
