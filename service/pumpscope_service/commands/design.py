"""The design commands."""

import json
import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pumpscope.errors import PumpscopeError
from pumpscope.units import Dimension, parse_quantity
from pumpscope_service.commands.options import StationFile

if TYPE_CHECKING:
    from pumpscope.display import Display
    from pumpscope_analytics.design import DesignStudy
    from pumpscope_analytics.snapshot import Plant

commands = typer.Typer()
design = typer.Typer(no_args_is_help=True, rich_markup_mode=None, help="Design studies.")
commands.add_typer(design, name="design")

_ABOVE_ZERO, _NOT_NEGATIVE, _ANY = (1e-9, 1e9), (0.0, 1e9), (-1e6, 1e6)


def _quantity(flag: str, dimension: Dimension | None, about: str, bounds: tuple[float, float] = _ABOVE_ZERO) -> Any:
    """An option that takes a quantity with its unit, or with no `dimension` a plain number, and gives it in SI."""

    def parse(text: str | float) -> float:
        try:
            value = float(text) if dimension is None or not isinstance(text, str) else parse_quantity(text, dimension)
        except ValueError as error:
            raise PumpscopeError(f"{flag}: {error if dimension else 'expected a plain number'}") from None
        if not bounds[0] <= value <= bounds[1] or math.isnan(value):
            raise PumpscopeError(f'{flag}: "{text}" is too {"small" if value < bounds[0] else "large"} for this study')
        return value

    return typer.Option(
        flag, parser=parse, metavar="QUANTITY" if dimension else "NUMBER", help=about, show_default=False
    )


Json = Annotated[bool, typer.Option("--json", help="Print the results as JSON, in SI.")]
Out = Annotated[
    Path | None, typer.Option("--out", metavar="PATH", help="Write a sheet with charts: an .html file, or a folder.")
]
UsUnits = Annotated[bool, typer.Option("--us", help="Show US units.")]
Level = Annotated[float | None, _quantity("--level", Dimension.LENGTH, "The lowest water level.", _ANY)]
Altitude = Annotated[float | None, _quantity("--altitude", Dimension.LENGTH, "Above sea level.", (-500, 6000))]
Temperature = Annotated[float | None, _quantity("--temperature", Dimension.TEMPERATURE, "The water's.", (271, 424))]
_EFFICIENCY = (0.05, 1.0)


def _given(**values: float | None) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


def _deliver(
    name: str,
    work: "Callable[[Display], DesignStudy]",
    plant: "Plant | None",
    us: bool,
    as_json: bool,
    out: Path | None,
) -> None:
    import numpy as np

    from pumpscope.display import Display
    from pumpscope_dashboards.report.design_study import print_study, study_sheet

    display = Display.of(plant.station, "us" if us else None) if plant else Display("us" if us else "metric")
    with np.errstate(divide="ignore", invalid="ignore"):
        study = work(display)
    if out is not None:
        from pumpscope.store.atomic_file import whole_file
        from pumpscope_dashboards.report.html import to_html

        sheet = out if out.suffix.lower() in (".html", ".htm") else out / f"design-{name}.html"
        with whole_file(sheet) as partial:
            partial.write_text(to_html(study_sheet(study, display)), encoding="utf-8")
        typer.echo(f"Wrote {sheet}", err=True)
    if as_json:
        print(json.dumps(study.as_json(), indent=1))
    else:
        print_study(study, display)


def _plant(path: Path) -> "Plant":
    from pumpscope.station import load_station
    from pumpscope_analytics.snapshot import Plant

    return Plant.of(load_station(path))


@design.command()
def sump(
    station_file: StationFile,
    flow: Annotated[float | None, _quantity("--flow", Dimension.FLOW, "What one pump is to give.")] = None,
    us: UsUnits = False,
    as_json: Json = False,
    out: Out = None,
) -> None:
    """Head, working range, starts and level marks of a sump."""
    from pumpscope_analytics.design import design_sump

    plant = _plant(station_file)
    _deliver("sump", lambda display: design_sump(plant, flow, display), plant, us, as_json, out)


