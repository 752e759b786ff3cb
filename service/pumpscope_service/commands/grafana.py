"""The commands grafana export and grafana push."""

from pathlib import Path
from typing import Annotated

import typer

commands = typer.Typer()
grafana = typer.Typer(no_args_is_help=True, help="Dashboards and alert rules for Grafana.")
commands.add_typer(grafana, name="grafana")

_INFLUX = typer.Option("--influx", metavar="URL", help="InfluxDB's address, as Grafana reaches it.")
Bucket = Annotated[str, typer.Option("--bucket", metavar="NAME", help="The InfluxDB bucket or database.")]
InfluxUser = Annotated[str, typer.Option(metavar="NAME", help="The name under which Grafana logs in to InfluxDB.")]


@grafana.command()
def export(
    out: Annotated[Path, typer.Option(metavar="DIR", help="A folder laid out as /etc/grafana/provisioning is.")],
    influx: Annotated[str, _INFLUX] = "http://influxdb:8086",
    bucket: Bucket = "pumpscope",
    influx_user: InfluxUser = "grafana",
) -> None:
    """Write the dashboards, the data source and the alert rules as provisioning files."""
    from pumpscope_dashboards.grafana.provisioning import Influx, write_provisioning

    typer.echo(f"Wrote {write_provisioning(out, Influx(influx, bucket, influx_user))} files into {out}.")


@grafana.command()
def push(
    url: Annotated[str, typer.Argument(metavar="URL", help="Grafana's address.")],
    influx: Annotated[str | None, _INFLUX] = None,
    bucket: Bucket = "pumpscope",
    influx_user: InfluxUser = "grafana",
    ca: Annotated[
        Path | None, typer.Option(metavar="FILE", exists=True, help="Trust a Grafana whose certificate this CA signed.")
    ] = None,
) -> None:
    """Send them to a running Grafana, replacing those sent before.

    Log in with PUMPSCOPE_GRAFANA_TOKEN, or PUMPSCOPE_GRAFANA_USER and PUMPSCOPE_GRAFANA_PASSWORD. With --influx the
    data source is set too, with PUMPSCOPE_GRAFANA_INFLUX_PASSWORD if that is set. Each variable has a _FILE form.
    """
    from pumpscope_dashboards.grafana.provisioning import Influx
    from pumpscope_dashboards.grafana.push import push

    push(url, None if influx is None else Influx(influx, bucket, influx_user), str(ca) if ca else None, typer.echo)
