"""A measure is one registered class and one table of settings."""

from dataclasses import dataclass, replace

import pytest
from pytest import approx

from pumpscope.station.measures import MEASURE_KINDS, Measures, Outlay
from pumpscope_analytics.measures import MeasureScenario, best_actions
from pumpscope_analytics.measures.economics import Gain
from pumpscope_analytics.measures.hydraulic_measure import HydraulicMeasure
from pumpscope_analytics.measures.measure import MEASURES, Description, Measure, register
from tests.support.alarms import metered_pump
from tests.support.audits import audit
from tests.support.stations import readings


class MoreMeasures(Measures):
    heater: Outlay = Outlay(cost=100)
    coating: Outlay = Outlay()


class SwitchOffHeater(Measure):
    kind, title, life_years = "heater", "Switch off the heater", 3.0

    def price(self, pricing, candidate, drives):
        gain = Gain(kwh=5.0, kwh_width=1.0, cost=0.5, cost_width=0.1)
        return pricing.saving_of(candidate, gain, Description("Switch it off."), estimated=True, covered_share=1.0)


@dataclass(frozen=True)
class LessShaftPower:
    def apply(self, equipment, duty):
        return equipment, replace(duty, power_shares=0.9 * duty.power_shares)


class CoatCasing(HydraulicMeasure):
    kind, title, title_of_pump = "coating", "Coat the casings", "Coat the casing of {}"

    def propose_for(self, model, pumps):
        return self.candidate(model.plant.station, model.names, MeasureScenario(modifications=(LessShaftPower(),)))

    def describe(self, wording, model, scenario):
        return Description("Coat it.") if LessShaftPower() in scenario.modifications else None


@pytest.fixture
def summary():
    register(SwitchOffHeater)
    register(CoatCasing)
    plant = metered_pump(tariff={"price": 0.1}).model_copy(update={"measures": MoreMeasures()})
    try:
        yield audit(plant, readings(running=[1] * 240, flow=100))
    finally:
        del MEASURES["heater"], MEASURES["coating"]


def test_a_measure_with_no_scenario_is_offered_and_adds_to_the_package(summary):
    saved = {one.kind: one for one in summary.savings}
    heater, package = saved["heater"], saved["package"]
    assert (heater.title, heater.action) == ("Switch off the heater", "Switch it off.")
    assert (heater.kwh, heater.investment, heater.life_years) == (5, 100, 3)
    assert [part.kind for part in package.parts] == ["coating", "heater"]
    assert package.kwh == approx(saved["coating"].kwh + 5)


def test_a_modification_is_solved_with_a_range(summary):
    (coating,) = [one for one in summary.savings if one.kind == "coating"]
    assert (coating.title, coating.action) == ("Coat the casing of P1", "Coat it.")
    assert coating.kwh == approx(0.1 * summary.energy_kwh, rel=0.05)
    assert 0 < coating.kwh_range[0] < coating.kwh < coating.kwh_range[1]


def test_new_measures_are_recommended(summary):
    assert [action.saving.kind for action in best_actions(summary.savings)] == ["coating", "heater"]


def test_every_measure_has_its_table_in_the_station_file():
    assert sorted(MEASURES) == sorted(MEASURE_KINDS)


def test_a_kind_cannot_be_registered_twice():
    with pytest.raises(ValueError, match='two measures are of the kind "vfd"'):
        register(type(MEASURES["vfd"]))
