"""The state of the alarms, which each window of the analysis hands to the next."""

from typing import NamedTuple

from pydantic import BaseModel, ConfigDict, Field


class AlarmMessage(NamedTuple):
    """An alarm's text and figures. The fields are those of `Alarm`."""

    title: str
    message: str
    cause: str
    action: str
    measured: float | None = None
    limit: float | None = None
    unit: str = ""
    power_kw: float | None = None
    cost_per_hour: float | None = None


class Episode(NamedTuple):
    """One time that a point was in alarm."""

    onset: int
    start: int
    wording: AlarmMessage
    suppressed_by: str | None = None
    latest: str | None = None
    end: int | None = None


class Timer(NamedTuple):
    """The state of one alarm point: its running delay, and its alarm if it has one."""

    run: int = 0
    """How much of its delay has run, in µs; while it is in alarm, of its off delay."""
    onset: int = 0
    episode: Episode | None = None
    standing: bool = False
    """It is in alarm, and the condition held when it was last known."""
    cleared: int | None = None
    """When it last cleared, for a day after."""


class AlarmState(BaseModel):
    model_config = ConfigDict(frozen=True, ser_json_inf_nan="constants")

    timers: dict[str, Timer] = Field(default_factory=dict)
    """By the point's key. Those at rest are left out."""
    memory: dict[str, tuple[float, ...]] = Field(default_factory=dict)
    """What the rules have stored with `RuleContext.remember`."""
