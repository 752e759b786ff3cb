"""Head, power and suction margin of one pump. Flows are in m³/s, heads in m, pressures in Pa and powers in W."""

import numpy as np

from pumpscope.hydraulics.pipes import velocity_head
from pumpscope.hydraulics.water import GRAVITY, Values
from pumpscope.readings import Array


def total_head(pressure: Values, elevation: float, flow: Values, diameter: float | None, density: Values) -> Array:
    """Total head at a gauge in m, by Bernoulli's equation for steady flow: H = p/ρg + z + v²/2g.

    `pressure` is in Pa, `elevation` and `diameter` in m, `flow` in m³/s and `density` in kg/m³. With no `diameter`
    the velocity head is left out. A pump's head is that at its discharge less that at its suction; the test case is
    from US DOE MEASUR.
    """
    head = np.asarray(pressure / (density * GRAVITY) + elevation)
    return head if diameter is None else head + velocity_head(flow, diameter)


def water_power(flow: Values, head: Values, density: Values) -> Array:
    """Hydraulic power in W, by definition: P = ρgQH. `flow` is in m³/s, `head` in m and `density` in kg/m³.

    >>> round(float(water_power(0.1, 50.0, 1000.0)))
    49033
    """
    return np.asarray(density * GRAVITY * flow * head)


def head_loss_power(shaft_power: Values, lost_head: Values, head: Values) -> Array:
    """Shaft power in W spent on head that is lost, as in a valve: ΔN = ρgQ·ΔH/η = P·ΔH/H.

    `shaft_power` is in W and the heads in m, with 0 ≤ `lost_head` ≤ `head`. The example is the survey of the KNS-25
    station.

    >>> round(float(head_loss_power(803.7e3, 22.0, 40.0)) / 1000)
    442
    """
    return np.asarray(shaft_power * lost_head / head)


def allowable_lift(atmosphere: Values, vapour: Values, npshr: Values, suction_loss: Values) -> Array:
    """How far above the water a pump may sit, in m: (p_atm − p_vapour)/ρg − NPSHr − suction loss.

    All arguments are heads of the fluid in m. At this lift NPSHa equals NPSHr, so it includes no margin. A negative
    result means that the pump must sit below the water. The example is the survey of the KNS-25 station.

    >>> round(float(allowable_lift(10.0, 0.24, 6.5, 1.21)), 2)
    2.05
    """
    return np.asarray(atmosphere - vapour - npshr - suction_loss)


def similar_npshr(npshr: float, speed_ratio: float, diameter_ratio: float) -> float:
    """NPSHr in m of a geometrically similar pump, by the affinity laws: NPSHr₂ = NPSHr₁·(n₂D₂/n₁D₁)².

    It holds only at the corresponding point of the curve, where Q/(nD³) is the same.
    """
    return npshr * (speed_ratio * diameter_ratio) ** 2
