from functools import partial

import fluids
import numpy as np
import pytest
from pytest import approx
from scipy.interpolate import PchipInterpolator

from pumpscope.hydraulics import pipes, water
from pumpscope.hydraulics.curves import curve_of, efficiency_at_speed, interpolate
from pumpscope.hydraulics.motors import motor_of
from pumpscope.hydraulics.parallel import Branch, share_flow, solve_parallel, speed_for
from pumpscope.hydraulics.pump import allowable_lift, similar_npshr, total_head
from pumpscope.station.pumps import Model
from tests.support import epanet
from tests.support.stations import SHARES, column, model, pipe, station


@pytest.mark.parametrize(
    ("celsius", "density", "vapour", "viscosity"),
    [(10, 999.70, 1228.2, 1.306e-6), (30, 995.65, 4247.0, 0.801e-6), (80, 971.79, 47414, 0.364e-6)],
)
def test_water_matches_the_steam_tables(celsius, density, vapour, viscosity):
    kelvin = celsius + 273.15
    assert water.density(kelvin) == approx(density, abs=0.02)
    assert water.vapour_pressure(kelvin) == approx(vapour, rel=3e-4)
    assert water.kinematic_viscosity(kelvin) == approx(viscosity, rel=0.012)


@pytest.mark.parametrize("roughness", [0, 1e-5, 1e-3, 0.05])
def test_friction_factor_is_colebrooks(roughness):
    reynolds = np.geomspace(4000, 1e8, 25)
    expected = [fluids.Colebrook(float(number), roughness) for number in reynolds]
    assert pipes.friction_factor(reynolds, roughness) == approx(expected, rel=1e-6)


def test_friction_is_laminar_at_low_flow_and_nothing_at_none():
    assert pipes.friction_factor(np.array([1000.0]), 1e-3) == approx(0.064)
    main = station(mains=[{"pipes": [pipe(100, 0.1)]}]).mains
    assert pipes.mains_loss(np.array([0.0, np.nan]), main * 2, 1e-6) == approx([0, np.nan], abs=1e-6, nan_ok=True)


def test_measur_pump_head():
    flow = 5000 / 3600
    head = total_head(440e3, 1.0, flow, 0.6, 998.2) - total_head(-30e3, 0.0, flow, 0.8, 998.2)
    assert head == approx(49.854, abs=0.001)


def test_epanet_efficiency_at_reduced_speed():
    assert efficiency_at_speed(0.8, 0.8) == approx(0.79549, abs=5e-6)


def test_static_head_keeps_speed_from_falling_with_flow():
    flows = np.linspace(0, 2, 21)
    curve = curve_of(Model(curve={"flow": column("m3/s", flows), "head": column("m", 60 - 10 * flows**2)}))
    assert speed_for(curve, 0.8, 40 + 10 * 0.8**2) == approx(0.938, abs=5e-4)
    (flow,) = solve_parallel([Branch(curve, 0.938, lambda q: 0 * q)], 40.0, lambda q: 10 * q**2)
    assert flow == approx(0.8, abs=1e-3)
    assert np.isnan(speed_for(curve, 0.8, 500.0))


@pytest.mark.parametrize(("npshr", "celsius", "vapour", "lift"), [(6.5, 20, 0.24, 2.05), (8, 30, 0.43, 0.36)])
def test_kns25_allowable_lift(npshr, celsius, vapour, lift):
    assert allowable_lift(10, vapour, npshr, 1.21) == approx(lift)
    # The survey's lift also follows from the water's temperature, to the centimetre to which it is printed.
    kelvin = celsius + 273.15
    vapour_head = water.vapour_pressure(kelvin) / (water.density(kelvin) * water.GRAVITY)
    assert allowable_lift(10, vapour_head, npshr, 1.21) == approx(lift, abs=0.01)


def test_npshr_of_similar_pumps():
    assert similar_npshr(4.0, 0.5, 3.0) == approx(9.0)


def test_curves_do_not_overshoot_and_know_their_ends():
    given = {"flow": column("m3/s", [1, 2, 3, 4]), "head": column("m", [50, 50, 49, 20])}
    curve = curve_of(Model(curve=given))
    assert curve.head(np.linspace(1, 4, 99)).max() <= 50
    assert list(curve.covers(np.array([0.5, 1, 4, 4.5]))) == [False, True, True, False]
    assert curve.covers(2.0, 0.5) and not curve.covers(2.5, 0.5)


@pytest.mark.parametrize("points", [2, 3, 5, 12])
def test_interpolation_is_scipys_pchip(points):
    random = np.random.default_rng(points)
    for _ in range(50):
        known, values = np.cumsum(random.uniform(0.1, 2, points)), random.integers(0, 6, points)
        at = np.linspace(known[0], known[-1], 97)
        assert interpolate(at, known, values) == approx(PchipInterpolator(known, values)(at), abs=1e-12)


