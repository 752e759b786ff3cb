"""A station's live values as the API gives them, each with its method and its normal range."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from pumpscope.readings import WHOLE_STATION, Readings, Results
from pumpscope.results import MEASURED, Fault, Implausibility, Method
from pumpscope.station import Channel
from pumpscope.station.signals import CONTACTS, COUNTERS
from pumpscope_analytics.signals import Cleaned, Peaks, contact_states, to_si
from pumpscope_analytics.snapshot import Operation, Plant, WindowState, station_power, take_snapshot
from pumpscope_dashboards.api.columns import values_of
from pumpscope_dashboards.api.live_records import Live, PumpLive, SignalValue, Value
from pumpscope_dashboards.api.quantities import STATION_QUANTITIES, Quantity, pump_quantities, signal_factor
from pumpscope_dashboards.api.recent import Recent
from pumpscope_dashboards.api.records import known

_METHOD_OF = {"flow_m3s": "flow", "head_m": "head", "power_kw": "power"}
_DOUBTS = [str(doubt.name).lower() for doubt in Implausibility]
_EXACT = MEASURED - {Method.COUNTER} | {Method.UNKNOWN}
"""A counter tells only the mean since its last step."""
Bounds = tuple[float | None, float | None]


@dataclass(frozen=True)
class _Part:
    """What is known of a pump, or of the whole station."""

    amounts: Mapping[str, float]
    methods: Mapping[str, Method]
    guessed: set[str]
    """The sources that are estimates."""


def work_out(
    plant: Plant,
    peaks: Peaks,
    window_state: WindowState,
    readings: Readings,
    recent: Recent,
    only: Collection[str] | None = None,
) -> Live:
    """With `only`, it has just those of the station's values, and of each pump just its state."""
    station, at = plant.station, recent.newest
    snapshot = take_snapshot(plant, peaks, window_state, recent.readings, at, brief=only is not None)
    whole, results, cleaned = snapshot.operation, snapshot.results, snapshot.signals
    signals = {
        channel.key: _signal(plant, channel, readings, recent, whole, cleaned[channel.key])
        for channel in plant.channels
    }
    of_station = STATION_QUANTITIES if only is None else {key: STATION_QUANTITIES[key] for key in only}
    of_pump = {name: pump_quantities(station, name) if only is None else {} for name in plant.pumps}
    parts = {name: _pump_part(plant, name, whole, results, {"loss_kw", *of_pump[name]}) for name in plant.pumps}

    def values(
        pump: str | None, part: _Part, table: Mapping[str, Quantity], normal: Mapping[str, Bounds]
    ) -> dict[str, Value]:
        own = {channel.role: signals[channel.key] for channel in plant.channels if channel.pump == pump}
        return {
            key: _value(key, quantity, part, own, normal.get(key, (None, None)), not recent.alive)
            for key, quantity in table.items()
        }

    control = station.control
    own = _station_part(whole, results, parts, of_station)
    return Live(
        station=station.id,
        status="live" if recent.alive else "stale",
        time=at,
        values=values(None, own, of_station, {"level_m": (control.dry_run, control.alarm)}),
        pumps={
            name: PumpLive(
                state=_state(whole, name),
                values=values(name, part, of_pump[name], _normal(plant, name, part.amounts)) if only is None else {},
                doubts=[word for word in _DOUBTS if f"{word}_hours" in results[name].columns],
            )
            for name, part in parts.items()
        },
        signals=signals,
    )


def _state(whole: Operation, name: str) -> Literal["running", "stopped", "tripped", "unknown"]:
    seen = whole.observed.pumps[name]
    if "tripped" in seen.signals and seen.signals["tripped"][0] > 0.5:
        return "tripped"
    return "running" if seen.on[0] else "stopped" if seen.off[0] else "unknown"


def _normal(plant: Plant, name: str, amounts: Mapping[str, float]) -> dict[str, Bounds]:
    pump_set, share = plant.pumps[name], amounts["best_share"]
    (low, high), flow = pump_set.zone, "duty_flow_m3s" if pump_set.pump.jet else "flow_m3s"
    best_flow = amounts[flow] / share if share > 0 else np.nan
    return {
        "npsh_margin_m": (plant.station.npsh_margin, None),
        "best_share": (known(low), known(high)),
        flow: (known(low * best_flow), known(high * best_flow)),
    }


