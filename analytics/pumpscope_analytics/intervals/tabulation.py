"""Adding the rows of an operation up into the stored results, whose columns `pumpscope.results` declares."""

from collections.abc import Mapping
from itertools import compress

import numpy as np

from pumpscope.readings import WHOLE_STATION, Array, Mask, Results, Times
from pumpscope.results import (
    BY_METHOD,
    LEDGER_KEYS,
    RUNNING_METHODS,
    CavitationCause,
    Fault,
    Implausibility,
    ResultTable,
    column,
)
from pumpscope.units import JOULES_PER_KWH
from pumpscope_analytics.intervals.prices import prices
from pumpscope_analytics.observed import Observed
from pumpscope_analytics.operation.estimates import Estimate
from pumpscope_analytics.operation.flow import working_though_stopped
from pumpscope_analytics.operation.operating_point import PumpOperation
from pumpscope_analytics.operation.plausibility import exceeds
from pumpscope_analytics.operation.power import station_power
from pumpscope_analytics.operation.station import Operation
from pumpscope_analytics.plant import Plant
from pumpscope_analytics.signals.scales import PACE_ROLES
from pumpscope_analytics.unknowns import add_known, or_zero, where_known

Columns = dict[str, Array]
_ADDED_UP = ("throttling_kw", *(f"{line}_kwh" for line in LEDGER_KEYS), "generated_kwh")
"""The station's columns that are the sums of its pumps'."""


def _hours(observed: Observed, where: Mask | Array) -> Array:
    return observed.integrate(where)[0] / 3600


def _kwh(observed: Observed, watts: Array) -> Array:
    return observed.integrate(watts)[0] / JOULES_PER_KWH


def _rare_hours(observed: Observed, **masks: Mask) -> Columns:
    """Hours of things that seldom happen. An interval without them has no value, which keeps the store small."""
    found = {name: _hours(observed, mask) for name, mask in masks.items() if mask.any()}
    return {f"{name}_hours": np.where(hours > 0, hours, np.nan) for name, hours in found.items()}


def _by_method(observed: Observed, estimate: Estimate, quantity: str, per: float) -> Columns:
    """How much each method gave: of a flow or power its integral, and of a head its time, each divided by `per`."""
    last, columns = int(estimate.method.max(initial=0)), {}
    for method in RUNNING_METHODS:
        if method <= last and (rows := estimate.by(method)).any():
            amounts = observed.integrate(rows if quantity == "head" else np.where(rows, estimate.value, 0.0))[0]
            used = np.logical_or.reduceat(rows, observed.firsts)
            columns[BY_METHOD[quantity].of(method)] = np.where(used, amounts / per, np.nan)
    return columns


def _money(observed: Observed, watts: Array, price: Array, energy: Array) -> Columns:
    if (unknown := np.isnan(price)).all():
        return {"unpriced_kwh": energy}
    cost = _kwh(observed, watts * price)
    unpriced = _kwh(observed, np.where(unknown, watts, np.nan)) if unknown.any() else np.full(len(energy), np.nan)
    priced = energy - or_zero(unpriced)
    paid = np.where(np.abs(priced) > 1e-9, cost / priced, observed.mean(price))
    return {"cost": cost, "price": paid, "unpriced_kwh": unpriced}


def _signal_columns(plant: Plant, observed: Observed, pump: str | None, resets: Mapping[str, Times]) -> Columns:
    """Each signal's mean, and how long it was missing or at fault."""
    signals = observed.signals if pump is None else observed.pumps[pump].signals
    columns = {f"signal_{role}": observed.mean(values) for role, values in signals.items()}
    for channel in plant.channels:
        if channel.pump != pump:
            continue
        role, faults = channel.role, observed.faults.get(channel.key)
        missing = np.isnan(signals[role]) & observed.covered
        if faults is not None:
            missing &= np.isnan(observed.rejected[channel.key])
            kinds = {f"{role}_{fault.name.lower()}": faults == fault for fault in Fault if fault}
            columns |= _rare_hours(observed, **kinds)
            rejected = np.where(
                (faults == Fault.OUT_OF_RANGE) | (faults == Fault.CONTRADICTED), observed.rejected[channel.key], np.nan
            )
            columns[f"rejected_{role}"] = observed.mean(rejected)
        columns |= _rare_hours(observed, **{f"{role}_missing": missing})
        if channel.signal.per_interval:
            columns[f"{role}_per_interval"] = where_known(1.0, columns[f"signal_{role}"])
        if len(resets.get(channel.key, ())):
            # A reset belongs to the step that ends with it.
            intervals = np.searchsorted(observed.time[observed.firsts], resets[channel.key] - 1, side="right") - 1
            counts = np.bincount(intervals, minlength=len(observed.firsts))
            columns[f"{role}_resets"] = np.where(counts > 0, counts, np.nan)
    return columns


