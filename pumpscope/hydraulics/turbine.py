"""A pump run as a turbine. Flows are in m³/s, heads in m and speeds in revolutions a second."""

import numpy as np

from pumpscope.hydraulics.water import GRAVITY, Values
from pumpscope.readings import Array

_VIANA_SPEEDS = (30, 40, 50, 60, 70, 80, 90, 100, 110, 120, 140, 160, 180, 200)
_VIANA_HEAD = (0.88, 0.85, 0.76, 0.67, 0.62, 0.60, 0.55, 0.53, 0.52, 0.52, 0.56, 0.68, 0.80, 0.83)
_VIANA_FLOW = (0.81, 0.82, 0.82, 0.82, 0.82, 0.82, 0.81, 0.79, 0.78, 0.78, 0.70, 0.59, 0.45, 0.53)

# Derakhshan and Nourbakhsh's fits of head and power against flow, each as a share of that at the best point.
_HEAD, _POWER = np.array([1.0283, -0.5468, 0.5314]), np.array([-0.3092, 2.1472, -0.8865, 0.0452])
PART_LOAD = (0.5, 1.4)
"""The shares of best flow over which those fits are used."""
ZONE = (0.85, 1.2)
"""Where they keep a turbine within about 5 % of its best efficiency."""


def specific_speed_qa(rotation: float, flow: float, head: float) -> float:
    """n_qA = 1000·n·√Q / (gH)^¾.

    >>> round(specific_speed_qa(1540 / 60, 0.1, 60), 1)
    67.9
    """
    return float(1000 * rotation * flow**0.5 / (GRAVITY * head) ** 0.75)


def viana(specific_speed: float) -> tuple[float, float]:
    """Pump head and flow over turbine head and flow, at one speed. They are NaN off his chart, n_qA 30–200."""
    head, flow = (np.interp(specific_speed, _VIANA_SPEEDS, by, np.nan, np.nan) for by in (_VIANA_HEAD, _VIANA_FLOW))
    return float(head), float(flow)


def allowable_suction(specific_speed: float, head: float, altitude: float) -> float:
    """How far above the tailwater the runner may sit: 10 − 0.00122·altitude − 0.025·(1 + 10⁻⁴·n_qA²)·H."""
    return 10 - 0.00122 * altitude - 0.025 * (1 + 1e-4 * specific_speed**2) * head


def head_share(flow_share: Values) -> Array:
    return np.asarray(np.polyval(_HEAD, flow_share) / _HEAD.sum())


def power_share(flow_share: Values) -> Array:
    """It is negative at low flow, where the machine has to be driven."""
    return np.asarray(np.polyval(_POWER, flow_share) / _POWER.sum())


def efficiency_share(flow_share: Values) -> Array:
    return np.asarray(np.minimum(power_share(flow_share) / (head_share(flow_share) * flow_share), 1.0))


def flow_share_at(head: Values) -> Array:
    """The share of best flow that a share of best head drives through the machine; NaN if it is too little."""
    square, linear, constant = _HEAD
    discriminant = linear**2 - 4 * square * (constant - head * _HEAD.sum())
    return np.asarray((np.sqrt(np.where(discriminant >= 0, discriminant, np.nan)) - linear) / (2 * square))
