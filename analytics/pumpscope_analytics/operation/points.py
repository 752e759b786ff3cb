"""One running pump's operating point, held against its curves and its pipework."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from pumpscope.readings import Array, Mask
from pumpscope_analytics.observed import Observed
from pumpscope_analytics.operation.cavitation import Suction, judge_suction
from pumpscope_analytics.operation.doubts import Doubt, exceeds
from pumpscope_analytics.operation.estimates import Estimate, Method
from pumpscope_analytics.operation.heads import gauge_head, measured_head, part_closed, signalled_valve_loss
from pumpscope_analytics.operation.ledger import HeadSplit, split_power
from pumpscope_analytics.operation.powers import whole_run_speed
from pumpscope_analytics.operation.setting import Setting
from pumpscope_analytics.plant import Plant
from pumpscope_analytics.signals.timeline import first_known

_NO_FLOW = 0.02
"""As a share of the curve's last flow."""
_ON_CURVE = 0.1
"""A head or power this near the curve bears out a flow meter that the station's meter contradicts."""


@dataclass(frozen=True, eq=False)
class Delivery:
    """What lies past the header, in each row."""

    design_loss: Array
    """The mains' loss as designed, at the station's flow."""
    header: Array
    """The total head at the header gauge."""
    flows_disagree: Mask


@dataclass(frozen=True, eq=False)
class Points:
    """Arrays over the rows in which a pump runs. They are NaN where a point is unknown or is not to be judged."""

    speed: Array
    flow: Array
    head: Estimate
    shaft: Array
    water_power: Array
    curve_head: Array
    curve_shaft: Array
    best_share: Array
    """Q/n as a share of best-efficiency flow."""
    beyond_curve: Mask
    no_flow: Mask
    heads: HeadSplit
    suction: Suction
    ledger: Mapping[str, Array]
    doubts: NDArray[np.uint8]


def find_points(
    plant: Plant,
    name: str,
    observed: Observed,
    setting: Setting,
    flow: Estimate,
    power: Estimate,
    delivery: Delivery,
    doubting: bool,
) -> Points:
    """All arguments cover only the rows in which the pump runs."""
    unit, seen = plant.pumps[name], observed.pumps[name]
    curve, water = plant.design.pumps[name].curve, setting.water
    unknown = np.full(len(observed), np.nan)
    least = seen.idle_limits.get("flow", 0.0) if curve is None else _NO_FLOW * curve.last_flow
    no_flow = seen.steady & (flow.value <= least)
    speed = np.where(seen.steady, whole_run_speed(unit, seen), np.nan)
    judged = np.where(seen.steady, np.maximum(flow.value, 0.0), np.nan)
    shaft = unit.motor.shaft_power(power.value)
    per_metre = water.weight * flow.value

    within = np.zeros(len(observed), dtype=bool) if curve is None else curve.covers(judged, speed)
    on_curve = np.where(within, judged, np.nan)
    curve_head = unknown if curve is None else curve.head(on_curve, speed)
    curve_shaft = unknown if curve is None else curve.shaft_power(on_curve, speed, water.density)
    head = measured_head(unit, seen, setting, judged)
    head.forget(~seen.steady)
    if unit.curve is not None:
        head.fill_from(Method.CURVE, partial(unit.curve.head, on_curve, speed), within)
    heads = _split_head(plant, name, observed, setting, judged, flow, head, delivery)

    doubts = np.zeros(len(observed), dtype=np.uint8)
    if doubting:
        needs = per_metre * first_known(head.value, setting.static_head)
        doubts[exceeds(observed, needs, shaft) & seen.steady] |= np.uint8(Doubt.IMPOSSIBLE_EFFICIENCY)
        doubts[exceeds(observed, -head.value, 0.0)] |= np.uint8(Doubt.NEGATIVE_HEAD)
        gauged = "valve_loss" not in seen.signals
        tolerance = np.fmax(0.05 * head.value, 1.0) if gauged else np.fmax(0.005 * head.value, 0.1)
        reversed_loss = exceeds(observed, -heads.valve, tolerance)
        doubts[reversed_loss] |= np.uint8(Doubt.REVERSED_VALVE_LOSS)
        if delivery.flows_disagree.any():
            off_curve = first_known(
                np.where(head.independent, head.value / curve_head, np.nan),
                np.where(power.independent, shaft / curve_shaft, np.nan),
            )
            borne_out = observed.spread(np.abs(observed.mean(off_curve) - 1) < _ON_CURVE)
            doubts[delivery.flows_disagree & ~borne_out] |= np.uint8(Doubt.FLOWS_DISAGREE)
    if doubts.any():
        # A reversed valve loss leaves the flow, and so the lift, beyond doubt.
        sound = np.where(doubts > 0, np.nan, 1.0)
        flow_sound = np.where(doubts & ~np.uint8(Doubt.REVERSED_VALVE_LOSS), np.nan, 1.0)
        head.forget(doubts > 0)
        heads = replace(HeadSplit(*(part * sound for part in vars(heads).values())), static=heads.static)
        per_metre, judged = per_metre * flow_sound, judged * flow_sound
        curve_head, curve_shaft = curve_head * sound, curve_shaft * sound

    measured = flow.independent.astype(np.int8) + head.independent + power.independent
    ledger = split_power(
        power.value,
        shaft,
        np.where(np.isnan(shaft), np.nan, per_metre),
        replace(heads, total=np.where(heads.total > 0, heads.total, np.nan), friction=heads.friction + heads.total * 0),
        np.nan if curve is None else curve.best_efficiency,
        unknown if curve is None else np.where(curve_shaft > 0, per_metre * curve_head / curve_shaft, np.nan),
        np.where(measured > 1, 1.0, np.nan),
    )
    if no_flow.any():
        ledger = {line: np.where(no_flow, watts * 0.0, watts) for line, watts in ledger.items()}
    ledger["no_flow"] = np.where(no_flow, power.value, power.value * flow.value * 0.0)
    return Points(
        speed=speed,
        flow=judged,
        head=head,
        shaft=shaft,
        water_power=per_metre * head.value,
        curve_head=curve_head,
        curve_shaft=curve_shaft,
        best_share=unknown if curve is None else judged / speed / curve.best_flow,
        beyond_curve=~within & ~np.isnan(judged * speed) & (curve is not None),
        no_flow=no_flow,
        heads=heads,
        suction=judge_suction(plant, unit, seen, setting, np.where(no_flow, np.nan, judged), speed),
        ledger=ledger,
        doubts=doubts,
    )


