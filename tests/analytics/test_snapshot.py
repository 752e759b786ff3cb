"""The quick ways through the analysis give what the whole one does."""

from dataclasses import replace

import numpy as np
import pytest

from pumpscope.examples import load_example
from pumpscope.readings import DAY, HOUR, MINUTE, WHOLE_STATION
from pumpscope_analytics.operation.station import operate
from pumpscope_analytics.snapshot import Plant, WindowState, take_snapshot
from pumpscope_edge.simulator.scenarios import simulation_of
from tests.support.stations import START

EXAMPLES = ["riverside", "shaft", "minefall", "powerplant"]


def snapshots(name, **options):
    plant, readings = Plant.of(load_example(name)), simulation_of(name, START, START + DAY).run(START + DAY, 60)
    for time in range(START + HOUR, START + DAY, 167 * MINUTE):
        so_far = {tag: series.between(START, time + 1) for tag, series in readings.items()}
        yield take_snapshot(plant, {}, WindowState(), so_far, time, **options)


@pytest.mark.parametrize("name", EXAMPLES)
def test_a_brief_snapshot_has_the_whole_ones_figures(name):
    energies = []
    for brief, whole in zip(snapshots(name, brief=True), snapshots(name), strict=True):
        for part, table in brief.results.items():
            for column, values in table.columns.items():
                np.testing.assert_array_equal(values, whole.results[part][column], f"{part} {column}")
            ledger = {column for column in whole.results[part].columns if column.endswith("_kwh")}
            assert {column for column in ledger - table.columns.keys() if "_by_" not in column} <= {"unpriced_kwh"}
        energies += [brief.results[WHOLE_STATION][column][0] for column in ("energy_kwh", "generated_kwh")]
    assert np.nanmax(energies) > 0


@pytest.mark.parametrize("returning", [{}, {"recirculation": np.array([0.001])}])
@pytest.mark.parametrize("name", ["riverside", "powerplant"])
def test_a_pump_that_stands_has_the_ledger_lines_of_one_that_runs(name, returning):
    observed, lines = next(snapshots(name)).operation.observed, []
    for running in (0.0, 1.0):
        pumps = {key: replace(seen, running=np.array([running])) for key, seen in observed.pumps.items()}
        given = replace(observed, pumps=pumps, signals={**observed.signals, **returning})
        lines.append([list(pump.points.ledger) for pump in operate(Plant.of(load_example(name)), given).pumps.values()])
    assert lines[0] == lines[1]
