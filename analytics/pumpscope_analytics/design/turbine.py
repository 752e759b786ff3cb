"""Choosing a catalogue pump to run as a turbine."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from pumpscope.display import Display, significant, with_unit
from pumpscope.errors import PumpscopeError
from pumpscope.hydraulics import turbine
from pumpscope.hydraulics.curves import curve_of, specific_speed
from pumpscope.hydraulics.water import COLD_DENSITY, GRAVITY
from pumpscope.station.pumps import Model
from pumpscope_analytics.design.study import (
    FLOW,
    DesignCheck,
    DesignStudy,
    Plot,
    PlotLine,
    StudyColumn,
    StudyTable,
    result,
)


@dataclass(frozen=True)
class TurbineSite:
    """The flow and head that are there to drive a turbine, and what is assumed of the machine."""

    flow: float
    head: float
    """Net of the pipe's loss."""
    speed: float
    catalogue_speed: float
    altitude: float = 0.0
    efficiency: float = 0.75
    generator_efficiency: float = 0.92
    hours: float = 8760.0
    """Of running, a year."""
    price: float | None = None
    cost: float | None = None
    pump_head: float | None = None
    """That of a pump whose suction the water could feed instead."""
    candidates: Mapping[str, Model] = field(default_factory=dict)


def design_turbine(fall: TurbineSite, display: Display) -> DesignStudy:
    flow, head, slower = fall.flow, fall.head, fall.catalogue_speed / fall.speed
    water_kw = COLD_DENSITY * GRAVITY * flow * head / 1e3
    shaft_kw = water_kw * fall.efficiency
    electric_kw, qa = shaft_kw * fall.generator_efficiency, turbine.specific_speed_qa(fall.speed, flow, head)
    speeds = {
        "n_q": (specific_speed(fall.speed, flow, head), 5, 100),
        "N_s": (60 * fall.speed * shaft_kw**0.5 / head**1.25, 15, 300),
        "ν": (2 * np.pi * fall.speed * (flow / np.pi) ** 0.5 / (2 * GRAVITY * head) ** 0.75, 0.032, 0.634),
    }
    methods = {
        "Viana": turbine.viana(qa),
        "Stepanoff": (fall.efficiency, fall.efficiency**0.5),
        "Sharma": (fall.efficiency**1.2, fall.efficiency**0.8),
    }
    duties = {
        name: (of_head * head * slower**2, of_flow * flow * slower) for name, (of_head, of_flow) in methods.items()
    }
    yearly = electric_kw * fall.hours
    income = np.nan if fall.price is None else yearly * fall.price
    # Fed to a pump's suction, the fall spares the pump that head, and with it the pump's and the motor's losses.
    spared_kw = water_kw * min(1.0, (fall.pump_head or head) / head) / (fall.efficiency * fall.generator_efficiency)

    checks = [
        DesignCheck(
            f"specific_speed_{number}",
            low <= value <= high,
            f"{name} is {significant(value)}; a pump suits {low:g} to {high:g}.",
        )
        for number, (name, (value, low, high)) in enumerate(speeds.items(), 1)
    ]
    checks.append(
        DesignCheck(
            "size",
            flow <= 1 and shaft_kw <= 500,
            f"Above {display.show('flow', 1.0)} or 500 kW, a true turbine serves better. The flow must be "
            "nearly steady.",
        )
    )
    suits = all(check.passed for check in checks)
    chart = "is scattered above n_qA 120" if 120 < qa <= 200 else "covers n_qA 30 to 200"
    checks.append(DesignCheck("viana", 30 <= qa <= 120, f"Viana's chart {chart}, and this site has {significant(qa)}."))
    results = [
        result("suits", "A pump suits the site", "", suits),
        result("n_qa", "Specific speed n_qA", "", qa),
        *(
            result(key, f"Specific speed {name}", "", speeds[name][0])
            for key, name in (("n_q", "n_q"), ("n_s", "N_s"), ("nu", "ν"))
        ),
        result("pump_head_m", "Catalogue head to buy, by Viana", "head", duties["Viana"][0]),
        result("pump_flow_m3s", "Catalogue flow to buy, by Viana", "flow", duties["Viana"][1]),
        result(
            "allowable_suction_m",
            "Allowable height above the tailwater",
            "head",
            turbine.allowable_suction(qa, head, fall.altitude),
        ),
        result("shaft_kw", "Shaft power", "kW", shaft_kw),
        result("power_kw", "Electric power", "kW", electric_kw),
        result("yearly_kwh", "Energy a year", "kWh", yearly),
        result("yearly_income", "Worth a year", display.currency, income),
        result("payback_years", "Payback", "years", (fall.cost or np.nan) / income if income > 0 else np.nan),
        result("suction_feed_kwh", "Spared a year if it feeds a pump's suction instead", "kWh", spared_kw * fall.hours),
    ]
    by_method = [
        StudyColumn("method", "Method"),
        StudyColumn("pump_head_m", "Head", "head"),
        StudyColumn("pump_flow_m3s", "Flow", "flow"),
    ]
    tables = [
        StudyTable(
            "methods", "The catalogue duty by each method", by_method, [(name, *duty) for name, duty in duties.items()]
        )
    ]
    shares = np.linspace(*turbine.PART_LOAD, 37)
    efficiency = StudyColumn("efficiency", "Efficiency", "%")
    part = np.column_stack(
        [
            shares * flow,
            turbine.head_share(shares) * head,
            turbine.efficiency_share(shares) * fall.efficiency,
            turbine.power_share(shares) * electric_kw,
        ]
    )
    columns = [
        FLOW,
        StudyColumn("head_m", "Head taken", "head"),
        efficiency,
        StudyColumn("power_kw", "Electric power", "kW"),
    ]
    tables.append(StudyTable("part_load", "Away from the best point, at fixed speed", columns, part[::4].tolist()))
    if fall.candidates:
        matches = _matches(fall)
        tables.append(matches)
        results.append(
            result("best_match", "Best of the pumps listed", "", matches.rows[0][0] if matches.rows[0][-1] else None)
        )
    plot = Plot("Efficiency against flow", FLOW, efficiency, [PlotLine("As a turbine", part[:, 0], part[:, 2])])
    basis = (
        "Viana's coefficients, from a second-hand reading of his chart. Other methods differ by 20–30 %, so "
        "ask the maker "
        "for a turbine test. Part load follows a published fit, not this machine. Efficiency is taken as "
        f"{with_unit(100 * fall.efficiency, '%')} "
        "for turbine and pump alike. Feeding a suction needs a pump that lifts the same flow at the same time."
    )
    return DesignStudy("Pump as turbine", results, checks, tables, [plot], basis)


