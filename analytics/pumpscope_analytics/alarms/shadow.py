"""The control sequence, run beside a real station and kept in step with it.

The real controller sees the level between our readings, so it may reach a mark that we never see. A start or a stop
that it makes is therefore taken over, and the sequence itself acts only on a level that is clearly past a mark.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

from pumpscope.control import Sensed, SequenceState, advance
from pumpscope.station.model import Control


class Seen(NamedTuple):
    """The station at a moment when something changed."""

    known: bool
    sensed: Sensed
    """Its `tripped` holds every pump that is out of the rota, those in manual too."""
    running: frozenset[str]
    marks_near: int
    """How many start marks the level is past, or nearly."""
    closely: bool
    """The readings are near enough to each other for no run to be missed."""


@dataclass(frozen=True)
class Shadow:
    state: SequenceState
    running: frozenset[str] | None = None
    """None after a time in which it was not known."""
    lead: str | None = None
    """The pump that began the last cycle."""
    leads: int = 0
    """How many cycles in a row it has begun while another could have."""

    def step(self, control: Control, seen: Seen) -> Self:
        if not seen.known:
            return replace(self, state=SequenceState(self.state.rota), running=None, lead=None)
        out = seen.sensed.tripped
        running, state, lead, leads = seen.running.difference(out), self.state, self.lead, self.leads
        before = running if self.running is None else self.running
        if self.running is None or running - before:
            # A pump that starts only at a later mark has stood in for one that did not, and so shows no new order.
            stood_in = state.called > len(before) and seen.marks_near > len(running)
            rota = state.rota if stood_in else tuple(sorted(state.rota, key=lambda pump: pump not in running))
            state = SequenceState(rota, max(state.called, len(running)))
        elif before - running - set(out):
            state = (
                SequenceState(state.rota, min(state.called, len(running)))
                if running
                else advance(control, state, Sensed(-float("inf"), tripped=out))
            )
        if running and not before:
            if len(running) > 1 or not seen.closely:
                lead = None
            elif lead not in running:
                leads = leads if lead is None and leads else 1
                (lead,) = running
            elif len(state.rota) - len(out) > 1:
                leads += 1
        return replace(self, state=advance(control, state, seen.sensed), running=running, lead=lead, leads=leads)

    def missing(self, seen: Seen) -> Sequence[str]:
        """The pumps that ought to be running and are not."""
        called, running = self.state.running(seen.sensed.tripped), self.running or frozenset()
        return [pump for pump in called if pump not in running][: max(len(called) - len(running), 0)]

    def to_numbers(self, pumps: Sequence[str]) -> list[float]:
        running = [-1.0 if self.running is None else pump in self.running for pump in pumps]
        lead = -1 if self.lead is None else pumps.index(self.lead)
        return [self.state.called, lead, self.leads, *map(pumps.index, self.state.rota), *running]

    @classmethod
    def from_numbers(cls, pumps: Sequence[str], numbers: Sequence[float]) -> Self:
        if not numbers:
            return cls(SequenceState(tuple(pumps)))
        called, lead, leads, *rest = map(int, numbers)
        rota, running = rest[: len(pumps)], rest[len(pumps) :]
        return cls(
            SequenceState(tuple(pumps[place] for place in rota), called),
            None if running[0] < 0 else frozenset(pump for pump, on in zip(pumps, running, strict=True) if on),
            None if lead < 0 else pumps[lead],
            leads,
        )
