from pumpscope.level_control import ControlInputs, SequenceState, advance
from pumpscope.station.model import Control

DJERDAP = Control(alternate=True, dry_run="50.6 m", stop="51.2 m", start=["52.2 m", "52.35 m"], alarm="52.5 m")


def follow(*steps):
    state, running = SequenceState(("A", "B")), []
    for step in steps:
        sensed = step if isinstance(step, ControlInputs) else ControlInputs(step)
        state = advance(DJERDAP, state, sensed)
        running.append("".join(state.running(sensed.tripped)))
    return running


def test_duty_and_standby_alternate():
    assert follow(52.0, 52.2, 51.5, 51.2, 52.2, 52.35, 51.3, 51.2, 52.2) == ["", "A", "A", "", "B", "BA", "BA", "", "A"]


def test_the_floats_overrule_a_stuck_probe():
    high, low = ControlInputs(51.8, high_float=True), ControlInputs(51.8, low_float=True)
    assert follow(51.8, high, 51.8, low, 51.8, high) == ["", "AB", "AB", "", "", "BA"]


def test_a_tripped_pump_leaves_the_rota_until_reset():
    tripped = [ControlInputs(level, tripped={"A"}) for level in (52.0, 51.2, 52.2, 51.2)]
    assert follow(52.2, *tripped, 52.2) == ["A", "B", "", "B", "", "A"]
