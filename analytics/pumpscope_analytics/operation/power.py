"""The electric power that each pump draws, in W."""

from collections.abc import Mapping

import numpy as np

from pumpscope.readings import Array
from pumpscope.results import Method
from pumpscope_analytics.observed import Observed, PumpObserved
from pumpscope_analytics.operation.conditions import SiteConditions
from pumpscope_analytics.operation.estimates import Estimate
from pumpscope_analytics.plant import Plant, PumpSet
from pumpscope_analytics.unknowns import first_known

TYPICAL_POWER_FACTOR = 0.85


def whole_run_speed(pump_set: PumpSet, seen: PumpObserved) -> Array:
    """Relative speed while running, with any averaging undone. It is unknown for a drive with no speed signal."""
    speed = (
        seen.signals["speed"] * pump_set.speed_factor / seen.share
        if "speed" in seen.signals
        else np.nan
        if pump_set.has_drive
        else 1.0
    )
    return np.where(seen.on & (speed > 0), speed, np.nan)


def measured_power(pump_set: PumpSet, seen: PumpObserved) -> Estimate:
    """From the pump's own meter, its kWh counter, or its current: P = √3·U·I·cos φ."""
    power, signals = Estimate(len(seen.running)), seen.signals
    power.fill(Method.METER, signals.get("power"))
    power.fill(Method.COUNTER, signals.get("energy"))
    if "current" in signals:
        model = pump_set.model
        voltage = first_known(signals.get("voltage"), model.voltage)
        factor = np.abs(first_known(signals.get("power_factor"), model.power_factor or TYPICAL_POWER_FACTOR))
        power.fill(Method.CURRENT, np.sqrt(model.phases) * voltage * signals["current"] * factor)
    return power


def curve_power(pump_set: PumpSet, seen: PumpObserved, conditions: SiteConditions, flow: Array) -> Array | None:
    """The electric power, in W, that the pump's curve gives at a flow in m³/s; None if it has no power curve."""
    if pump_set.curve is None or pump_set.curve.powers is None or pump_set.pump.jet:
        return None
    speed, whole_flow = whole_run_speed(pump_set, seen), np.maximum(flow, 0) / seen.share
    return (
        pump_set.motor.electric_power(pump_set.curve.shaft_power(whole_flow, speed, conditions.water.density))
        * seen.share
    )


def station_power(observed: Observed) -> Array | None:
    """The power by the station's own meter or kWh counter, in W; None if it has neither."""
    signals = observed.signals
    return first_known(signals.get("power"), signals.get("energy")) if signals.keys() & {"power", "energy"} else None


def share_out(
    total: Array, known: Mapping[str, Array], weights: Mapping[str, Array], observed: Observed
) -> dict[str, Array]:
    """What a station meter leaves after the pumps whose part is `known`, shared among the other running pumps.

    A pump that is alone needs no weight. Nothing is shared while any pump's state is unknown.
    """
    open_ = {name: np.isnan(known[name]) & ~seen.off for name, seen in observed.pumps.items()}
    rest = total - sum(np.nan_to_num(part) for part in known.values())
    rest = np.where(np.any([open_[name] & ~seen.on for name, seen in observed.pumps.items()], axis=0), np.nan, rest)
    alone = np.sum(list(open_.values()), axis=0) == 1
    whole = sum(np.where(open_[name], weights[name], 0.0) for name in open_)
    whole = np.where(whole > 0, whole, np.nan)
    return {name: np.where(open_[name], np.where(alone, rest, rest * weights[name] / whole), np.nan) for name in open_}


def power_shares(
    plant: Plant, observed: Observed, known: Mapping[str, Array], by_curve: Mapping[str, Array | None]
) -> dict[str, Array]:
    """The station meter's power shared by the curves, else by the motors' ratings, else equally."""
    total = station_power(observed)
    if total is None:
        return {}
    rated = all(pump_set.rated_power for pump_set in plant.pumps.values())
    rough = {
        name: (pump_set.rated_power if rated and pump_set.rated_power else 1.0)
        * pump_set.size
        * first_known(whole_run_speed(pump_set, observed.pumps[name]), 1.0) ** 3
        * observed.pumps[name].share
        for name, pump_set in plant.pumps.items()
    }
    roughly = share_out(total, known, rough, observed)
    unknown = np.full(len(observed), np.nan)
    closely = share_out(total, known, {name: first_known(unknown, by_curve.get(name)) for name in known}, observed)
    return {name: first_known(closely[name], roughly[name]) for name in known}
