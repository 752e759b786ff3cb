"""A station's calibrated model, which gives any scenario's saving, its uncertainty and its staging table."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, groupby
from math import hypot
from typing import Self

import numpy as np

from pumpscope.readings import WHOLE_STATION, Array, Mask, Results, Times
from pumpscope_analytics.intervals.replay import observed_from
from pumpscope_analytics.measures.demand_charge import demand_cost
from pumpscope_analytics.measures.economics import Gain
from pumpscope_analytics.measures.model.calibration import Calibration, calibrate, fit_system, pump_models_of
from pumpscope_analytics.measures.model.duty_profile import DutyProfile
from pumpscope_analytics.measures.model.pump_model import ModelledPump
from pumpscope_analytics.measures.model.pump_selection import open_valve_loss, operate_best, stage_afresh
from pumpscope_analytics.measures.model.recorded_intervals import RecordedIntervals, figures_of, has_one_curve
from pumpscope_analytics.measures.model.series import modelled_pump, power_of_partners
from pumpscope_analytics.measures.model.solver import (
    AS_IT_IS,
    ChangedStation,
    Equipment,
    MeasureScenario,
    Solution,
)
from pumpscope_analytics.measures.model.typical_curves import has_made_up_curve, with_typical_curves
from pumpscope_analytics.operation.station import Operation, operate
from pumpscope_analytics.plant import Plant
from pumpscope_analytics.summary import ranges
from pumpscope_analytics.summary.model import Summary
from pumpscope_analytics.summary.ranges import STEP
from pumpscope_analytics.summary.savings_model import Span, Stage
from pumpscope_analytics.summary.tables import amount, mean, total

_SAMPLE, _LEAST_FOR_A_PUMP = 64, 10
"""How many intervals the sensitivity runs solve, and the least for each pump. More would be slower."""
_ZONE_WIDTH = 0.5
"""The usual width of the preferred operating region as a share of BEP flow, over which a curve's error is spread."""
_DRIVE_ERROR, _BASELINE_DRIFT, _UNSEEN_PIPES_ERROR = 0.015, 0.03, 1.0
"""The assumed relative errors of a new VFD's efficiency, a baseline, and pipes not described. Judgements."""


@dataclass(frozen=True, eq=False)
class SensitivityRuns:
    """A sample of the duty, once as recorded and once more for each input that may be in error."""

    intervals: Times
    """The sample, as rows of the `RecordedIntervals`."""
    kwh: Array
    """The energy that each sampled interval stands for: a row as recorded, then one for each run."""
    duty: DutyProfile
    """The same rows, one after another."""

    @classmethod
    def of(
        cls,
        plant: Plant,
        results: Results,
        summary: Summary,
        pump_models: Sequence[ModelledPump],
        recorded: RecordedIntervals,
        calibration: Calibration,
    ) -> Self:
        intervals, kwh = _sample(recorded)
        sample, names = recorded.take(intervals), [pump_model.name for pump_model in pump_models]
        trains = [plant.train_of(name) for name in names]
        observed = observed_from(plant, results, sample.rows)

        def figures(operation: Operation) -> dict[str, Array]:
            drawn = np.nansum([operation.pumps[name].power.value for name in chain(*trains)], 0)
            return figures_of(operation, names, trains) | {"drawn": drawn}

        as_recorded = figures(operate(plant, observed, check_plausibility=False))
        sample_fit = calibrate(plant, pump_models, sample, summary)
        base = DutyProfile.of(plant, pump_models, sample, calibration, summary)
        duties, energies = [base], [kwh]
        for trial_plant, trial in ranges.run_trials(plant, observed, figures):
            moved = sample.moved(as_recorded, trial)
            trial_fit = calibration.moved(sample_fit, calibrate(trial_plant, pump_models, moved, summary))
            duties.append(DutyProfile.of(trial_plant, pump_models, moved, trial_fit, summary))
            energies.append(kwh * np.nan_to_num(trial["drawn"] / as_recorded["drawn"], nan=1.0, posinf=1.0))
        duties += _model_errors(plant, summary, pump_models, base)
        if not recorded.knows_static and not plant.station.mains and plant.station.layout != "pressure_set":
            duties.append(replace(base, friction=STEP * np.maximum(base.header, 0.0)))
        return cls(intervals, np.array(energies + [kwh] * (len(duties) - len(energies))), DutyProfile.join(duties))


