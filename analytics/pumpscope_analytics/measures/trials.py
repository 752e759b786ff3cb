"""A sample of the duty, once as it is and once for each thing that may be in error."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pumpscope.readings import Array, Results, Times
from pumpscope_analytics.intervals.replay import observed_from
from pumpscope_analytics.measures.calibration import Calibration, calibrate
from pumpscope_analytics.measures.duty import Duty
from pumpscope_analytics.measures.machine import Machine
from pumpscope_analytics.measures.recorded import Recorded, figures_of
from pumpscope_analytics.operation.station import operate
from pumpscope_analytics.plant import Plant
from pumpscope_analytics.summary import ranges
from pumpscope_analytics.summary.model import Summary
from pumpscope_analytics.summary.ranges import STEP as STEP

_SAMPLE, _LEAST_FOR_A_PUMP = 64, 10
_ZONE_WIDTH = 0.5
_DRIVE_ERROR, _BASELINE_DRIFT, _UNSEEN_PIPES_ERROR = 0.015, 0.03, 1.0


@dataclass(frozen=True, eq=False)
class Trials:
    spells: Times
    """The sample, as rows of the `Recorded`."""
    kwh: Array
    """The energy that each stands for: a row for the sample as it is, then one for each trial."""
    duty: Duty
    """The same rows, one after another."""

    @classmethod
    def of(
        cls,
        plant: Plant,
        results: Results,
        summary: Summary,
        machines: Sequence[Machine],
        seen: Recorded,
        fit: Calibration,
    ) -> Self:
        spells, kwh = _sample(seen)
        sample, names = seen.take(spells), [machine.name for machine in machines]
        observed = observed_from(plant, results, sample.rows)
        operation = operate(plant, observed, check_plausibility=False)
        figures, sample_fit = figures_of(operation, names), calibrate(plant, machines, sample, summary)
        base = Duty.of(plant, machines, sample, fit, summary)
        duties, energies = [base], [kwh]
        for trial_plant, trial_observed in ranges.trials(plant, observed):
            trial = operate(trial_plant, trial_observed, check_plausibility=False)
            moved = sample.moved(figures, figures_of(trial, names))
            trial_fit = fit.moved(sample_fit, calibrate(trial_plant, machines, moved, summary))
            duties.append(Duty.of(trial_plant, machines, moved, trial_fit, summary))
            drawn = [np.nansum([one.pumps[name].power.value for name in names], axis=0) for one in (trial, operation)]
            energies.append(kwh * np.nan_to_num(drawn[0] / drawn[1], nan=1.0, posinf=1.0))
        duties += _model_errors(plant, summary, machines, base)
        return cls(spells, np.array(energies + [kwh] * (len(duties) - len(energies))), Duty.join(duties))


def _sample(seen: Recorded) -> tuple[Times, Array]:
    """Spells at even steps of each pump's energy in order of flow, so that a pump that seldom runs has its share."""
    kwh, each = seen.kwh.sum(axis=1), max(_SAMPLE // seen.on.shape[1], _LEAST_FOR_A_PUMP)
    if len(kwh) <= _SAMPLE:
        return np.arange(len(kwh)), kwh
    order = np.argsort(seen.flows.sum(axis=1), kind="stable")
    totals = seen.kwh.sum(axis=0)
    so_far = np.cumsum(seen.kwh[order], axis=0) / totals
    spells = np.concatenate([order[np.searchsorted(own, (np.arange(each) + 0.5) / each)] for own in so_far.T])
    return spells, kwh[spells] / (each * (seen.kwh[spells] / totals).sum(axis=1))


def _model_errors(plant: Plant, summary: Summary, machines: Sequence[Machine], duty: Duty) -> Iterator[Duty]:
    """What matters only once the pumps are moved to points at which they were not measured."""
    typical = any(machine.curve.typical for machine in machines)
    curve_error = ranges.TYPICAL_CURVE_ERROR if typical else ranges.CURVE_ERROR
    yield replace(duty, tilt=duty.tilt + STEP * curve_error / _ZONE_WIDTH)
    yield replace(duty, drive_efficiency=duty.drive_efficiency * (1 - STEP * _DRIVE_ERROR))
    conditions = [summary.pumps[machine.name].condition for machine in machines]
    # A worn pump whose power is not measured may draw more or less than its curve says.
    doubts = [
        0.0 if not found else curve_error if found.power is None else _BASELINE_DRIFT * (found.reference == "baseline")
        for found in conditions
    ]
    yield replace(duty, sound_powers=duty.sound_powers * (1 + STEP * np.array(doubts)))
    if not plant.station.mains:
        # Their resistance is then held against a baseline, since when the header gauge may have drifted.
        yield replace(duty, fouling=duty.fouling + STEP * ranges.SIGNAL_ERRORS["header_pressure"][0] * duty.header)
    # The pipes take from the header what they gain, since their sum is what the pumps were seen to give.
    unseen = np.array([not plant.has_pipework(machine.name) for machine in machines]) * STEP * _UNSEEN_PIPES_ERROR
    losses = np.column_stack([machine.branch_loss(duty.flows[:, n]) for n, machine in enumerate(machines)])
    added = (losses * unseen * duty.flows).sum(axis=1) / duty.flow
    yield replace(duty, pipes=duty.pipes + unseen, header=duty.header - added)
