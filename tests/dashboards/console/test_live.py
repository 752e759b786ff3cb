import time

import numpy as np
import pytest
from pytest import approx

from pumpscope.agent_status import RECORD_KIND, AgentStatus
from pumpscope.readings import DAY, HOUR, MINUTE, SECOND
from pumpscope.store import StoreUnavailable
from pumpscope_dashboards.api import fleet_status
from tests.dashboards.console.plants import DUTY, POWER, THROTTLING, iso, raise_alarm, throttled
from tests.support.programs import wait_until
from tests.support.stations import START, model, pipe, readings, signals, station

LIVE = "stations/north/live"


def figures(values):
    return {key: value["value"] for key, value in values.items()}


def test_now_is_the_last_reading_and_not_the_mean_of_its_spell(console):
    console.store(readings(step=1, **DUTY | {"valve_loss": [0.0] * 99 + [10.0]}))
    live = console.json(LIVE)
    pump = live["pumps"]["P1"]
    assert (live["status"], live["time"], pump["state"]) == ("live", START + 99 * SECOND, "running")
    expected = {"flow_m3s": 0.1, "power_kw": POWER, "loss_kw": THROTTLING, "loss_per_hour": 0.2 * THROTTLING}
    expected |= {"kwh_per_m3": POWER / 360, "cost_per_hour": 0.2 * POWER}
    for values in (pump["values"], live["values"]):
        assert {key: values[key]["value"] for key in expected} == approx(expected, rel=1e-3)
        assert not any(value["estimated"] or value["stale"] for value in values.values())
    # 101,325 Pa less 2,339 Pa of vapour is 10.09 m; 2 m of water over the pump; 4 m required.
    assert pump["values"]["npsh_margin_m"]["value"] == approx(8.09, abs=0.02)
    assert [pump["values"]["flow_m3s"][end] for end in ("low", "high")] == approx([0.07, 0.12])


@pytest.mark.slow
@pytest.mark.parametrize(("step", "still", "stale"), [(1, 5, 7), (900, 2700, 2710)])
def test_a_value_goes_stale_by_its_own_interval_and_is_kept(console, step, still, stale):
    console.store(readings(step=step, rows=20, **DUTY))
    last = START + 19 * step * SECOND
    console.wait_until(last + still * SECOND)
    assert console.json(LIVE)["status"] == "live"
    for later in (stale * SECOND, 400 * DAY):
        console.wait_until(last + later)
        live = console.json(LIVE)
        assert (live["status"], live["time"]) == ("stale", last)
        assert live["values"]["power_kw"]["stale"]
        assert live["values"]["power_kw"]["value"] == approx(POWER)


def test_signals_that_are_polled_apart_are_taken_together(console):
    fast = {tag: value for tag, value in DUTY.items() if tag != "head"}
    console.store(readings(step=1, rows=600, **fast) | readings(step=60, rows=9, head=50.0))
    head = console.json(LIVE)["pumps"]["P1"]["values"]["head_m"]
    assert (head["value"], head["method"], head["stale"]) == (50, "meter", False)


def test_a_meter_that_falls_silent_gives_way_to_an_estimate(console):
    others = {tag: value for tag, value in DUTY.items() if tag not in ("flow", "level")}
    console.store(readings(step=1, rows=300, **others) | readings(step=1, rows=100, flow=200.0, level=2.0))
    live = console.json(LIVE)
    flow, meter = live["pumps"]["P1"]["values"]["flow_m3s"], live["signals"]["pumps.P1.signals.flow"]
    assert (live["status"], flow["estimated"], flow["value"]) == ("live", True, approx(0.1, rel=0.01))
    assert (meter["stale"], meter["value"]) == (True, approx(200 / 3600))
    assert (live["values"]["level_m"]["value"], live["values"]["level_m"]["stale"]) == (2, True)
    assert live["values"]["static_head_m"]["value"] is None


def test_an_agent_whose_clock_is_a_little_slow_is_live_while_it_sends(console):
    console.store(readings(step=1, rows=60, **DUTY))
    console.now = START + 80 * SECOND
    assert console.json(LIVE)["status"] == "stale"
    console.site.store.write({"north": readings(step=1, rows=61, **DUTY)})
    console.site.snapshots._cache.clear()
    assert console.json(LIVE)["status"] == "live"
    console.now += 10 * SECOND
    console.site.snapshots._cache.clear()
    assert console.json(LIVE)["status"] == "stale"


