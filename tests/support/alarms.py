"""Stations that raise alarms, and ways to compare those."""

import tomllib
from dataclasses import replace

import numpy as np

from pumpscope.alarms import Alarm, Point
from pumpscope.alarms.record import alarm_id
from pumpscope.examples import example_text
from pumpscope.readings import HOUR, MINUTE, HeldReadings
from pumpscope.station import build_station
from pumpscope_analytics.engine import analyse_with_alarms
from pumpscope_edge.simulator.plant import PlantCondition, PlantScenario, Wear
from tests.support.audits import simulated
from tests.support.stations import START, model, readings, signals, station


def alarms_of(plant, given):
    return analyse_with_alarms(plant, HeldReadings(given)).alarms


def minutes(alarms, kind=None):
    """Each alarm's start and end, in minutes from START."""
    return [
        tuple(time and round((time - START) / MINUTE, 2) for time in (alarm.start, alarm.end))
        for alarm in alarms
        if kind in (None, alarm.kind)
    ]


def heard(alarms):
    """The kind and pump of each alarm that is not suppressed."""
    return [(alarm.kind, alarm.pump) for alarm in alarms if alarm.suppressed_by is None]


def assert_same_alarms(got, expected):
    """Ids may differ: an alarm keeps the one of the time at which it was first raised."""

    def comparable(alarms):
        return [replace(alarm, id="") for alarm in sorted(alarms, key=lambda alarm: (alarm.start, alarm.point.key))]

    assert comparable(got) == comparable(expected)


def alarm(start, end=None, kind="pump_tripped", pump="P1", station="north", **more):
    told = {"priority": "high", "title": f"{pump} has tripped", "message": "Made.", "cause": "Heat.", "action": "Go."}
    id_ = alarm_id(station, Point(kind, pump), start)
    return Alarm(id=id_, station=station, kind=kind, pump=pump, start=start, end=end, **{"onset": start} | told | more)


def underpass(pumps=2, manual=False, **tables):
    """The example sump with some number of pumps, and tables added to or merged into its file."""
    document = tomllib.loads(example_text("underpass"))
    for number in range(1, pumps + 1):
        wired = signals(f"P{number}_", running=None, tripped=None, **({"manual": None} if manual else {}))
        document["pumps"][f"P{number}"] = document["pumps"]["P1"] | {"signals": wired}
    for name, table in tables.items():
        document[name] = document.get(name, {}) | table if isinstance(table, dict) else table
    return build_station(document)


def during(*spells, inflow=0.008):
    """A scenario from (first hour, last hour, faults) and an inflow that may be a function of the hour."""
    conditions = [(first, last, PlantCondition(**faults)) for first, last, faults in spells]
    sound = PlantCondition()

    def condition(time):
        return next((faulty for first, last, faulty in conditions if first <= (time - START) / HOUR < last), sound)

    return PlantScenario(lambda time: inflow((time - START) / HOUR) if callable(inflow) else inflow, condition)


def troubled_sump():
    """One fault of the control after another, and a flood that is still going on at the end."""
    plant = underpass(control={"flood": "103.5 m"}, alarms={"too_many_starts": {"limit": 2}})
    scenario = during(
        (2, 6, {"fails_to_start": frozenset({"P1"})}),
        (9, 13, {"no_alternation": True}),
        (15, 17, {"fails_to_stop": frozenset({"P2"})}),
        (19, 21, {"high_float": True}),
        (23, 26, {"probe_frozen": True, "restarts_early": True}),
        (36, 48, {"wear": (Wear("P2", 0.85, 0.9),)}),
        inflow=lambda hour: 0.008 if hour < 47.5 else 0.046,
    )
    return plant, simulated(plant, scenario=scenario, step=30)


def worn_pump():
    """With no maker's curve, so that it is held against its first day. It vibrates now and then."""
    random = np.random.default_rng(3)
    on = (np.arange(1440) // 50) % 4 > 0
    flow = random.uniform(80, 120, 1440)
    power = (30 + 0.3 * flow) * np.where(np.arange(1440) < 900, 1, 1.1)
    shake = 5 + 2.5 * np.sin(np.arange(1440) / 40) + random.normal(0, 0.5, 1440)
    plant = station(
        baseline={"from": "2026-05-04", "to": "2026-05-04"},
        pumps={"P1": {"signals": signals(flow="L/s", power="kW", vibration="mm/s")}},
    )
    return plant, readings(step=120, flow=flow * on, power=power * on, vibration=shake * on)


def metered_pump(roles=None, **tables):
    """Best at 100 L/s and 50 m, on an 80 kW motor. See `tests.support.stations.model` for its curves."""
    pump = {"model": "m", "signals": signals(running=None, flow="L/s", **roles or {})} | tables.pop("pump", {})
    return station(models={"m": model(motor_power="80 kW")}, pumps={"P1": pump}, **tables)
