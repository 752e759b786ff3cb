"""Wild, dead, repeated and unevenly timed readings, and totals that are incomplete. All against hand calculations."""

import numpy as np
import pytest
from pytest import approx

from pumpscope.errors import PumpscopeError
from pumpscope.readings import HOUR, MINUTE, HeldReadings, Series, Table
from pumpscope_analytics.engine import Analysis, analyse
from pumpscope_analytics.summary.data_findings import over_asked_period
from tests.support.audits import assert_same_results, audit, finding, kinds
from tests.support.stations import START, model, readings, signals, station

POWER = 61.29


def noisy(level, rows=120, seed=0, spread=0.005):
    return level * np.random.default_rng(seed).normal(1, spread, rows)


def pump(**roles):
    return station(pumps={"P1": {"signals": signals(**roles)}})


def with_signal(role, **keys):
    return station(pumps={"P1": {"signals": {role: keys}}})


def spoiled(values, places, by):
    values = np.array(values, dtype=float)
    values[places] = by
    return values


@pytest.mark.parametrize("wild", [6553.5, 655.35, 214748.3647, 4095.9375, 1.7e9, -2.1e5])
@pytest.mark.parametrize("count", [1, 2, 12])
def test_a_wild_power_needs_no_model_to_be_found(wild, count):
    summary = audit(pump(power="kW"), readings(power=spoiled(noisy(30, 1200), slice(500, 500 + count), wild)))
    assert (summary.energy_kwh, summary.run_hours) == approx((600, 20), rel=0.011)
    assert [found.signals for found in summary.findings if found.signals] == [["pumps.P1.signals.power"]]


def test_a_storm_that_two_meters_show_is_no_outlier():
    share = spoiled(noisy(0.1, 200), [100, 101], 1.0)
    summary = audit(pump(power="kW", flow="m3/h"), readings(3600, power=50 * share, flow=400 * share))
    assert (summary.energy_kwh, summary.volume_m3) == approx((50 * share.sum(), 400 * share.sum()))


def test_rare_short_runs_above_standby_are_no_outliers():
    power = spoiled(noisy(0.3, 600), [100, 101, 400, 401], [80, 81, 79, 80])
    summary = audit(pump(power="kW"), readings(power=power))
    assert (summary.energy_kwh, summary.starts) == approx((power.sum() / 60, 2))


COUNT = 40000 + 0.5 * np.arange(121)


@pytest.mark.parametrize(
    ("places", "by"),
    [
        ([50, 51], 429496729.5),
        (slice(30, 90), 6.5e7),
        ([50, 51, 52], [9e6, 0, 7e5]),
        ([50, 51, 52], [12, 12.5, 13]),
        ([50], 40060),
        (slice(40, 70), COUNT[40:70] + 65536),
    ],
)
def test_a_counter_that_leaves_its_count_and_returns_has_done_nothing(places, by):
    summary = audit(pump(energy="kWh"), readings(energy=spoiled(COUNT, places, by)))
    assert summary.energy_kwh == approx(60)
    assert finding(summary, "spike").signals == ["pumps.P1.signals.energy"]


@pytest.mark.parametrize("place", [0, 120])
def test_a_wild_count_at_either_end_loses_one_step(place):
    summary = audit(pump(energy="kWh"), readings(energy=spoiled(COUNT, place, 429496729.5)))
    assert summary.energy_kwh == approx(59.5)


def test_a_counters_range_is_of_its_count():
    plant = with_signal("energy", tag="E", unit="kWh", scale=0.1, range=[30000, 40050])
    assert audit(plant, readings(E=10 * COUNT)).energy_kwh == approx(50)


AMOUNTS = {
    "steady": noisy(15, 96, spread=0.05),
    "smooth": 15 + 5 * np.sin(np.arange(192) / 48 * 2 * np.pi),
    "in runs": np.tile([0, 0, 0, 0, 4, 15, 14, 3], 12) * noisy(1, 96, spread=0.05),
}


