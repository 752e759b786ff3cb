"""The command simulate."""

from pathlib import Path
from typing import Annotated

import typer

from pumpscope.errors import PumpscopeError
from pumpscope_service.commands.options import CaFile, CertFile, KeyFile, broker_login

commands = typer.Typer()

_HISTORY_STEP = 20.0


@commands.command()
def simulate(
    example: Annotated[str, typer.Argument(metavar="EXAMPLE", help="An example station, such as riverside.")],
    broker: Annotated[str, typer.Option(metavar="URL", help="The MQTT broker: mqtt://HOST:PORT, or mqtts://.")],
    spool: Annotated[Path, typer.Option(metavar="DIR", help="Where readings wait until they are stored.")],
    days: Annotated[
        int, typer.Option(min=0, max=60, metavar="N", help="First send so many days of history, if the spool is new.")
    ] = 0,
    mqtt_ca: CaFile = None,
    mqtt_cert: CertFile = None,
    mqtt_key: KeyFile = None,
) -> None:
    """Run an agent for a simulated station. Give `serve` that example's station file."""
    from pumpscope_service.commands.foreground import sleep_for_ever, until_stopped

    with until_stopped():
        import time

        from pumpscope.readings import DAY, SECOND
        from pumpscope.wire.connection import TlsFiles
        from pumpscope_edge.agent import Agent
        from pumpscope_edge.simulator.scenarios import SIMULATED, simulation_of
        from pumpscope_service.server.demo import simulated_sources

        if example not in SIMULATED:
            raise PumpscopeError(f'"{example}" is not a simulated station; choose from {", ".join(SIMULATED)}')
        login = broker_login(broker, TlsFiles(mqtt_ca, mqtt_cert, mqtt_key), example)
        # A second history would differ from the first, and the store would hold a mixture of the two.
        sent = spool / "history-sent"
        now = round(time.time() * SECOND)
        start = now - (0 if sent.exists() else days) * DAY
        simulation = simulation_of(example, start, now)
        if start < now:
            with Agent(example, login, spool) as agent:
                ends = range(start + DAY - round(_HISTORY_STEP * SECOND), now, DAY)
                agent.send_history(simulation.run(end, _HISTORY_STEP) for end in ends)
                sent.touch()
        with simulated_sources(simulation) as sources, Agent(example, login, spool, sources):
            sent.touch()
            print(f"Simulating {example} into {spool}, for {login}", flush=True)
            sleep_for_ever()
