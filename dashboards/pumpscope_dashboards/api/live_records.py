"""A station at one moment."""

from typing import Literal

from pydantic import Field

from pumpscope_dashboards.api.records import ApiModel, Millis


class Value(ApiModel):
    value: float | None = None
    """Null is unknown."""
    estimated: bool = False
    method: str | None = None
    """How a flow, head or power was found, in the words of summary.json."""
    stale: bool = False
    low: float | None = None
    high: float | None = None
    """`low` and `high` bound the normal range, where there is one."""


class SignalValue(ApiModel):
    """A signal's last reading. A counter gives its rate."""

    value: float | None = None
    time: Millis | None = None
    stale: bool = False
    fault: str | None = None
    """bad_quality, out_of_range, spike or frozen. The value is then not used."""


class PumpLive(ApiModel):
    state: Literal["running", "stopped", "tripped", "unknown"]
    values: dict[str, Value]
    doubts: list[str]
    """How its signals contradict each other, or physics."""


class AgentLink(ApiModel):
    online: bool
    since: Millis
    cause: str | None
    """Why it is offline: lost, stopped or silent."""
    spooled: int
    """Readings that wait at the station."""
    clock: str | None
    """What is wrong with its clock."""
    devices: dict[str, str] = Field(default_factory=dict)
    """The error of each device that gives no good reading."""
    agents: int = 1
    """How many agents report under the station's id."""


class Live(ApiModel):
    station: str
    status: Literal["live", "fault", "stale", "past", "empty"]
    """`stale` gives the last values that were known, `past` those at a time asked for, and `empty` has no readings.
    With `fault` readings arrive, but none is good."""
    time: Millis | None
    """Of the newest reading used."""
    values: dict[str, Value]
    pumps: dict[str, PumpLive]
    signals: dict[str, SignalValue]
    """By their keys in the station file."""
    link: AgentLink | None = None
    faults: tuple[str, ...] = ()
    """Why some or all of the present values are missing or cannot be trusted."""