@pytest.mark.parametrize("amounts", AMOUNTS.values(), ids=AMOUNTS)
def test_the_amounts_of_intervals_are_no_counter(amounts):
    summary = audit(pump(energy="kWh"), readings(1800, energy=amounts))
    assert summary.energy_kwh is None
    assert "per_interval" in finding(summary, "not_counting").text
    summary = audit(with_signal("energy", tag="E", unit="kWh", per_interval=True), readings(1800, E=amounts))
    assert (summary.energy_kwh, summary.period.covered_hours) == approx((amounts.sum(), len(amounts) / 2))


def test_a_missing_interval_is_a_gap():
    time = START + np.array([0, 1, 2, 3, 7, 8, 9]) * HOUR
    summary = audit(with_signal("energy", tag="E", unit="kWh", per_interval=True), {"E": Series.of(time, [5] * 7)})
    assert summary.energy_kwh == approx(35)
    assert "energy_kwh" in summary.at_least


LIVE = {"running": (None, 1), "speed": ("Hz", 50), "power": ("kW", 30), "current": ("A", 55), "flow": ("m3/h", 300)}


@pytest.mark.parametrize(
    ("dead", "live"), [(dead, live) for dead in LIVE for live in LIVE if live not in (dead, "speed")]
)
def test_a_tag_that_is_always_zero_does_not_overrule_a_live_one(dead, live):
    plant = pump(**{role: LIVE[role][0] for role in (dead, live)})
    summary = audit(plant, readings(**{dead: 0, live: 1 if live == "running" else noisy(LIVE[live][1])}, rows=120))
    assert summary.run_hours == approx(2)
    assert summary.energy_kwh == (approx(60, rel=0.01) if live == "power" else None)
    assert summary.volume_m3 == (approx(600, rel=0.01) if live == "flow" else None)
    assert finding(summary, "contradicted").signals == [f"pumps.P1.signals.{dead}"]


def test_a_standby_pump_whose_tags_are_all_zero_has_not_run():
    summary = audit(
        pump(running=None, power="kW", flow="m3/h"), readings(running=0, power=0, flow=noisy(2, spread=0.5))
    )
    assert (summary.run_hours, summary.energy_kwh) == (0, 0)


def test_a_dead_counter_gives_no_energy_of_zero():
    assert audit(pump(running=None, energy="kWh"), readings(running=1, energy=5000)).energy_kwh is None


def test_a_counter_that_stops_counting_gives_a_least_figure():
    summary = audit(pump(running=None, energy="kWh"), readings(3600, running=1, energy=np.minimum(np.arange(49), 20)))
    assert (summary.energy_kwh, "energy_kwh" in summary.at_least) == (approx(20), True)
    assert "counter_stood" in kinds(summary)


def test_a_dead_station_meter_gives_way_to_the_pumps_own():
    plant = station(pumps={"P1": {"signals": signals(power="kW")}}, signals=signals("all", power="kW"))
    assert audit(plant, readings(power=noisy(30), allpower=0)).energy_kwh == approx(60, rel=0.01)


def test_a_meter_that_dies_leaves_a_least_figure():
    given = readings(running=1, power=spoiled(noisy(30), slice(60, None), 0))
    summary = audit(pump(running=None, power="kW"), given)
    assert (summary.energy_kwh, summary.run_hours) == approx((30, 2), rel=0.01)
    assert summary.at_least == ["energy_kwh"]


def test_a_flow_meter_at_zero_is_dead_if_the_head_is_that_of_the_zone():
    plant = station(
        models={"m": model()}, pumps={"P1": {"model": "m", "signals": signals(flow="L/s", head="m", running=None)}}
    )
    assert audit(plant, readings(running=1, flow=0, head=50)).volume_m3 == approx(360, rel=1e-3)


def repeated(values, after):
    return spoiled(values, slice(after, None), values[after - 1])


