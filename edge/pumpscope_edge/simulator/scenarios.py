"""What happens to each of the example stations."""

import math
from collections.abc import Callable
from typing import Protocol

from pumpscope.examples import load_example
from pumpscope.readings import DAY, HOUR, Readings
from pumpscope.station import Station
from pumpscope_edge.simulator.condition import Condition, Scenario, Wear
from pumpscope_edge.simulator.plant import Simulation
from pumpscope_edge.simulator.scripted import SCRIPTS, ScriptedSimulation


class Simulated(Protocol):
    station: Station
    time: int

    def run(self, until: int, step: float) -> Readings: ...


def daily(mean: float, swing: float) -> Callable[[int], float]:
    """An inflow that peaks each afternoon, and differs a little from day to day."""

    def inflow(time: int) -> float:
        days = time / DAY
        return mean * (1 + swing * math.sin(2 * math.pi * (days - 0.35)) + 0.12 * math.sin(2 * math.pi * days / 3.7))

    return inflow


def riverside(now: int) -> Scenario:
    """Throttled valves, a fouled main and a worn pump."""
    condition = Condition(valve_loss=38, main_resistance=1.3, wear=(Wear("P3", 0.93, 0.91),))
    return Scenario(daily(0.36, 0.45), lambda _: condition)


def underpass(now: int) -> Scenario:
    """A storm a day and a half ago, and a pump that tripped for three hours yesterday."""
    dry, sound, tripped = daily(0.008, 0.3), Condition(), Condition(tripped=frozenset({"P2"}))
    return Scenario(
        lambda time: dry(time) + 0.026 * math.exp(-(((time - now + 36 * HOUR) / (0.8 * HOUR)) ** 2)),
        lambda time: tripped if -20 * HOUR <= time - now < -17 * HOUR else sound,
    )


SCENARIOS: dict[str, Callable[[int], Scenario]] = {"riverside": riverside, "underpass": underpass}
"""By the example's name. Each takes the time, in ms, about which its events are set."""

SIMULATED = (*SCENARIOS, *SCRIPTS)


def simulation_of(name: str, start: int, now: int) -> Simulated:
    """One of the `SIMULATED` examples, from the time `start`."""
    station = load_example(name)
    if name in SCRIPTS:
        return ScriptedSimulation(station, SCRIPTS[name], start, now)
    return Simulation(station, SCENARIOS[name](now), start)
