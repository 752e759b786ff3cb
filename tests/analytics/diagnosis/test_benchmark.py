"""A few stations of benchmarks/diagnosis.py, and checks that its truth and its judging can be trusted."""

from dataclasses import replace

import pytest
from pytest import approx

from benchmarks.diagnosis import Trial, report
from tests.support.faulty_stations import draw

pytestmark = pytest.mark.slow
LINES = ("lift", "friction", "fouling", "throttling", "pump_best", "off_design", "wear", "recirculation", "motor_drive")


@pytest.mark.parametrize(
    ("seed", "faults"),
    [
        pytest.param(1116, set(), id="a flatter curve is no trim"),
        pytest.param(1066, set(), id="nor is it a fouled main"),
        pytest.param(1095, {"throttling"}, id="a clean main with a fifth more loss than designed"),
        pytest.param(1028, {"check valve", "throttling"}, id="no overhaul of five sound pumps"),
        pytest.param(1101, {"wear", "throttling"}, id="wear by leakage is no trim"),
        pytest.param(1009, {"check valve", "static head"}, id="a sump whose leaking pump seems right of its zone"),
    ],
)
def test_the_faults_are_named_and_no_other_is_certain_or_worked_on(seed, faults, tmp_path):
    trial = Trial.run(seed, tmp_path)
    assert {fault.name: trial.outcome(fault) for fault in trial.case.worth} == dict.fromkeys(faults, "named")
    assert [one.title for one in trial.false_suspects() if one.certain] == []
    assert trial.needless_work() == []
    # The pump that is throttled from a date rests for the four hours before it, in which nothing can show.
    assert all(error is not None and error <= 4 for error in trial.date_errors())


def test_the_true_ledger_adds_up_to_the_energy(tmp_path):
    truth = draw(1028, tmp_path).truth
    assert sum(truth[line] for line in LINES) == approx(truth["energy"], rel=1e-4)
    assert truth["volume"] < sum(truth[f"P{number}"] for number in range(1, 6)) * 0.98


def test_a_summary_is_marked_wrong_against_another_truth(tmp_path):
    trial = Trial.run(1123, tmp_path)
    assert {fault.kind for fault in trial.case.worth} == {"wear", "bypass"}
    assert trial.needless_work() == []
    doubled = {figure: 2 * value for figure, value in trial.case.truth.items()}
    wrong = replace(trial, case=replace(trial.case, worth={}, truth=doubled))
    assert sorted(wrong.needless_work()) == ["overhaul", "recirculation"]
    text = "\n".join(report([trial, wrong]))
    assert "(target under 1 %): 1 of 2" in text
    assert "named wrongly as certain: 1 of 2" in text
    assert "| energy | 1 of 2" in text


def test_no_trim_is_offered_for_a_valve_loss_that_may_be_nil(tmp_path):
    trial = Trial.run(1043, tmp_path)
    assert "throttling" not in {fault.kind for fault in trial.case.worth}
    assert trial.needless_work() == []


def test_the_range_of_the_lift_allows_for_the_error_of_a_corrected_level(tmp_path):
    trial = Trial.run(1041, tmp_path)
    low, high = trial.summary.ranges.ledger_kwh["lift"]
    assert [one.kind for one in trial.suspects] == ["level"]
    assert low < trial.case.truth["lift"] < high
