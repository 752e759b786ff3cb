"""An alarm rule is one registered function and one line of defaults."""

import pytest

from pumpscope.alarms import Point
from pumpscope.readings import MINUTE
from pumpscope.station.alarms import RULES, Rule
from pumpscope.units import Dimension
from pumpscope_analytics.alarm_state import AlarmMessage
from pumpscope_analytics.alarms.rule import REGISTERED, AlarmCheck, above, pump_rule
from tests.support.alarms import alarms_of, metered_pump, minutes
from tests.support.stations import readings


def high_flow(context, name):
    rule = context.station.rule("high_flow", name)
    condition = above(context.signal("flow", name), rule.limit, None)
    message = AlarmMessage(f"{name} pumps too much", "It does.", "A burst.", "Look for it.")
    yield AlarmCheck(Point("high_flow", name), rule, condition, lambda _: message, [Point("pump_tripped", name)])


@pytest.fixture(autouse=True)
def defaults(monkeypatch):
    rule = Rule("low", delay=2 * MINUTE, off_delay=0, limit=0.105, dimension=Dimension.FLOW)
    monkeypatch.setitem(RULES, "high_flow", rule)
    yield
    del REGISTERED[f"{__name__}.high_flow"]


def raised(tripped=0, **tables):
    given = readings(running=1, flow=[100] * 3 + [110] * 7, tripped=tripped)
    return [one for one in alarms_of(metered_pump({"tripped": None}, **tables), given) if one.kind == "high_flow"]


def test_a_new_rule_raises_its_alarm_and_takes_settings():
    pump_rule()(high_flow)
    assert [alarm.title for alarm in raised()] == ["P1 pumps too much"]
    assert minutes(raised()) == [(5, None)]
    assert raised(alarms={"high_flow": {"limit": "120 L/s"}}) == []


def test_with_no_order_it_runs_after_its_causes():
    pump_rule()(high_flow)
    assert [alarm.suppressed_by for alarm in raised(tripped=1)] == ["pump_tripped"]


def test_an_order_that_puts_it_before_its_cause_is_refused():
    pump_rule(order=0)(high_flow)
    with pytest.raises(ValueError, match=r"pump_tripped.* must have a lower order"):
        raised()