def throttled(**more):
    roles = signals(flow="m3/s", head="m", power="kW", **more)
    return station(
        models={"m": model()},
        pumps={"P1": {"model": "m", "signals": roles}},
        source={"level": "0 m"},
        outlet={"level": "25 m"},
        mains=[{"pipes": [{"length": "10 m", "diameter": "0.4 m", "roughness": "0.1 mm"}]}],
        excess_head="throttling",
    )


def duty(rows):
    return {"flow": noisy(0.1, rows), "head": noisy(50, rows, 1), "power": noisy(POWER, rows, 2)}


def drives_save(summary):
    return next(saving for saving in summary.savings if saving.kind == "vfd")


@pytest.mark.parametrize("standing", [{"running": 1}, {"speed": 50}])
def test_a_repeated_row_is_a_gap_whatever_stands_with_it(standing):
    plant = throttled(**{role: LIVE[role][0] for role in standing})
    summary = audit(plant, readings(600, **{tag: repeated(v, 600) for tag, v in duty(1800).items()}, **standing))
    # The freeze is found after twelve readings.
    assert (summary.run_hours, summary.period.covered_hours) == approx((611 / 6, 611 / 6))
    assert {"energy_kwh", "run_hours"} <= set(summary.at_least)


def test_one_stuck_meter_beside_a_moving_one_is_no_gap():
    given = readings(600, running=1, power=repeated(noisy(30, 600), 300), flow=noisy(300, 600, 1))
    assert audit(pump(running=None, power="kW", flow="m3/h"), given).run_hours == approx(100)


def test_a_year_is_scaled_by_the_hours_of_known_energy():
    plant, sound = throttled(running=None), duty(600)
    half = {tag: spoiled(values, slice(300, None), np.nan) for tag, values in sound.items()}
    whole, part = (drives_save(audit(plant, readings(600, running=1, **given))) for given in (sound, half))
    assert (part.kwh, part.year.kwh) == approx((whole.kwh / 2, whole.kwh * 87.6), rel=0.01)


@pytest.mark.parametrize("role", ["running", "power", "flow"])
@pytest.mark.parametrize("places", [[20, 50, 90], [20, 21], [20, 22, 24]])
def test_a_dropout_that_the_others_contradict_is_no_stop(role, places):
    given = {"running": np.ones(120), "power": noisy(30), "flow": noisy(300, seed=1)}
    given[role] = spoiled(given[role], places, 0)
    summary = audit(pump(running=None, power="kW", flow="m3/h"), readings(600, **given))
    assert (summary.energy_kwh, summary.volume_m3, summary.run_hours) == approx((600, 6000, 20), rel=0.002)
    assert (summary.starts, summary.alarms) == (0, [])
    assert finding(summary, "dropout").signals == [f"pumps.P1.signals.{role}"]


def test_a_stop_of_one_reading_that_two_signals_show_is_a_stop():
    given = readings(power=spoiled(noisy(30), 20, 0), flow=spoiled(noisy(300), 20, 0))
    summary = audit(pump(power="kW", flow="m3/h"), given)
    assert (summary.starts, summary.run_hours * 60) == approx((1, 119))


@pytest.mark.parametrize(
    "extra",
    [
        np.arange(288) * 300 + 30,
        (np.arange(288)[:, None] * 300 + [10, 25]).ravel(),
        (np.arange(288)[:, None] * 300 + np.arange(1, 6)).ravel(),
        np.random.default_rng(0).uniform(0, 86000, 600).round(),
        40000 + np.arange(500),
    ],
    ids=["two exports", "three exports", "bursts", "at random", "one event"],
)
def test_more_readings_never_cover_less(extra):
    seconds = np.union1d(np.arange(288) * 300, extra)
    summary = audit(pump(power="kW"), {"power": Series.of(START + seconds * 1000, np.full(len(seconds), 30.0))})
    assert (summary.energy_kwh, summary.period.covered_hours) == approx((720, 24), rel=0.004)


