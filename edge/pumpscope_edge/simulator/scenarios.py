"""The inflows and faults of the example stations.

The jet pump, turbine and cooling-water plants run all the time, so a script gives their instruments' values, in SI.
Each script's fault begins six hours before the time that it is given.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Protocol

import numpy as np

from pumpscope.examples import load_example
from pumpscope.hydraulics import jet, turbine, water
from pumpscope.hydraulics.curves import PumpCurve, curve_of
from pumpscope.hydraulics.parallel import Branch, bisect, solve_parallel
from pumpscope.hydraulics.pipes import mains_loss, pipe_loss, velocity_head
from pumpscope.readings import DAY, HOUR, SECOND, Array, Readings, Series, Times
from pumpscope.station import Station
from pumpscope.station.pumps import Model
from pumpscope_edge.simulator.plant import (
    LEVEL_NOISE,
    PlantCondition,
    PlantScenario,
    Shown,
    Simulation,
    Wear,
    read_instruments,
)

Script = Callable[[Station, Times, Array], Shown]
"""Takes the times, and how far the fault has come in each, from 0 to 1."""

_FAULT_LEAD, _FAULT_GROWTH = 6 * HOUR, HOUR
_VISCOSITY = 1.2e-6


class ScriptedSimulation:
    """A plant whose instruments' values come from a script."""

    def __init__(self, station: Station, script: Script, start: int, now: int | None, seed: int = 0) -> None:
        """With `now` None the plant stays sound."""
        self.station, self.time = station, start
        self._script, self._random = script, np.random.default_rng(seed)
        self._onset = np.inf if now is None else now - _FAULT_LEAD

    def run(self, until: int, step: float) -> Readings:
        time = np.arange(self.time, max(until, self.time + 1), round(step * SECOND))
        self.time = int(time[-1]) + round(step * SECOND)
        shown = self._script(self.station, time, np.clip((time - self._onset) / _FAULT_GROWTH, 0, 1))
        if (None, "level") in shown:
            shown[None, "level"] = shown[None, "level"] + self._random.normal(0, LEVEL_NOISE, len(time))
        return {
            tag: Series(time, values) for tag, values in read_instruments(self.station, shown, self._random).items()
        }


def _wave(time: Times) -> Array:
    return np.asarray(np.sin(2 * np.pi * time / DAY))


def _weight(station: Station) -> float:
    return float(water.density(station.fluid.temperature or water.ROOM_TEMPERATURE)) * water.GRAVITY


def _curve(model: Model) -> PumpCurve:
    curve = curve_of(model)
    assert curve, "the examples have curves"
    return curve


def shaft(station: Station, time: Times, fault: Array) -> Shown:
    """Grit wears the nozzle 9 % wider."""
    ((name, pump),) = station.pumps.items()
    assert pump.jet and pump.elevation is not None and station.outlet.level is not None
    model, depth, given = station.model_of(name), 15 + 0.8 * _wave(time), pump.jet
    curve, wider, above = _curve(model), 1 + 0.09 * fault, station.outlet.level - pump.elevation

    def flows(head: Array) -> tuple[Array, Array]:
        motive = jet.nozzle_flow(given.nozzle, head + depth) * wider**2
        return motive, curve.flow_at_head(head) - motive

    head = bisect(
        lambda head: head - above - np.sign(flows(head)[1]) * mains_loss(flows(head)[1], station.mains, _VISCOSITY),
        np.full_like(depth, above),
        curve.heads[0],
    )
    motive, useful = flows(head)
    power = curve.shaft_power(motive + useful, 1.0, _weight(station) / water.GRAVITY) / (model.motor_efficiency or 1)
    own = {"running": np.ones_like(depth), "flow": useful, "motive_flow": motive, "head": head, "power": power}
    return {(None, "level"): pump.elevation - depth, **{(name, role): values for role, values in own.items()}}


def minefall(station: Station, time: Times, fault: Array) -> Shown:
    """Its intake silts up, and the flow falls to 70 %."""
    (name,) = station.pumps
    model, share = station.model_of(name), (1 + 0.04 * _wave(time)) * (1 - 0.3 * fault)
    duty = model.turbine
    assert duty
    best = _weight(station) * duty.flow * duty.head * duty.efficiency * (model.motor_efficiency or 1)
    own = {
        "running": np.ones_like(share),
        "flow": duty.flow * share,
        "head": duty.head * turbine.head_share(share),
        "power": best * turbine.power_share(share),
    }
    return {(name, role): values for role, values in own.items()}


