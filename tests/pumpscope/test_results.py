"""The schema of results: what it refuses, and how it aggregates."""

import numpy as np
import pytest
from pytest import approx

from pumpscope.readings import HeldReadings
from pumpscope.results import (
    COLUMNS,
    LEDGER_KEYS,
    LEDGER_LINES,
    LedgerImbalance,
    ResultTable,
    UndeclaredColumn,
    aggregate,
    column,
)
from pumpscope_analytics.engine import analyse
from pumpscope_analytics.operation import operating_point
from tests.support.stations import readings, signals, station

PLANT = station(pumps={"P1": {"signals": signals(power="kW", flow="L/s", head="m", other_oil=None)}})
GIVEN = HeldReadings(readings(power=60, flow=100, head=45, other_oil=2))


def table(**columns):
    return ResultTable(np.arange(2), {name: np.array(values, dtype=float) for name, values in columns.items()})


def test_a_misspelt_column_raises_and_an_absent_one_is_unknown():
    results = analyse(PLANT, GIVEN)["P1"].between(0, 2**50)
    with pytest.raises(UndeclaredColumn, match=r"did you mean .energy_kwh"):
        results["enrgy_kwh"]
    assert np.isnan(results["entrainment"]).all() and np.isnan(results["other_oil_spike_hours"]).all()
    assert aggregate(results, "signal_other_oil") == 2


def test_each_column_aggregates_as_it_is_declared():
    rows = table(
        energy_kwh=[3, np.nan],
        steady_hours=[1, 3],
        shaft_kw=[30, 10],
        head_m=[10, 20],
        efficiency=[0.8, 0.6],
        least_npsh_margin_m=[2, -1],
    )
    names = ("energy_kwh", "head_m", "efficiency", "least_npsh_margin_m", "cost")
    assert [aggregate(rows, name) for name in names] == [3, 17.5, approx(0.7), -1, None]


def test_every_weight_is_a_column_and_every_line_has_one():
    assert {weight for one in COLUMNS.values() for weight in one.weights} <= COLUMNS.keys()
    assert [column(f"{key}_kwh").label for key in LEDGER_KEYS] == [LEDGER_LINES[key].label for key in LEDGER_KEYS]


def with_line(monkeypatch, line, taken_from=None):
    """The physics, with a further kW put on a line."""
    split_power = operating_point.split_power

    def altered(*arguments, **keywords):
        lines = split_power(*arguments, **keywords)
        return (
            lines | {line: np.full(len(lines["lift"]), 1000.0)} | {key: lines[key] - 1000 for key in taken_from or ()}
        )

    monkeypatch.setattr(operating_point, "split_power", altered)


def test_a_line_that_is_not_declared_raises(monkeypatch):
    with_line(monkeypatch, "seal_water", taken_from=["unexplained"])
    with pytest.raises(UndeclaredColumn, match="seal_water_kwh"):
        analyse(PLANT, GIVEN)


def test_a_ledger_that_does_not_add_up_raises(monkeypatch):
    with_line(monkeypatch, "condenser_fouling")
    with pytest.raises(LedgerImbalance, match=r"misses its energy of 15 kWh by 0\.25 kWh"):
        analyse(PLANT, GIVEN)
