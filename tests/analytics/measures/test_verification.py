from datetime import date, timedelta

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from pumpscope.display import Display
from pumpscope.readings import DAY, HOUR, WHOLE_STATION, Table
from pumpscope.station.measures import Verify
from pumpscope_analytics.measures.verification import verify_saving
from tests.support.audits import audit
from tests.support.stations import START, model, readings, signals, station

FIRST = date(2026, 5, 4)


def verified(kwh, volume, head, before):
    """From one row of results for each day."""
    columns = {"hours": np.full(len(kwh), 24.0), "energy_kwh": kwh, "volume_m3": volume, "static_head_m": head}
    results = {WHOLE_STATION: Table(START + DAY * np.arange(len(kwh)), columns | {"cost": 0.1 * kwh})}
    return verify_saving(station(), Verify(changed=FIRST + timedelta(before)), results, results, Display())


def days(seed, before, after, saving, noise=30.0, memory=0.0):
    random = np.random.default_rng(seed)
    volume, head = random.uniform(3000, 7000, before + after), random.uniform(18, 24, before + after)
    errors = random.normal(0, noise, before + after)
    for day in range(1, len(errors)):
        errors[day] += memory * errors[day - 1]
    usual = 100 + 0.05 * volume + 0.004 * volume * head
    saved = saving * usual * (np.arange(len(usual)) >= before)
    return (usual - saved + errors, volume, head, before), saved.sum()


def test_the_fit_and_the_saving_are_found_again():
    given, truth = days(0, 60, 30, 0.1, noise=0.01)
    found = verified(*given)
    assert (found.fit.kwh_per_day, found.fit.kwh_per_m3, found.fit.kwh_per_m3_m) == approx((100, 0.05, 0.004), rel=1e-3)
    assert (found.kwh, found.cost) == approx((truth, 0.1 * truth), rel=1e-3)
    assert found.verified and (found.fit.days, found.days) == (60, 30)


def test_the_uncertainty_is_the_guidelines_after_a_long_baseline():
    (kwh, volume, _, before), _ = days(3, 300, 30, 0.1)
    found = verified(kwh, volume, np.full(len(kwh), 20.0), before)
    line = stats.linregress(volume[:before], kwh[:before])
    errors = kwh[:before] - line.intercept - line.slope * volume[:before]
    cv = np.sqrt((errors**2).sum() / 298) / kwh[:before].mean()
    expected, lag = (line.intercept + line.slope * volume[before:]).sum(), found.fit.autocorrelation
    assert found.fit.kwh_per_m3_m is None
    assert found.fit.cv_rmse == approx(cv)
    assert lag == approx(max(np.corrcoef(errors[1:], errors[:-1])[0, 1], 0), abs=0.01)
    width = stats.t.ppf(0.975, 298) * 1.26 * cv * np.sqrt((1 + lag) / (1 - lag) * (1 + 2 / 300) / 30) * expected
    assert found.kwh_range[1] - found.kwh == approx(width)


@pytest.mark.slow
def test_the_range_holds_the_truth_about_19_times_in_20():
    for before, after, memory in [(14, 60, 0.0), (90, 30, 0.5)]:
        trials = [days(seed, before, after, 0.05, memory=memory) for seed in range(60)]
        held = [low <= truth <= high for given, truth in trials for low, high in [verified(*given).kwh_range]]
        assert np.mean(held) >= 0.9


def test_less_water_is_no_saving():
    (kwh, volume, head, before), _ = days(1, 60, 30, 0.0)
    order = np.argsort(-volume)
    found = verified(kwh[order], volume[order], head[order], before)
    assert kwh[order][before:].mean() < 0.8 * kwh[order][:before].mean()
    assert found.kwh_range[0] < 0 < found.kwh_range[1]
    assert not found.verified and found.days_outside_baseline > 0


def test_a_drifting_baseline_shows_as_bias():
    (kwh, *rest), _ = days(2, 60, 30, 0.3)
    found = verified(kwh * np.minimum(1 + np.arange(90) / 300, 1.2), *rest)
    assert found.fit.bias == approx(-0.09, abs=0.02)
    assert not found.verified and "drifts" in found.text


def test_too_few_days_give_a_reason_and_no_figure():
    found = verified(*days(0, 6, 30, 0.1)[0])
    assert found.kwh is None and "has 6 whole days" in found.text


def test_the_station_file_puts_it_in_the_summary_and_days_with_gaps_are_scaled_or_left_out():
    """0.2 kWh/m³ before and 0.15 after. One day after lacks two hours, and one lacks twelve."""
    flow = np.repeat(100 + 7.0 * (np.arange(14) % 5), 24)
    power = flow * np.where(np.arange(len(flow)) < 240, 0.2, 0.15)
    power[243:245], power[270:282] = np.nan, np.nan
    described = station(
        signals=signals(flow="m3/h", power="kW"), measures={"verify": {"changed": FIRST + timedelta(10)}}
    )
    found = audit(described, readings(HOUR / 1000, flow=flow, power=power)).verification
    assert found.days == 3
    assert found.kwh == approx(0.05 * (22 * 100 + 24 * 114 + 24 * 121))


def test_energy_read_off_the_curve_verifies_nothing():
    described = station(
        models={"m": model()},
        pumps={"P1": {"model": "m", "signals": signals(flow="m3/s")}},
        measures={"verify": {"changed": FIRST + timedelta(10)}},
    )
    summary = audit(described, readings(3600, flow=0.1 + 0.01 * np.sin(np.arange(14 * 24))))
    assert summary.energy_kwh > 0
    assert "has 0 whole days" in summary.verification.text


def test_a_lost_power_meter_is_no_saving():
    """Two pumps take 0.05 kWh each for every m³ of the station's. One's meter is dead for the third week."""
    pumps = {name: {"signals": signals(name, power="kW")} for name in "AB"}
    plant = station(signals=signals(flow="m3/h"), pumps=pumps, measures={"verify": {"changed": "2026-05-18"}})
    load = np.repeat(np.tile([0.8, 0.9, 1, 1.1, 1.2, 1, 1], 3), 24)
    lost = np.where(np.arange(21 * 24) < 14 * 24, 50 * load, np.nan)
    summary = audit(plant, readings(step=3600, flow=1000 * load, Apower=50 * load, Bpower=lost))
    assert (summary.verification.verified, summary.verification.kwh) == (False, None)
    assert (summary.kwh_per_m3, summary.days[0].kwh_per_m3, summary.days[-1].kwh_per_m3) == approx((0.1, 0.1, None))
    rates = summary.comparison.current.rates
    assert (rates.kwh_per_day, rates.m3_per_day) == approx((None, 24_000))
    assert summary.energy_kwh == approx((14 * 100 + 7 * 50) * 24)
    assert summary.ranges.energy_kwh[0] < 21 * 100 * 24 < summary.ranges.energy_kwh[1]
