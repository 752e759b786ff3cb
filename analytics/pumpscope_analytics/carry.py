"""The little that one window of the analysis hands to the next."""

from typing import NamedTuple

from pydantic import BaseModel, ConfigDict, Field


class Frozen(NamedTuple):
    """A signal found stuck on `value` at the time `since`."""

    value: float
    since: int


class Drawdown(NamedTuple):
    """A run of one pump alone whose flow the sump's level gave."""

    end: int
    flow: float
    share_of_expected: float | None


class Carry(BaseModel):
    model_config = ConfigDict(frozen=True)

    running: dict[str, bool] = Field(default_factory=dict)
    """Each pump's last known state."""
    frozen: dict[str, Frozen] = Field(default_factory=dict)
    """By the signal's key."""
    drawdowns: dict[str, tuple[Drawdown, ...]] = Field(default_factory=dict)
    """Each pump's latest."""