@design.command()
def suction(
    station_file: Annotated[
        Path | None, typer.Argument(metavar="[STATION.toml]", help="Study all its regimes.")
    ] = None,
    npshr: Annotated[float | None, _quantity("--npshr", Dimension.LENGTH, "The NPSH required.")] = None,
    loss: Annotated[float | None, _quantity("--loss", Dimension.LENGTH, "The suction line's.", _NOT_NEGATIVE)] = None,
    temperature: Temperature = None,
    pressure: Annotated[float | None, _quantity("--pressure", Dimension.PRESSURE, "Absolute, on the water.")] = None,
    altitude: Altitude = None,
    level: Level = None,
    elevation: Annotated[float | None, _quantity("--elevation", Dimension.LENGTH, "The impeller's.", _ANY)] = None,
    speed_ratio: Annotated[
        float | None, _quantity("--speed-ratio", None, "This pump's speed over the tested one's.")
    ] = None,
    diameter_ratio: Annotated[float | None, _quantity("--diameter-ratio", None, "Likewise, of the impellers.")] = None,
    margin: Annotated[float | None, _quantity("--margin", Dimension.LENGTH, "To keep; 0.5 m.", _NOT_NEGATIVE)] = None,
    us: UsUnits = False,
    as_json: Json = False,
    out: Out = None,
) -> None:
    """Allowable lift and the impeller's setting, from figures or over a station's regimes."""
    from pumpscope.hydraulics.water import ROOM_TEMPERATURE, atmospheric_pressure
    from pumpscope_analytics.design import PlantAtLevel, SuctionSide, suction_from_figures, suction_over_regimes

    figures = _given(elevation=elevation, speed_ratio=speed_ratio, diameter_ratio=diameter_ratio, margin=margin)
    if station_file is not None:
        if extra := figures | _given(npshr=npshr, loss=loss, pressure=pressure):
            raise PumpscopeError(
                f"--{next(iter(extra)).replace('_', '-')}: a station file gives its own; leave one of them out"
            )
        site = PlantAtLevel.of(_plant(station_file), level)
        return _deliver(
            "suction",
            lambda display: suction_over_regimes(site, temperature, altitude, display),
            site.plant,
            us,
            as_json,
            out,
        )
    if npshr is None or loss is None:
        raise PumpscopeError('give a station file, or --npshr and --loss, like --npshr "6.5 m" --loss "1.2 m"')
    if pressure is not None and altitude is not None:
        raise PumpscopeError("--pressure and --altitude say the same thing; give one of them")
    on_water = pressure or atmospheric_pressure(altitude or 0.0)
    intake = SuctionSide(npshr, loss, temperature or ROOM_TEMPERATURE, on_water, level=level, **figures)
    return _deliver("suction", lambda display: suction_from_figures(intake, display), None, us, as_json, out)


@design.command()
def parallel(
    station_file: StationFile,
    level: Level = None,
    mains: Annotated[
        list[str] | None, typer.Option(metavar="LAYOUT", help='Other mains to compare, like "2 x 1000 mm".')
    ] = None,
    us: UsUnits = False,
    as_json: Json = False,
    out: Out = None,
) -> None:
    """Pumps against mains, for each number running."""
    from pumpscope_analytics.design import MainsOption, PlantAtLevel, design_parallel

    layouts = []
    for text in mains or []:
        count, bore = re.fullmatch(r"(?:\s*([1-8])\s*[xX×])?(.*)", text, re.DOTALL).groups("1")  # type: ignore[union-attr]
        try:
            layouts.append(MainsOption(int(count), parse_quantity(bore, Dimension.LENGTH)))
        except ValueError:
            raise PumpscopeError(f'--mains: "{text}" is not a layout; write it like "2 x 1000 mm"') from None
        if not 0.01 <= layouts[-1].diameter <= 20:
            raise PumpscopeError(f'--mains: "{bore.strip()}" is no main\'s bore')
    site = PlantAtLevel.of(_plant(station_file), level)
    _deliver("parallel", lambda display: design_parallel(site, layouts, display), site.plant, us, as_json, out)


