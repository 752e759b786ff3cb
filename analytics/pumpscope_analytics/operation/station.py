"""The whole station's operation: flows and powers settled together, then each pump's point."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from pumpscope.readings import Array, Mask
from pumpscope_analytics.observed import Observed
from pumpscope_analytics.operation.doubts import flows_disagree
from pumpscope_analytics.operation.estimates import Estimate, Method
from pumpscope_analytics.operation.flows import pump_flows, station_flow
from pumpscope_analytics.operation.head_split import Delivery
from pumpscope_analytics.operation.points import PumpOperation, find_points
from pumpscope_analytics.operation.powers import curve_power, measured_power, power_shares, station_power
from pumpscope_analytics.operation.setting import Setting
from pumpscope_analytics.operation.stitching import stitch
from pumpscope_analytics.operation.turbines import operate_turbine
from pumpscope_analytics.plant import Plant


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
        turbines = [name for name, unit in plant.pumps.items() if unit.model.turbine]
        if not turbines:
            return _at_each_setting(plant, observed, doubting)
        names = [name for name in plant.pumps if name not in turbines]
        pumping = replace(observed, pumps={name: observed.pumps[name] for name in names})
        whole = _at_each_setting(replace(plant, pumps={name: plant.pumps[name] for name in names}), pumping, doubting)
        machines = {name: operate_turbine(plant, name, observed, whole.setting, doubting) for name in turbines}
        return replace(
            whole, observed=observed, pumps={name: {**whole.pumps, **machines}[name] for name in plant.pumps}
        )


def _at_each_setting(plant: Plant, observed: Observed, doubting: bool) -> Operation:
    """Rows with the same blade angles or motor speeds are worked out together, on the curves of those."""
    names = [name for name, unit in plant.pumps.items() if unit.model.settings]
    if not names:
        return _operate(plant, observed, doubting)
    chosen = np.array([plant.pumps[name].setting_in_force(observed.pumps[name]) for name in names])
    combinations, which = np.unique(chosen, axis=1, return_inverse=True)
    places = [np.flatnonzero(which.ravel() == number) for number in range(combinations.shape[1])]
    parts = [
        _operate(plant.at_settings(dict(zip(names, combination.tolist(), strict=True))), observed.rows(rows), doubting)
        for combination, rows in zip(combinations.T, places, strict=True)
    ]
    pumps = {}
    for name, seen in observed.pumps.items():
        own, on = [part.pumps[name] for part in parts], np.flatnonzero(seen.on)
        among_running = [np.searchsorted(on, rows[one.rows]) for one, rows in zip(own, places, strict=True)]
        flow, power = stitch([one.flow for one in own], places), stitch([one.power for one in own], places)
        points = stitch([one.points for one in own], among_running)
        pumps[name] = PumpOperation(flow, power, on, observed.of_pump(name).rows(on), points)
    return Operation(
        observed,
        Setting.of(plant, observed),
        pumps,
        stitch([part.flow for part in parts], places),
        stitch([part.metered_flow for part in parts], places),
        stitch([part.delivery for part in parts], places),
    )


def _operate(plant: Plant, observed: Observed, doubting: bool) -> Operation:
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
    station, header, fouled = plant.station, setting.header, unknown
    if "header_pressure" in observed.signals:
        header = header + plant.header_velocity_head(total, setting.water)
    if station.condenser and "condenser_pressure" in observed.signals:
        fouled = observed.signals["condenser_pressure"] / setting.water.weight - plant.condenser_loss(total)
    in_common = plant.design.mains_loss(total, setting.water) if station.mains or station.condenser else None
    delivery = Delivery(np.zeros(len(total)) if in_common is None else in_common, header, fouled, disagree)

    pumps = {}
    for name, seen in observed.pumps.items():
        rows = np.flatnonzero(seen.on)
        running = observed.of_pump(name).rows(rows)
        flow, power = flows[name].rows(rows), powers[name].rows(rows)
        points = find_points(plant, name, running, setting.rows(rows), flow, power, delivery.rows(rows), doubting)
        if (booster := seen.signals.get("booster_power")) is not None and "motive" in points.ledger:
            # All that a booster draws goes into the motive flow.
            boost = np.nan_to_num(booster)
            powers[name].value += boost
            placed = ~np.isnan(points.ledger["motive"])
            lines = {"motive": boost[rows], "unexplained": np.where(placed, 0.0, boost[rows])}
            points = replace(
                points, ledger={line: watts + lines.get(line, 0.0) for line, watts in points.ledger.items()}
            )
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