def _split_head(
    plant: Plant,
    name: str,
    observed: Observed,
    setting: Setting,
    judged: Array,
    flow: Estimate,
    head: Estimate,
    delivery: Delivery,
) -> HeadSplit:
    """Split the head among lift, pipes and valve. A head that is still unknown is taken from the pipework."""
    unit, seen, station = plant.design.pumps[name], observed.pumps[name], plant.station
    static, described = setting.static_head, plant.has_pipework(name)
    discharge_loss = unit.discharge_loss(judged, setting.water)
    branch_loss = unit.suction_loss(judged, setting.water) + discharge_loss
    valve = signalled_valve_loss(unit, seen, judged) + judged * 0
    if "header_pressure" in station.signals:
        delivered = gauge_head(unit, seen, setting, "discharge_pressure", judged)
        to_header = np.where(head.independent, head.value, np.nan) + setting.working_level - branch_loss
        valve = first_known(valve, delivered - discharge_loss - delivery.header, to_header - delivery.header)
    friction = branch_loss + delivery.design_loss if described else np.full(len(judged), np.nan)
    throttled = part_closed(seen) | (station.excess_head == "throttling")
    if unit.curve is None:
        to_outlet = static + friction * plant.friction_factor
        needed = first_known(delivery.header - setting.working_level + branch_loss, to_outlet)
        head.fill(Method.SYSTEM_CURVE, needed + np.nan_to_num(valve), ~(throttled & np.isnan(valve)))
    if not described:
        friction = head.value - static - np.nan_to_num(valve)
        return HeadSplit(head.value, static, friction, friction * np.nan, valve, friction * np.nan)

    beyond = head.value - static - friction
    in_main = delivery.header - setting.outlet - delivery.design_loss
    # A flow or head that was worked out from the pipework cannot show that the pipework takes more.
    beyond[flow.by(Method.SYSTEM_CURVE) | head.by(Method.SYSTEM_CURVE)] = np.nan
    # Against a head read off the curve, a worn pump would pass for a fouled main.
    rest_is_fouling = ~np.isnan(valve) & head.independent
    fouling = np.where(rest_is_fouling, beyond - valve, in_main + head.value * 0)
    excess = np.where(rest_is_fouling, np.nan, beyond - np.nan_to_num(valve) - np.nan_to_num(fouling))
    to_valve = throttled & np.isnan(valve)
    valve, excess = np.where(to_valve, excess, valve), np.where(to_valve, np.nan, excess)
    if station.excess_head == "fouling":
        fouling = np.where(np.isnan(excess), fouling, np.nan_to_num(fouling) + excess)
        excess = excess * np.nan
    return HeadSplit(head.value, static, friction, fouling, valve, excess)