def _matches(fall: TurbineSite) -> StudyTable:
    """Each pump at the site. One that takes less head is throttled, and one that takes less flow is bypassed."""
    rows = []
    for name, model in fall.candidates.items():
        curve = curve_of(model)
        if curve is None or np.isnan(curve.best_flow):
            raise PumpscopeError(f"models.{name}: needs a `duty`, or a curve with efficiency or power")
        faster = fall.speed / (model.speed or fall.catalogue_speed)
        pump_flow, pump_head = curve.best_flow * faster, float(curve.head(curve.best_flow)) * faster**2
        flow, head = fall.flow, fall.head
        for _ in range(20):
            of_head, of_flow = turbine.viana(float(np.clip(turbine.specific_speed_qa(fall.speed, flow, head), 30, 120)))
            flow, head = pump_flow / of_flow, pump_head / of_head
        share = float(np.minimum(min(fall.flow / flow, turbine.PART_LOAD[1]), turbine.flow_share_at(fall.head / head)))
        best_kw = COLD_DENSITY * GRAVITY * flow * head * curve.best_efficiency * fall.generator_efficiency / 1e3
        rows.append(
            (
                name,
                flow,
                head,
                share,
                best_kw * float(turbine.power_share(share)) if share >= turbine.PART_LOAD[0] else 0.0,
            )
        )
    columns = [
        StudyColumn("model", "Pump"),
        StudyColumn("best_flow_m3s", "Best flow as a turbine", "flow"),
        StudyColumn("best_head_m", "Best head", "head"),
        StudyColumn("best_flow_share", "Runs at", "%"),
        StudyColumn("power_kw", "Electric power", "kW"),
    ]
    rows.sort(key=lambda row: -row[-1])
    return StudyTable("matches", "The pumps listed, the best first", columns, rows)