def powerplant(station: Station, time: Times, fault: Array) -> Shown:
    """The pumps run slow for eight hours each night. Weed blocks the condenser until it loses 60 % more."""
    assert station.condenser and station.outlet.level is not None and station.source.level is not None
    design, weight, level = station.condenser, _weight(station), station.source.level + 0.15 * _wave(time)
    fast = (time % DAY >= 4 * HOUR) & (time % DAY < 20 * HOUR)

    def in_condenser(flow: Array) -> Array:
        return np.asarray(design.loss * (1 + 0.6 * fault) * (flow / design.flow) ** 2)

    shown: Shown = {(None, "level"): level}
    for place, setting in enumerate(next(iter(station.models.values())).settings):
        models = {name: station.model_of(name).at(setting) for name in station.pumps}
        branches = [
            Branch(_curve(models[name]), 1.0, partial(pipe_loss, pipes=pump.discharge, viscosity=_VISCOSITY))
            for name, pump in station.pumps.items()
        ]
        flows = solve_parallel(
            branches,
            station.outlet.level - level,
            lambda flow: mains_loss(flow, station.mains, _VISCOSITY) + in_condenser(flow),
        )
        found: Shown = {(None, "condenser_pressure"): weight * in_condenser(np.sum(flows, axis=0))}
        for (name, pump), branch, flow in zip(station.pumps.items(), branches, flows, strict=True):
            above_gauge = level + branch.curve.head(flow) - (pump.elevation or 0.0)
            found |= {
                (name, "running"): np.ones_like(flow),
                (name, "setting"): np.full_like(flow, setting.value),
                (name, "flow"): flow,
                (name, "power"): branch.curve.shaft_power(flow, 1.0, weight / water.GRAVITY)
                / (models[name].motor_efficiency or 1),
                (name, "discharge_pressure"): weight * (above_gauge - velocity_head(flow, pump.discharge[0].diameter)),
                (name, "vibration"): 0.002 + 0.01 * np.abs(flow / branch.curve.best_flow - 1),
            }
        shown |= {key: np.where(fast == bool(place), values, shown.get(key, np.nan)) for key, values in found.items()}
    return shown


SCRIPTS: dict[str, Script] = {"shaft": shaft, "minefall": minefall, "powerplant": powerplant}


class Simulated(Protocol):
    """The interface of both kinds of simulation."""

    station: Station
    time: int

    def run(self, until: int, step: float) -> Readings: ...


def daily(mean: float, swing: float) -> Callable[[int], float]:
    """An inflow that peaks each afternoon, and differs a little from day to day."""

    def inflow(time: int) -> float:
        days = time / DAY
        return mean * (1 + swing * math.sin(2 * math.pi * (days - 0.35)) + 0.12 * math.sin(2 * math.pi * days / 3.7))

    return inflow


def riverside(now: int) -> PlantScenario:
    """Throttled valves, a fouled main and a worn pump."""
    condition = PlantCondition(valve_loss=38, main_resistance=1.3, wear=(Wear("P3", 0.93, 0.91),))
    return PlantScenario(daily(0.36, 0.45), lambda _: condition)


def underpass(now: int) -> PlantScenario:
    """A storm a day and a half ago, and a pump that tripped for three hours yesterday."""
    dry, sound, tripped = daily(0.008, 0.3), PlantCondition(), PlantCondition(tripped=frozenset({"P2"}))
    return PlantScenario(
        lambda time: dry(time) + 0.026 * math.exp(-(((time - now + 36 * HOUR) / (0.8 * HOUR)) ** 2)),
        lambda time: tripped if -20 * HOUR <= time - now < -17 * HOUR else sound,
    )


SCENARIOS: dict[str, Callable[[int], PlantScenario]] = {"riverside": riverside, "underpass": underpass}
"""By the example's name. Each takes the time, in ms, about which its events are set."""

SIMULATED = (*SCENARIOS, *SCRIPTS)


def simulation_of(name: str, start: int, now: int) -> Simulated:
    """One of the `SIMULATED` examples, from the time `start`."""
    station = load_example(name)
    if name in SCRIPTS:
        return ScriptedSimulation(station, SCRIPTS[name], start, now)
    return Simulation(station, SCENARIOS[name](now), start)
