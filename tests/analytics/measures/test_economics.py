"""Years, payback, CO₂ and the demand charge, against hand calculations."""

from datetime import date, timedelta

import numpy as np
import pytest
from pytest import approx

from pumpscope_analytics.measures.assessment import best_actions
from pumpscope_analytics.measures.catalogue.overhaul import overhaul_due
from pumpscope_analytics.summary.model import WeekShares
from pumpscope_analytics.summary.savings_model import avoidable
from tests.support.audits import audit
from tests.support.stations import millis, readings, signals, station
from tests.support.works import Works, logged

WORKS = Works(static=24, best_flows={"P1": 0.1, "P2": 0.1})


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    with WORKS.running(tmp_path_factory.mktemp("epanet")) as run:
        return logged([run.by_valves(0.5, {"P1": 0.085}), run.by_valves(1.0, {"P1": 0.085, "P2": 0.085})], minutes=120)


def by_kind(summary):
    return {one.kind: one for one in summary.savings}


def test_a_year_payback_present_value_and_co2(log):
    """Four hours are 1/2190 of a year, and 1 a year for 10 years at 8 % is worth 6.7101."""
    measures = {"discount_rate": "8 %", "vfd": {"cost": 10_000, "costs": {"P2": 15_000}, "life_years": 10}}
    summary = audit(WORKS.described(tariff={"price": 0.1, "co2_kg_per_kwh": 0.4}, measures=measures), log)
    drives = by_kind(summary)["vfd"]
    yearly = 2190 * drives.kwh * 0.1
    assert (drives.year.kwh, drives.year.cost) == approx((2190 * drives.kwh, yearly))
    assert (drives.co2_kg, drives.year.co2_kg) == approx((0.4 * drives.kwh, 0.4 * 2190 * drives.kwh))
    assert drives.investment == 25_000
    assert drives.payback_years == approx(25_000 / yearly)
    assert drives.net_present_value == approx(6.7101 * yearly - 25_000, rel=1e-4)
    assert summary.co2_kg == approx(0.4 * summary.energy_kwh)
    assert [(option.pumps, option.investment) for option in drives.options] == [(["P1"], 10_000)]
    assert avoidable(summary.savings).net_present_value == approx(drives.net_present_value)


def test_what_is_not_given_is_unknown(log):
    summary = audit(WORKS.described(tariff={}), log)
    drives = by_kind(summary)["vfd"]
    assert drives.kwh > 0
    assert {drives.cost, drives.co2_kg, drives.payback_years, drives.break_even_cost, summary.co2_kg} == {None}
    assert summary.demand is None


def test_a_measure_that_does_not_repay_its_cost_gives_way_to_its_rival(log):
    summary = audit(WORKS.described(measures={"vfd": {"cost": 1e7}}), log)
    assert by_kind(summary)["vfd"].net_present_value < 0
    assert [action.saving.kind for action in best_actions(summary.savings)] == ["trim"]


def test_a_measure_lowers_the_demand_charge_apart_from_its_cost(log, tmp_path):
    with WORKS.changed(drives=("P1", "P2")).running(tmp_path) as run:
        new_peak = run.by_speed(1.0, 0.17, ["P1", "P2"]).power
    summary = audit(WORKS.described(tariff={"price": 0.1, "demand_charge": 12}), log)
    drives = by_kind(summary)["vfd"]
    assert drives.cost == approx(0.1 * drives.kwh)
    assert drives.demand_cost == approx((summary.demand.peak_kw - new_peak) * 12 * 4 / 744, rel=0.02)


def metered(tariff, start, power, zone="UTC"):
    described = station(
        timezone=zone, tariff={"price": 0.1, "demand_charge": 10, **tariff}, signals=signals(power="kW")
    )
    return audit(described, readings(300, start=millis(start), power=power))


def test_the_demand_charge_is_on_each_months_peak_and_pro_rated():
    """A day of June at 100 kW with 400 for five minutes, and two of July with 250 for an hour."""
    power = np.full(3 * 288, 100.0)
    power[12], power[300:312] = 400, 250
    summary = metered({}, "2026-06-30T00:00:00+03:00", power, "Europe/Helsinki")
    assert [(month.month, month.peak_kw) for month in summary.demand.months] == [("2026-06", 200), ("2026-07", 250)]
    assert summary.demand.months[0].peak_start == "2026-06-30T01:00:00+03:00"
    assert summary.demand.cost == approx(2000 / 30 + 2500 * 2 / 31)
    assert summary.demand.pro_rated and "pro-rated" in summary.demand.text
    assert summary.cost == approx(0.1 * summary.energy_kwh)


def test_a_whole_month_is_charged_whole_in_intervals_of_the_stations_clock():
    power = np.full(28 * 288, 100.0)
    power[24:36] = 220
    demand = metered({"demand_interval": "60 min"}, "2026-02-01T00:00:00+05:30", power, "Asia/Kolkata").demand
    assert (demand.cost, demand.pro_rated) == (approx(2200), False)


def test_an_overhaul_is_due_when_the_loss_since_new_has_cost_as_much():
    """Power grows by 10 % a year from new, half a year ago; 1 % costs 400 a year. 8,000 is lost by year two."""
    today = date(2026, 7, 6)
    starts = [today - timedelta(7 * back) for back in range(1, 13)]
    weeks = [WeekShares(week=day, hours=50, power=1.05 + 0.1 * ((day - today).days + 3) / 365) for day in starts]
    mean_loss = 40_000 * (np.mean([week.power for week in weeks]) - 1)
    assert (overhaul_due(weeks, mean_loss, 8000, today) - today).days == approx(1.5 * 365, abs=1)
    assert overhaul_due(weeks, mean_loss, 100, today) == today
    steady = [WeekShares(week=day, hours=50, power=1.05 + 0.01 * (-1) ** n) for n, day in enumerate(starts)]
    assert overhaul_due(steady, mean_loss, 8000, today) is None