def _point_columns(plant: Plant, name: str, operation: PumpOperation) -> Columns:
    """Columns over the intervals in which the pump runs."""
    observed, points = operation.while_running, operation.points
    if not len(observed):
        return {}
    low, high = plant.pumps[name].zone
    share, margin = points.bep_ratio, points.suction.margin
    columns = {
        "steady_hours": _hours(observed, observed.pumps[name].steady),
        "zone_judged_hours": _hours(observed, where_known(1.0, share)),
        "left_of_zone_hours": _hours(observed, where_known(share < low, share)),
        "right_of_zone_hours": _hours(observed, where_known(share > high, share)),
        "suction_judged_hours": _hours(observed, where_known(1.0, margin)),
        "cavitation_hours": _hours(observed, where_known(margin < 0, margin)),
        "thin_margin_hours": _hours(
            observed, where_known((margin >= 0) & (margin < plant.station.npsh_margin), margin)
        ),
        "npsh_margin_m": observed.mean(margin),
        "least_npsh_margin_m": np.fmin.reduceat(margin, observed.firsts),
        "speed": observed.mean(points.speed),
        "duty_flow_m3s": observed.mean(points.flow),
        "head_m": observed.mean(points.head.value),
        "shaft_kw": observed.mean(points.shaft) / 1e3,
        "efficiency": np.divide(*map(observed.mean, points.output_and_input)),
        "best_share": observed.mean(share),
        "curve_head_m": observed.mean(points.curve_head),
        "curve_shaft_kw": observed.mean(points.curve_shaft) / 1e3,
        "valve_loss_m": observed.mean(points.heads.valve),
    }
    columns |= _by_method(observed, points.head, "head", 3600)
    columns |= _rare_hours(observed, beyond_curve=points.beyond_curve, no_flow=points.no_flow, unstable=points.unstable)
    columns |= {key: observed.mean(values) for key, values in points.extras.items()}
    if points.suction.cause.any():
        columns |= _rare_hours(
            observed, **{cause.name.lower(): points.suction.cause == cause for cause in CavitationCause if cause}
        )
    if points.implausible.any():
        found = {str(kind.name).lower(): points.implausible & np.uint8(kind) > 0 for kind in Implausibility}
        columns |= _rare_hours(observed, **found)
    return columns


def _while_running(columns: Columns, on: Mask) -> Columns:
    """Columns over the intervals in which a pump runs, laid on all the intervals."""
    if not columns or on.all():
        return columns
    values = np.full((len(columns), len(on)), np.nan)
    values[:, on] = list(columns.values())
    return dict(zip(columns, values, strict=True))


def _pump_ledger(observed: Observed, name: str, operation: PumpOperation) -> Columns:
    """A pump's running time, its energy, and the lines on which that falls."""
    seen, running, points = observed.pumps[name], operation.while_running, operation.points
    on, off, lines = seen.on[observed.firsts], seen.off[observed.firsts], {}
    if len(running):
        lines = {f"{line}_kwh": _kwh(running, watts) for line, watts in points.ledger.items()}
        lines["throttling_kw"] = running.mean(points.ledger["throttling"]) / 1e3
        if points.generating:
            lines["generated_kwh"] = running.integrate(points.extras["generated_kw"])[0] / 3600
    lines, energy = _while_running(lines, on), _kwh(observed, operation.power.value)
    working = working_though_stopped(seen)
    standing_by = off & ~(observed.mean(working.astype(float)) > 0.5) if working.any() else off
    return {
        "run_hours": _hours(observed, seen.running),
        "energy_kwh": energy,
        "power_kw": observed.mean(operation.power.value) / 1e3,
        **lines,
        "no_flow_kwh": np.where(standing_by, energy, lines.get("no_flow_kwh", np.nan)),
        "unexplained_kwh": np.where(on, lines.get("unexplained_kwh", np.nan), np.where(standing_by, 0, 1) * energy),
    }


