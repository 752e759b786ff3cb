"""Monitoring jet pumps, turbines and cooling-water stations."""

import tomllib
from itertools import pairwise

import numpy as np
import pytest
from pytest import approx

from pumpscope.examples import example_text, load_example
from pumpscope.readings import DAY, HOUR, HeldReadings, Table
from pumpscope.station import build_station
from pumpscope_analytics.engine import Analysis, analyse
from pumpscope_analytics.window_state import WindowState
from pumpscope_edge.simulator.scenarios import SCRIPTS, ScriptedSimulation, simulation_of
from tests.support.audits import assert_same_results, audit, kinds
from tests.support.stations import START, readings, signals, station

G = 9.80665


def edited(name, **tables):
    """An example in water of 1000 kg/m³, with some of its tables replaced and each pump's signals given by role."""
    document = tomllib.loads(example_text(name)) | {"fluid": {"density": "1000 kg/m3"}}
    for pump, changes in tables.pop("pumps", {}).items():
        document["pumps"] = {pump: document["pumps"][pump] | changes}
    return build_station(document | tables)


def alarms(summary):
    return {
        (alarm.kind, alarm.variant) if alarm.kind == "bad_transient" else alarm.kind
        for alarm in summary.alarms
        if not alarm.suppressed_by
    }


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "kind"), [("shaft", "nozzle_wear"), ("minefall", "off_design"), ("powerplant", "condenser_fouling")]
)
def test_each_example_is_quiet_until_its_fault_raises_its_alarm(name, kind):
    plant, end = load_example(name), START + 3 * DAY
    sound = audit(plant, ScriptedSimulation(plant, SCRIPTS[name], START, None).run(end, 60))
    assert (sound.alarms, kinds(sound) - {"off_design"}) == ([], set())
    faulty = audit(plant, simulation_of(name, START, end).run(end, 60))
    (alarm,) = [alarm for alarm in faulty.alarms if alarm.kind == kind]
    assert end - 6 * HOUR < alarm.start.timestamp() * 1000 < end - 3 * HOUR
    assert sum(kwh or 0 for kwh in faulty.ledger_kwh.values()) == approx(faulty.energy_kwh)


def test_results_with_settings_do_not_depend_on_the_windows():
    plant = load_example("powerplant")
    source = HeldReadings(simulation_of("powerplant", START, START + DAY).run(START + DAY, 60))
    analysis, window_state, found = Analysis.of(plant), WindowState(), []
    for start, end in pairwise(range(START, START + DAY + 1, 2 * HOUR)):
        (window,) = analysis.windows(source, start, end, window_state)
        window_state = window.window_state
        found.append(window.results)
    expected = analyse(plant, source)
    assert_same_results({part: Table.join(window[part] for window in found) for part in expected}, expected)


def jet_station(**roles):
    wired = signals(flow="L/s", head="m", power="kW", **roles)
    return edited("shaft", pumps={"P1": {"signals": wired}}, signals=signals(level="m"))


def test_a_jet_pumps_head_gauge_that_falls_to_zero_leaves_that_time_unexplained():
    head = np.repeat([50, 0], 30)
    summary = audit(jet_station(motive_flow="L/s"), readings(flow=20, motive_flow=19.6, head=head, power=28, level=285))
    motive = 28 * 0.93 * (1 - 20 * 65 / (39.6 * 50)) / 2
    assert summary.ledger_kwh["motive"] == approx(motive)
    assert summary.ledger_kwh["unexplained"] >= motive
    assert sum(kwh or 0 for kwh in summary.ledger_kwh.values()) == approx(28)


def test_the_motive_flows_loss_has_its_own_line():
    """20 L/s is delivered from 15 m down, for 19.6 L/s of motive flow at 50 m."""
    summary = audit(jet_station(motive_flow="L/s"), readings(flow=20, motive_flow=19.6, head=50, power=28, level=285))
    efficiency = 20 * 65 / (39.6 * 50)
    assert summary.ledger_kwh["motive"] == approx(28 * 0.93 * (1 - efficiency))
    assert (summary.ledger_kwh["lift"], summary.ledger_kwh["unexplained"]) == approx((G * 0.02 * 62, 0), abs=1e-6)
    assert summary.volume_m3 == approx(72)
    pump = summary.pumps["P1"]
    assert (pump.jet.entrainment, pump.jet.efficiency, pump.best_flow_share) == approx(
        (20 / 19.6, efficiency, 1), rel=1e-3
    )
    assert (pump.jet.design_entrainment, pump.jet.nozzle_flow_share) == approx((1.01, 19.6 / 19.85), abs=0.005)


