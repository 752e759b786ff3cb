"""Level control of a wet well: which pumps start and stop, for any number of pumps."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from pumpscope.station.model import Control


@dataclass(frozen=True)
class ControlInputs:
    """The controller's inputs. A level of NaN triggers no start or stop."""

    level: float
    low_float: bool = False
    high_float: bool = False
    tripped: Collection[str] = ()


@dataclass(frozen=True)
class SequenceState:
    """The duty order of the pumps, and how many of them are called to run."""

    rota: tuple[str, ...]
    """The pumps in the order in which they are called."""
    called: int = 0

    def running(self, tripped: Collection[str] = ()) -> Sequence[str]:
        """A tripped pump leaves the rota until it is reset, and the next takes its place."""
        return [pump for pump in self.rota if pump not in tripped][: self.called]


def advance(control: Control, state: SequenceState, sensed: ControlInputs) -> SequenceState:
    """Each start mark calls one more pump, and all stop together at the stop mark.

    The floats overrule the probe: the high one calls every pump, and the low one stops them until a start mark
    or the high float is reached again. With alternation, the pump that led goes to the back at each stop.
    """
    called = max(state.called, sum(sensed.level >= mark for mark in control.start))
    if control.stop is not None and sensed.level <= control.stop:
        called = 0
    if sensed.high_float:
        called = len(state.rota)
    if sensed.low_float:
        called = 0
    rota = state.rota
    if control.alternate and not called and (led := state.running(sensed.tripped)):
        after = rota.index(led[0]) + 1
        rota = rota[after:] + rota[:after]
    return state if (rota, called) == (state.rota, state.called) else SequenceState(rota, called)
