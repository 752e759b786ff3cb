"""Holds, gaps, starts, averages and prices, against hand calculations."""

import numpy as np
import pytest
from pytest import approx

from pumpscope.readings import HOUR, MINUTE, Series
from tests.support.audits import audit, finding, kinds
from tests.support.stations import START, millis, model, readings, signals, station


def meter(**more):
    return station(pumps={"P1": {"signals": signals(power="kW")}}, **more)


def at(minutes, values):
    return Series.of(START + np.array(minutes) * MINUTE, np.broadcast_to(values, len(minutes)))


def test_a_reading_holds_for_three_intervals_and_the_last_for_one():
    summary = audit(meter(), {"power": at([*range(10), *range(70, 80)], 60)})
    assert summary.period.covered_hours * 60 == approx(9 + 3 + 10)
    assert summary.energy_kwh == approx(22)
    assert summary.period.hours * 60 == approx(80)
    assert "data_gap" in kinds(summary)


def test_the_rate_of_logging_may_change():
    summary = audit(meter(), {"power": at([*range(0, 1200, 60), *range(1200, 1500), *range(1500, 2400, 60)], 1)})
    assert summary.energy_kwh == approx(40)


def test_a_bad_reading_is_a_gap_and_not_zero():
    summary = audit(meter(), readings(step=3600, power=[5.0, 5, np.nan, 5]))
    assert (summary.energy_kwh, summary.period.covered_hours, summary.starts) == approx((15, 3, 0))


def test_a_tag_logged_on_change_holds_while_its_source_is_alive():
    pump = {"signals": {"running": {"tag": "run", "on_change": True}}}
    plant = station(signals=signals(level="m"), pumps={"P1": pump})
    given = {"run": at([0, 1, 2, 3, 4, 5], [0, 1, 0, 1, 0, 1]), "level": at([*range(100), *range(200, 300)], 1)}
    assert audit(plant, given).run_hours * 60 == approx(2 + (102 - 5) + 100)


def test_one_kilowatt_through_march_in_rome():
    given = readings(step=3600, rows=743, start=millis("2026-03-01T00:00+01:00"), power=1)
    summary = audit(meter(timezone="Europe/Rome"), given)
    assert summary.energy_kwh == approx(743)
    assert summary.period.end.isoformat() == "2026-04-01T00:00:00+02:00"


@pytest.mark.parametrize(("day", "night_hours"), [("2026-06-01T12:00+02:00", 8), ("2026-10-24T12:00+02:00", 9)])
def test_bands_follow_the_stations_clock(day, night_hours):
    tariff = {"price": 0.3, "bands": [{"from": "22:10", "to": "06:10", "price": 0.1}]}
    summary = audit(meter(timezone="Europe/Rome", tariff=tariff), readings(3600, 24, millis(day), power=10))
    assert summary.cost == approx(10 * (0.1 * night_hours + 0.3 * (24 - night_hours)))


def test_a_spot_price_may_be_negative_and_the_flat_price_fills_its_gaps():
    given = readings(step=3600, power=10, price=[100, -50, np.nan])
    assert audit(meter(signals=signals(price="EUR/MWh"), tariff={"price": 0.2}), given).cost == approx(1 - 0.5 + 2)
    summary = audit(meter(signals=signals(price="EUR/MWh")), given)
    assert summary.cost == approx(0.5)
    assert "10.0" in finding(summary, "unpriced").title


def test_starts_and_the_worst_hour():
    running = np.ones(240)
    running[[10, 50, 65, 80, 105, 200]] = 0
    summary = audit(station(pumps={"P1": {"signals": signals(running=None)}}), readings(running=running))
    assert (summary.starts, summary.worst_starts_per_hour, summary.run_hours) == approx((6, 4, 234 / 60))
    assert summary.energy_kwh is summary.volume_m3 is summary.out_of_zone_hours is summary.cavitation_hours is None
    assert set(summary.ledger_kwh.values()) == {None}


@pytest.mark.parametrize(
    "share", [[0, 0.24, 1, 1, 1, 0.5, 0, 0], [0, 0, 1, 0.6, 0.7, 1, 0, 0], [0, 0.4, 0, 1, 1, 1, 0, 0]]
)
def test_an_average_across_a_start_counts_but_is_not_judged(share):
    share = np.array(share)
    pump = {"model": "m", "signals": signals(speed="Hz", flow="m3/s", power="kW")}
    plant = station(models={"m": model()}, pumps={"P1": pump}, source={"level": "0 m"}, outlet={"level": "40 m"})
    summary = audit(plant, readings(step=900, speed=50 * share, flow=0.1 * share, power=61.29 * share))
    hours, pump = share.sum() / 4, summary.pumps["P1"]
    assert (pump.run_hours, pump.energy_kwh, pump.volume_m3) == approx((hours, 61.29 * hours, 360 * hours))
    assert pump.ledger_kwh["lift"] == approx(9.80665 * 0.1 * 40 * hours)
    assert pump.zone_judged_hours == approx(np.sum(share == 1) / 4)
    assert pump.condition.power == approx(1, abs=1e-3)