def test_without_its_meter_the_motive_flow_is_the_nozzles_and_tells_nothing_of_wear():
    jet = audit(jet_station(), readings(flow=20, head=50, power=28, level=285)).pumps["P1"].jet
    assert (jet.entrainment, jet.nozzle_flow_share) == (approx(20 / 19.85, abs=0.002), None)


def test_a_boosters_power_is_counted_as_motive():
    given = readings(flow=20, motive_flow=19.6, head=50, power=28, level=285, booster_power=4)
    plain, boosted = (audit(jet_station(motive_flow="L/s", **more), given) for more in ({}, {"booster_power": "kW"}))
    assert (boosted.energy_kwh, boosted.ledger_kwh["motive"] - plain.ledger_kwh["motive"]) == approx((32, 4))


def test_a_jet_pump_cavitates_when_the_water_over_it_falls():
    summary = audit(jet_station(motive_flow="L/s"), readings(flow=20, motive_flow=19.6, head=50, power=28, level=276))
    needed = 1.35 * (0.02 / (np.pi / 4 * (0.0515**2 - 0.0273**2))) ** 2 / (2 * G)
    assert summary.pumps["P1"].jet.margin_m == approx((97.773 - 2.339) / G + 1 - needed, abs=0.01)
    assert summary.cavitation_hours == approx(1)
    assert "cavitation" in alarms(summary)


def test_a_blocked_jet_pump_draws_too_little():
    summary = audit(
        jet_station(motive_flow="L/s"), readings(rows=180, flow=12, motive_flow=19.6, head=50, power=25, level=285)
    )
    assert "low_entrainment" in alarms(summary) & kinds(summary)


def test_what_a_turbine_generates_is_kept_apart_from_what_pumps_use():
    machines = {
        "T1": {"model": "t", "signals": signals("T", flow="L/s", head="m", power="kW")},
        "P1": {"signals": signals(flow="L/s", power="kW")},
    }
    models = {"t": {"motor_efficiency": "90 %", "turbine": {"flow": "100 L/s", "head": "60 m", "efficiency": "75 %"}}}
    plant = station(models=models, pumps=machines, tariff={"price": 0.1})
    summary = audit(plant, readings(Tflow=100, Thead=60, Tpower=36, flow=10, power=5))
    assert (summary.energy_kwh, summary.volume_m3, summary.generated_kwh, summary.cost) == approx((5, 36, 36, 0.5))
    machine = summary.pumps["T1"]
    assert (machine.efficiency, machine.turbine.generated_value, machine.energy_kwh) == approx((40 / (G * 6), 3.6, 0))
    assert machine.turbine.efficiency_share == approx(40 / (G * 6) / 0.75)


def test_a_turbine_is_offered_for_water_that_passes_a_reducing_valve():
    plant = station(
        signals=signals(falling_flow="L/s", falling_head="bar"),
        tariff={"price": 0.1},
        measures={"turbine": {"cost": 70000}},
    )
    summary = audit(plant, readings(3600, falling_flow=[100] * 18 + [10] * 6, falling_head=6))
    offered, package = summary.savings
    assert (offered.kind, offered.estimated, package.kwh) == ("turbine", True, offered.kwh)
    assert offered.kwh == approx(18 * 0.1 * 600 * 0.75 * 0.92)
    assert offered.payback_years == approx(70000 / (offered.kwh * 365 * 0.1))
    assert "25" in offered.limits


def cooling(**roles):
    wired = signals(running=None, setting=None, flow="m3/h", head="m", power="kW", **roles)
    return edited(
        "powerplant",
        pumps={"P1": {"signals": wired}},
        signals=signals(condenser_pressure="kPa", condenser_top_pressure="kPa"),
    )


def an_hour(**changed):
    usual = {
        "running": 1,
        "setting": 2,
        "flow": 12000,
        "head": 9,
        "power": 368,
        "condenser_pressure": 1.2 * G,
        "condenser_top_pressure": -20,
    }
    return readings(**usual | changed)


