"""Where a pump's head goes: to lift, pipes, valve and condenser."""

from dataclasses import dataclass

import numpy as np

from pumpscope.readings import Array, Mask, Times
from pumpscope_analytics.observed import Observed
from pumpscope_analytics.operation.estimates import Estimate, Method
from pumpscope_analytics.operation.heads import gauge_head, part_closed, signalled_valve_loss
from pumpscope_analytics.operation.ledger import HeadSplit
from pumpscope_analytics.operation.setting import Setting
from pumpscope_analytics.plant import Plant
from pumpscope_analytics.signals.timeline import first_known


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

    def rows(self, keep: Times) -> "Delivery":
        return Delivery(*(values[keep] for values in vars(self).values()))


def split_head(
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
    condenser = delivery.condenser_fouling + judged * 0 if station.condenser else np.full(len(judged), np.nan)
    in_condenser = np.nan_to_num(condenser) if station.condenser else 0.0
    if not described:
        friction = head.value - static - np.nan_to_num(valve) - in_condenser
        return HeadSplit(head.value, static, friction, friction * np.nan, valve, friction * np.nan, condenser)

    beyond = head.value - static - friction - in_condenser
    in_main = delivery.header - setting.outlet - delivery.design_loss - in_condenser
    # A flow or head that was worked out from the pipework cannot show that the pipework takes more.
    beyond[flow.by(Method.SYSTEM_CURVE) | head.by(Method.SYSTEM_CURVE)] = np.nan
    in_main[flow.by(Method.MAIN_LOSS)] = np.nan
    # Against a head read off the curve a worn pump would pass for a fouled main, and so would a level that is guessed.
    rest_is_fouling = ~np.isnan(valve + setting.level) & head.independent
    fouling = np.where(rest_is_fouling, beyond - valve, in_main + head.value * 0)
    excess = np.where(rest_is_fouling, np.nan, beyond - np.nan_to_num(valve) - np.nan_to_num(fouling))
    to_valve = throttled & np.isnan(valve)
    valve, excess = np.where(to_valve, excess, valve), np.where(to_valve, np.nan, excess)
    if station.excess_head == "fouling":
        fouling = np.where(np.isnan(excess), fouling, np.nan_to_num(fouling) + excess)
        excess = excess * np.nan
    return HeadSplit(head.value, static, friction, fouling, valve, excess, condenser)
