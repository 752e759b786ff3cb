"""A machine that runs as a turbine. What it generates is kept apart from what the station uses."""

import numpy as np

from pumpscope.hydraulics import turbine
from pumpscope.readings import Array
from pumpscope.results import Implausibility, Method
from pumpscope_analytics.observed import Observed
from pumpscope_analytics.operation.cavitation import Suction
from pumpscope_analytics.operation.conditions import SiteConditions
from pumpscope_analytics.operation.estimates import Estimate
from pumpscope_analytics.operation.head import measured_head
from pumpscope_analytics.operation.ledger import HeadSplit
from pumpscope_analytics.operation.operating_point import OperatingPoints, PumpOperation
from pumpscope_analytics.operation.plausibility import exceeds
from pumpscope_analytics.operation.power import measured_power
from pumpscope_analytics.plant import Plant
from pumpscope_analytics.unknowns import where_known


def operate_turbine(
    plant: Plant, name: str, observed: Observed, conditions: SiteConditions, check_plausibility: bool
) -> PumpOperation:
    """Its `power` signal is positive when it generates. As in a pump, the discharge gauge is the high one."""
    pump_set, seen = plant.pumps[name], observed.pumps[name]
    duty = pump_set.model.turbine
    assert duty, "only for a turbine"
    flow, output = Estimate(len(observed)), measured_power(pump_set, seen)
    flow.fill(Method.METER, seen.signals.get("flow"), ~seen.off)
    flow.fill(Method.COUNTER, seen.signals.get("volume"))
    if seen.signals.keys() & {"flow", "volume", "head", "discharge_pressure"}:
        flow.fill(Method.STOPPED, 0.0, seen.off)
    fall = measured_head(pump_set, seen, conditions, np.where(flow.unknown, duty.flow, flow.value))
    flow.fill(Method.HEAD, duty.flow * turbine.flow_share_at(fall.value / duty.head), seen.steady)
    used = Estimate(len(observed))
    used.fill(Method.METER, np.maximum(-output.value, 0.0))

    rows = np.flatnonzero(seen.on)
    running = observed.of_pump(name).rows(rows)
    steady, unknown = seen.steady[rows], np.full(len(rows), np.nan)
    head, generated = fall.rows(rows), np.maximum(output.value[rows], 0.0)
    head.forget(~steady)
    judged = np.where(steady, flow.value[rows], np.nan)
    shaft = generated / np.interp(generated, pump_set.motor.shaft_powers, pump_set.motor.efficiencies)
    water_power: Array = conditions.rows(rows).water.weight * judged * head.value
    implausible = np.zeros(len(rows), dtype=np.uint8)
    if check_plausibility:
        implausible[exceeds(running, shaft, water_power)] = np.uint8(Implausibility.IMPOSSIBLE_EFFICIENCY)
    share, nothing = judged / duty.flow, np.zeros(len(rows), dtype=bool)
    fitted = (share >= turbine.PART_LOAD[0]) & (share <= turbine.PART_LOAD[1])
    points = OperatingPoints(
        speed=where_known(1.0, judged),
        flow=judged,
        head=head,
        shaft=shaft,
        water_power=np.where(implausible > 0, np.nan, water_power),
        curve_head=unknown,
        curve_shaft=unknown,
        bep_ratio=share,
        beyond_curve=nothing,
        no_flow=nothing,
        unstable=nothing,
        heads=HeadSplit(*[unknown] * 7),
        suction=Suction(unknown, np.zeros(len(rows), dtype=np.int8)),
        ledger={"throttling": unknown, "no_flow": used.value[rows]},
        implausible=implausible,
        extras={
            "generated_kw": generated / 1e3,
            "design_efficiency": np.where(fitted, duty.efficiency * turbine.efficiency_share(share), np.nan),
        },
        generating=True,
    )
    return PumpOperation(flow, used, rows, running, points)
