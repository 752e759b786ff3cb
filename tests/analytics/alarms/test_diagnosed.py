"""The alarms of a report agree with its diagnosis."""

import json

import numpy as np
import pytest

from pumpscope.readings import DAY, HOUR, Series
from tests.support.alarms import alarms_of
from tests.support.audits import audit, finding, kinds
from tests.support.cases import case
from tests.support.programs import pumpscope
from tests.support.stations import START
from tests.support.twin_pumps import twin_readings, twins

EVER = 99


def raised(summary):
    return {(alarm.kind, alarm.pump) for alarm in summary.alarms}


def day_of(moment):
    return (moment.timestamp() * 1000 - START) / DAY


@pytest.mark.parametrize("meters", [True, False])
def test_a_sound_station_has_no_alarm(meters):
    summary = audit(twins(meters), twin_readings(7))
    assert summary.alarms == []
    assert "explained_alarms" not in kinds(summary)


def test_a_wrong_power_meter_is_one_alarm_from_its_date_and_those_that_it_caused_are_counted():
    given = twin_readings(7, P1_power=(3, EVER, 1.3))
    caused = [alarm.kind for alarm in alarms_of(twins(), given)]
    assert set(caused) == {"degraded", "motor_overload"}
    summary = audit(twins(), given)
    (alarm,) = summary.alarms
    assert (alarm.kind, alarm.signal, alarm.end) == ("suspect_instrument", "pumps.P1.signals.power", None)
    assert (day_of(alarm.onset), alarm.measured) == (pytest.approx(3, abs=0.1), pytest.approx(30, abs=2))
    assert "CT ratio" in alarm.action
    assert finding(summary, "explained_alarms").title.startswith(f"{len(caused)} alarms are explained")


def test_the_alarm_of_a_meter_that_was_mended_ends_then():
    (alarm,) = audit(twins(), twin_readings(7, P1_flow=(0, 3, 0.85))).alarms
    assert (alarm.kind, day_of(alarm.end)) == ("suspect_instrument", pytest.approx(3, abs=0.1))


def test_a_leak_is_an_alarm_of_the_pump_that_rests():
    assert raised(audit(twins(), twin_readings(7, leak=(0, EVER, 0.015)))) == {("check_valve_leak", "P2")}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("tuning", "expected"), [({}, {("degraded", "P2")}), ({"enabled": False}, set()), ({"limit": "400 %"}, set())]
)
def test_a_worn_pump_on_a_drive_with_no_flow_meter_is_degraded_as_its_settings_allow(tuning, expected):
    summary = audit(twins(meters=False, alarms={"degraded": tuning}), twin_readings(7, wear=(0, EVER, 0.12)))
    assert raised(summary) == expected


def test_a_clog_that_was_cleared_keeps_its_alarm_beside_a_wrong_meter():
    summary = audit(twins(), twin_readings(7, wear=(2, 3, 0.15), P1_power=(0, EVER, 1.3)))
    (clog,) = [alarm for alarm in summary.alarms if alarm.kind == "degraded"]
    assert (clog.pump, day_of(clog.onset), clog.end is None) == ("P2", pytest.approx(2, abs=0.1), False)
    assert summary.diagnosis.pumps["P2"] != "worn"


def test_a_pump_that_worsened_in_the_last_hours_keeps_its_alarm():
    assert raised(audit(twins(), twin_readings(7, wear=(6.6, EVER, 0.1)))) == {("degraded", "P2")}


def test_an_overload_that_the_corrected_power_bears_out_stands():
    """The motor is too small whichever way its meter reads."""
    plant = twins(alarms={"motor_overload": {"limit": "70 %"}})
    assert ("motor_overload", "P1") in raised(audit(plant, twin_readings(7, P1_power=(0, EVER, 1.3))))


def test_no_flow_stands_although_the_flow_meter_is_suspect():
    given = twin_readings(7, P1_flow=(0, EVER, 0.85))
    for tag, shut in {"P1_flow": 0, "flow": 0, "P1_power": 28, "P1_discharge_pressure": 595}.items():
        time, value = given[tag].time, given[tag].value
        given[tag] = Series(time, np.where((time >= START + HOUR) & (time < START + 1.25 * HOUR), shut, value))
    assert raised(audit(twins(), given)) >= {("no_flow", "P1"), ("suspect_instrument", "P1")}


def test_a_fault_before_a_dated_change_is_judged_by_its_own_part_of_the_period():
    plant = twins(tariff={"currency": "EUR", "price": 0.2}, changes=[{"from": "2026-05-08", "tariff": {"price": 0.3}}])
    (alarm,) = audit(plant, twin_readings(7, P1_power=(0, 4, 1.3))).alarms
    assert (alarm.kind, day_of(alarm.end)) == ("suspect_instrument", 4)


@pytest.mark.slow
def test_a_real_station_has_degraded_alarms_only_for_pumps_that_its_report_calls_degraded(tmp_path):
    done = pumpscope("audit", *case("blominmaki"), "--out", tmp_path, "--format", "json")
    assert done.returncode == 0, done.stderr
    summary = json.loads((tmp_path / "summary.json").read_text())
    alarmed = {alarm["pump"] for alarm in summary["alarms"] if alarm["kind"] == "degraded"}
    assert alarmed == {one["pump"] for one in summary["findings"] if one["kind"] == "degraded"} != set()
