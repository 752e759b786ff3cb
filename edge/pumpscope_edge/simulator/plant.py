"""A sump that fills and is pumped down under the control sequence, read by instruments with noise."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import groupby

import numpy as np

from pumpscope.control import Sensed, SequenceState, advance
from pumpscope.errors import PumpscopeError
from pumpscope.readings import SECOND, Array, Readings, Series
from pumpscope.station import Station
from pumpscope_edge.simulator.condition import Condition, Scenario
from pumpscope_edge.simulator.gauges import Hydraulics
from pumpscope_edge.simulator.instruments import LEVEL_NOISE, read_instruments

_BELOW_THE_MARKS = 0.5


@dataclass(frozen=True)
class _Moment:
    time: int
    level: float
    sensed: Sensed
    running: tuple[str, ...]
    condition: Condition


class Simulation:
    def __init__(self, station: Station, scenario: Scenario, start: int, seed: int = 0) -> None:
        control = station.control
        if station.source.area is None or control.stop is None or not control.start:
            raise PumpscopeError(f"{station.id}: source.area, control.stop and control.start are needed to simulate it")
        self.station, self.time = station, start
        self._scenario, self._area, self._random = scenario, station.source.area, np.random.default_rng(seed)
        self._level = self._probe = (control.stop + control.start[0]) / 2
        self._state = SequenceState(tuple(station.pumps))
        self._running: tuple[str, ...] = ()
        self._floor = (control.stop if control.dry_run is None else control.dry_run) - _BELOW_THE_MARKS
        self._levels = np.linspace(control.stop - 3, control.start[-1] + 3, 25)
        self._hydraulics = cache(lambda condition: Hydraulics(station, condition))
        self._outflows = cache(self._tabulate)

    def run(self, until: int, step: float) -> Readings:
        """Go on to a time, with a reading of every signal each `step` seconds. There is always at least one."""
        moments = [self._advance(step)]
        while self.time < until:
            moments.append(self._advance(step))
        parts = [self._read(list(alike)) for _, alike in groupby(moments, lambda moment: moment.condition)]
        time = np.array([moment.time for moment in moments])
        return {tag: Series(time, np.concatenate([part[tag] for part in parts])) for tag in parts[0]}

    def _tabulate(self, condition: Condition, running: tuple[str, ...]) -> Array:
        on = {name: np.full(len(self._levels), float(name in running)) for name in self.station.pumps}
        return np.asarray(np.sum(list(self._hydraulics(condition).flows(self._levels, on).values()), axis=0))

    def _advance(self, seconds: float) -> _Moment:
        control, condition = self.station.control, self._scenario.condition(self.time)
        if not condition.probe_frozen:
            noisy = self._level + self._random.normal(0, LEVEL_NOISE)
            self._probe = round(noisy / condition.probe_step) * condition.probe_step
        low = control.dry_run is not None and self._level <= control.dry_run
        high = self._level >= (math.inf if control.alarm is None else control.alarm)
        sensed = Sensed(
            self._probe,
            low if condition.low_float is None else condition.low_float,
            high if condition.high_float is None else condition.high_float,
            condition.tripped | condition.manual,
        )
        running = self._running = self._control(sensed, condition)
        moment = _Moment(self.time, self._level, sensed, running, condition)
        outflow = float(np.interp(self._level, self._levels, self._outflows(condition, running)))
        # At the top of the table the sump spills, and at its floor the pumps draw air.
        level = self._level + (self._scenario.inflow(self.time) - outflow) * seconds / self._area
        self._level = min(max(level, self._floor), self._levels[-1])
        self.time += round(seconds * SECOND)
        return moment

    def _control(self, sensed: Sensed, condition: Condition) -> tuple[str, ...]:
        """The pumps that run: those that the sequence calls, as far as the faults allow."""
        state = advance(self.station.control, self._state, sensed)
        if condition.no_alternation:
            state = replace(state, rota=self._state.rota)
        if not (condition.restarts_early and sensed.low_float):
            self._state = state
        running = {*state.running(sensed.tripped), *condition.fails_to_stop.intersection(self._running)}
        return tuple(sorted(running - condition.fails_to_start - condition.tripped))

    def _read(self, moments: Sequence[_Moment]) -> dict[str, Array]:
        pumps, condition = self.station.pumps, moments[0].condition
        running = {name: np.array([float(name in moment.running) for moment in moments]) for name in pumps}
        shown = self._hydraulics(condition).signals(np.array([moment.level for moment in moments]), running)
        sensed = [(moment.sensed.level, moment.sensed.low_float, moment.sensed.high_float) for moment in moments]
        shown[None, "level"], shown[None, "low_level"], shown[None, "high_level"] = np.array(sensed, dtype=float).T
        shown |= {(name, "tripped"): np.full(len(moments), float(name in condition.tripped)) for name in pumps}
        shown |= {(name, "manual"): np.full(len(moments), float(name in condition.manual)) for name in pumps}
        return read_instruments(self.station, shown, self._random)
