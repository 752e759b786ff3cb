"""The whole station's operation: flows and powers settled together, then each pump's point."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pumpscope.readings import Array, Mask, Times
from pumpscope_analytics.observed import Observed
from pumpscope_analytics.operation.doubts import flows_disagree
from pumpscope_analytics.operation.estimates import Estimate, Method
from pumpscope_analytics.operation.flows import pump_flows, station_flow
from pumpscope_analytics.operation.points import Delivery, Points, find_points
from pumpscope_analytics.operation.powers import curve_power, measured_power, power_shares, station_power
from pumpscope_analytics.operation.setting import Setting
from pumpscope_analytics.plant import Plant


@dataclass(frozen=True, eq=False)
class PumpOperation:
    flow: Estimate
    power: Estimate
    rows: Times
    """The rows in which the pump runs. `while_running` and `points` cover only these."""
    while_running: Observed
    points: Points

    def on_all_rows(self, of_points: Array | Mask) -> Array:
        """One of the arrays of `points`, with NaN for the rows in which the pump is not running."""
        values = np.full(len(self.flow.value), np.nan)
        values[self.rows] = of_points
        return values


@dataclass(frozen=True, eq=False)
class Operation:
    observed: Observed
    setting: Setting
    pumps: Mapping[str, PumpOperation]
    flow: Array
    """The station's. It is the sum of the pumps' meters, else the station's meter, else the sum of the estimates."""
    metered_flow: Mask
    """The rows whose `flow` is the station meter's."""
    delivery: Delivery


def operate(plant: Plant, observed: Observed, doubting: bool = True) -> Operation:
    """Work out every row. Without `doubting`, signals that contradict each other are taken as they are."""
    with np.errstate(divide="ignore", invalid="ignore"):
        setting = Setting.of(plant, observed)
        powers = {name: measured_power(unit, observed.pumps[name]) for name, unit in plant.pumps.items()}
        flows = pump_flows(plant, observed, setting, powers) if plant.pumps else {}
        _estimate_powers(plant, observed, setting, flows, powers)

        unknown = np.full(len(observed), np.nan)
        total = np.sum([flow.value for flow in flows.values()], axis=0) if flows else unknown
        metered, disagree = np.zeros(len(observed), dtype=bool), np.zeros(len(observed), dtype=bool)
        if (meter := station_flow(observed)) is not None:
            own = [flow.by(Method.STOPPED, Method.METER, Method.COUNTER) for flow in flows.values()]
            has_own = any(unit.pump.signals.keys() & {"flow", "volume"} for unit in plant.pumps.values())
            metered = ~np.isnan(meter) & ~(np.all(own, axis=0) & has_own)
            if doubting and has_own:
                disagree = flows_disagree(observed, np.where(metered, np.nan, total), meter)
            total = np.where(metered, meter, total)
        header = setting.header
        if "header_pressure" in observed.signals:
            header = header + plant.header_velocity_head(total, setting.water)
        delivery = Delivery(
            plant.design.mains_loss(total, setting.water) if plant.station.mains else np.zeros(len(total)),
            header,
            disagree,
        )

        pumps = {}
        for name, seen in observed.pumps.items():
            rows = np.flatnonzero(seen.on)
            running = observed.of_pump(name).rows(rows)
            downstream = Delivery(delivery.design_loss[rows], header[rows], disagree[rows])
            flow, power = flows[name].rows(rows), powers[name].rows(rows)
            points = find_points(plant, name, running, setting.rows(rows), flow, power, downstream, doubting)
            pumps[name] = PumpOperation(flows[name], powers[name], rows, running, points)
    return Operation(observed, setting, pumps, total, metered, delivery)


def _estimate_powers(
    plant: Plant, observed: Observed, setting: Setting, flows: Mapping[str, Estimate], powers: Mapping[str, Estimate]
) -> None:
    wanting = [name for name, power in powers.items() if (power.unknown & observed.pumps[name].on).any()]
    by_curve = {
        name: curve_power(plant.pumps[name], observed.pumps[name], setting, flows[name].value) for name in wanting
    }
    shares = (
        power_shares(plant, observed, {name: power.value for name, power in powers.items()}, by_curve)
        if wanting
        else {}
    )
    for name, power in powers.items():
        unit, seen = plant.pumps[name], observed.pumps[name]
        power.fill(Method.STATION_METER, shares.get(name), seen.on)
        power.fill(Method.CURVE, by_curve.get(name), seen.on)
        by_current = "current" in seen.signals and ("voltage" in seen.signals or unit.model.voltage)
        has_curve = unit.curve is not None and unit.curve.powers is not None
        if has_curve or by_current or seen.signals.keys() & {"power", "energy"} or station_power(observed) is not None:
            power.fill(Method.STOPPED, 0.0, seen.off)
