"""A cooling-water station's condenser, and what governs a station's starts and stops."""

from typing import Annotated, Literal

from pumpscope.station.fields import POSITIVE, Duration, Flag, Flow, Level, Section, Size, quantity
from pumpscope.units import Dimension


class Condenser(Section):
    """It lies in series with the mains. Clean, it loses `loss` at `flow`."""

    flow: Flow
    loss: Size
    top: Level | None = None


class Transient(Section):
    start: Literal["closed_valve", "open", "bypass"] | None = None
    check_valve: Flag | None = None
    wave_speed: Annotated[float, quantity(Dimension.VELOCITY), POSITIVE] | None = None
    high_point: Level | None = None
    """The top of the main's highest stretch, apart from the condenser."""
    priming: Literal["ejector", "air_valve"] | None = None
    vacuum_breaker: Duration | None = None
    """For how long it opens on loss of power."""
