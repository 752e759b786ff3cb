"""A pump's curves, and how they scale with speed.

At relative speed n, flow scales as n, and head and NPSHr as n². Flows are in m³/s and heads in m.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from pumpscope.hydraulics.water import COLD_DENSITY, GRAVITY, Values
from pumpscope.readings import Array, Mask
from pumpscope.station.pumps import Curve, DutyPoint, Model

_STEPS = 600
"""Steps of flow in a table. A judgement: fine enough to read it by straight lines."""
_REACH = 1.5
"""The tables run on to this many times the maker's last flow, so that a solver always finds a crossing."""
_END_TOLERANCE = 0.02
"""How far past its ends a curve still counts as covering a point, as a share of its last flow. A judgement."""


def efficiency_at_speed(efficiency: Values, speed: Values) -> Array:
    """Efficiency at a relative speed n > 0, from that at rated speed: η = 1 − (1 − η₁)·n^−0.1, as in EPANET.

    All are fractions. The result is not clamped, and turns negative where both η₁ and n are small.

    >>> round(float(efficiency_at_speed(0.8, 0.8)), 5)
    0.79549
    """
    return np.asarray(1 - (1 - efficiency) * np.power(speed, -0.1))


def specific_speed(rotation: float, flow: float, head: float) -> float:
    """Specific speed, by definition: n_q = n·√Q / H^¾ with n in rpm, taken at the best efficiency point (BEP).

    `rotation` is in revolutions a second, `flow` in m³/s and `head` in m, above zero.
    """
    return float(60 * rotation * flow**0.5 / head**0.75)


@dataclass(frozen=True, eq=False)
class PumpCurve:
    """A pump's curves at rated speed, tabulated at even steps of flow from zero.

    Its methods take flow in m³/s and speed n > 0 as a fraction of rated speed, and apply the affinity laws. They
    give NaN where the curve is not known. `covers` says whether a point lies within the maker's range.
    """

    flows: Array
    heads: Array
    efficiencies: Array | None
    powers: Array | None
    """At the shaft, in W, in cold water."""
    npshrs: Array | None
    first_flow: float
    last_flow: float
    best_flow: float
    """NaN with neither an efficiency nor a power curve, as are `best_efficiency` and `zone`."""
    best_efficiency: float
    zone: tuple[float, float]
    typical: bool

    def _read(self, table: Array | None, flow: Values, speed: Values) -> Array:
        if table is None:
            return np.asarray(flow * speed * np.nan)
        return np.asarray(np.interp(flow / speed, self.flows, table))

    def head(self, flow: Values, speed: Values = 1.0) -> Array:
        """Head in m: H = n²·H₁(Q/n)."""
        return np.asarray(self._read(self.heads, flow, speed) * (speed * speed))

    def efficiency(self, flow: Values, speed: Values = 1.0) -> Array:
        """Efficiency as a fraction: η₁(Q/n), corrected by `efficiency_at_speed`."""
        return efficiency_at_speed(self._read(self.efficiencies, flow, speed), speed)

    def npshr(self, flow: Values, speed: Values = 1.0) -> Array:
        """Required NPSH in m: n²·NPSHr₁(Q/n)."""
        return np.asarray(self._read(self.npshrs, flow, speed) * (speed * speed))

    def shaft_power(self, flow: Values, speed: Values = 1.0, density: Values = COLD_DENSITY) -> Array:
        """Shaft power in W: P = n³·P₁(Q/n)·(η₁/η)·(ρ/ρ_cold), with `density` in kg/m³.

        In the ratio η₁/η, η₁ is taken as at least 0.3 and n as at least 0.2, so that it stays finite near shut-off.
        Both bounds are judgements.
        """
        if not np.count_nonzero(np.abs(speed - 1) > 0):
            return np.asarray(self._read(self.powers, flow, speed) * (density / COLD_DENSITY))
        rated = np.maximum(self._read(self.efficiencies, flow, speed), 0.3)
        slower = rated / efficiency_at_speed(rated, np.maximum(speed, 0.2))
        return np.asarray(self._read(self.powers, flow, speed) * speed**3 * slower * (density / COLD_DENSITY))

    @property
    def stable_heads(self) -> Array:
        """The head table with any hump levelled, so that each head has one flow."""
        return np.asarray(np.maximum.accumulate(self.heads[::-1])[::-1])

    def flow_at_head(self, head: Values, speed: Values = 1.0) -> Array:
        """Flow in m³/s at a head in m, on the falling part of the curve: Q = n·Q₁(H/n²). Zero above its peak."""
        falling = self.stable_heads[::-1]
        return np.asarray(np.interp(head / (speed * speed), falling, self.flows[::-1], right=0.0) * speed)

    def covers(self, flow: Values, speed: Values = 1.0) -> Mask:
        """Whether a point lies between the ends of the maker's curve. Beyond them the tables are only extended."""
        slack = _END_TOLERANCE * self.last_flow
        rated = np.asarray(flow / speed)
        return (rated >= self.first_flow - slack) & (rated <= self.last_flow + slack)

    def scaled(self, head: float = 1.0, efficiency: float = 1.0) -> "PumpCurve":
        """The curve of a pump that gives these shares of this one's head and efficiency at every flow."""
        return replace(
            self,
            heads=self.heads * head,
            efficiencies=None if self.efficiencies is None else self.efficiencies * efficiency,
            powers=None if self.powers is None else self.powers * (head / efficiency),
            best_efficiency=self.best_efficiency * efficiency,
        )