@pytest.mark.parametrize(
    ("level", "fault"),
    [
        ([2.0] * 99 + [np.nan], "bad_quality"),
        ([2.0] * 99 + [-9999.0], "out_of_range"),
        ([*np.linspace(1, 2, 60), *[2.0] * 300], "frozen"),
    ],
)
def test_a_reading_that_cannot_be_believed_is_unknown(console, level, fault):
    console.store(readings(**DUTY | {"level": level}))
    live = console.json(LIVE)
    assert (live["signals"]["signals.level"]["fault"], live["values"]["level_m"]["value"]) == (fault, None)


def test_what_cannot_be_known_is_null_and_a_part_is_no_total(open_console):
    pumps = {"P1": {"signals": signals(power="kW")}, "P2": {"signals": signals(running=None)}}
    console = open_console(station(id="north", pumps=pumps))
    assert console.json(LIVE)["status"] == "empty"
    console.store(readings(power=30.0, running=1.0))
    live = console.json(LIVE)
    assert [pump["state"] for pump in live["pumps"].values()] == ["running", "running"]
    assert live["pumps"]["P1"]["values"]["power_kw"]["value"] == approx(30)
    assert set(figures(live["values"]).values()) == {None}
    for hours, running, total in ((2, np.nan, None), (4, 0.0, approx(30))):
        console.store(readings(start=START + hours * HOUR, power=30.0, running=running))
        assert console.json(LIVE)["values"]["power_kw"]["value"] == total


def test_what_a_turbine_generates_is_not_power_drawn(open_console):
    models = {"m": {"turbine": {"flow": "100 L/s", "head": "60 m", "efficiency": "76 %"}, "motor_efficiency": "100 %"}}
    console = open_console(throttled(models=models))
    console.store(readings(**DUTY | {"head": 60.0, "power": 40.0}))
    values = figures(console.json(LIVE)["values"])
    assert (values["generated_kw"], values["power_kw"]) == (approx(40), 0)
    assert console.json("stations/north")["pumps"][0]["kind"] == "turbine"


