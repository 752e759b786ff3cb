"""A design check passes only where it could have failed, and a study says when it leaves its range."""

import pytest
from pytest import approx

from pumpscope.display import Display
from pumpscope.errors import PumpscopeError
from pumpscope.examples import example_text, load_example
from pumpscope.station import parse_station
from pumpscope_analytics.design.jet import JetDuty, design_jet
from pumpscope_analytics.design.parallel import MainsOption, design_parallel
from pumpscope_analytics.design.regimes import PlantAtLevel
from pumpscope_analytics.design.suction import suction_over_regimes
from pumpscope_analytics.design.sump import design_sump
from pumpscope_analytics.design.transient import design_transient
from pumpscope_analytics.plant import Plant
from tests.support.stations import model, pipe, station

METRIC = Display()


def checks(study):
    return {check.key: check for check in study.checks}


def example(name):
    return Plant.of(load_example(name))


def test_a_level_from_which_nothing_is_lifted_is_refused():
    with pytest.raises(PumpscopeError, match="no pump gives over"):
        design_transient(example("powerplant"), 40.0, METRIC)


@pytest.mark.parametrize(("level", "warning"), [(99.0, "suction_pipe"), (150.0, "range")])
def test_a_dry_pump_or_one_off_its_curve_is_not_called_safe(level, warning):
    found = checks(suction_over_regimes(PlantAtLevel.of(example("underpass"), level), None, None, METRIC))
    assert (found["cavitation"].passed, found[warning].passed) == (None, False)


def test_the_order_of_the_settings_changes_no_result():
    plant = load_example("powerplant")
    turned = {name: one.model_copy(update={"settings": one.settings[::-1]}) for name, one in plant.models.items()}
    lifts, surges = [], []
    for each in map(Plant.of, (plant, plant.model_copy(update={"models": turned}))):
        lifts.append(
            suction_over_regimes(PlantAtLevel.of(each, None), None, None, METRIC).as_json()["allowable_lift_m"]
        )
        surges.append(design_transient(each, None, METRIC).as_json()["surge_m"])
    assert (lifts[0], surges[0]) == approx((lifts[1], surges[1]))


def test_parallel_says_when_a_main_must_be_shut_or_a_curve_is_left():
    found = checks(design_parallel(PlantAtLevel.of(example("estuary"), None), [MainsOption(2, 1.0)], METRIC))
    assert "With 2 running, that takes shutting a main" in found["layout_1"].text
    assert "range" not in checks(design_parallel(PlantAtLevel.of(example("underpass"), None), [], METRIC))
    assert checks(design_parallel(PlantAtLevel.of(example("underpass"), 150.0), [], METRIC))["range"].passed is False


def test_starts_are_judged_at_the_flow_that_the_pump_gives():
    """Its 25 L/s on 5.4 m³ start it 900 · 0.025 / 5.4 = 4.17 times an hour, though 10 L/s would 1.67 times."""
    text = example_text("underpass").replace("max_starts_per_hour = 15", "max_starts_per_hour = 3")
    found = checks(design_sump(Plant.of(parse_station(text)), 0.01, METRIC))["starts"]
    assert not found.passed and "4.17" in found.text


@pytest.mark.parametrize(("high_point", "passed"), [(None, None), ("39 m", False), ("5 m", True)])
def test_the_surge_is_judged_where_the_main_is_highest(high_point, passed):
    """About 0.13 m³/s in 640 mm is 0.41 m/s: a drop of 42 m from 40 m, which vapour pressure bears up to 8 m."""
    plant = station(
        source={"level": "0 m"},
        outlet={"level": "40 m"},
        mains=[{"pipes": [pipe(1000, 0.64)]}],
        models={"m": model()},
        pumps={"P1": {"model": "m"}},
        transient={"high_point": high_point} if high_point else {},
    )
    found = checks(design_transient(Plant.of(plant), None, METRIC))
    assert (found["surge"].passed, found["start_mode"].passed) == (passed, None)


def test_a_start_to_an_assumed_bypass_is_not_judged():
    found = checks(design_transient(example("powerplant"), None, METRIC))
    assert found["starting_head"].passed is None
    assert "only with 2 running" in found["speed_change"].text


def test_a_poor_booster_is_no_case_for_one_pump():
    study = design_jet(JetDuty(0.02, 30, 25, booster=500), METRIC)
    assert (study.as_json()["advised_layout"], checks(study)["layout"].passed) == ("booster", False)


def test_boulders_settle_by_newtons_law():
    found = design_jet(JetDuty(0.02, 50, 15, solids=0.1, solids_density=8000, grain=0.1), METRIC).as_json()
    assert found["riser_velocity_ms"] / 4 == approx((4 / 3 * 9.81 * 0.1 * 7.01 / 0.44) ** 0.5, rel=0.1)
