"""Pumps with no maker's curve are held against their twins and their own past. Values are worked out by hand."""

import numpy as np
import pytest
from pytest import approx

from pumpscope.readings import DAY
from tests.support.audits import audit, finding, kinds
from tests.support.stations import START, readings, signals, station

ROWS = 8 * 96


def noise(seed):
    return np.random.default_rng(seed).normal(1, 0.004, ROWS)


def pump(name, on, head_share=1.0, efficiency_share=1.0):
    """H = 62.5 − 1250·Q² and η = 0.8·x·(2 − x), at 80 to 120 L/s."""
    flow = 0.1 + 0.02 * np.sin(np.arange(ROWS) / 7)
    head, efficiency = (62.5 - 1250 * flow**2) * head_share, 8 * flow * (2 - 10 * flow) * efficiency_share
    values = {"flow": flow, "head": head, "power": 9.80665 * flow * head / efficiency}
    return {name + role: value * on * noise(seed) for seed, (role, value) in enumerate(values.items(), ord(name))}


def twins(**wear):
    pumps = {name: {"model": "m", "signals": signals(name, flow="m3/s", head="m", power="kW")} for name in "AB"}
    turn = np.arange(ROWS) // 24 % 2
    plant = station(models={"m": {"motor_efficiency": "100 %"}}, pumps=pumps)
    return audit(plant, readings(900, **pump("A", turn), **pump("B", 1 - turn, **wear)))


def test_a_curve_is_learnt_as_far_as_the_running_reaches():
    summary = twins()
    curve = summary.diagnosis.learnt_curves["A"]
    flows = np.array(curve.flow_m3s)
    assert flows.min() > 0.08 and flows.max() < 0.12 and np.ptp(flows) > 0.03
    assert curve.head_m == approx(62.5 - 1250 * flows**2, rel=0.01)
    assert np.interp(0.1, flows, curve.power_kw) == approx(61.29, rel=0.01)
    assert (summary.diagnosis.suspects, summary.diagnosis.pumps) == ([], {"A": "unclear", "B": "unclear"})


def test_a_pump_that_falls_short_of_its_twin_is_named():
    summary = twins(head_share=0.91, efficiency_share=0.87)
    (suspect,) = summary.diagnosis.suspects
    assert (suspect.kind, suspect.pumps, suspect.size) == ("wear", ["B"], approx(-0.13, abs=0.02))
    assert finding(summary, "pump_changed").pump == "B"


@pytest.mark.parametrize("step", [1.15, 0.8, 1.0])
def test_a_step_in_power_at_the_same_speed_is_a_finding_and_corrects_nothing(step):
    speed = 0.9 + 0.08 * np.sin(np.arange(ROWS) / 7)
    power = 40 * speed**3 * np.where(np.arange(ROWS) >= 5 * 96, step, 1) * noise(0)
    plant = station(pumps={"P1": {"signals": signals(power="kW", speed="%")}})
    summary = audit(plant, readings(900, power=power, speed=100 * speed))
    assert summary.energy_kwh == approx(power.sum() / 4)
    assert ("pump_changed" in kinds(summary)) == (step != 1)
    if step != 1:
        (suspect,) = summary.diagnosis.suspects
        changed = suspect.since or suspect.until
        assert changed.timestamp() * 1000 == approx(START + 5 * DAY, abs=DAY / 12)
        assert summary.diagnosis.pumps == {"P1": "unclear"}