def _pump_columns(plant: Plant, name: str, whole: Operation, price: Array) -> Columns:
    observed, operation = whole.observed, whole.pumps[name]
    seen, flow, power = observed.pumps[name], operation.flow, operation.power
    on, off = seen.on[observed.firsts], seen.off[observed.firsts]
    columns = _pump_ledger(observed, name, operation)
    columns |= {
        "hours": _hours(observed, where_known(1.0, seen.running)),
        "volume_m3": observed.integrate(flow.value)[0],
        "flow_m3s": observed.mean(flow.value),
        **_money(observed, power.value, price, columns["energy_kwh"]),
        **_by_method(observed, flow, "flow", 1),
        **_by_method(observed, power, "power", JOULES_PER_KWH),
        **_rare_hours(observed, unknown_flow=flow.unknown & seen.on, unknown_power=power.unknown & seen.on),
        **_while_running(_point_columns(plant, name, operation), on),
    }
    if not operation.points.generating and seen.signals.keys() & {"running", *PACE_ROLES}:
        unseen = ~on & ~off & observed.covered[observed.firsts]
        columns["unknown_state_hours"] = np.where(unseen, observed.interval_seconds / 3600, np.nan)
    working = working_though_stopped(seen)
    columns |= _rare_hours(observed, power_while_stopped=working & (seen.share == 1))
    if "flow" in seen.signals:
        leaking = exceeds(observed, np.abs(seen.signals["flow"]), 2 * seen.idle_limits["flow"])
        columns |= _rare_hours(observed, flow_while_stopped=leaking & seen.off & ~working)
    return columns


def _beyond_pumps(whole: Operation, meter: Array, drawn: Array) -> Columns:
    """What the station's meter counts beyond its pumps, in W by line: lift, where no pump accounts for the water."""
    observed, conditions, rest = whole.observed, whole.conditions, meter - or_zero(drawn)
    idle = np.all([seen.off for seen in observed.pumps.values()], axis=0) if observed.pumps else whole.flow <= 0
    lift = np.where(
        np.isnan(drawn) & ~idle,
        where_known(conditions.water.weight * whole.flow * conditions.static_head, rest),
        np.nan,
    )
    lift[exceeds(observed, lift, rest)] = np.nan
    unexplained = where_known(np.where(idle, 0.0, rest - or_zero(lift)), rest)
    return {"lift": lift, "no_flow": np.where(idle, rest, np.nan), "unexplained": unexplained}


