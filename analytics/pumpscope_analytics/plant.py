"""A station as the physics sees it: curves, motors, pipes and gauges."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from pumpscope.hydraulics import turbine, water
from pumpscope.hydraulics.curves import PumpCurve, curve_of
from pumpscope.hydraulics.motors import Motor, motor_of, rated_power
from pumpscope.hydraulics.pipes import mains_loss, pipe_loss, split_between_mains, velocity_head
from pumpscope.hydraulics.water import GRAVITY, Values, zero_where_known
from pumpscope.readings import Array, Times
from pumpscope.station import Channel, Station
from pumpscope.station.pumps import Model, Pump
from pumpscope_analytics.observed import PumpObserved

_SLIP, _OFF_RATED = 0.02, 0.04
"""With no drive, a motor's speed varies by under the first share, and is within the second of rated. Judgements."""


def is_tachometer(speeds: Array) -> bool:
    """Whether a pump's speeds, as shares of rated, are those of a motor that runs straight off the supply."""
    if np.isnan(speeds).all():
        return False
    known = speeds[~np.isnan(speeds)]
    low, middle, high = np.percentile(known, [2, 50, 98])
    # A tachometer's noise is new in each reading, and a drive's speed follows the demand.
    is_noise = len(known) > 20 and np.var(np.diff(known)) > 1.4 * np.var(known)
    return bool(high - low < (3 * _SLIP if is_noise else _SLIP) and abs(middle - 1) < _OFF_RATED)


@dataclass(frozen=True, eq=False)
class Water:
    """The fluid's properties; arrays where a signal gives its temperature."""

    density: Values
    viscosity: Values
    vapour_pressure: Values

    @property
    def weight(self) -> Values:
        """ρg, in N/m³."""
        return self.density * GRAVITY


@dataclass(frozen=True)
class Gauge:
    """Where a pressure is taken. What is not known is NaN or None."""

    elevation: float
    diameter: float | None


