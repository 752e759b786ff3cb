"""Head, power and suction margin of one pump. Flows are in m³/s, heads in m, pressures in Pa and powers in W."""

import numpy as np

from pumpscope.hydraulics.pipes import velocity_head
from pumpscope.hydraulics.water import GRAVITY, Values
from pumpscope.readings import Array


def total_head(pressure: Values, elevation: float, flow: Values, diameter: float | None, density: Values) -> Array:
    """The total head at a gauge: p/ρg + z + v²/2g. A pump's head is that at its discharge less that at its suction.

    With no `diameter` the velocity head is left out.
    """
    head = np.asarray(pressure / (density * GRAVITY) + elevation)
    return head if diameter is None else head + velocity_head(flow, diameter)


def water_power(flow: Values, head: Values, density: Values) -> Array:
    """The power that the water receives: ρgQH.

    >>> round(float(water_power(0.1, 50.0, 1000.0)))
    49033
    """
    return np.asarray(density * GRAVITY * flow * head)


def head_loss_power(shaft_power: Values, lost_head: Values, head: Values) -> Array:
    """Shaft power spent on head that is lost, as in a valve: ΔN = ρgQ·ΔH/η, which is P·ΔH/H.

    >>> round(float(head_loss_power(803.7e3, 22.0, 40.0)) / 1000)
    442
    """
    return np.asarray(shaft_power * lost_head / head)


def allowable_lift(atmosphere: Values, vapour: Values, npshr: Values, suction_loss: Values) -> Array:
    """How far above the water a pump may sit. `atmosphere` and `vapour` are pressures as heads of the fluid.

    >>> round(float(allowable_lift(10.0, 0.24, 6.5, 1.21)), 2)
    2.05
    """
    return np.asarray(atmosphere - vapour - npshr - suction_loss)


def similar_npshr(npshr: float, speed_ratio: float, diameter_ratio: float) -> float:
    """The NPSHr of a geometrically similar pump at the like point: NPSHr ∝ (n·D)²."""
    return npshr * (speed_ratio * diameter_ratio) ** 2