def test_nights_without_readings_are_still_gaps():
    hours = (np.arange(10)[:, None] * 24 + np.arange(8, 17)).ravel()
    summary = audit(pump(power="kW"), {"power": Series.of(START + hours * HOUR, np.full(len(hours), 30.0))})
    assert summary.period.covered_hours == approx(9 * (8 + 3) + 9)


@pytest.mark.parametrize("shares", [[0.17, 0.5], [0.6], [0.92]])
def test_flow_head_and_power_that_fall_together_are_an_average_across_a_stop(shares):
    share = spoiled(np.ones(48), slice(20, 20 + len(shares)), shares)
    summary = audit(throttled(), readings(3600, **{tag: values * share for tag, values in duty(48).items()}))
    assert summary.run_hours == approx(share.sum(), abs=0.03)
    assert (summary.pumps["P1"].zone_judged_hours, summary.out_of_zone_hours) == (48 - len(shares), 0)


def test_a_valve_that_closes_for_an_hour_is_no_average():
    """At 60 % of its best flow the pump gives 58 m at 67.2 %, and so takes 50.8 kW."""
    dip = {"flow": 0.06, "head": 58, "power": 50.8}
    summary = audit(throttled(), readings(3600, **{tag: spoiled(v, 20, dip[tag]) for tag, v in duty(48).items()}))
    assert (summary.run_hours, summary.out_of_zone_hours) == approx((48, 1))


def test_the_energy_for_each_cubic_metre_rests_on_most_of_the_pumping():
    pumps = {"A": {"signals": signals("A", power="kW", flow="m3/h")}, "B": {"signals": signals("B", power="kW")}}

    def specific(hours_of_b):
        given = readings(3600, Apower=20, Aflow=200, Bpower=[35] * hours_of_b + [0] * (24 - hours_of_b))
        return audit(station(pumps=pumps), given).kwh_per_m3

    assert (specific(4), specific(20)) == (approx(0.1), None)


def test_a_pump_whose_tag_falls_silent_makes_the_totals_least_figures():
    plant = station(pumps={name: {"signals": signals(name, power="kW")} for name in "AB"})
    summary = audit(plant, readings(rows=120, Apower=30) | readings(rows=60, Bpower=30))
    assert summary.at_least == summary.pumps["B"].at_least == ["energy_kwh", "run_hours", "starts"]
    assert summary.pumps["A"].at_least == []


def test_readings_that_end_before_the_month_does_cover_only_part_of_it():
    summary = audit(pump(power="kW"), readings(3600, rows=360, power=30))
    assert over_asked_period(summary, START, START + 361 * HOUR) == summary
    half = over_asked_period(summary, START, START + 720 * HOUR)
    assert (half.coverage, half.at_least) == (0.5, ["energy_kwh", "run_hours", "starts"])


def test_phases_add_up_though_they_arrive_apart_and_one_missing_is_a_gap():
    plant = with_signal("power", unit="kW", sum=[{"tag": "L1"}, {"tag": "L2"}, {"tag": "L3"}])
    given = readings(L1=9) | readings(start=START + 40, L2=10) | readings(start=START + 90, L3=11)
    assert audit(plant, given).energy_kwh == approx(30)
    summary = audit(plant, given | readings(L3=[11] * 30 + [np.nan] * 30))
    assert (summary.energy_kwh, summary.period.covered_hours) == approx((15, 0.5))


def test_a_former_tag_counts_until_the_present_one_reads():
    plant = with_signal("power", tag="KW", unit="kW", former_tags=["OLD"])
    given = readings(OLD=[30] * 60 + [0] * 60, KW=[np.nan] * 60 + [40] * 60)
    assert audit(plant, given).energy_kwh == approx(70)


def test_one_status_word_may_give_two_contacts():
    roles = {"running": {"tag": "STATE", "on": [1, 3]}, "tripped": {"tag": "STATE", "on": [2]}}
    summary = audit(station(pumps={"P1": {"signals": roles}}), readings(STATE=np.repeat([0, 1, 3, 2], 30)))
    assert (summary.run_hours, [alarm.kind for alarm in summary.alarms]) == (approx(1), ["pump_tripped"])


