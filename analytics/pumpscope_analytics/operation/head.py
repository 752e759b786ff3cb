"""A pump's head, in m: as its gauges give it, and split among lift, pipes, valve and condenser."""

from dataclasses import dataclass, replace

import numpy as np

from pumpscope.hydraulics.pipes import velocity_head
from pumpscope.hydraulics.pump import total_head
from pumpscope.hydraulics.water import Values
from pumpscope.readings import Array, Mask, Times
from pumpscope.results import Method
from pumpscope_analytics.observed import Observed, PumpObserved
from pumpscope_analytics.operation.conditions import SiteConditions
from pumpscope_analytics.operation.estimates import Estimate
from pumpscope_analytics.operation.ledger import HeadSplit
from pumpscope_analytics.operation.power import whole_run_speed
from pumpscope_analytics.plant import Plant, PumpSet
from pumpscope_analytics.unknowns import first_known, or_zero, where_known

_OPEN = 0.95
"""A valve at this position or more counts as fully open."""


def gauge_head(
    pump_set: PumpSet,
    seen: PumpObserved,
    conditions: SiteConditions,
    role: str,
    flow: Values,
    height: float | None = None,
) -> Array:
    """The total head at a pump's inlet or outlet by its gauge. The gauge's `height` is by default its elevation."""
    if role not in seen.signals:
        return np.full(len(seen.running), np.nan)
    gauge = pump_set.gauge(role)
    height = gauge.elevation if height is None else height
    head = total_head(seen.signals[role], height, flow, gauge.diameter, conditions.water.density)
    return head + pump_set.riser_loss(flow, conditions.water) if role == "discharge_pressure" else head


def measured_head(pump_set: PumpSet, seen: PumpObserved, conditions: SiteConditions, flow: Array) -> Estimate:
    """The pump's head from a head signal, from both gauges, or from the discharge gauge and the level."""
    head, signals = Estimate(len(flow)), seen.signals
    head.fill(Method.METER, signals.get("head"), seen.on)
    head.fill(Method.FITTED, signals.get("fitted_head"), seen.on)
    # Held against the curve, the friction of a riser that is not described would pass for wear.
    if "discharge_pressure" not in signals or (pump_set.lacks_riser and pump_set.curve):
        return head
    if "suction_pressure" in signals:
        inlet, outlet = pump_set.gauge("suction_pressure"), pump_set.gauge("discharge_pressure")
        rise = (signals["discharge_pressure"] - signals["suction_pressure"]) / conditions.water.weight
        rise += or_zero(outlet.elevation - inlet.elevation)
        if inlet.diameter and outlet.diameter:
            rise += velocity_head(flow, outlet.diameter) - velocity_head(flow, inlet.diameter)
        head.fill(Method.GAUGES, rise + pump_set.riser_loss(flow, conditions.water), seen.on)
    if pump_set.pump.fed_by:
        return head

    def from_level() -> Array:
        delivered = gauge_head(pump_set, seen, conditions, "discharge_pressure", flow)
        return np.asarray(delivered - conditions.working_level + pump_set.suction_loss(flow, conditions.water))

    head.fill_from(Method.GAUGE_AND_LEVEL, from_level, seen.on)
    return head


def pump_head(
    pump_set: PumpSet, seen: PumpObserved, conditions: SiteConditions, flow: Array, on_curve: Mask
) -> Estimate:
    """The head in steady running: as measured, or else off the curve in the rows `on_curve`."""
    head = measured_head(pump_set, seen, conditions, flow)
    head.forget(~seen.steady)
    if (curve := pump_set.curve) is not None:
        head.fill_from(Method.CURVE, lambda: curve.head(flow, whole_run_speed(pump_set, seen)), on_curve)
    return head


def signalled_valve_loss(pump_set: PumpSet, seen: PumpObserved, flow: Array) -> Array:
    """The valve's loss from its own signal, or from its position: by its curve, or nothing when it is open."""
    loss = seen.signals.get("valve_loss", np.full(len(flow), np.nan))
    position, valve = seen.signals.get("valve_position"), pump_set.pump.valve
    if position is None:
        return loss
    if valve is None:
        return np.where(np.isnan(loss) & (position >= _OPEN), 0.0, loss)
    # A valve's coefficient changes by orders of magnitude over its travel. Its loss when open is the pipe's own.
    coefficient = np.exp(np.interp(position, valve.position, np.log(valve.loss), left=np.nan)) - min(valve.loss)
    return np.where(np.isnan(loss), coefficient * velocity_head(flow, pump_set.pump.discharge[0].diameter), loss)