@dataclass(frozen=True, eq=False)
class PumpSet:
    """A pump with its motor and its own pipes."""

    pump: Pump
    model: Model
    curve: PumpCurve | None
    motor: Motor
    rated_power: float | None
    friction_factor: float = 1.0
    """The pipes' loss as a share of the design's. Like `size`, it is 1 except in a trial of other figures."""
    size: float = 1.0
    """The pump's weight when a station meter is shared among pumps of which nothing is known."""
    speed_factor: float = 1.0
    """The speed at which a speed signal reads 1, over that of the curve in force."""
    in_borehole: bool = False

    @classmethod
    def of(cls, station: Station, name: str) -> Self:
        pump, model = station.pumps[name], station.model_of(name)
        curve = curve_of(model)
        in_borehole, gauge = station.layout == "borehole", pump.signals.get("discharge_pressure")
        if in_borehole and gauge and gauge.elevation is None and pump.elevation is not None and pump.discharge:
            # Its gauge is at the wellhead, at the top of the riser.
            gauge = gauge.model_copy(update={"elevation": pump.elevation + pump.discharge[0].length})
            pump = pump.model_copy(update={"signals": {**pump.signals, "discharge_pressure": gauge}})
        motor = motor_of(model, curve, pump.drive_efficiency)
        return cls(pump, model, curve, motor, rated_power(model, curve), in_borehole=in_borehole)

    @cached_property
    def design_curves(self) -> list[PumpCurve]:
        """The maker's curve at each of the model's settings."""
        return [curve for model in [*map(self.model.at, self.model.settings), self.model] if (curve := curve_of(model))]

    @property
    def lacks_riser(self) -> bool:
        """Whether a pipe that is not described lies between the pump and its discharge gauge."""
        return bool(self.pump.riser or self.in_borehole) and not self.pump.discharge

    @property
    def elevation(self) -> float:
        return np.nan if self.pump.elevation is None else self.pump.elevation

    @property
    def zone(self) -> tuple[float, float]:
        """As shares of best-efficiency flow; NaN where that is not known."""
        if self.model.turbine:
            return self.model.zone or turbine.ZONE
        return self.curve.zone if self.curve else (np.nan, np.nan)

    def setting_in_force(self, seen: PumpObserved) -> Times:
        """Each row's place among the model's settings, or −1 where a running pump's is unknown."""
        signal = seen.signals.get("setting")
        if signal is None or len(self.model.settings) < 2:
            return np.zeros(len(seen.running), dtype=np.int64)
        return np.where(seen.on, self.model.nearest_setting(signal), 0)

    def at_setting(self, place: int) -> "PumpSet":
        """With that setting's curve, altered as a trial has altered this one's."""
        own, designed = self.curve, curve_of(self.model)
        if place < 0 or own is None or designed is None:
            return replace(self, curve=None, model=self.model.model_copy(update={"settings": ()}))
        model = self.model.at(self.model.settings[place])
        curve = curve_of(model)
        if curve is not None and own is not designed:
            better = float(np.nan_to_num(own.best_efficiency / designed.best_efficiency, nan=1.0))
            curve = curve.scaled(float(own.heads[0] / designed.heads[0]), better)
        full = self.model.full_speed
        return replace(self, model=model, curve=curve, speed_factor=full / model.speed if full and model.speed else 1.0)

    @property
    def has_drive(self) -> bool:
        return self.pump.drive_efficiency is not None or "speed" in self.pump.signals

    def gauge(self, role: str) -> Gauge:
        signal = self.pump.signals[role]
        adjoining = self.pump.suction[-1:] if role == "suction_pressure" else self.pump.discharge[:1]
        return Gauge(
            (np.nan if self.in_borehole else self.elevation) if signal.elevation is None else signal.elevation,
            signal.diameter or (adjoining[0].diameter if adjoining else None),
        )

    def suction_loss(self, flow: Values, fluid: Water) -> Array:
        return pipe_loss(flow, self.pump.suction, fluid.viscosity) * self.friction_factor

    def discharge_loss(self, flow: Values, fluid: Water) -> Array:
        return pipe_loss(flow, self.pump.discharge, fluid.viscosity) * self.friction_factor

    def riser_loss(self, flow: Values, fluid: Water) -> Array:
        """The loss between the pump and a gauge high above it: that of as much of its pipe as it takes to get there."""
        left, loss = self.pump.riser, zero_where_known(flow)
        for pipe in self.pump.discharge if left else ():
            share = min(left / pipe.length, 1.0) if pipe.length else float(left > 0)
            loss, left = loss + share * pipe_loss(flow, [pipe], fluid.viscosity), max(left - pipe.length, 0.0)
        return loss * self.friction_factor

    def branch_loss(self, flow: Values, fluid: Water) -> Array:
        return self.suction_loss(flow, fluid) + self.discharge_loss(flow, fluid)


