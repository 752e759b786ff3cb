"""A liquid jet pump, by a balance of momentum in the manner of Sokolov and Zinger.

`area_ratio` is R = (d_nozzle/d_chamber)². `entrainment` is u, the flow drawn in over the motive flow. The pressure
ratio is the rise given to the drawn flow over the motive flow's pressure above it. `heavier` is the drawn liquid's
density over the motive liquid's.
"""

import numpy as np

from pumpscope.hydraulics.water import GRAVITY, Values
from pumpscope.readings import Array

NOZZLE, CHAMBER, DIFFUSER, INLET = 0.95, 0.975, 0.90, 0.925
"""The velocity coefficients φ1 to φ4."""
_CAVITATION = 1.35
"""The throat cavitates when the drawn flow's velocity head there is this many times less than its NPSH."""


def _terms(area_ratio: Values, heavier: float) -> tuple[Values, Values, Values]:
    """The pressure ratio as a quadratic in u."""
    drawn, mixing = (2 * CHAMBER - INLET**-2) * area_ratio / (1 - area_ratio), (2 - DIFFUSER**2) * area_ratio
    scale = NOZZLE**2 * area_ratio
    return scale * heavier * (drawn - mixing), -scale * mixing * (1 + heavier), scale * (2 * CHAMBER - mixing)


def pressure_ratio(entrainment: Values, area_ratio: Values, heavier: float = 1.0) -> Array:
    """φ1²·R·[2φ2 + (2φ2 − 1/φ4²)·C·u²·R/(1 − R) − (2 − φ3²)·R·(1 + u)(1 + C·u)], with C for `heavier`."""
    square, linear, constant = _terms(area_ratio, heavier)
    return np.asarray((square * entrainment + linear) * entrainment + constant)


def entrainment_at(ratio: Values, area_ratio: Values, heavier: float = 1.0) -> Array:
    """u on the characteristic's falling branch; zero where the jet cannot make the pressure ratio at all."""
    square, linear, constant = _terms(area_ratio, heavier)
    surplus = np.maximum(constant - ratio, 0.0)
    discriminant = linear**2 - 4 * square * surplus
    return np.asarray(2 * surplus / (np.sqrt(np.where(discriminant >= 0, discriminant, np.nan)) - linear))


def best_geometry(ratio: float, heavier: float = 1.0) -> tuple[float, float]:
    """The greatest entrainment that a pressure ratio allows, and the area ratio that gives it.

    >>> round(best_geometry(0.2 / 1.2)[0], 2)
    1.46
    """
    area_ratios = np.linspace(0.005, 0.75, 3000)
    found = entrainment_at(ratio, area_ratios, heavier)
    # At wide nozzles the quadratic turns upward again, which is the formula's doing and not a pump's.
    falls = np.flatnonzero(~(np.diff(found) >= 0))
    best = int(falls[0]) if len(falls) else len(found) - 1
    return float(found[best]), float(area_ratios[best])


def nozzle_flow(diameter: float, head: Values) -> Array:
    """φ1·A·√(2gH), in m³/s."""
    return np.asarray(NOZZLE * np.pi / 4 * diameter**2 * np.sqrt(2 * GRAVITY * np.maximum(head, 0.0)))


def npsh_required(drawn_flow: Values, nozzle: float, chamber: float) -> Array:
    """The head above vapour pressure, in m, that the drawn flow needs to pass between jet and wall."""
    speed = drawn_flow / (np.pi / 4 * (chamber**2 - nozzle**2))
    return np.asarray(_CAVITATION * speed**2 / (2 * GRAVITY))


def installation_efficiency(entrainment: Values, head: Values, depth: Values, booster: Values = 0.0) -> Array:
    """The useful power over the water power of the surface pump (head H1) and booster (H2), lifting from H4.

    >>> round(float(installation_efficiency(1.02, 50.0, 15.0)), 3)
    0.656
    """
    return np.asarray(entrainment * (head + depth) / ((1 + entrainment) * head + booster))
