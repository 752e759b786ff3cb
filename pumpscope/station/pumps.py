"""Pipes, pump models and pumps, as the station file gives them."""

from typing import Annotated

from pydantic import Field

from pumpscope.station.fields import (
    NOT_NEGATIVE,
    POSITIVE,
    Efficiency,
    Flag,
    Flow,
    Flows,
    Length,
    Level,
    Levels,
    Number,
    Power,
    Powers,
    Section,
    Share,
    Shares,
    Size,
    Text,
    quantity,
)
from pumpscope.station.signals import Signal
from pumpscope.units import Dimension


class Pipe(Section):
    length: Length
    diameter: Size
    roughness: Length
    minor_loss: Annotated[Number, NOT_NEGATIVE] = 0.0


class Main(Section):
    """Pipes in series from the header to the outlet. Several mains lie in parallel."""

    name: Text | None = None
    pipes: Annotated[tuple[Pipe, ...], Field(min_length=1)]


class Curve(Section):
    """The maker's curves at rated speed. `power` is at the shaft, in cold water."""

    flow: Flows
    head: Levels
    efficiency: Shares | None = None
    power: Powers | None = None
    npshr: Levels | None = None
    typical: Flag = False
    """The shape is a typical one drawn through a nameplate duty, not the maker's."""


class MotorCurve(Section):
    """Motor efficiency against shaft power as a share of `motor_power`."""

    load: Shares
    efficiency: Shares


class ValveCurve(Section):
    """A valve's loss coefficient, on the discharge pipe's bore, against how far it is open."""

    position: Shares
    loss: tuple[Annotated[Number, POSITIVE], ...]


class Duty(Section):
    """A nameplate's duty point, taken as the point of best efficiency."""

    flow: Flow
    head: Size
    efficiency: Efficiency
    npshr: Size | None = None


class Model(Section):
    speed: Annotated[float, quantity(Dimension.ROTATION), POSITIVE] | None = None
    frequency: Annotated[float, quantity(Dimension.FREQUENCY), POSITIVE] | None = None
    motor_power: Power | None = None
    motor_efficiency: Efficiency | None = None
    motor_curve: MotorCurve | None = None
    voltage: Annotated[float, quantity(Dimension.VOLTAGE), POSITIVE] | None = None
    power_factor: Efficiency | None = None
    phases: Annotated[int, Field(strict=True)] = 3
    max_starts_per_hour: Annotated[Number, POSITIVE] | None = None
    zone: tuple[Share, Share] | None = None
    curve: Curve | None = None
    duty: Duty | None = None


class Pump(Section):
    name: Text | None = None
    model: Text | None = None
    elevation: Level | None = None
    drive_efficiency: Efficiency | None = None
    suction: tuple[Pipe, ...] = ()
    discharge: tuple[Pipe, ...] = ()
    valve: ValveCurve | None = None
    signals: dict[str, Signal] = Field(default_factory=dict)