@pytest.mark.parametrize(
    ("role", "keys", "said"),
    [
        ("power", {"tag": "A", "unit": "kW", "sum": [{"tag": "B"}]}, "either tag or sum"),
        ("power", {"unit": "kW", "sum": [{"tag": "B"}, {"tag": "B"}]}, '"B" twice'),
        ("power", {"tag": "A", "unit": "kW", "on": [1]}, "only for a contact"),
        ("power", {"tag": "A", "unit": "kW", "per_interval": True}, "only for the counters"),
        ("running", {"tag": "A", "on": [0, "Run"]}, "either that code or words"),
    ],
)
def test_a_key_that_does_not_fit_its_signal_is_refused(role, keys, said):
    with pytest.raises(PumpscopeError, match=said):
        with_signal(role, **keys)


def test_no_check_depends_on_where_windows_are_cut():
    on = np.tile(np.repeat([0.0, 1.0], [40, 160]), 6)
    power = spoiled(noisy(30, 1200) * on, [75, 119, 120, 359, 700], [0, 0, 0, 900, 6553.5])
    flow = spoiled(noisy(300, 1200, 1) * on, slice(0, 130), 0)
    power[880:], flow[880:], on[880:] = power[880], flow[880], 1
    given = readings(running=on, power=power, flow=flow, energy=spoiled(500 + np.cumsum(on) / 2, [239, 240], 9e6))
    plant, source = pump(running=None, power="kW", flow="m3/h", energy="kWh"), HeldReadings(given)
    end = START + 1200 * MINUTE
    analysis, window_state, tables = Analysis.of(plant).having_seen(source, START, end), None, []
    for start in range(START, end, HOUR):
        (window,) = analysis.windows(source, start, start + HOUR, window_state)
        window_state = window.window_state
        tables.append(window.results)
    joined = {part: Table.join(results[part] for results in tables) for part in tables[0]}
    assert_same_results(joined, analyse(plant, source))


def cycles(run, rest, rows):
    return np.resize(np.repeat([1.0, 0.0], [run, rest]), rows)


def counted(power, step=60):
    return 40000 + np.append(0, np.cumsum(power)[:-1]) * step / 3600


@pytest.mark.parametrize(("run", "rest", "after"), [(4, 8, 506), (120, 60, 542)], ids=["short runs", "after a start"])
def test_a_row_that_is_repeated_from_early_in_a_run_is_a_gap(run, rest, after):
    on = cycles(run, rest, 1008)
    given = readings(600, running=repeated(on, after), power=repeated(noisy(30, 1008) * on, after))
    summary = audit(pump(running=None, power="kW"), given)
    # The freeze is found after twelve readings.
    assert (summary.run_hours, "run_hours" in summary.at_least) == (approx((on[:after].sum() + 11) / 6), True)


def test_a_frozen_level_shows_a_repeated_row_unless_it_stands_at_its_top():
    plant = station(pumps={"P1": {"signals": signals(running=None)}}, signals=signals(level="m"))
    level = spoiled(noisy(2, 600, spread=0.05), 299, 2)
    assert audit(plant, readings(600, running=1, level=repeated(level, 300))).run_hours == approx(311 / 6)
    assert audit(plant, readings(600, running=1, level=spoiled(level, slice(300, None), 4))).run_hours == approx(100)


def test_a_ramp_to_a_steady_value_is_no_freeze():
    power = np.concatenate([np.zeros(100), np.linspace(10, 30, 20), np.full(2880, 30)])
    assert audit(pump(power="kW"), readings(10, power=power)).energy_kwh == approx(power.sum() / 360)