@dataclass(frozen=True, eq=False)
class Plant:
    """A station with its pumps' curves and motors made ready for calculation."""

    station: Station
    pumps: Mapping[str, PumpSet]
    friction_factor: float = 1.0
    """The mains' loss as a share of the design's. It is 1 except in a trial of other figures."""
    as_designed: "Plant | None" = None

    @property
    def design(self) -> "Plant":
        """What the ledger holds the station against. A trial alters what estimates rest on, but never this."""
        return self.as_designed or self

    @classmethod
    def of(cls, station: Station) -> Self:
        if station.feeds_network and station.mains:
            # Consumers draw from such pipes, so the station's flow does not give their loss.
            station = station.model_copy(update={"mains": (), "kind": station.layout})
        return cls(station, {name: PumpSet.of(station, name) for name in station.pumps})

    def at_settings(self, places: Mapping[str, int]) -> "Plant":
        pumps = {
            name: pump_set.at_setting(places[name]) if name in places else pump_set
            for name, pump_set in self.pumps.items()
        }
        return replace(self, pumps=pumps, as_designed=self.as_designed and self.as_designed.at_settings(places))

    @cached_property
    def channels(self) -> tuple[Channel, ...]:
        return tuple(self.station.channels())

    @cached_property
    def trains(self) -> list[tuple[str, ...]]:
        """The pumps that carry the same water, each train in the order of flow. Most trains are a single pump."""
        return [train for train in self.station.trains if train[0] in self.pumps]

    def train_of(self, pump: str) -> tuple[str, ...]:
        return next(train for train in self.trains if pump in train)

    @property
    def has_series(self) -> bool:
        return len(self.trains) < len(self.pumps)

    def in_parallel(self, of_pumps: Mapping[str, Array]) -> Array:
        """The sum of the pumps' flows, in which pumps in series count once."""
        each = [
            np.max([of_pumps[name] for name in train], axis=0) if train[1:] else of_pumps[train[0]]
            for train in self.trains
        ]
        return np.asarray(np.sum(each, axis=0))

    @property
    def has_fixed_system(self) -> bool:
        """Whether the loss past the header follows from the flow. A network's and a loop's valves change it."""
        return not self.station.feeds_network and (self.station.layout != "closed_loop" or bool(self.station.mains))

    @property
    def atmosphere(self) -> float:
        return water.atmospheric_pressure(self.station.altitude or 0.0)

    def water(self, measured_temperature: Array | None = None) -> Water:
        if measured_temperature is None:
            return self._usual_water
        return self._water_at(np.where(np.isnan(measured_temperature), self._usual_temperature, measured_temperature))

    @property
    def _usual_temperature(self) -> float:
        return self.station.fluid.temperature or water.ROOM_TEMPERATURE

    @cached_property
    def _usual_water(self) -> Water:
        return self._water_at(self._usual_temperature)

    def _water_at(self, temperature: Values) -> Water:
        fluid = self.station.fluid
        return Water(
            fluid.density or water.density(temperature),
            fluid.viscosity or water.kinematic_viscosity(temperature),
            water.vapour_pressure(temperature),
        )

    def has_pipework(self, pump: str) -> bool:
        """Whether the way from a pump to the outlet is described. With no mains, its own pipe leads there."""
        station = self.station
        own = station.pumps[pump].discharge and "header_pressure" not in station.signals
        return bool(station.mains or (own and self.has_fixed_system))

    def mains_loss(self, flow: Values, fluid: Water) -> Array:
        """From header to outlet, a clean condenser included."""
        return mains_loss(flow, self.station.mains, fluid.viscosity) * self.friction_factor + self.condenser_loss(flow)

    def condenser_loss(self, flow: Values) -> Values:
        condenser = self.station.condenser
        return condenser.loss * (flow / condenser.flow) ** 2 if condenser else 0.0

    @property
    def header_elevation(self) -> float:
        """The header gauge's own elevation, else that of the pumps where they share one, else NaN."""
        given = self.station.signals["header_pressure"].elevation
        shared = {pump.elevation for pump in self.station.pumps.values()} - {None}
        found = shared.pop() if given is None and len(shared) == 1 else given
        return np.nan if found is None else found

    @property
    def takes_gauges_as_level(self) -> bool:
        """Whether a discharge gauge is held against the header's, although one of them has no elevation."""
        gauges = [
            one.gauge("discharge_pressure") for one in self.pumps.values() if "discharge_pressure" in one.pump.signals
        ]
        has_header = "header_pressure" in self.station.signals
        return has_header and any(np.isnan(gauge.elevation - self.header_elevation) for gauge in gauges)

    def header_velocity_head(self, flow: Values, fluid: Water) -> Array:
        """v²/2g at the header gauge, which lies on the first main unless it gives its own bore."""
        bore, mains = self.station.signals["header_pressure"].diameter, self.station.mains
        if bore is not None:
            return velocity_head(flow, bore)
        if not mains:
            return np.zeros_like(flow)
        return velocity_head(split_between_mains(flow, mains, fluid.viscosity)[0], mains[0].pipes[0].diameter)

    def stored_volume(self, level: Array) -> Array | None:
        """The sump's volume at a level, in m³ from any datum, or None if its shape is not known."""
        source = self.station.source
        if source.storage:
            return np.asarray(np.interp(level, source.storage.level, source.storage.volume, left=np.nan, right=np.nan))
        return None if source.area is None else level * source.area