def _station_columns(plant: Plant, whole: Operation, pumps: Mapping[str, Columns], price: Array) -> Columns:
    observed, conditions, delivery = whole.observed, whole.conditions, whole.delivery
    intervals, unknown = len(observed.firsts), np.full(len(observed), np.nan)
    none = np.full(intervals, np.nan)
    of_pumps = [np.concatenate([columns.get(key, none) for key in _ADDED_UP]) for columns in pumps.values()]
    added_up = add_known(of_pumps, len(_ADDED_UP) * intervals).reshape(len(_ADDED_UP), intervals)
    drawn = add_known([pump.power.value for pump in whole.pumps.values()], len(observed))
    meter = station_power(observed)
    power = drawn if meter is None else np.where(np.isnan(meter), drawn, meter)
    flow = whole.flow
    if np.isnan(flow).any():
        trains = [train for train in plant.trains if not whole.pumps[train[0]].points.generating]
        flow = np.where(
            np.isnan(flow),
            add_known([np.fmax.reduce([whole.pumps[name].flow.value for name in one]) for one in trains], len(flow)),
            flow,
        )
    energy = _kwh(observed, power)
    columns = {
        "hours": _hours(observed, observed.covered),
        "spell_hours": observed.interval_seconds / 3600,
        "energy_kwh": energy,
        "volume_m3": observed.integrate(flow)[0],
        "power_kw": observed.mean(power) / 1e3,
        "flow_m3s": observed.mean(whole.flow),
        "static_head_m": observed.mean(conditions.static_head),
        "level_m": observed.mean(conditions.level),
        **_money(observed, power, price, energy),
        **dict(zip(_ADDED_UP, added_up, strict=True)),
        **_rare_hours(observed, flows_disagree=delivery.flows_disagree),
    }
    if whole.metered_flow.any():
        columns["volume_by_meter_m3"] = observed.integrate(np.where(whole.metered_flow, flow, np.nan))[0]
    if "header_pressure" in observed.signals and plant.has_fixed_system:
        # Signals in doubt prove nothing of the mains.
        measured = delivery.header - conditions.outlet - or_zero(delivery.condenser_fouling)
        for pump in whole.pumps.values():
            measured[pump.rows[pump.points.implausible > 0]] = np.nan
        columns["main_loss_m"] = observed.mean(measured)
        if plant.station.mains:
            columns["main_design_loss_m"] = observed.mean(where_known(delivery.design_loss, measured))
    if plant.station.condenser:
        clean = where_known(plant.condenser_loss(whole.flow), delivery.condenser_fouling)
        columns["condenser_loss_m"] = observed.mean(clean + delivery.condenser_fouling)
        columns["condenser_design_loss_m"] = observed.mean(clean)
    if "filling" in observed.signals or "inflow" in observed.signals:
        inflow = observed.signals.get("inflow", unknown)
        inflow = np.where(np.isnan(inflow), whole.flow + observed.signals.get("filling", unknown), inflow)
        columns["inflow_m3"], columns["inflow_m3s"] = observed.integrate(inflow)[0], observed.mean(inflow)
        columns |= _rare_hours(observed, unknown_inflow=np.isnan(inflow) & observed.covered)
    if meter is not None:
        for line, watts in _beyond_pumps(whole, meter, drawn).items():
            columns[f"{line}_kwh"] = add_known([columns[f"{line}_kwh"], _kwh(observed, watts)], intervals)
        columns["energy_by_meter_kwh"] = _kwh(observed, meter)
    return columns


def tabulate(plant: Plant, whole: Operation, starts: Mapping[str, Mask], resets: Mapping[str, Times]) -> Results:
    """The results of an operation's rows. Intervals of which nothing is known have no row.

    Raises if a column is not declared, or if the ledger does not add up to the energy.
    """
    observed = whole.observed
    with np.errstate(divide="ignore", invalid="ignore"):
        price = prices(plant.station, observed.time, observed.signals.get("price"))
        parts = {name: _pump_columns(plant, name, whole, price) for name in plant.pumps}
        station = _station_columns(plant, whole, parts, price) | _signal_columns(plant, observed, None, resets)
        for name, columns in parts.items():
            columns["starts"] = where_known(
                np.add.reduceat(starts[name].astype(float), observed.firsts), columns["hours"]
            )
            columns |= _signal_columns(plant, observed, name, resets)
    tables = _tables(observed, parts | {WHOLE_STATION: station})
    for table in tables.values():
        table.check()
    return tables


def tabulate_station(plant: Plant, whole: Operation) -> Results:
    """As `tabulate`, and much quicker, with no signal's columns, and of each pump only its ledger's."""
    observed = whole.observed
    with np.errstate(divide="ignore", invalid="ignore"):
        price = prices(plant.station, observed.time, observed.signals.get("price"))
        parts = {name: _pump_ledger(observed, name, whole.pumps[name]) for name in plant.pumps}
        return _tables(observed, parts | {WHOLE_STATION: _station_columns(plant, whole, parts, price)})


def _tables(observed: Observed, parts: Mapping[str, Columns]) -> dict[str, ResultTable]:
    station = parts[WHOLE_STATION]
    at_fault = [hours for columns in parts.values() for name, hours in columns.items() if column(name).is_fault]
    amounts = [station["hours"], station["energy_kwh"], station["volume_m3"], *at_fault]
    kept = np.asarray((np.abs(amounts) > 0).any(axis=0))
    time = observed.time[observed.firsts][kept]
    return {part: ResultTable(time, _known_columns(columns, kept)) for part, columns in parts.items()}


def _known_columns(columns: Columns, kept: Mask) -> Columns:
    """The `kept` rows of the columns in which any of them is known. What is infinite is unknown."""
    values = np.array(list(columns.values()), np.float64).compress(kept, axis=1)
    known = np.isfinite(values)
    values[~known] = np.nan
    return dict(compress(zip(columns, values, strict=True), known.any(axis=1).tolist()))