def _end_slope(widths: Array, slopes: Array) -> float:
    """From the two pieces nearest an end, held so that the curve cannot overshoot there."""
    slope = ((2 * widths[0] + widths[1]) * slopes[0] - widths[0] * slopes[1]) / (widths[0] + widths[1])
    if np.sign(slope) != np.sign(slopes[0]):
        return 0.0
    turns = np.sign(slopes[0]) != np.sign(slopes[1])
    return float(3 * slopes[0] if turns and abs(slope) > 3 * abs(slopes[0]) else slope)


def interpolate(at: Array, known: Sequence[float] | Array, values: Sequence[float] | Array) -> Array:
    """Monotone cubic interpolation (PCHIP), which never overshoots the points, extended in straight lines beyond them.

    `known` must rise and hold at least two values; the result has the unit of `values`. Between the points it equals
    scipy's `PchipInterpolator`, whose import would add half a second to every command.
    """
    x, y = np.asarray(known, dtype=float), np.asarray(values, dtype=float)
    widths = np.diff(x)
    slopes = np.diff(y) / widths
    tangents = np.full(len(x), slopes[0])
    if len(x) > 2:
        left, right, product = 2 * widths[1:] + widths[:-1], widths[1:] + 2 * widths[:-1], slopes[:-1] * slopes[1:]
        harmonic = np.where(product > 0, left * slopes[1:] + right * slopes[:-1], 1.0)
        tangents[1:-1] = (left + right) * np.maximum(product, 0.0) / harmonic
        tangents[[0, -1]] = _end_slope(widths, slopes), _end_slope(widths[::-1], slopes[::-1])
    inside = np.clip(at, x[0], x[-1])
    piece = np.clip(np.searchsorted(x, inside, side="right") - 1, 0, len(x) - 2)
    along, slope = (inside - x[piece]) / widths[piece], slopes[piece]
    bow = (1 - along) * ((tangents[piece] - slope) * (1 - along) - (tangents[piece + 1] - slope) * along)
    beyond = (at - inside) * np.where(at < inside, slopes[0], slopes[-1])
    return np.asarray(y[piece] + (inside - x[piece]) * (slope + bow) + beyond)


