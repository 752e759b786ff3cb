"""The small state that one window of the analysis hands to the next, and that the service keeps as a checkpoint."""

from typing import NamedTuple

from pydantic import BaseModel, ConfigDict, Field

from pumpscope_analytics.alarm_state import AlarmState


class Freeze(NamedTuple):
    """A signal found stuck on `value` at the time `since`."""

    value: float
    since: int


class DrawdownRun(NamedTuple):
    """A run of one pump alone whose flow the sump's level gave."""

    end: int
    flow: float
    share_of_expected: float | None


class WindowState(BaseModel):
    """All that the analysis must remember of earlier readings."""

    model_config = ConfigDict(frozen=True, ser_json_inf_nan="constants")

    running: dict[str, bool] = Field(default_factory=dict)
    """Each pump's last known state."""
    frozen: dict[str, Freeze] = Field(default_factory=dict)
    """By the signal's key. Under a pump's id or the station's, a repeated row, with the time up to which it stood."""
    working: tuple[str, ...] = ()
    """The keys of the signals that have been seen to leave zero."""
    rested: tuple[str, ...] = ()
    """The keys of the speeds that have been seen at zero."""
    drawdowns: dict[str, tuple[DrawdownRun, ...]] = Field(default_factory=dict)
    """Each pump's latest."""
    alarms: AlarmState = Field(default_factory=AlarmState)