def _amounts(results: Results, part: str, keys: Iterable[str]) -> dict[str, float]:
    with np.errstate(divide="ignore", invalid="ignore"):
        return {key: float(values_of(results, part, key)[0]) if len(results[part]) else np.nan for key in keys}


def _guessed(methods: Mapping[str, Method]) -> set[str]:
    return {source for source, method in methods.items() if method not in _EXACT}


def _pump_part(plant: Plant, name: str, whole: Operation, results: Results, keys: Iterable[str]) -> _Part:
    operation, running = whole.pumps[name], bool(whole.observed.pumps[name].on[0])
    methods = {"flow": Method(operation.flow.method[0]), "power": Method(operation.power.method[0])}
    methods["head"] = Method(operation.points.head.method[0]) if running else Method.UNKNOWN
    return _Part(
        _amounts(results, name, keys),
        methods,
        _guessed(methods) | ({"motor"} if running and plant.pumps[name].motor.assumed else set()),
    )


def _station_part(whole: Operation, results: Results, pumps: Mapping[str, _Part], keys: Iterable[str]) -> _Part:
    observed = whole.observed
    amounts = _amounts(results, WHOLE_STATION, keys)
    # An interval in which nothing is known of the pumping has no row, though its level may be known.
    amounts |= {"level_m": float(whole.conditions.level[0]), "static_head_m": float(whole.conditions.static_head[0])}
    guessed = set().union(*(part.guessed for part in pumps.values()))
    working = [part for name, part in pumps.items() if not observed.pumps[name].off[0]]

    def measured(role: str) -> bool:
        return role in observed.signals and not np.isnan(observed.signals[role][0])

    if whole.metered_flow[0]:
        guessed = guessed - {"flow"} if measured("flow") else guessed | {"flow"}
    if (meter := station_power(observed)) is not None and not np.isnan(meter[0]):
        guessed = guessed - {"power"} if measured("power") else guessed | {"power"}
    if not measured("level"):
        guessed.add("level")
    if any(np.isnan(part.amounts["loss_kw"]) for part in working):
        # The loss is then that of the other pumps alone.
        guessed.add("motor")
    return _Part(amounts, {}, guessed)


def _value(
    key: str, quantity: Quantity, part: _Part, signals: Mapping[str, SignalValue], normal: Bounds, stale: bool
) -> Value:
    value, signal = known(part.amounts[key]), signals.get(quantity.role or "")
    if value is None and signal and signal.stale and not signal.fault:
        return Value(value=signal.value, stale=True, low=normal[0], high=normal[1])
    if value is None:
        return Value(stale=stale, low=normal[0], high=normal[1])
    method = part.methods.get(_METHOD_OF.get(key, ""))
    as_read = signal is not None and signal.value is not None and abs(signal.value - value) <= 1e-8 + 1e-5 * abs(value)
    return Value(
        value=value,
        estimated=bool(part.guessed & set(quantity.rests_on)) and not as_read,
        method=method.name.lower() if method else None,
        stale=stale,
        low=normal[0],
        high=normal[1],
    )


def _signal(
    plant: Plant, channel: Channel, readings: Readings, recent: Recent, whole: Operation, cleaned: Cleaned
) -> SignalValue:
    series = readings.get(channel.signal.tag)
    if not series:
        return SignalValue()
    holding, faults = recent.holding[channel.key], whole.observed.faults.get(channel.key)
    if channel.role in COUNTERS:
        value = cleaned.given[-2] if len(cleaned.given) > 1 else np.nan
    else:
        value = cleaned.given[-1] if holding else to_si(plant, channel, series.value[-1:])[0]
        value = contact_states(channel.signal, series.value[-1:])[0] if channel.role in CONTACTS else value
    fault = Fault(faults[0]).name.lower() if faults is not None and faults[0] else None
    return SignalValue(
        value=known(value * signal_factor(channel.role)),
        time=int(series.time[-1]),
        stale=not (holding and recent.alive),
        fault="bad_quality" if np.isnan(series.value[-1]) else fault,
    )