@design.command()
def jet(
    flow: Annotated[float, _quantity("--flow", Dimension.FLOW, "The useful flow.")],
    head: Annotated[float, _quantity("--head", Dimension.LENGTH, "H1, the surface pump's head.")],
    depth: Annotated[float, _quantity("--depth", Dimension.LENGTH, "H4, from the surface pump down to the water.")],
    booster: Annotated[float | None, _quantity("--booster", Dimension.LENGTH, "H2, a booster's head.")] = None,
    submergence: Annotated[
        float | None, _quantity("--submergence", Dimension.LENGTH, "H3, to be checked.", _NOT_NEGATIVE)
    ] = None,
    solids: Annotated[float | None, _quantity("--solids", Dimension.SHARE, "Of the drawn volume.", (0, 1))] = None,
    solids_density: Annotated[
        float | None, _quantity("--solids-density", Dimension.DENSITY, "2650 kg/m3.", (1050, 8000))
    ] = None,
    grain: Annotated[float | None, _quantity("--grain", Dimension.LENGTH, "The largest; 2 mm.", (1e-6, 0.2))] = None,
    altitude: Altitude = None,
    temperature: Temperature = None,
    us: UsUnits = False,
    as_json: Json = False,
    out: Out = None,
) -> None:
    """A jet-pump installation, with one pump or with a booster."""
    from pumpscope_analytics.design import JetDuty, design_jet

    more = _given(solids=solids, solids_density=solids_density, grain=grain, altitude=altitude, temperature=temperature)
    duty = JetDuty(flow, head, depth, booster, submergence, **more)
    _deliver("jet", lambda display: design_jet(duty, display), None, us, as_json, out)


@design.command()
def turbine(
    flow: Annotated[float, _quantity("--flow", Dimension.FLOW, "The site's flow.")],
    head: Annotated[float, _quantity("--head", Dimension.LENGTH, "The site's net head.")],
    speed: Annotated[float, _quantity("--speed", Dimension.ROTATION, "The generator's, 2–3 % above synchronous.")],
    catalogue_speed: Annotated[
        float | None, _quantity("--catalogue-speed", Dimension.ROTATION, "Of the catalogue's curves.")
    ] = None,
    altitude: Altitude = None,
    efficiency: Annotated[
        float | None, _quantity("--efficiency", Dimension.SHARE, "The machine's; 75 %.", _EFFICIENCY)
    ] = None,
    generator_efficiency: Annotated[
        float | None, _quantity("--generator-efficiency", Dimension.SHARE, "92 %.", _EFFICIENCY)
    ] = None,
    hours: Annotated[float | None, _quantity("--hours", None, "Of running a year; 8760.", (1, 8784))] = None,
    price: Annotated[float | None, _quantity("--price", None, "Of a kWh.")] = None,
    cost: Annotated[float | None, _quantity("--cost", None, "Of the installation.")] = None,
    pump_head: Annotated[
        float | None, _quantity("--pump-head", Dimension.LENGTH, "Of a pump that the water could feed.")
    ] = None,
    pumps: Annotated[
        Path | None, typer.Option(metavar="FILE.toml", help="Pumps to choose from, as [models] tables.")
    ] = None,
    us: UsUnits = False,
    as_json: Json = False,
    out: Out = None,
) -> None:
    """A catalogue pump as a turbine."""
    from pumpscope.station.file import load_models
    from pumpscope_analytics.design import TurbineSite, design_turbine

    more = _given(altitude=altitude, efficiency=efficiency, generator_efficiency=generator_efficiency, hours=hours)
    listed = load_models(pumps) if pumps else {}
    fall = TurbineSite(
        flow,
        head,
        speed,
        catalogue_speed or speed,
        price=price,
        cost=cost,
        pump_head=pump_head,
        candidates=listed,
        **more,
    )
    _deliver("turbine", lambda display: design_turbine(fall, display), None, us, as_json, out)


@design.command()
def transient(
    station_file: StationFile, level: Level = None, us: UsUnits = False, as_json: Json = False, out: Out = None
) -> None:
    """Screen the start, a change of speed, runaway, vacuum, priming and surge."""
    from pumpscope_analytics.design import design_transient

    plant = _plant(station_file)
    _deliver("transient", lambda display: design_transient(plant, level, display), plant, us, as_json, out)