def test_a_real_change_of_speed_is_judged():
    speed = np.array([1, 1, 0.8, 0.7, 0.9, 1])
    pump = {"model": "m", "signals": signals(speed="Hz", flow="m3/s", power="kW")}
    given = readings(step=900, speed=50 * speed, flow=0.1 * speed, power=61.29 * speed**3)
    assert audit(station(models={"m": model()}, pumps={"P1": pump}), given).pumps["P1"].zone_judged_hours == 1.5


@pytest.mark.parametrize(
    ("role", "unit", "idle", "load"), [("power", "kW", 2, 300), ("current", "A", 0.4, 90), ("flow", "m3/h", 3, 900)]
)
def test_running_is_told_from_noise_with_no_model(role, unit, idle, load):
    noise = np.random.default_rng(0).uniform(0, idle, 600)
    pumps = {name: {"signals": signals(name, **{role: unit})} for name in ("A", "B")}
    given = readings(**{f"A{role}": noise + load * (np.arange(600) >= 480), f"B{role}": noise})
    summary = audit(station(pumps=pumps), given)
    assert [(pump.run_hours, pump.starts) for pump in summary.pumps.values()] == [(approx(2), 1), (0, 0)]


def test_a_set_speed_at_a_stopped_motor_is_not_running():
    pump = {"model": "m", "signals": signals(speed="Hz", power="kW")}
    summary = audit(
        station(models={"m": model()}, pumps={"P1": pump}), readings(speed=50, power=[0.2] * 60 + [61] * 60)
    )
    assert (summary.run_hours, summary.starts, summary.ledger_kwh["no_flow"]) == approx((1, 1, 0.2))


def counted(values, step=60):
    return audit(station(pumps={"P1": {"signals": signals(energy="kWh")}}), readings(step=step, energy=values))


@pytest.mark.parametrize(
    ("values", "kwh", "reset"),
    [
        ([40482.83, 0, 40482.83], 0, False),
        ([20292.8, 20292.7, 20292.9], 0.1, False),
        ([13423.7, 0, 1, 2, 3], 3, True),
        ([99996, 99998, 0, 2, 4], 8, True),
        ([65530, 65533, 1, 4], 10, True),
        ([44000, 52000, 60000, 2464, 10464], 32000, True),
        ([500, 501, *[0] * 300, 802, 803], 303, False),
        ([500, 501, 9e6, 503, 504], 4, False),
        ([500, 501, np.nan, np.nan, 504], 4, False),
        ([0, 0, 40000, 40001, 40002], 2, False),
        ([40000, 40001, 12000, 12001], 2, True),
    ],
)
def test_counters(values, kwh, reset):
    summary = counted(values)
    assert summary.energy_kwh == approx(kwh, abs=1e-6)
    assert ("counter_reset" in kinds(summary)) == reset


@pytest.mark.parametrize("read_at", [0, 0.5])
def test_a_steady_rate_holds_across_a_daily_reset(read_at):
    """10 kW for 121 hours, read on the hour or half past it."""
    summary = counted(10 * ((np.arange(122) + read_at) % 24), step=3600)
    assert (summary.energy_kwh, summary.period.covered_hours) == approx((1210, 121))
    assert summary.alarms == [] and "counter_reset" in kinds(summary)


def test_a_rate_that_changes_at_a_reset_is_not_guessed():
    summary = counted([200, 210, 220, 0, 30, 60], step=3600)
    assert (summary.energy_kwh, summary.period.covered_hours) == approx((80, 4))


def test_a_counter_bridges_a_gap_but_the_gap_is_still_told():
    plant = station(pumps={"P1": {"signals": signals(energy="kWh")}})
    minutes = [*range(30), *range(300, 331)]
    summary = audit(plant, {"energy": at(minutes, 100 + np.array(minutes))})
    assert summary.energy_kwh == approx(330)
    assert summary.run_hours * 60 == approx(29 + 3 + 30)
    assert "data_gap" in kinds(summary)


def test_a_coarse_counter_is_not_a_pump_that_starts_at_each_tick():
    on = (np.arange(720) >= 240) & (np.arange(720) < 600)
    summary = counted(np.floor(np.cumsum(on * 0.1)) + 700)
    assert (summary.starts, summary.energy_kwh) == approx((1, 36))
    assert summary.run_hours == approx(6, abs=0.2)


def test_an_hourly_counter_is_put_down_to_the_time_that_the_pump_ran():
    plant = station(pumps={"P1": {"signals": signals(energy="kWh", running=None)}})
    given = readings(running=np.arange(180) % 60 < 15)
    given["energy"] = Series.of(START + np.arange(4) * HOUR, [100, 110, 120, 130])
    summary = audit(plant, given)
    assert (summary.energy_kwh, summary.ledger_kwh["no_flow"]) == approx((30, 0))
