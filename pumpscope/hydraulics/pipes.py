"""Head lost in pipes, by Darcy–Weisbach with Colebrook's friction factor."""

import math
from collections.abc import Sequence

import numpy as np

from pumpscope.hydraulics.water import GRAVITY, Values, zero_where_known
from pumpscope.readings import Array
from pumpscope.station.pumps import Main, Pipe

_LAMINAR, _TURBULENT = 2000.0, 4000.0
"""The customary Reynolds numbers at which laminar flow ends and turbulent flow begins."""


def velocity(flow: Values, diameter: float) -> Array:
    """Mean velocity in m/s in a full round pipe, by continuity: v = 4Q/(πd²). `flow` is in m³/s and `diameter` in m."""
    return np.asarray(flow * (4 / (np.pi * diameter**2)))


def velocity_head(flow: Values, diameter: float) -> Array:
    """Velocity head in m in a full round pipe: v²/2g = 8Q²/(π²d⁴g). `flow` is in m³/s and `diameter` in m.

    It is the kinetic term of Bernoulli's equation, for a uniform velocity profile.
    """
    return np.asarray(np.square(flow) * (8 / (np.pi**2 * diameter**4 * GRAVITY)))


def friction_factor(reynolds: Values, relative_roughness: float) -> Array:
    """Darcy's friction factor, by Colebrook's equation: 1/√f = −2·log₁₀(ε/3.7d + 2.51/(Re·√f)). All are dimensionless.

    That is used above Re 4000, f = 64/Re below Re 2000, and a straight line between. It is tested against `fluids`
    up to Re 10⁸ and ε/d 0.05. `fluids` takes one value at a time, so here Newton's method runs on arrays.

    >>> round(float(friction_factor(1e5, 1e-4)), 5)
    0.01851
    """
    smooth, rough = 2.51 / np.maximum(reynolds, _TURBULENT), relative_roughness / 3.7
    two_over_ln10 = 2 / math.log(10)
    root = -two_over_ln10 * np.log(rough + 7 * smooth)
    slope = two_over_ln10 * smooth
    for _ in range(2):
        inner = rough + smooth * root
        root -= (root + two_over_ln10 * np.log(inner)) * inner / (inner + slope)
    factor = np.asarray(1 / (root * root))
    if np.count_nonzero(reynolds < _TURBULENT):
        laminar = 64 / np.clip(reynolds, 1e-6, _LAMINAR)
        share = np.clip((reynolds - _LAMINAR) / (_TURBULENT - _LAMINAR), 0, 1)
        factor = np.where(share < 1, laminar + share * (factor - laminar), factor)
    return factor


def pipe_loss(flow: Values, pipes: Sequence[Pipe], viscosity: Values) -> Array:
    """Head lost in pipes in series, in m, by Darcy–Weisbach with minor losses: h = Σ (f·L/d + K)·v²/2g.

    `flow` is in m³/s and `viscosity` in m²/s. It holds for steady flow in full pipes, and is positive for either
    direction.
    """
    size = np.abs(flow)
    loss = zero_where_known(size)
    for pipe in pipes:
        reynolds = size * (4 / (np.pi * pipe.diameter) / viscosity)
        factor = friction_factor(reynolds, pipe.roughness / pipe.diameter)
        loss = loss + (factor * (pipe.length / pipe.diameter) + pipe.minor_loss) * velocity_head(size, pipe.diameter)
    return loss


def split_between_mains(flow: Values, mains: Sequence[Main], viscosity: Values) -> list[Array]:
    """The flow in m³/s in each of several mains in parallel, such that all lose the same head.

    Qᵢ = Q·Cᵢ/ΣC, with Cᵢ = Qᵢ/√hᵢ and hᵢ from `pipe_loss`, iterated six times. `viscosity` is in m²/s. With several
    mains the sign of `flow` is dropped.
    """
    if len(mains) == 1:
        return [np.asarray(flow)]
    total = np.maximum(np.abs(flow), 1e-9)
    flows = [total / len(mains) for _ in mains]
    for _ in range(6):
        conductances = [
            part / np.sqrt(pipe_loss(part, main.pipes, viscosity) + 1e-30)
            for part, main in zip(flows, mains, strict=True)
        ]
        whole = sum(conductances)
        flows = [total * conductance / whole for conductance in conductances]
    return flows


def mains_loss(flow: Values, mains: Sequence[Main], viscosity: Values) -> Array:
    """Head lost between header and outlet, in m: `pipe_loss` of any one main at its share of `flow`.

    `flow` is in m³/s and `viscosity` in m²/s. With no mains it is zero.
    """
    if not mains:
        return zero_where_known(flow)
    return pipe_loss(split_between_mains(flow, mains, viscosity)[0], mains[0].pipes, viscosity)
