"""A station's model, against which any scenario can be priced."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pumpscope.readings import WHOLE_STATION, Array, Mask, Results
from pumpscope_analytics.measures.calibration import calibrate, machines_of
from pumpscope_analytics.measures.choice import open_valve_loss, operate_best
from pumpscope_analytics.measures.demand import demand_cost
from pumpscope_analytics.measures.duty import Duty
from pumpscope_analytics.measures.economics import Gain
from pumpscope_analytics.measures.recorded import Recorded, has_one_curve
from pumpscope_analytics.measures.scenario import AS_IT_IS, Scenario
from pumpscope_analytics.measures.solver import Changed, Plan, Rig, Solution
from pumpscope_analytics.measures.trials import STEP, Trials
from pumpscope_analytics.plant import Plant
from pumpscope_analytics.summary.model import Summary
from pumpscope_analytics.summary.tables import amount, mean, total

_THROTTLES = 0.02
"""A pump counts as throttled if it is for this share of its hours."""


@dataclass(frozen=True)
class Strain:
    """In the solved spells: pump-hours beyond each limit, and hours in which the water cannot be delivered."""

    out_of_zone: float
    cavitating: float | None
    overloaded: float
    short: float
    throttled: float
    most_running: int


class Study:
    """The saving is the changed model against the unchanged one, as a share of each spell's metered energy."""

    def __init__(self, plant: Plant, results: Results, summary: Summary, names: list[str], seen: Recorded) -> None:
        self.plant, self.results, self.summary, self.names, self.seen = plant, results, summary, names, seen
        machines = machines_of(plant, names, seen)
        self.fit = calibrate(plant, machines, seen, summary)
        self.duty, self.bins = Duty.of(plant, machines, seen, self.fit, summary).binned(seen.hours)
        self.hours = np.bincount(self.bins, seen.hours).astype(float)
        throttling = seen.hours @ (seen.valves > 0) > _THROTTLES * (seen.hours @ seen.on)
        self.throttled = [name for name, throttles in zip(names, throttling, strict=True) if throttles]
        most = plant.station.measures.most_running or len(names)
        self.rig = Rig(machines, float(plant.water().viscosity), bool(self.throttled), most)
        self._solutions: dict[Scenario, Solution] = {}
        self._trial_powers: dict[Scenario, Array] = {}

    @classmethod
    def of(cls, plant: Plant, results: Results, summary: Summary, excess_is_valve: bool = False) -> "Study | None":
        """None if no spell can be modelled. Only pumps that were seen on their curves take part."""
        names = [name for name, pump_set in plant.pumps.items() if has_one_curve(pump_set)]
        if not names:
            return None
        ran = Recorded.of(plant, results, names).on.sum(axis=0)
        names = [name for name, seen in zip(names, ran, strict=True) if seen]
        return (
            cls(plant, results, summary, names, Recorded.of(plant, results, names, excess_is_valve)) if names else None
        )

    @property
    def covered_share(self) -> float:
        return min(float(self.seen.kwh.sum()) / amount(self.results[WHOLE_STATION]["energy_kwh"]), 1.0)

    def solution(self, scenario: Scenario) -> Solution:
        if scenario not in self._solutions:
            self._solutions[scenario] = operate_best(self.rig, scenario, self.duty)
        return self._solutions[scenario]

    def saved(self, scenario: Scenario) -> Array:
        """In kWh, for each row of the results."""
        left = self.solution(scenario).power / self.solution(AS_IT_IS).power
        saved = np.zeros(len(self.results[WHOLE_STATION]))
        saved[self.seen.rows] = self.seen.kwh.sum(axis=1) * np.nan_to_num(1 - left)[self.bins]
        return saved

    def kwh(self, scenario: Scenario, after: Scenario = AS_IT_IS) -> float:
        """What a change adds to an earlier one."""
        return float(self.saved(after + scenario).sum() - self.saved(after).sum())

    def gain(self, scenario: Scenario, after: Scenario = AS_IT_IS) -> Gain:
        """As `kwh`, with its cost and its range."""
        whole, station = self.results[WHOLE_STATION], self.plant.station
        before, both = self.saved(after), after + scenario
        saved = self.saved(both) - before
        kwh, width = float(saved.sum()), self._half_width(both, after)
        price = mean(whole["price"], np.abs(saved) + 1e-9 * whole["energy_kwh"])
        demands = [demand_cost(station, whole, self._drawn(one)) for one in (after, both)]
        return Gain(
            kwh=kwh,
            kwh_width=width,
            cost=None if self.summary.cost is None else total(saved * whole["price"]),
            cost_width=width * abs(price or 0.0),
            demand_cost=None if demands[0] is None or demands[1] is None else demands[0] - demands[1],
        )

    def _drawn(self, scenario: Scenario) -> Array:
        """Each spell's kWh at the power now drawn. A pump that finishes early lowers no peak of a long run."""
        whole = self.results[WHOLE_STATION]
        kwh = whole["energy_kwh"] - self.saved(scenario)
        if self.plant.station.tariff.demand_charge is not None:
            pace = self.solution(AS_IT_IS).time_share / self.solution(scenario).time_share
            kwh[self.seen.rows] *= np.maximum(pace, 1.0)[self.bins]
        return kwh

    @cached_property
    def _trials(self) -> Trials:
        return Trials.of(self.plant, self.results, self.summary, self.rig.machines, self.seen, self.fit)

    def _trial_power(self, scenario: Scenario) -> Array:
        """The pumps are run as was decided without the errors: the range is that of this advice."""
        if scenario not in self._trial_powers:
            trials, plan = self._trials, self.solution(scenario).plan
            rows = np.tile(self.bins[trials.spells], len(trials.kwh))
            solved = Changed(self.rig, scenario, trials.duty).solve(Plan(plan.running[rows], plan.as_run[rows]))
            self._trial_powers[scenario] = solved.power.reshape(trials.kwh.shape)
        return self._trial_powers[scenario]

    def _half_width(self, scenario: Scenario, after: Scenario) -> float:
        shares = (self._trial_power(after) - self._trial_power(scenario)) / self._trial_power(AS_IT_IS)
        base, *trials = np.nansum(self._trials.kwh * shares, axis=1).tolist()
        width = float(np.linalg.norm(np.array(trials) - base)) / STEP
        # A sample that holds less than its share of the saving holds as little of the error.
        kwh = abs(float(self.saved(scenario).sum() - self.saved(after).sum()))
        return width * min(max(kwh / max(abs(float(base)), 1e-9), 1.0), 4.0)

    def strain(self, scenario: Scenario) -> Strain:
        solved, present = self.solution(scenario), self.solution(AS_IT_IS)
        hours = self.hours * solved.time_share / present.time_share

        def pump_hours(where: Mask) -> float:
            return float(hours @ where.sum(axis=1))

        return Strain(
            out_of_zone=pump_hours(solved.out_of_zone),
            cavitating=None if np.isnan(self.duty.suction).all() else pump_hours(solved.cavitating),
            overloaded=pump_hours(solved.overloaded & ~present.overloaded),
            short=float(self.hours @ (solved.short & ~present.short)) if scenario.weakens else 0.0,
            throttled=float(hours @ (solved.valves > open_valve_loss(self.duty.header)[:, None]).any(axis=1)),
            most_running=int(solved.plan.running.sum(axis=1).max()),
        )