def test_a_counter_that_ticks_slowly_gives_its_rate_as_an_estimate(open_console):
    console = open_console(station(id="north", signals=signals(energy="kWh", flow="m3/h")))
    # 1 kWh a minute is 60 kW. The last tick was 40 s ago.
    console.store(readings(step=10, energy=1000.0 + np.arange(125) // 6, flow=100.0))
    power = console.json(LIVE)["values"]["power_kw"]
    assert (power["value"], power["estimated"]) == (approx(60), True)


def test_a_station_that_sends_only_changes_is_live_while_its_agent_is(open_console):
    console = open_console(station(id="north", signals={"level": {"tag": "level", "unit": "m", "on_change": True}}))
    console.store(readings(level=[1.0, 1.5]))
    for online, status in ((True, "live"), (False, "stale")):
        console.site.store.put_record("north", RECORD_KIND, 0, AgentStatus(online, START, START).to_text())
        console.wait_until(START + DAY)
        live = console.json(LIVE)
        assert (live["status"], live["values"]["level_m"]["value"]) == (status, 1.5)


def test_a_signal_with_no_role_keeps_its_own_unit(open_console):
    console = open_console(throttled(more=signals(other_seal_water="L/min", vibration="mm/s")))
    console.store(readings(**DUTY, other_seal_water=3.5, vibration=4.0))
    kinds = {one["label"]: (one["kind"], one["unit"]) for one in console.json("stations/north")["signals"]}
    found = figures(console.json(LIVE)["signals"])
    assert (kinds["Seal water"], found["pumps.P1.signals.other_seal_water"]) == (("other", "L/min"), 3.5)
    assert found["pumps.P1.signals.vibration"] == approx(0.004)
    assert {kind for kind, _ in kinds.values()} <= console.json("glossary")["units"].keys()


def test_any_past_moment_can_be_looked_at(console):
    console.store(readings(**DUTY | {"level": np.arange(120) / 100}))
    then = console.json(LIVE, at=iso(START + HOUR + 30 * SECOND))
    assert (then["status"], then["time"], then["values"]["level_m"]["value"]) == ("past", START + HOUR, approx(0.6))
    assert console.json(LIVE, at=iso(START - MINUTE))["status"] == "empty"


def test_the_curves_follow_the_speed_and_the_system_curve_the_level(open_console):
    # 1 m of 200 mm bore, with 20 velocity heads of fittings: at 0.08 m³/s, 20.09 × 0.3306 m = 6.64 m.
    mains = [{"pipes": [pipe(1, 0.2, 20)]}]
    console = open_console(throttled(pump="P/1", more=signals(speed="Hz"), mains=mains, models={"m": model()}))
    console.store(readings(flow=288.0, head=32.0, power=POWER * 0.8**3, valve_loss=0.0, level=22.0, speed=40.0))
    curves = console.json("stations/north/curves", pump="P/1")
    at_duty = [np.interp(0.08, curves["flow_m3s"], curves[key]) for key in ("head_m", "system_head_m")]
    assert (curves["speed"], curves["zone_m3s"]) == (approx(0.8), approx([0.056, 0.096]))
    assert at_duty == approx([50 * 0.8**2, 20 + 6.64], abs=0.02)
    points = console.json("stations/north/points", pump="P/1")
    assert (points["flow_m3s"][0], points["head_m"][0]) == approx((0.1, 50))


def test_the_fleet_is_ranked_by_alarms_and_then_by_money_lost_now(open_console):
    prices = {"old": 9.0, "cheap": 0.1, "dear": 0.3, "low": 0.01, "high": 0.01, "shelved": 0.2}
    console = open_console(*(throttled(id, price=price) for id, price in prices.items()), throttled("empty"))
    for id in prices:
        console.store(readings(step=1, rows=20, start=START if id == "old" else START + DAY, **DUTY), id)
    for id, priority in {"low": "low", "high": "high", "shelved": "critical"}.items():
        raise_alarm(console.site.alarms, id, id, priority)
    console.post("alarms/shelved/shelve", json={"hours": 1, "reason": "known"})
    wait_until(lambda: "pending" not in [entry["status"] for entry in console.json("fleet")], "each station's turn")
    fleet = console.json("fleet")
    assert [entry["id"] for entry in fleet] == ["high", "low", "dear", "shelved", "cheap", "old", "empty"]
    assert console.json("alarm-counts")["by_priority"] == {"high": 1, "low": 1}


NOISE = 1 + np.random.default_rng(0).normal(0, 1e-4, 200)
REPEATED = {tag: np.append(value * NOISE[:100], [value] * 100) for tag, value in DUTY.items()}


@pytest.mark.parametrize(
    ("given", "status", "power"),
    [
        (readings(rows=200, **DUTY, other_oil=NOISE), "live", POWER),
        (readings(rows=100, **DUTY) | readings(other_oil=NOISE), "live", None),
        (readings(rows=200, **dict.fromkeys(DUTY, np.nan), other_oil=NOISE), "live", None),
        (readings(rows=200, **dict.fromkeys([*DUTY, "other_oil"], np.nan)), "fault", None),
        (readings(**REPEATED | {"valve_loss": 10.0, "level": 2.0}, other_oil=NOISE), "live", None),
    ],
    ids=["sound", "only the probe arrives", "only the probe is good", "all bad", "only the probe moves"],
)
def test_the_fleet_shows_what_a_stations_own_page_does_whatever_its_probes(open_console, given, status, power):
    console = open_console(throttled(more=signals(other_oil=None)))
    console.store(given)
    live, (entry,) = console.json(LIVE), console.json("fleet")
    assert (entry["status"], entry["time"], entry["faults"]) == (status, live["time"], live["faults"])
    assert entry["values"] == {key: live["values"][key] for key in entry["values"]}
    assert entry["pumps"] == {"P1": live["pumps"]["P1"]["state"]}
    assert entry["values"]["power_kw"]["value"] == (power and approx(power))


@pytest.mark.parametrize("late", [1, 20])
def test_the_fleet_and_a_stations_page_agree_on_how_late_its_readings_arrive(open_console, late):
    console = open_console(throttled(more=signals(other_oil=None)))
    snapshots, north = console.site.snapshots, console.site.stations["north"]

    def status(look, rows, wait):
        console.site.store.write({"north": readings(step=1, rows=rows, **DUTY, other_oil=1.0)})
        console.now = START + (rows - 1 + late + wait) * SECOND
        snapshots._cache.clear()
        return look(north).status

    status(snapshots.now, 60, 0)
    assert [status(snapshots.of_pumping, rows, 0) for rows in (61, 62, 63)] == ["live"] * 3
    # A reading holds for three of its intervals and three seconds.
    assert [status(look, 63, 10) for look in (snapshots.of_pumping, snapshots.now)] == ["stale"] * 2


def test_a_large_fleet_follows_its_readings_and_says_when_the_store_is_down(open_console, monkeypatch):
    names = [f"s{number}" for number in range(11)]
    console = open_console(*map(throttled, names))

    def flows():
        return {entry["id"]: figures(entry["values"]).get("flow_m3s") for entry in console.json("fleet")}

    for step, flow in enumerate([0.1, 0.09]):
        for name in names:
            console.store(
                readings(step=1, rows=20, start=START + 20 * step * SECOND, **DUTY | {"flow": 3600 * flow}), name
            )
        wait_until(lambda flow=flow: flows() == approx(dict.fromkeys(names, flow)), "a round of the fleet")

    def down(*_):
        raise StoreUnavailable("InfluxDB cannot be reached")

    with monkeypatch.context() as patch:
        patch.setattr(console.site.store, "read", down)
        wait_until(lambda: console.get("fleet").status_code == 503, "the refusal")
    wait_until(lambda: console.get("fleet").status_code == 200, "the page")


def test_a_program_that_asks_seldom_gets_a_large_fleets_figures(open_console, monkeypatch):
    for name, seconds in {"_WATCHED_FOR": 0.05, "_FOR_EACH": 0.005, "_FIRST_WAIT": 0}.items():
        monkeypatch.setattr(fleet_status, name, seconds)
    console = open_console(*(throttled(f"s{number}") for number in range(11)))

    def after_a_pause():
        time.sleep(0.3)
        return {entry["status"] for entry in console.json("fleet")}

    wait_until(lambda: after_a_pause() == {"empty"}, "every station's status", 20)


def test_the_fleet_tells_what_is_avoidable_in_a_year_once_there_is_a_day_of_readings(open_console):
    console = open_console(throttled("week"), throttled("hour"))
    console.store(readings(step=300, rows=12, **DUTY), "hour")
    console.store(readings(step=300, rows=2 * 288, **DUTY), "week")

    def settled():
        found = {entry["id"]: entry["avoidable"] for entry in console.json("fleet")}
        return all(one["state"] != "pending" for one in found.values()) and found

    found = wait_until(settled, "each station's turn")
    assert (found["hour"]["state"], found["hour"]["kwh_a_year"]) == ("too_short", None)
    # The valve destroys 10 of the pump's 50 m, and a cure has losses of its own.
    assert 0.1 < found["week"]["kwh_a_year"] / (DUTY["power"] * 8760) < 0.22
    assert found["week"]["cost_a_year"] == approx(0.2 * found["week"]["kwh_a_year"]) and found["week"]["best_action"]


def test_what_an_old_import_left_active_is_dated_and_not_counted(open_console):
    console = open_console(throttled("imported"), throttled("cut-off"))
    for id in console.site.stations:
        console.store(readings(**DUTY), id)
    console.site.store.put_record("cut-off", RECORD_KIND, 0, AgentStatus(False, START, START, "lost").to_text())
    assert console.json("alarm-counts")["by_priority"] == {"low": 2}
    last = console.now - SECOND
    console.wait_until(last + 2 * DAY)
    assert [(one["station"], one["as_of"]) for one in console.json("alarms")] == [("cut-off", None), ("imported", last)]
    assert console.json("alarm-counts")["by_priority"] == {"low": 1}
    assert [(one["id"], one["alarms"]["unacknowledged"]) for one in console.json("fleet")] == [
        ("cut-off", 1),
        ("imported", 0),
    ]
