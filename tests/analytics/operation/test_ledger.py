"""The ledger against hand calculations, on a pump of 0.1 m³/s, 50 m and 80 % at its best."""

import numpy as np
import pytest
from pytest import approx

from pumpscope.readings import HeldReadings
from pumpscope_analytics.engine import analyse
from tests.support.audits import audit, finding, kinds
from tests.support.stations import column, model, readings, signals, station

G = 9.80665
BORE = 0.2
MOVING = (0.08 / (np.pi * BORE**2 / 4)) ** 2 / (2 * G)
K = G * 0.08  # kW a metre, at 0.08 m³/s
HEAD, ON_CURVE, ACTUAL = 54.5, 0.768, 0.72
SHAFT = K * HEAD / ACTUAL
FRICTION, FOULING = (1 + 2 + 10) * MOVING, 2.0
VALVE = HEAD - 30 - FRICTION - FOULING


def fitting(coefficient):
    return [{"length": "0 m", "diameter": f"{BORE} m", "roughness": "0 mm", "minor_loss": coefficient}]


def plant(pump_signals, station_signals=None, pump=None, **more):
    pump = {"model": "m", "elevation": "1 m", "suction": fitting(1), "discharge": fitting(2), **(pump or {})}
    return station(
        **{
            "source": {"level": "0 m"},
            "outlet": {"level": "30 m"},
            "mains": [{"pipes": fitting(10)}],
            "tariff": {"price": 0.2},
            "models": {"m": model(motor_efficiency="90 %")},
            "pumps": {"P1": {**pump, "signals": signals(flow="m3/s", power="kW", **pump_signals)}},
            "signals": signals(**(station_signals or {})),
            **more,
        }
    )


def an_hour(**changed):
    def gauge(total_head):
        return (total_head - 1 - MOVING) * G

    values = {
        "flow": 0.08,
        "power": SHAFT / 0.9,
        "suction_pressure": gauge(-MOVING),
        "discharge_pressure": gauge(HEAD - MOVING),
        "header_pressure": gauge(30 + 10 * MOVING + FOULING),
        "head": HEAD,
        "valve_loss": VALVE,
    }
    return readings(**(values | changed))


NEEDED = K * (30 + FRICTION)
LEDGER = {
    "lift": K * 30,
    "friction": K * FRICTION,
    "fouling": K * FOULING / ACTUAL,
    "throttling": K * VALVE / ACTUAL,
    "excess_head": 0,
    "pump_best": NEEDED * (1 / 0.8 - 1),
    "off_design": NEEDED * (1 / ON_CURVE - 1 / 0.8),
    "wear": NEEDED * (1 / ACTUAL - 1 / ON_CURVE),
    "motor_drive": SHAFT / 0.9 - SHAFT,
    "no_flow": 0,
    "unexplained": 0,
}
GAUGES = {"suction_pressure": "kPa", "discharge_pressure": "kPa"}
HEADER = {"header_pressure": "kPa"}
EXCESS = LEDGER["fouling"] + LEDGER["throttling"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("on_pump", "on_station"),
    [
        (GAUGES, HEADER),
        ({"discharge_pressure": "kPa"}, HEADER),
        ({"head": "m"}, HEADER),
        ({"head": "m", "valve_loss": "m"}, {}),
    ],
)
def test_every_line(on_pump, on_station):
    summary = audit(plant(on_pump, on_station), an_hour())
    assert summary.ledger_kwh == approx(LEDGER, abs=2e-3)
    assert summary.ledger_cost == approx({line: 0.2 * kwh for line, kwh in LEDGER.items()}, abs=1e-3)
    pump = summary.pumps["P1"]
    assert (pump.head_m, pump.efficiency, pump.best_flow_share) == approx((HEAD, ACTUAL, 0.8))
    assert (pump.throttling_kw, pump.kwh_per_m3) == approx((LEDGER["throttling"], SHAFT / 0.9 / 288))


@pytest.mark.parametrize("cause", [None, "throttling", "fouling"])
def test_excess_head_that_no_signal_places(cause):
    ledger = audit(plant(GAUGES, **({"excess_head": cause} if cause else {})), an_hour()).ledger_kwh
    expected = dict.fromkeys(["throttling", "fouling", "excess_head"]) | {cause or "excess_head": approx(EXCESS)}
    assert {line: ledger[line] for line in expected} == expected


