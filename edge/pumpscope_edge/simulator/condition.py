"""How a simulated plant differs from its design."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple


class Wear(NamedTuple):
    """The shares of its curve's head and efficiency that a pump still gives."""

    pump: str
    head: float
    efficiency: float


@dataclass(frozen=True)
class Condition:
    valve_loss: float = 0.0
    """The loss coefficient of each pump's valve, on its discharge pipe's bore."""
    main_resistance: float = 1.0
    wear: tuple[Wear, ...] = ()
    tripped: frozenset[str] = field(default_factory=frozenset)
    probe_frozen: bool = False
    probe_step: float = 0.001
    """The level probe's resolution, in m."""
    fails_to_start: frozenset[str] = frozenset()
    """Pumps that stand when they are called, and show no trip."""
    fails_to_stop: frozenset[str] = frozenset()
    """Pumps that run on once they have started."""
    manual: frozenset[str] = frozenset()
    """Pumps that are switched out of the rota, and stand."""
    no_alternation: bool = False
    low_float: bool | None = None
    high_float: bool | None = None
    """What a float that is stuck shows."""
    restarts_early: bool = False
    """The dry-run stop does not latch, so the pumps go on as soon as the low float drops."""


@dataclass(frozen=True)
class Scenario:
    """Both are functions of the time in ms. `inflow` is in m³/s."""

    inflow: Callable[[int], float]
    condition: Callable[[int], Condition] = lambda _: Condition()