def test_a_power_curve_serves_for_an_efficiency_curve():
    given = model()
    share = SHARES[1:]
    power = 998.2 * 9.80665 * 0.1 * 50 * (1.25 - 0.25 * share**2) / (0.8 * (2 - share))
    given["curve"] = {
        "flow": column("m3/s", 0.1 * share),
        "head": column("m", 50 * (1.25 - 0.25 * share**2)),
        "power": column("W", power),
    }
    curve = curve_of(Model(**given))
    assert (curve.best_flow, curve.best_efficiency) == approx((0.1, 0.8), rel=1e-3)
    assert curve.efficiency(0.07) == approx(0.8 * 0.7 * 1.3, rel=3e-3)


@pytest.mark.parametrize(("speed", "zone"), [("1450 rpm", (0.7, 1.2)), ("5500 rpm", (0.8, 1.2))])
def test_the_zone_narrows_above_specific_speed_87(speed, zone):
    assert curve_of(Model(**model(speed=speed))).zone == zone  # n_q is 24 and 92


def test_a_duty_point_gives_a_typical_curve_through_it():
    curve = curve_of(Model(duty={"flow": "100 L/s", "head": "30 m", "efficiency": "75 %"}))
    assert curve.typical
    assert (curve.best_flow, curve.head(0.1), curve.efficiency(0.1)) == approx((0.1, 30, 0.75), rel=1e-4)


def test_motor_efficiency_follows_load():
    by_load = {"load": column("%", [25, 50, 100]), "efficiency": column("%", [80, 90, 94])}
    motor = motor_of(Model(motor_power="100 kW", motor_curve=by_load), None, 0.97)
    assert motor.electric_power(50e3) == approx(50e3 / 0.9 / 0.97, rel=1e-4)
    assert motor.shaft_power(25e3 / 0.8 / 0.97) == approx(25e3)


def test_a_flow_is_shared_at_one_head():
    curve = curve_of(Model(**model()))
    # At 40 m: 62.5 − 1250q² gives 0.13416, and at 90 % speed 50.625 − 1250q² gives 0.09220.
    flows = share_flow([curve] * 3, [np.ones(1), np.full(1, 0.9), np.zeros(1)], np.array([0.22636]))
    assert np.concatenate(flows) == approx([0.13416, 0.09220, 0], abs=2e-4)


def swamee_jain(reynolds, roughness):
    return 0.25 / np.log10(roughness / 3.7 + 5.74 / np.maximum(reynolds, 1) ** 0.9) ** 2


@pytest.mark.parametrize(("formula", "tolerance"), [(swamee_jain, 0.002), (pipes.friction_factor, 0.005)])
@pytest.mark.parametrize("seed", range(25))
def test_parallel_pumps_match_epanet(seed, formula, tolerance, tmp_path, monkeypatch):
    """EPANET's friction formula is Swamee and Jain's. With it, each pump's flow must agree; with ours, the sum.

    Near shut-off a pump's share is so sensitive that the formulas' own difference shows in it.
    """
    monkeypatch.setattr(pipes, "friction_factor", formula)
    random = np.random.default_rng(seed)
    size, head = 10 ** random.uniform(-2, 0), random.uniform(15, 90)
    models, pumps, heads = {}, {}, {}
    for name in ["P1", "P2", "P3", "P4"][: random.integers(1, 5)]:
        best = size * random.uniform(0.6, 1.4), head * random.uniform(0.9, 1.1)
        shut_off, bore = random.uniform(1.15, 1.3), (best[0] / 2) ** 0.5
        heads[name] = epanet.parabola(*best, shut_off, 361)
        models[name] = {"curve": {"flow": column("m3/s", heads[name][0]), "head": column("m", heads[name][1])}}
        pumps[name] = {"model": name, "suction": [pipe(8, bore * 1.2, 1.5)], "discharge": [pipe(15, bore, 3)]}
    mains = [
        {"pipes": [pipe(random.uniform(5, 25) * head, size**0.5 * random.uniform(0.9, 1.5), 4, 0.3) for _ in range(2)]}
        for _ in range(random.integers(1, 4))
    ]
    plant = station(models=models, pumps=pumps, mains=mains)
    static = head * random.uniform(0.55, 0.8, 12)
    speeds = {name: random.choice([0, 1, 1, 0.93, 0.6], 12) for name in pumps}

    branches = [
        Branch(
            curve_of(plant.models[name]),
            speeds[name],
            partial(pipes.pipe_loss, pipes=pump.suction + pump.discharge, viscosity=1e-6),
        )
        for name, pump in plant.pumps.items()
    ]
    ours = np.array(solve_parallel(branches, static, partial(pipes.mains_loss, mains=plant.mains, viscosity=1e-6)))
    with epanet.network(plant, heads, tmp_path) as network:
        solved = [network.solve(0, static[row], {name: speeds[name][row] for name in pumps})[0] for row in range(12)]
    theirs = np.array([[result[name][0] for result in solved] for name in pumps])
    assert theirs.max() > size / 3
    assert ours.sum(axis=0) == approx(theirs.sum(axis=0), rel=tolerance, abs=1e-4 * size)
    if formula is swamee_jain:
        assert ours == approx(theirs, abs=tolerance * size / 2, rel=tolerance)
