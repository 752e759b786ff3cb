"""What passes between the parts of the MQTT ingest."""

from dataclasses import dataclass
from enum import StrEnum


@dataclass(frozen=True)
class Message:
    topic: str
    payload: bytes
    arrived: int
    """By the service's clock, and later than the message before it on its topic."""
    retained: bool = False
    packet: int | None = None
    """The number to acknowledge, if the broker is holding the message for that."""
    connection: int = 0
    repeated: bool = False
    second_agents: frozenset[str] = frozenset()
    """The senders that ran beside its station's agent when it came."""


@dataclass(frozen=True)
class Value:
    """One reading from a device."""

    station: str
    tag: str
    time: int
    value: float


@dataclass(frozen=True)
class Decoded:
    """What could be read of a device's message, and what was wrong with the rest."""

    values: tuple[Value, ...] = ()
    problem: str | None = None


class Reason(StrEnum):
    """Why something was not stored."""

    MALFORMED = "malformed"
    TOO_LARGE = "too_large"
    UNKNOWN_STATION = "unknown_station"
    WRONG_CLOCK = "wrong_clock"
    UNSTORABLE = "unstorable"
    OVERFLOW = "overflow"
    SECOND_AGENT = "second_agent"