@pytest.mark.parametrize(
    ("power", "wild"),
    [
        (noisy(0.75, 1440) * cycles(20, 20, 1440), [4095.9] * 2),
        (noisy(1.5, 1440) * cycles(20, 20, 1440), [8888.8] * 5),
        (noisy(1.5, 1440) * cycles(20, 20, 1440), [99.99] * 3),
        (noisy(1.5, 1440) * cycles(20, 20, 1440), [700, 52000, 9000]),
        (noisy(15, 1440) * cycles(2, 28, 1440), [2e6] * 2),
        (np.full(1440, 30.0), [4095.9] * 5),
        (np.full(1440, 30.0), [999.9] * 5),
        (noisy(30, 1440), noisy(30000, 10)),
    ],
    ids=[
        "small",
        "small and longer",
        "small and low",
        "small and varying",
        "short runs",
        "steady",
        "nines",
        "in watts",
    ],
)
def test_wild_readings_do_not_set_the_scale(power, wild):
    summary = audit(pump(power="kW"), readings(power=spoiled(power, slice(402, 402 + len(wild)), wild)))
    assert (summary.energy_kwh, summary.run_hours) == approx((power.sum() / 60, np.mean(power > 0) * 24), rel=0.01)


def test_a_storm_of_some_hours_needs_no_second_meter():
    flow = spoiled(noisy(50, 720), [500, 501, 502], [400, 550, 300])
    assert audit(station(signals=signals(flow="m3/h")), readings(3600, flow=flow)).volume_m3 == approx(flow.sum())


def test_a_large_pump_may_run_briefly_beside_a_small_base_load():
    power = np.where(cycles(12, 132, 1440), noisy(600, 1440), noisy(2.6, 1440))
    assert audit(pump(power="kW"), readings(600, power=power)).energy_kwh == approx(power.sum() / 6)


def test_an_error_code_in_one_phase_is_not_added_to_the_others():
    plant = with_signal("power", unit="kW", sum=[{"tag": "L1"}, {"tag": "L2"}, {"tag": "L3"}])
    given = readings(L1=spoiled(np.full(120, 10), slice(50, 60), 65.535), L2=10, L3=10)
    assert audit(plant, given).energy_kwh == approx(55)


@pytest.mark.parametrize(
    "amounts",
    [np.full(24, 15), np.round(noisy(15, 96, spread=0.025)), 5 + 10 * cycles(16, 32, 192)],
    ids=["constant", "rounded", "two levels"],
)
def test_amounts_that_repeat_are_no_counter_either(amounts):
    summary = audit(pump(energy="kWh"), readings(1800, energy=amounts))
    assert summary.energy_kwh is None
    assert any("per_interval" in found.text for found in summary.findings)


@pytest.mark.parametrize("on", [np.ones(96), cycles(4, 4, 96)])
def test_a_count_that_is_marked_per_interval_gives_no_total(on):
    plant = with_signal("energy", tag="E", unit="kWh", per_interval=True)
    summary = audit(plant, readings(1800, E=counted(30 * on, 1800)))
    assert summary.energy_kwh is None
    assert "per_interval" in finding(summary, "not_counting").text


@pytest.mark.parametrize("dead", ["running", "power"])
def test_a_speed_that_starts_and_stops_overrules_a_dead_tag(dead):
    given = readings(speed=50 * (1 - cycles(30, 30, 240)), **{dead: 0})
    summary = audit(pump(speed="Hz", **{dead: LIVE[dead][0]}), given)
    assert (summary.run_hours, summary.energy_kwh) == (approx(2), None)


def test_a_set_speed_does_not_overrule_a_contact():
    assert audit(pump(speed="Hz", running=None), readings(speed=50, running=0)).run_hours == 0


def test_no_power_at_all_beside_a_stations_flow_is_unknown():
    plant = station(pumps={"P1": {"signals": signals(power="kW")}}, signals=signals(flow="m3/h"))
    summary = audit(plant, readings(power=0, flow=noisy(300)))
    assert (summary.energy_kwh, finding(summary, "contradicted").signals) == (None, ["pumps.P1.signals.power"])