def test_each_setting_is_judged_on_its_own_curve():
    slow = 485 / 585
    speed = np.repeat([1, slow], 30)
    given = an_hour(setting=np.repeat([2, 1], 30), flow=12000 * speed, head=9 * speed**2, power=368 * speed**3)
    pump = audit(cooling(), given).pumps["P1"]
    assert (pump.best_flow_share, pump.condition.head, pump.condition.power) == approx((1, 1, 1), abs=0.01)
    assert audit(cooling(), an_hour(setting=np.nan)).pumps["P1"].out_of_zone_hours is None


def test_condenser_fouling_has_its_own_line():
    summary = audit(cooling(), an_hour(condenser_pressure=1.8 * G))
    assert summary.ledger_kwh["condenser_fouling"] == approx(368 * 0.94 * 0.6 / 9)
    assert summary.condenser_loss_share == approx(1.5)
    assert "condenser_fouling" in alarms(summary) & kinds(summary)


def test_a_gauges_offset_at_a_standstill_is_no_fouled_condenser():
    on = np.arange(180) < 60
    given = an_hour(running=on, flow=12000 * on, power=368 * on, condenser_pressure=np.where(on, 1.2 * G, 0.1))
    summary = audit(cooling(), given)
    assert summary.condenser_loss_share == approx(1)
    assert "condenser_fouling" not in kinds(summary)


def test_a_turbine_that_takes_water_and_gives_nothing_is_a_finding():
    machine = {"model": "t", "signals": signals(running=None, flow="L/s", head="m", power="kW")}
    best = {"flow": "100 L/s", "head": "60 m", "efficiency": "75 %"}
    plant = station(models={"t": {"turbine": best}}, pumps={"T1": machine})
    summary = audit(plant, readings(running=1, flow=100, head=60, power=0))
    assert summary.pumps["T1"].turbine.efficiency_share == 0
    assert "turbine_efficiency" in kinds(summary)


def test_the_unstable_region_has_its_own_alarm():
    summary = audit(cooling(), an_hour(flow=7000, head=11.9, condenser_pressure=4))
    assert alarms(summary) == {"unstable"}
    assert summary.pumps["P1"].unstable_hours == approx(1)


STARTED = np.arange(60) >= 10


@pytest.mark.parametrize(
    ("roles", "changed", "expected"),
    [
        ({}, {"running": STARTED, "flow": 12000 * STARTED, "power": 368 * STARTED}, set()),
        (
            {},
            {"running": STARTED, "flow": 12000 * STARTED, "power": 368 * STARTED, "head": [0] * 10 + [12.5] + [9] * 49},
            {("bad_transient", "starting_head")},
        ),
        (
            {},
            {
                "running": STARTED,
                "flow": 12000 * STARTED,
                "power": 368 * STARTED,
                "head": [0] * 10 + [2.2] * 2 + [9] * 48,
            },
            {("bad_transient", "low_starting_head")},
        ),
        (
            {},
            {"setting": 1 + STARTED, "head": np.where(STARTED, 9, 4.5), "flow": np.where(STARTED, 12000, 11400)},
            {("bad_transient", "speed_change")},
        ),
        (
            {},
            {"setting": 1 + STARTED, "head": np.where(STARTED, 9, 6.2), "flow": np.where(STARTED, 12000, 9950)},
            set(),
        ),
        (
            {"speed": "rpm"},
            {
                "running": ~STARTED,
                "flow": 12000 * ~STARTED,
                "power": 368 * ~STARTED,
                "speed": [585] * 10 + [-540] + [0] * 49,
            },
            {"reverse_speed"},
        ),
        ({}, {"condenser_top_pressure": [-20] * 30 + [-55] * 2 + [-20] * 28}, {"condenser_vacuum"}),
    ],
)
def test_recorded_starts_and_stops(roles, changed, expected):
    assert alarms(audit(cooling(**roles), an_hour(**changed))) == expected


@pytest.mark.parametrize(
    ("position", "speed", "expected"),
    [(0, 100, set()), (100, 100, {("bad_transient", "valve")}), (0, 60, {("bad_transient", "run_up")})],
)
def test_a_centrifugal_pumps_recorded_start(position, speed, expected):
    plant = station(
        transient={"start": "closed_valve"},
        pumps={"P1": {"signals": signals(running=None, valve_position="%", speed="%")}},
    )
    given = readings(
        10,
        running=STARTED,
        valve_position=[0] * 10 + [position] + [100] * 49,
        speed=[0] * 10 + [speed] * 8 + [100] * 42,
    )
    assert alarms(audit(plant, given)) == expected
