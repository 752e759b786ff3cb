"""One running pump's operating point, held against its curves and its pipework."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cache

import numpy as np
from numpy.typing import NDArray

from pumpscope.hydraulics.curves import PumpCurve
from pumpscope.readings import Array, Mask, Times
from pumpscope.results import LEDGER_LINES, CavitationCause, Implausibility
from pumpscope_analytics.observed import Observed, PumpObserved
from pumpscope_analytics.operation.cavitation import Suction, judge_suction
from pumpscope_analytics.operation.conditions import SiteConditions
from pumpscope_analytics.operation.estimates import Estimate
from pumpscope_analytics.operation.head import Delivery, pump_head, split_head
from pumpscope_analytics.operation.jet_pumps import JetFlows, jet_figures
from pumpscope_analytics.operation.ledger import HeadSplit, split_power
from pumpscope_analytics.operation.plausibility import exceeds
from pumpscope_analytics.operation.power import whole_run_speed
from pumpscope_analytics.plant import Plant
from pumpscope_analytics.unknowns import first_known, where_known

_NO_FLOW = 0.02
"""As a share of the curve's last flow."""
_ON_CURVE = 0.1
"""A head or power this near the curve bears out a flow meter that the station's meter contradicts."""


@dataclass(frozen=True, eq=False)
class OperatingPoints:
    """Arrays over the rows in which a pump runs. They are NaN where a point is unknown or is not to be judged."""

    speed: Array
    flow: Array
    head: Estimate
    shaft: Array
    water_power: Array
    curve_head: Array
    curve_shaft: Array
    bep_ratio: Array
    """Q/n as a share of the flow at the best efficiency point (BEP)."""
    beyond_curve: Mask
    no_flow: Mask
    unstable: Mask
    heads: HeadSplit
    suction: Suction
    ledger: Mapping[str, Array]
    implausible: NDArray[np.uint8]
    extras: Mapping[str, Array]
    """What only some kinds of machine have, by the column in which its mean is stored."""
    generating: bool = False

    @property
    def output_and_input(self) -> tuple[Array, Array]:
        """The powers whose ratio is the efficiency, where both are known."""
        water, shaft = where_known(self.water_power, self.shaft), where_known(self.shaft, self.water_power)
        return (shaft, water) if self.generating else (water, shaft)


@dataclass(frozen=True, eq=False)
class PumpOperation:
    """One pump's flow (m³/s) and electric power (W) in every row, and its operating points while it runs."""

    flow: Estimate
    power: Estimate
    rows: Times
    """The rows in which the pump runs. `while_running` and `points` cover only these."""
    while_running: Observed
    points: OperatingPoints

    def on_all_rows(self, of_points: Array | Mask) -> Array:
        """One of the arrays of `points`, with NaN for the rows in which the pump is not running."""
        values = np.full(len(self.flow.value), np.nan)
        values[self.rows] = of_points
        return values


def least_flow(curve: PumpCurve | None, seen: PumpObserved) -> float:
    """The flow up to which a running pump delivers nothing."""
    return seen.idle_limits.get("flow", 0.0) if curve is None else _NO_FLOW * curve.last_flow


@cache
def _no_points(has_condenser: bool, recirculates: bool) -> OperatingPoints:
    """Of a pump that stands throughout. Working on no rows takes nearly as long as on a few."""
    none, no = np.empty(0), np.empty(0, dtype=bool)
    heads = HeadSplit(*(none for _ in fields(HeadSplit)))
    lines = [
        *split_power(none, none, none, heads, np.nan, none, none, has_condenser),
        *["recirculation"] * recirculates,
    ]
    return OperatingPoints(
        speed=none,
        flow=none,
        shaft=none,
        water_power=none,
        curve_head=none,
        curve_shaft=none,
        bep_ratio=none,
        beyond_curve=no,
        no_flow=no,
        unstable=no,
        head=Estimate(0),
        heads=heads,
        suction=Suction(none, np.empty(0, np.int8)),
        ledger=dict.fromkeys([*lines, "no_flow"], none),
        implausible=np.empty(0, np.uint8),
        extras={},
    )