@pytest.mark.parametrize(
    ("role", "unit", "values", "kwh"),
    [("energy", "kWh", counted(np.full(241, 30))[:-1], 119.5), ("current", "A", 55, 60), ("flow", "m3/h", 300, 60)],
)
def test_a_power_meter_that_dies_with_no_contact_beside_it_is_noticed(role, unit, values, kwh):
    given = readings(power=spoiled(np.full(240, 30), slice(120, None), 0), **{role: values})
    summary = audit(pump(power="kW", **{role: unit}), given)
    # The first zero may be a stop that the other signal has yet to show.
    assert summary.energy_kwh == approx(kwh, abs=0.51)
    assert role == "energy" or "energy_kwh" in summary.at_least


def test_signals_that_are_read_at_other_times_do_not_contradict_each_other():
    on = np.roll(cycles(17, 21, 1440), 5)
    plant = station(
        models={"m": model()}, pumps={"P1": {"model": "m", "signals": signals(running=None, power="kW", flow="m3/h")}}
    )
    summary = audit(plant, readings(running=on, flow=360 * on) | readings(900, power=POWER * on[::15]))
    assert (summary.energy_kwh, summary.at_least) == (approx(POWER * on[::15].sum() / 4), [])
    power = 30 * np.roll(cycles(5, 10, 1440), 3)
    summary = audit(pump(power="kW", energy="kWh"), readings(power=power) | readings(900, energy=counted(power)[::15]))
    assert (summary.energy_kwh, summary.run_hours) == approx((240, 8))


def test_a_counter_that_goes_on_denies_a_dropout():
    given = readings(600, power=spoiled(np.full(144, 30), [20, 50], 0), energy=counted(np.full(144, 30), 600))
    summary = audit(pump(power="kW", energy="kWh"), given)
    assert (summary.energy_kwh, summary.starts) == approx((720, 0))


def test_two_hours_of_no_flow_are_no_dropout():
    summary = audit(
        pump(running=None, flow="m3/h"), readings(3600, running=1, flow=spoiled(noisy(360, 48), [20, 21], 0))
    )
    assert summary.volume_m3 == approx(46 * 360, rel=0.005)
    assert [alarm.kind for alarm in summary.alarms] == ["no_flow"]


def test_long_bursts_of_readings_do_not_make_gaps_of_the_pauses():
    seconds = (np.arange(192)[:, None] * 900 + np.arange(20)).ravel()
    summary = audit(pump(power="kW"), {"power": Series.of(START + seconds * 1000, np.full(len(seconds), 30.0))})
    assert summary.energy_kwh == approx(30 * 48, rel=0.011)


def test_a_run_of_seconds_that_leaves_a_trace_in_the_flow_is_no_spike():
    given = readings(900, speed=spoiled(np.zeros(48), 20, 1.3), flow=spoiled(np.zeros(48), 20, 0.02))
    summary = audit(pump(speed="Hz", flow="m3/h"), given)
    assert (summary.starts, kinds(summary)) == (1, set())


def test_a_logger_that_writes_only_during_runs_does_not_hold_through_the_rests():
    minutes = (np.arange(48)[:, None] * 30 + np.arange(10)).ravel()
    summary = audit(pump(power="kW"), {"power": Series.of(START + minutes * MINUTE, noisy(30, len(minutes)))})
    # The last reading of each run holds for three minutes, and that of the record for one.
    assert summary.run_hours * 60 == approx(47 * 12 + 10)


def test_a_flow_meter_that_dies_leaves_a_least_figure():
    given = readings(power=noisy(30), flow=spoiled(noisy(300), slice(60, None), 0))
    assert audit(pump(power="kW", flow="m3/h"), given).at_least == ["volume_m3"]


def test_a_counter_that_only_drops_out_in_two_hours_has_counted_nothing():
    assert audit(pump(energy="kWh"), readings(3600, energy=[40482.83, 0, 40482.83])).energy_kwh == 0
