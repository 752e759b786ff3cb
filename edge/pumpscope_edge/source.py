"""What the agent asks of anything that it reads: a Modbus device, an OPC UA server or the simulator."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol


@dataclass(frozen=True)
class Sample:
    """One tag's value in its signal's unit. NaN is bad quality, and `problem` then says why."""

    tag: str
    value: float
    raw: str = ""
    """What the device sent, as shown when commissioning."""
    problem: str = ""


class Source(Protocol):
    """The agent polls each source in a thread of its own, and stamps what it returns."""

    @property
    def name(self) -> str: ...

    @property
    def interval(self) -> float:
        """Seconds between polls."""

    def poll(self) -> Sequence[Sample]:
        """A sample for every tag. A dead device gives NaN after a bounded wait, and is tried again next time."""

    def close(self) -> None: ...
