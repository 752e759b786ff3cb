"""Heads that gauges give, in m."""

import numpy as np

from pumpscope.hydraulics.pipes import velocity_head
from pumpscope.hydraulics.pump import total_head
from pumpscope.hydraulics.water import Values
from pumpscope.readings import Array, Mask
from pumpscope_analytics.observed import PumpObserved
from pumpscope_analytics.operation.estimates import Estimate, Method
from pumpscope_analytics.operation.setting import Setting
from pumpscope_analytics.plant import PumpSet

_OPEN = 0.95
"""A valve at this position or more counts as fully open."""


def gauge_head(unit: PumpSet, seen: PumpObserved, setting: Setting, role: str, flow: Values) -> Array:
    """The total head at one of a pump's gauges, above the datum."""
    if role not in seen.signals:
        return np.full(len(seen.running), np.nan)
    gauge = unit.gauge(role)
    return total_head(seen.signals[role], gauge.elevation, flow, gauge.diameter, setting.water.density)


def measured_head(unit: PumpSet, seen: PumpObserved, setting: Setting, flow: Array) -> Estimate:
    """The pump's head from a head signal, from both gauges, or from the discharge gauge and the level."""
    head, signals = Estimate(len(flow)), seen.signals
    head.fill(Method.METER, signals.get("head"), seen.on)
    if "discharge_pressure" not in signals:
        return head
    if "suction_pressure" in signals:
        inlet, outlet = unit.gauge("suction_pressure"), unit.gauge("discharge_pressure")
        rise = (signals["discharge_pressure"] - signals["suction_pressure"]) / setting.water.weight
        rise += np.nan_to_num(outlet.elevation - inlet.elevation)
        if inlet.diameter and outlet.diameter:
            rise += velocity_head(flow, outlet.diameter) - velocity_head(flow, inlet.diameter)
        head.fill(Method.GAUGES, rise, seen.on)

    def from_level() -> Array:
        delivered = gauge_head(unit, seen, setting, "discharge_pressure", flow)
        return np.asarray(delivered - setting.working_level + unit.suction_loss(flow, setting.water))

    head.fill_from(Method.GAUGE_AND_LEVEL, from_level, seen.on)
    return head


def signalled_valve_loss(unit: PumpSet, seen: PumpObserved, flow: Array) -> Array:
    """The valve's loss from its own signal, or from its position: by its curve, or nothing when it is open."""
    loss = seen.signals.get("valve_loss", np.full(len(flow), np.nan))
    position, valve = seen.signals.get("valve_position"), unit.pump.valve
    if position is None:
        return loss
    if valve is None:
        return np.where(np.isnan(loss) & (position >= _OPEN), 0.0, loss)
    # A valve's coefficient changes by orders of magnitude over its travel. Its loss when open is the pipe's own.
    coefficient = np.exp(np.interp(position, valve.position, np.log(valve.loss), left=np.nan)) - min(valve.loss)
    return np.where(np.isnan(loss), coefficient * velocity_head(flow, unit.pump.discharge[0].diameter), loss)


def part_closed(seen: PumpObserved) -> Mask:
    position = seen.signals.get("valve_position")
    return np.zeros(len(seen.running), dtype=bool) if position is None else position < _OPEN