@pytest.mark.parametrize(("position", "line"), [(100, "fouling"), (40, "throttling")])
def test_a_valves_position_tells_which(position, line):
    summary = audit(plant(GAUGES | {"valve_position": "%"}), an_hour(valve_position=position))
    assert summary.ledger_kwh[line] == approx(EXCESS)


def test_a_valves_curve_gives_its_loss():
    valve = {"position": column("%", [20, 40, 100]), "loss": [500.0, VALVE / MOVING + 0.3, 0.3]}
    summary = audit(plant(GAUGES | {"valve_position": "%"}, pump={"valve": valve}), an_hour(valve_position=40))
    assert summary.ledger_kwh == approx(LEDGER, abs=2e-3)


def test_with_no_pipework_all_head_above_static_is_friction():
    summary = audit(plant({"head": "m"}, pump={"suction": [], "discharge": []}, mains=[]), an_hour())
    assert summary.ledger_kwh["friction"] == approx(K * (HEAD - 30))
    assert summary.ledger_kwh["throttling"] is summary.ledger_kwh["fouling"] is None
    assert any("No pipework" in text for text in summary.assumptions)


def test_the_outlet_level_may_be_a_signal():
    summary = audit(plant(GAUGES, {"outlet_level": "ft"}), an_hour(outlet_level=20 / 0.3048))
    assert summary.ledger_kwh["lift"] == approx(K * 20)


def test_a_dead_headed_pump():
    summary = audit(plant(GAUGES), an_hour(flow=0, power=40))
    assert summary.ledger_kwh["no_flow"] == approx(40)
    assert sum(kwh or 0 for kwh in summary.ledger_kwh.values()) == approx(40)
    assert "no_flow" in kinds(summary)


def test_noise_on_an_open_valve_is_not_clipped_into_a_loss():
    loss = np.tile([0.4, -0.4], 30)
    assert audit(plant({"head": "m", "valve_loss": "m"}), an_hour(valve_loss=loss)).ledger_kwh["throttling"] == approx(
        0, abs=1e-9
    )


def test_kns25_throttling():
    pump = {"model": "m", "signals": signals(flow="m3/s", power="kW", head="m", valve_loss="m")}
    given = readings(600, 144, flow=1.7, power=9.81 * 1.7 * 40 / 0.83, head=40, valve_loss=22)
    summary = audit(station(models={"m": {"motor_efficiency": "100 %"}}, pumps={"P1": pump}), given)
    assert (round(summary.throttling_kw), round(summary.ledger_kwh["throttling"])) == (442, 10609)
    assert summary.ledger_kwh["lift"] is None


@pytest.mark.parametrize(
    ("flow", "head"),
    [
        ((360, "m3/h"), (50, "m")),
        ((100, "L/s"), (5000, "cm")),
        ((1585.032, "gpm"), (164.042, "ft")),
        ((2.282446, "MGD"), (50, "m")),
    ],
)
def test_water_power_in_any_units(flow, head):
    pump = {"model": "m", "signals": signals(flow=flow[1], head=head[1], power="hp")}
    plant = station(models={"m": {"motor_efficiency": "100 %"}}, pumps={"P1": pump})
    summary = audit(plant, readings(flow=flow[0], head=head[0], power=100))
    assert summary.efficiency * summary.energy_kwh == approx(49.03, abs=0.005)


def test_swapped_valve_gauges_are_a_finding_and_not_negative_energy():
    given = an_hour()
    given["header_pressure"], given["discharge_pressure"] = given["discharge_pressure"], given["header_pressure"]
    summary = audit(plant(GAUGES, HEADER), given)
    assert finding(summary, "reversed_valve_loss").signals == [
        "signals.header_pressure",
        "pumps.P1.signals.discharge_pressure",
    ]
    assert summary.ledger_kwh["throttling"] is summary.ledger_kwh["fouling"] is summary.main is None
    assert summary.ledger_kwh["lift"] == approx(K * 30)
    assert sum(kwh or 0 for kwh in summary.ledger_kwh.values()) == approx(summary.energy_kwh)
    assert "degraded" not in kinds(summary)