def _sample(recorded: RecordedIntervals) -> tuple[Times, Array]:
    """Intervals at even steps of each pump's energy in order of flow, so that a pump that seldom runs has its share."""
    kwh, each = recorded.kwh.sum(axis=1), max(_SAMPLE // recorded.on.shape[1], _LEAST_FOR_A_PUMP)
    if len(kwh) <= _SAMPLE:
        return np.arange(len(kwh)), kwh
    order = np.argsort(recorded.flows.sum(axis=1), kind="stable")
    totals = recorded.kwh.sum(axis=0)
    so_far = np.cumsum(recorded.kwh[order], axis=0) / totals
    intervals = np.concatenate([order[np.searchsorted(own, (np.arange(each) + 0.5) / each)] for own in so_far.T])
    return intervals, kwh[intervals] / (each * (recorded.kwh[intervals] / totals).sum(axis=1))


def _model_errors(
    plant: Plant, summary: Summary, pump_models: Sequence[ModelledPump], duty: DutyProfile
) -> Iterator[DutyProfile]:
    """The duty under each error that matters only once the pumps move to points at which they were not measured."""
    typical = any(pump_model.curve.typical for pump_model in pump_models)
    curve_error = ranges.TYPICAL_CURVE_ERROR if typical else ranges.CURVE_ERROR
    yield replace(duty, tilt=duty.tilt + STEP * curve_error / _ZONE_WIDTH)
    yield replace(duty, drive_efficiency=duty.drive_efficiency * (1 - STEP * _DRIVE_ERROR))
    conditions = [summary.pumps[pump_model.name].condition for pump_model in pump_models]
    # A worn pump whose power is not measured may draw more or less than its curve says.
    power_errors = [
        0.0 if not found else curve_error if found.power is None else _BASELINE_DRIFT * (found.reference == "baseline")
        for found in conditions
    ]
    yield replace(duty, sound_powers=duty.sound_powers * (1 + STEP * np.array(power_errors)))
    if not plant.station.mains:
        # Their resistance is then compared with a baseline, since when the header gauge may have drifted.
        yield replace(duty, fouling=duty.fouling + STEP * ranges.SIGNAL_ERRORS["header_pressure"][0] * duty.header)
    # The pipes take from the header what they gain, since their sum is what the pumps were seen to give.
    unseen = (
        np.array([not plant.has_pipework(pump_model.name) for pump_model in pump_models]) * STEP * _UNSEEN_PIPES_ERROR
    )
    losses = np.column_stack([pump_model.branch_loss(duty.flows[:, n]) for n, pump_model in enumerate(pump_models)])
    added = (losses * unseen * duty.flows).sum(axis=1) / duty.flow
    yield replace(duty, pipes=duty.pipes + unseen, header=duty.header - added)


_THROTTLES = 0.02
"""A pump counts as throttled if it is for this share of its hours. A judgement."""


@dataclass(frozen=True)
class LimitHours:
    """In the solved intervals: pump-hours beyond each limit, and hours in which the water cannot be delivered."""

    out_of_zone: float
    cavitating: float | None
    overloaded: float
    short: float
    throttled: float
    most_running: int


class StationModel:
    """Prices scenarios. A saving is the changed model against the unchanged, as a share of the metered energy."""

    def __init__(
        self, plant: Plant, results: Results, summary: Summary, names: list[str], recorded: RecordedIntervals
    ) -> None:
        self.plant, self.results, self.summary, self.names, self.recorded = plant, results, summary, names, recorded
        pump_models = [
            replace(one, partner_powers=power_of_partners(plant, results, one.name, one.curve.flows))
            for one in pump_models_of(plant, names, recorded)
        ]
        self.calibration = calibrate(plant, pump_models, recorded, summary)
        self.duty, self.bins = DutyProfile.of(plant, pump_models, recorded, self.calibration, summary).binned(
            recorded.hours
        )
        self.hours = np.bincount(self.bins, recorded.hours).astype(float)
        throttling = recorded.hours @ (recorded.valves > 0) > _THROTTLES * (recorded.hours @ recorded.on)
        self.throttled = [name for name, throttles in zip(names, throttling, strict=True) if throttles]
        most = plant.station.measures.most_running or len(names)
        self.equipment = Equipment(pump_models, float(plant.water().viscosity), bool(self.throttled), most)
        self._solutions: dict[MeasureScenario, Solution] = {}
        self._trial_powers: dict[MeasureScenario, Array] = {}

    @classmethod
    def of(
        cls, plant: Plant, results: Results, summary: Summary, excess_is_valve: bool = False
    ) -> "StationModel | None":
        """None if no interval can be modelled. Only pumps that were seen on their curves take part."""
        if not any(map(has_one_curve, plant.pumps.values())):
            plant = with_typical_curves(plant, results)
        trains = [train for train in plant.trains if all(has_one_curve(plant.pumps[name]) for name in train)]
        names = [modelled_pump(train, summary) for train in trains]
        if not names:
            return None
        ran = RecordedIntervals.of(plant, results, names).on.sum(axis=0)
        names = [name for name, recorded in zip(names, ran, strict=True) if recorded]
        return (
            cls(plant, results, summary, names, RecordedIntervals.of(plant, results, names, excess_is_valve))
            if names
            else None
        )

    @property
    def has_no_curves(self) -> bool:
        """Whether its curves are only typical ones through what was measured."""
        return has_made_up_curve(self.plant.pumps[self.names[0]])

    @property
    def knows_system_curve(self) -> bool:
        """Whether it is known how much less head a lower flow would need."""
        return self.recorded.knows_static or bool(self.plant.station.mains)

    @property
    def covered_share(self) -> float:
        return min(float(self.recorded.kwh.sum()) / amount(self.results[WHOLE_STATION]["energy_kwh"]), 1.0)

    def solution(self, scenario: MeasureScenario) -> Solution:
        if scenario not in self._solutions:
            equipment, duty = scenario.modified(self.equipment, self.duty)
            self._solutions[scenario] = operate_best(equipment, scenario, duty)
        return self._solutions[scenario]

    def saved(self, scenario: MeasureScenario) -> Array:
        """The kWh that a scenario saves in each row of the results."""
        left = self.solution(scenario).power / self.solution(AS_IT_IS).power
        saved = np.zeros(len(self.results[WHOLE_STATION]))
        saved[self.recorded.rows] = self.recorded.kwh.sum(axis=1) * np.nan_to_num(1 - left)[self.bins]
        return saved

    def kwh(self, scenario: MeasureScenario, after: MeasureScenario = AS_IT_IS) -> float:
        """The kWh that a scenario saves, on top of those that `after` has saved."""
        return float(self.saved(after + scenario).sum() - self.saved(after).sum())

    def gain(self, scenario: MeasureScenario, after: MeasureScenario = AS_IT_IS) -> Gain:
        """As `kwh`, with its cost and its range."""
        whole, station = self.results[WHOLE_STATION], self.plant.station
        before, both = self.saved(after), after + scenario
        saved = self.saved(both) - before
        kwh, width = float(saved.sum()), hypot(self._half_width(both, after), scenario.kwh_error)
        price = mean(whole["price"], np.abs(saved) + 1e-9 * whole["energy_kwh"])
        demands = [demand_cost(station, whole, self._drawn(one)) for one in (after, both)]
        return Gain(
            kwh=kwh,
            kwh_width=width,
            cost=None if self.summary.cost is None else total(saved * whole["price"]),
            cost_width=width * abs(price or 0.0),
            demand_cost=None if demands[0] is None or demands[1] is None else demands[0] - demands[1],
        )

    def _drawn(self, scenario: MeasureScenario) -> Array:
        """Each interval's kWh for the demand charge. A pump that finishes early does not lower the peak of a long
        run.
        """
        whole = self.results[WHOLE_STATION]
        kwh = whole["energy_kwh"] - self.saved(scenario)
        if self.plant.station.tariff.demand_charge is not None:
            pace = self.solution(AS_IT_IS).time_share / self.solution(scenario).time_share
            kwh[self.recorded.rows] *= np.maximum(pace, 1.0)[self.bins]
        return kwh

    @cached_property
    def _sensitivity(self) -> SensitivityRuns:
        return SensitivityRuns.of(
            self.plant, self.results, self.summary, self.equipment.pump_models, self.recorded, self.calibration
        )

    def _trial_power(self, scenario: MeasureScenario) -> Array:
        """The power in each sensitivity run. The pumps are run as advised, so that the range is that of this advice."""
        if scenario not in self._trial_powers:
            runs, plan = self._sensitivity, self.solution(scenario).plan
            rows = np.tile(self.bins[runs.intervals], len(runs.kwh))
            equipment, duty = scenario.modified(self.equipment, runs.duty)
            solved = ChangedStation(equipment, scenario, duty).solve(plan.take(rows))
            self._trial_powers[scenario] = solved.power.reshape(runs.kwh.shape)
        return self._trial_powers[scenario]

    def _half_width(self, scenario: MeasureScenario, after: MeasureScenario) -> float:
        """Half the 95 % range of a saving, in kWh, with the errors added in quadrature."""
        shares = (self._trial_power(after) - self._trial_power(scenario)) / self._trial_power(AS_IT_IS)
        base, *runs = np.nansum(self._sensitivity.kwh * shares, axis=1).tolist()
        width = float(np.linalg.norm(np.array(runs) - base)) / STEP
        # A sample that holds less than its share of the saving holds as little of the error.
        kwh = abs(float(self.saved(scenario).sum() - self.saved(after).sum()))
        return width * min(max(kwh / max(abs(float(base)), 1e-9), 1.0), 4.0)

    def limit_hours(self, scenario: MeasureScenario) -> LimitHours:
        solved, present = self.solution(scenario), self.solution(AS_IT_IS)
        hours = self.hours * solved.time_share / present.time_share

        def pump_hours(where: Mask) -> float:
            return float(hours @ where.sum(axis=1))

        return LimitHours(
            out_of_zone=pump_hours(solved.out_of_zone),
            cavitating=None if np.isnan(self.duty.suction).all() else pump_hours(solved.cavitating),
            overloaded=pump_hours(solved.overloaded & ~present.overloaded),
            short=float(self.hours @ (solved.short & ~present.short)) if scenario.weakens else 0.0,
            throttled=float(hours @ (solved.valves > open_valve_loss(self.duty.header)[:, None]).any(axis=1)),
            most_running=int(solved.plan.running.sum(axis=1).max()),
        )


_TABLE_FLOWS = 80


def stage_table(model: StationModel, scenario: MeasureScenario) -> list[Stage]:
    """The operator's table of which pumps to run, and how fast, for each flow.

    It covers the recorded flows, on a system curve fitted to the duty, at the usual water level.
    """
    duty, hours = model.duty, model.hours
    least, most = np.percentile(duty.flow, [0.5, 99.5], weights=hours, method="inverted_cdf")
    flows = np.linspace(least, most, _TABLE_FLOWS) if most > 1.01 * least else np.array([most])
    offset, slope = fit_system(duty.flow, duty.header, hours)
    rows, main = len(flows), flows**2 * np.average(duty.main / duty.flow**2, weights=hours * duty.flow**2)
    usual = duty.take(np.full(rows, np.argmax(hours)))
    known = ~np.isnan(duty.suction)
    flow_controlled = hours @ duty.flow_controlled > hours.sum() / 2
    # The table may run the pumps for as much longer as the advice does, and a little more for its fitted system curve.
    longer = 1.02 * model.solution(scenario).time_share.max()
    usual = replace(
        usual,
        flow=flows,
        header=offset + slope * flows**2,
        friction=np.maximum(slope * flows**2, main),
        main=main,
        fouling=main * (hours @ duty.fouling) / max(float(hours @ duty.main), 1e-9),
        flow_controlled=np.full(rows, flow_controlled),
        stretch=np.full(rows, max(float(longer), 1.0)),
        available=np.ones_like(usual.available),
        suction=np.tile(hours @ np.nan_to_num(duty.suction) / (hours @ known), (rows, 1)),
    )
    equipment, usual = scenario.modified(model.equipment, usual)
    solved = stage_afresh(equipment, scenario, usual)
    valves = np.where(solved.valves.max(axis=1) > open_valve_loss(usual.header), solved.valves.max(axis=1), 0.0)
    speeds = np.minimum(solved.speeds, [pump_model.top_speed for pump_model in model.equipment.pump_models])
    driven = [pump_model.has_drive or pump_model.name in scenario.drives for pump_model in model.equipment.pump_models]

    def state(row: int) -> tuple[bool, bool, list[int]]:
        return solved.short[row], solved.within_limits[row], np.flatnonzero(solved.plan.running[row]).tolist()

    table = []
    for (short, sound, pumps), members in groupby(range(rows), state):
        first, *others = members
        last = others[-1] if others else first

        def ends(values: Array, first: int = first, last: int = last) -> Span:
            return float(values[first]), float(values[last])

        # A flow that the advice never needs so many pumps for is an error of the table's fitted system curve.
        if not short and (sound or len(pumps) <= model.solution(scenario).plan.running.sum(axis=1).max()):
            half = (most - least) / (_TABLE_FLOWS - 1) / 2
            table.append(
                Stage(
                    flow_m3s=(max(flows[first] - half, least), min(flows[last] + half, most)),
                    pumps=[model.names[n] for n in pumps],
                    speeds={model.names[n]: ends(speeds[:, n]) for n in pumps if driven[n]},
                    valve_loss_m=ends(valves),
                    power_kw=ends(solved.power / 1e3),
                    within_limits=sound,
                )
            )
    return table