def part_closed(seen: PumpObserved) -> Mask:
    """The rows in which the valve's position shows that it is not fully open."""
    position = seen.signals.get("valve_position")
    return np.zeros(len(seen.running), dtype=bool) if position is None else position < _OPEN


@dataclass(frozen=True, eq=False)
class Delivery:
    """What lies past the header, in each row."""

    design_loss: Array
    """The mains' loss as designed, at the station's flow."""
    header: Array
    """The total head at the header gauge."""
    condenser_fouling: Array
    """The condenser's loss beyond a clean one's."""
    flows_disagree: Mask
    recirculated: Array | None = None
    """The share of the pumps' flow that runs back and is not delivered, if any is known to."""
    above_header_gauge: Array | None = None
    """As `header`, above the gauge itself, so that it is known with no elevation."""

    def rows(self, keep: Times) -> "Delivery":
        return replace(self, **{name: values[keep] for name, values in vars(self).items() if values is not None})


def split_head(
    plant: Plant,
    name: str,
    observed: Observed,
    conditions: SiteConditions,
    judged: Array,
    flow: Estimate,
    head: Estimate,
    delivery: Delivery,
    upstream_loss: Values = 0.0,
) -> HeadSplit:
    """Split the head among lift, pipes and valve. A head that is still unknown is taken from the pipework.

    For the last of some pumps in series, `head` is that of them all, and `upstream_loss` that of the others' pipes.
    """
    pump_set, seen, station = plant.design.pumps[name], observed.pumps[name], plant.station
    static, described = conditions.static_head, plant.has_pipework(name)
    unknown = np.full(len(judged), np.nan)
    discharge_loss = pump_set.discharge_loss(judged, conditions.water)
    branch_loss = pump_set.suction_loss(judged, conditions.water) + discharge_loss + upstream_loss
    valve = where_known(signalled_valve_loss(pump_set, seen, judged), judged)
    if delivery.above_header_gauge is not None:
        to_header = np.where(head.independent, head.value, np.nan) + conditions.working_level - branch_loss
        if "discharge_pressure" in seen.signals:
            # Gauges with no elevation are taken to be level with each other.
            height = float(or_zero(pump_set.gauge("discharge_pressure").elevation - plant.header_elevation))
            delivered = gauge_head(pump_set, seen, conditions, "discharge_pressure", judged, height)
            valve = first_known(valve, delivered - discharge_loss - delivery.above_header_gauge)
        valve = first_known(valve, to_header - delivery.header)
    friction = branch_loss + delivery.design_loss if described else unknown
    throttled = part_closed(seen) | (station.excess_head == "throttling")
    if pump_set.curve is None:
        to_outlet = static + friction * plant.friction_factor
        needed = first_known(delivery.header - conditions.working_level + branch_loss, to_outlet)
        head.fill(Method.SYSTEM_CURVE, needed + or_zero(valve), ~(throttled & np.isnan(valve)))
    condenser = where_known(delivery.condenser_fouling, judged) if station.condenser else unknown
    in_condenser = or_zero(condenser) if station.condenser else 0.0
    if not described:
        friction = head.value - static - or_zero(valve) - in_condenser
        return HeadSplit(
            head.value, static, friction, fouling=unknown, valve=valve, excess=unknown, condenser=condenser
        )

    beyond = head.value - static - friction - in_condenser
    in_main = delivery.header - conditions.outlet - delivery.design_loss - in_condenser
    # A flow or head that was worked out from the pipework cannot show that the pipework takes more.
    beyond[flow.by(Method.SYSTEM_CURVE) | head.by(Method.SYSTEM_CURVE)] = np.nan
    in_main[flow.by(Method.MAIN_LOSS)] = np.nan
    # Against a head read off the curve a worn pump would pass for a fouled main, and so would a level that is guessed.
    rest_is_fouling = ~np.isnan(valve + conditions.level) & head.independent
    fouling = np.where(rest_is_fouling, beyond - valve, where_known(in_main, head.value))
    excess = np.where(rest_is_fouling, np.nan, beyond - or_zero(valve) - or_zero(fouling))
    to_valve = throttled & np.isnan(valve)
    valve, excess = np.where(to_valve, excess, valve), np.where(to_valve, np.nan, excess)
    if station.excess_head == "fouling":
        fouling = np.where(np.isnan(excess), fouling, or_zero(fouling) + excess)
        excess = unknown
    return HeadSplit(head.value, static, friction, fouling=fouling, valve=valve, excess=excess, condenser=condenser)
