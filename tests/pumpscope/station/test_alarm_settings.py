import pytest
from pytest import approx

from pumpscope.station import StationFileError, parse_station

HEAD = 'id = "s"\ntimezone = "UTC"\npumps.P1.signals.running.tag = "r"\n'


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("alarms.cavitaton.enabled = false", 'alarms.cavitaton: unknown kind of alarm; did you mean "cavitation"?'),
        ('alarms.no_flow.dealy = "1 min"', 'alarms.no_flow.dealy: unknown key; did you mean "delay"?'),
        ("alarms.no_flow.delay = 5", 'alarms.no_flow.delay: 5 has no unit; write it like "5 min"'),
        ('alarms.vibration.limit = "5 bar"', 'alarms.vibration.limit: "bar" is a unit of pressure, not of velocity'),
        ('alarms.too_many_starts.limit = "5 /h"', "alarms.too_many_starts.limit: expected a plain number"),
        ('alarms.out_of_zone.limit = "60 %"', "set the model's zone"),
        ('pumps.P1.alarms.high_level.delay = "1 s"', "belongs to the station; move it to [alarms.high_level]"),
        (
            'signals.other_a = { tag = "a", alarms = [{ title = "A" }] }',
            "signals.other_a.alarms[1]: give above or below",
        ),
        ('signals.other_a = { tag = "a", alarms = [{ above = "5 m" }] }', "alarms[1].above: expected a plain number"),
        ('signals.other_a = { tag = "a", alarms = [{ abvoe = 5 }] }', 'unknown key; did you mean "above"?'),
        ('signals.other_a = { tag = "a", alarms = { above = 5 } }', "expected a list in square brackets"),
        ('signals.chlorine.tag = "a"', "any name that begins with other_"),
        ('inspections = [{ name = "Oil", run_hours = "9 h" }]', "inspections[1].pump: is missing"),
        ('inspections = [{ name = "Oil" }]', 'inspections[1]: give every = "90 d"'),
    ],
)
def test_a_mistake_gets_one_message(line, message):
    with pytest.raises(StationFileError) as refusal:
        parse_station(HEAD + line)
    assert [message in str(problem) for problem in refusal.value.problems] == [True]


def test_a_temperatures_deadband_is_a_difference():
    rule = parse_station(HEAD + 'alarms.motor_temperature = { limit = "212 degF", deadband = "9 degF" }').rule(
        "motor_temperature"
    )
    assert (rule.limit, rule.deadband) == approx((373.15, 5))