def find_points(
    plant: Plant,
    name: str,
    observed: Observed,
    conditions: SiteConditions,
    flow: Estimate,
    power: Estimate,
    delivery: Delivery,
    check_plausibility: bool,
    in_series: tuple[Estimate, HeadSplit] | None = None,
) -> OperatingPoints:
    """A pump's operating points and ledger. All arguments cover only the rows in which it runs.

    `in_series` is the head of a pump in series, and its share of where its train's head goes.
    """
    pump_set, seen = plant.pumps[name], observed.pumps[name]
    if not len(observed) and not pump_set.pump.jet:
        return _no_points(plant.station.condenser is not None, delivery.recirculated is not None)
    curve, water = plant.design.pumps[name].curve, conditions.water
    unknown = np.full(len(observed), np.nan)
    no_flow = seen.steady & (flow.value <= least_flow(curve, seen))
    speed = np.where(seen.steady, whole_run_speed(pump_set, seen), np.nan)
    judged = np.where(seen.steady, np.maximum(flow.value, 0.0), np.nan)
    shaft = pump_set.motor.shaft_power(power.value)
    per_metre, useful, at_pump = water.weight * flow.value, judged, conditions
    jet = JetFlows.of(pump_set, seen, conditions, useful, speed) if pump_set.pump.jet else None
    if jet:
        # The jet pump feeds the surface pump at its axis, and the surface pump carries the motive flow as well.
        judged, at_pump = useful + jet.motive, conditions.at_level(pump_set.elevation)

    within = np.zeros(len(observed), dtype=bool) if curve is None else curve.covers(judged, speed)
    on_curve = np.where(within, judged, np.nan)
    curve_head = unknown if curve is None else curve.head(on_curve, speed)
    curve_shaft = unknown if curve is None else curve.shaft_power(on_curve, speed, water.density)
    if in_series:
        (head, heads), at_pump = in_series, conditions.at_level(np.nan) if pump_set.pump.fed_by else conditions
    else:
        head = pump_head(pump_set, seen, at_pump, judged, within)
        lifted = head.raised_by(np.where(head.value > 0, jet.depth, np.nan)) if jet else head
        heads = split_head(plant, name, observed, conditions, useful, flow, lifted, delivery)

    implausible = np.zeros(len(observed), dtype=np.uint8)
    if check_plausibility:
        needs = per_metre * first_known(head.value, heads.static)
        implausible[exceeds(observed, needs, shaft) & seen.steady] |= np.uint8(Implausibility.IMPOSSIBLE_EFFICIENCY)
        implausible[exceeds(observed, -head.value, 0.0)] |= np.uint8(Implausibility.NEGATIVE_HEAD)
        gauged = "valve_loss" not in seen.signals
        tolerance = np.fmax(0.05 * head.value, 1.0) if gauged else np.fmax(0.005 * head.value, 0.1)
        reversed_loss = exceeds(observed, -heads.valve, tolerance)
        implausible[reversed_loss] |= np.uint8(Implausibility.REVERSED_VALVE_LOSS)
        if delivery.flows_disagree.any():
            off_curve = first_known(
                np.where(head.independent, head.value / curve_head, np.nan),
                np.where(power.independent, shaft / curve_shaft, np.nan),
            )
            borne_out = observed.spread(np.abs(observed.mean(off_curve) - 1) < _ON_CURVE)
            implausible[delivery.flows_disagree & ~borne_out] |= np.uint8(Implausibility.FLOWS_DISAGREE)
    if implausible.any():
        # A reversed valve loss leaves the flow, and so the lift, beyond doubt.
        sound = np.where(implausible > 0, np.nan, 1.0)
        flow_sound = np.where(implausible & ~np.uint8(Implausibility.REVERSED_VALVE_LOSS), np.nan, 1.0)
        head.forget(implausible > 0)
        heads = replace(HeadSplit(*(part * sound for part in vars(heads).values())), static=heads.static)
        per_metre, judged = per_metre * flow_sound, judged * flow_sound
        curve_head, curve_shaft = curve_head * sound, curve_shaft * sound

    through = water.weight * judged if jet else per_metre
    # The motive flow's loss, like a valve's, is charged with the pump's own losses on it.
    motive = np.nan_to_num(shaft * (1 - per_metre * heads.total / (through * head.value)), neginf=0) if jet else 0.0
    measured = flow.independent.astype(np.int8) + head.independent + power.independent
    ledger = split_power(
        electric=power.value - motive,
        shaft=shaft - motive,
        per_metre=np.where(np.isnan(shaft), np.nan, per_metre),
        heads=replace(
            heads,
            total=np.where(heads.total > 0, heads.total, np.nan),
            friction=where_known(heads.friction, heads.total),
        ),
        best=np.nan if curve is None else curve.best_efficiency,
        on_curve=unknown if curve is None else np.where(curve_shaft > 0, through * curve_head / curve_shaft, np.nan),
        wear_known=np.where(measured > 1, 1.0, np.nan),
        has_condenser=plant.station.condenser is not None,
        all_measured=measured == 3,
    )
    if (returning := delivery.recirculated) is not None:
        # Like a valve's loss, the water that runs back is charged with all that the pump spends on it.
        ledger = {
            line: watts if LEDGER_LINES[line].before_shaft else watts * (1 - returning)
            for line, watts in ledger.items()
        }
        ledger["recirculation"] = shaft * returning
    suction, extras = judge_suction(plant, pump_set, seen, at_pump, np.where(no_flow, np.nan, judged), speed), {}
    if jet:
        ledger["motive"] = where_known(motive, through, head.value, heads.total, shaft)
        extras = jet_figures(plant, pump_set, seen, conditions, jet, where_known(useful, judged), head.value)
        margin = np.fmin(suction.margin, extras["jet_margin_m"])
        in_jet = (margin == extras["jet_margin_m"]) & (margin < plant.station.npsh_margin)
        suction = Suction(margin, np.where(in_jet, np.int8(CavitationCause.LOW_LEVEL), suction.cause))
    saddle = pump_set.model.unstable or (np.nan, np.nan)
    if no_flow.any():
        ledger = {line: np.where(no_flow, where_known(0.0, watts), watts) for line, watts in ledger.items()}
    ledger["no_flow"] = np.where(no_flow, power.value, where_known(0.0, power.value, flow.value))
    return OperatingPoints(
        speed=speed,
        flow=judged,
        head=head,
        shaft=shaft,
        water_power=through * head.value,
        curve_head=curve_head,
        curve_shaft=curve_shaft,
        bep_ratio=unknown if curve is None else judged / speed / curve.best_flow,
        beyond_curve=~within & ~np.isnan(judged * speed) & (curve is not None),
        no_flow=no_flow,
        unstable=(judged / speed >= saddle[0]) & (judged / speed <= saddle[1]),
        heads=heads,
        suction=suction,
        ledger=ledger,
        implausible=implausible,
        extras=extras,
    )
