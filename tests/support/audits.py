"""Running the analysis on readings in memory, and comparing its results."""

import numpy as np
from pytest import approx

from pumpscope.readings import DAY, HeldReadings
from pumpscope_edge.simulator.plant import Simulation
from pumpscope_edge.simulator.scenarios import SCENARIOS
from pumpscope_service.reports.audit import audit_readings
from tests.support.stations import START


def audit(station, readings):
    return audit_readings(station, HeldReadings(readings)).summary


def kinds(summary):
    return {finding.kind for finding in summary.findings}


def finding(summary, kind):
    (found,) = [finding for finding in summary.findings if finding.kind == kind]
    return found


def simulated(station, days=2, step=20, scenario=None):
    """An example station's readings, ending at the time about which its scenario's events are set."""
    end = START + round(days * DAY)
    return Simulation(station, scenario or SCENARIOS[station.id](end), START).run(end, step)


def assert_same_results(got, expected):
    assert got.keys() == expected.keys()
    for part, table in expected.items():
        assert np.array_equal(got[part].time, table.time)
        for name in table.columns.keys() | got[part].columns.keys():
            assert got[part][name] == approx(table[name], rel=1e-7, abs=1e-7, nan_ok=True), (part, name)


def write_csv(path, readings):
    """Readings that share their times, as a clean wide file."""
    time = next(iter(readings.values())).time
    columns = [np.datetime_as_string(time.astype("M8[ms]"), timezone="UTC"), *(s.value for s in readings.values())]
    rows = [",".join(map(str, row)) for row in zip(*columns, strict=True)]
    path.write_text("\n".join([",".join(["time", *readings]), *rows]) + "\n", encoding="utf-8")
    return path