@pytest.mark.parametrize(
    ("changed", "kind"),
    [
        ({"valve_loss": -0.6}, "reversed_valve_loss"),
        ({"head": -HEAD / 10}, "negative_head"),
    ],
)
def test_contradictions_are_kept_out_of_the_ledger(changed, kind):
    summary = audit(plant({"head": "m", "valve_loss": "m"}), an_hour(**changed))
    assert kind in kinds(summary)
    assert summary.ledger_kwh["throttling"] is summary.ledger_kwh["wear"] is summary.efficiency is None


def suction(npshr, celsius, loss, level=-0.15, flow=1.7):
    """KNS-25 at an altitude where the atmosphere is 10 m of water, with NPSHr flat up to its duty."""
    curve = {
        "flow": column("m3/s", [0, 1.7, 2.0, 2.3]),
        "head": column("m", [60, 40, 34, 26]),
        "efficiency": column("%", [0, 83, 82, 76]),
        "npshr": column("m", [npshr, npshr, npshr + 2, npshr + 5]),
    }
    line = [{"length": "0 m", "diameter": "1 m", "roughness": "0 mm", "minor_loss": loss / 0.23887}]
    pump = {"model": "m", "elevation": "2.2 m", "suction": line, "signals": signals(flow="m3/s")}
    plant = station(
        altitude="275 m",
        models={"m": {"curve": curve}},
        pumps={"P1": pump},
        signals=signals(level="m", temperature="degC"),
    )
    return audit(plant, readings(flow=flow, level=level, temperature=celsius))


@pytest.mark.parametrize(("npshr", "celsius", "allowed"), [(6.5, 20, 2.05), (8, 30, 0.36)])
def test_kns25_cavitates(npshr, celsius, allowed):
    summary = suction(npshr, celsius, 1.21)
    assert summary.npsh_margin_m == approx(allowed - 2.35, abs=0.01)
    assert (summary.cavitation_hours, summary.cavitation_cause) == (approx(1), "low_level")
    assert {"cavitation", "suction_velocity"} <= kinds(summary)


@pytest.mark.parametrize(
    ("changed", "cause"),
    [
        ({}, None),
        ({"level": -0.5}, "low_level"),
        ({"flow": 2.25}, "high_flow"),
        ({"celsius": 70}, "warm_water"),
        ({"loss": 3}, "suction_loss"),
    ],
)
def test_the_cause_of_cavitation(changed, cause):
    assert suction(**{"npshr": 6.5, "celsius": 20, "loss": 1.0, "level": 2.0, **changed}).cavitation_cause == cause


def test_a_power_too_low_for_the_flow_and_head_is_the_meters_fault():
    summary = audit(plant({"head": "m", "valve_loss": "m"}), an_hour(power=35))
    assert finding(summary, "suspect_instrument").signals == ["pumps.P1.signals.power"]
    low, high = summary.ranges.energy_kwh
    assert low < K * HEAD / ON_CURVE / 0.9 < high and "energy_kwh" in summary.estimated


def test_a_power_too_low_for_the_flow_and_head_is_kept_out_of_the_stored_ledger():
    stored = analyse(plant({"head": "m", "valve_loss": "m"}), HeldReadings(an_hour(power=35)))["P1"]
    assert stored["impossible_efficiency_hours"].sum() == approx(1)
    assert np.isnan(stored["throttling_kwh"]).all() and np.isnan(stored["wear_kwh"]).all()


def test_a_suction_gauge_shows_a_blocked_screen():
    sound = {tag: series.value[0] for tag, series in an_hour().items()}
    lost = sound["suction_pressure"] + 70
    summary = audit(plant(GAUGES), an_hour(suction_pressure=-70, discharge_pressure=sound["discharge_pressure"] - lost))
    assert summary.npsh_margin_m == approx((101.325 - 70 - 2.339) / G + MOVING - 3.28, abs=0.01)
    assert summary.cavitation_cause == "suction_loss"
    assert summary.pumps["P1"].thin_margin_hours == approx(1)
