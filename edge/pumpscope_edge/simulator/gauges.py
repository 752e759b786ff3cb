"""What a plant's instruments would show, in SI, at given levels and with given pumps running."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from pumpscope.errors import PumpscopeError
from pumpscope.hydraulics import water
from pumpscope.hydraulics.curves import PumpCurve, curve_of
from pumpscope.hydraulics.motors import motor_of
from pumpscope.hydraulics.parallel import Branch, solve_parallel
from pumpscope.hydraulics.pipes import mains_loss, pipe_loss, split_between_mains, velocity_head
from pumpscope.readings import Array
from pumpscope.station import Station
from pumpscope_edge.simulator.condition import Condition
from pumpscope_edge.simulator.instruments import Shown


class Hydraulics:
    """A station of fixed-speed pumps in one condition."""

    def __init__(self, station: Station, condition: Condition) -> None:
        if station.outlet.level is None:
            raise PumpscopeError(f"{station.id}: outlet.level is needed to simulate it")
        self._station, self._condition, self._outlet = station, condition, station.outlet.level
        temperature = station.fluid.temperature or water.ROOM_TEMPERATURE
        self._density, self._viscosity = water.density(temperature), water.kinematic_viscosity(temperature)
        worn = {wear.pump: wear[1:] for wear in condition.wear}
        self._curves: dict[str, PumpCurve] = {}
        for name, pump in station.pumps.items():
            curve = curve_of(station.model_of(name))
            if curve is None or not pump.discharge:
                raise PumpscopeError(f"{station.id}: pumps.{name} needs a curve and a discharge pipe to be simulated")
            self._curves[name] = curve.scaled(*worn.get(name, ()))

    def _valve_loss(self, name: str, flow: Array) -> Array:
        return self._condition.valve_loss * velocity_head(flow, self._station.pumps[name].discharge[0].diameter)

    def _branch_loss(self, name: str, flow: Array) -> Array:
        pump = self._station.pumps[name]
        return pipe_loss(flow, pump.suction + pump.discharge, self._viscosity) + self._valve_loss(name, flow)

    def _main_loss(self, flow: Array) -> Array:
        return self._condition.main_resistance * mains_loss(flow, self._station.mains, self._viscosity)

    def flows(self, level: Array, running: Mapping[str, Array]) -> dict[str, Array]:
        branches = [
            Branch(curve, running[name], partial(self._branch_loss, name)) for name, curve in self._curves.items()
        ]
        return dict(zip(self._curves, solve_parallel(branches, self._outlet - level, self._main_loss), strict=True))

    def signals(self, level: Array, running: Mapping[str, Array]) -> Shown:
        station, weight = self._station, self._density * water.GRAVITY
        flows = self.flows(level, running)
        total = np.sum(list(flows.values()), axis=0)
        header = self._outlet + self._main_loss(total)
        shown: Shown = {(None, "flow"): total}
        if gauge := station.signals.get("header_pressure"):
            first = split_between_mains(total, station.mains, self._viscosity)[0]
            moving = velocity_head(first, station.mains[0].pipes[0].diameter)
            shown[None, "header_pressure"] = weight * (header - moving - (gauge.elevation or 0.0))
        for name, pump in station.pumps.items():
            curve, flow, on = self._curves[name], flows[name], running[name]
            inlet = level - pipe_loss(flow, pump.suction, self._viscosity)
            outlet = np.where(on, inlet + curve.head(flow), header)
            shaft = curve.shaft_power(flow, 1.0, self._density)
            shown |= {
                (name, "running"): on,
                (name, "flow"): flow,
                (name, "head"): curve.head(flow) * on,
                (name, "valve_loss"): self._valve_loss(name, flow),
                (name, "power"): motor_of(station.model_of(name), curve, None).electric_power(shaft) * on,
            }
            for role, head, pipes in (("suction", inlet, pump.suction[-1:]), ("discharge", outlet, pump.discharge)):
                moving = velocity_head(flow, pipes[0].diameter) if pipes else flow * 0
                shown[name, f"{role}_pressure"] = weight * (head - moving - (pump.elevation or 0.0))
        return shown