def typical_curve(duty: DutyPoint) -> Curve:
    """An estimated curve of a radial pump, through a duty point that is taken as its BEP. Values are in SI.

    With q = Q/Q_duty from 0 to 1.5: H = H_duty·(1.25 − 0.25q²), η = η_duty·q·(2 − q) and NPSHr = NPSHr_duty·(0.6 +
    0.4q^2.5). The shapes are a judgement, not a maker's data.
    """
    share = np.array([0, 0.25, 0.5, 0.7, 0.85, 1, 1.15, 1.3, 1.5])
    return Curve.model_construct(
        flow=tuple(duty.flow * share),
        head=tuple(duty.head * (1.25 - 0.25 * share**2)),
        efficiency=None if duty.efficiency is None else tuple(duty.efficiency * share * (2 - share)),
        npshr=None if duty.npshr is None else tuple(duty.npshr * (0.6 + 0.4 * share**2.5)),
        typical=True,
    )


def _best_flow(flows: Array, efficiencies: Array) -> float:
    """BEP flow: the top of the parabola through the three best points, since the BEP is seldom a given point."""
    top = int(np.argmax(efficiencies))
    if top in (0, len(flows) - 1):
        return float(flows[top])
    square, linear, _ = np.polyfit(flows[top - 1 : top + 2], efficiencies[top - 1 : top + 2], 2)
    return float(-linear / (2 * square))


@lru_cache(maxsize=1024)
def curve_of(model: Model) -> PumpCurve | None:
    """A model's curves: the maker's (of several settings, the last's), else typical ones, else None.

    Power and efficiency are derived from each other by P = ρgQH/η. The preferred operating region is the model's
    `zone`, else 70–120 % of BEP flow, or 80–120 % above a specific speed n_q of 87.
    """
    if model.settings:
        return curve_of(model.at(model.settings[-1]))
    given = model.curve or (typical_curve(model.duty) if model.duty else None)
    if given is None:
        return None
    known = np.array(given.flow)
    flows = np.linspace(0, _REACH * known[-1], _STEPS + 1)
    heads = interpolate(flows, known, given.head)
    water_power = COLD_DENSITY * GRAVITY * flows * heads
    known_water_power = COLD_DENSITY * GRAVITY * known * np.array(given.head)
    efficiencies = powers = npshrs = None
    best_flow = best_efficiency = np.nan
    if given.efficiency:
        efficiencies = np.clip(interpolate(flows, known, given.efficiency), 0, None)
        efficiencies = np.minimum(efficiencies, max(given.efficiency))
        best_flow, best_efficiency = _best_flow(known, np.array(given.efficiency)), max(given.efficiency)
        # ρgQH/η is 0/0 at shut-off and at run-out, so power is extended from where it is well defined.
        sound = (efficiencies > 0.3 * best_efficiency) & (flows >= known[0]) & (flows <= known[-1]) & (flows > 0)
        powers = interpolate(flows, flows[sound][::4], (water_power[sound] / efficiencies[sound])[::4])
        powers[sound] = water_power[sound] / efficiencies[sound]
    elif given.power:
        powers = interpolate(flows, known, given.power)
        best_flow = _best_flow(known, known_water_power / np.array(given.power))
    if powers is not None:
        powers = np.maximum(powers, 0.1 * powers.max())
        if efficiencies is None:
            efficiencies = np.clip(water_power / powers, 0, 1)
            best_efficiency = float(efficiencies[flows <= known[-1]].max())
    if given.npshr:
        npshrs = np.maximum(interpolate(np.maximum(flows, known[0]), known, given.npshr), min(given.npshr))
    fast = model.speed and specific_speed(model.speed, best_flow, float(np.interp(best_flow, flows, heads))) > 87
    zone = (model.zone or (0.8 if fast else 0.7, 1.2)) if powers is not None else (np.nan, np.nan)
    return PumpCurve(
        flows=flows,
        heads=heads,
        efficiencies=efficiencies,
        powers=powers,
        npshrs=npshrs,
        first_flow=known[0],
        last_flow=known[-1],
        best_flow=best_flow,
        best_efficiency=best_efficiency,
        zone=zone,
        typical=given.typical,
    )
