"""The stored status of a station's agent: whether it is online, and the state of its spool, clock and devices."""

import json
from dataclasses import asdict, dataclass, field, fields
from typing import Self

RECORD_KIND = "link"
FORMAT = 1


@dataclass(frozen=True)
class AgentStatus:
    """Kept as the record `RECORD_KIND` at time 0. A station that never had an agent has none."""

    online: bool
    since: int
    """When it came online or went offline, by the service's clock."""
    heard: int
    """When the agent last reported. The figures below are from that report."""
    cause: str | None = None
    """Why it is offline: "lost" (its last will), "stopped" (on purpose) or "silent" (no report, and no will)."""
    spooled: int = 0
    """Readings that wait in the agent's spool."""
    hours_left: float | None = None
    """How long the spool could go on taking readings without a link."""
    dropped: int = 0
    """Readings that the spool has ever dropped."""
    clock: str | None = None
    """What is wrong with the agent's clock, if anything."""
    devices: dict[str, str] = field(default_factory=dict)
    """The error of each device that gives no good reading."""
    damaged: str | None = None
    """The name of a damaged spool file that the agent has set aside."""
    agents: int = 1
    """How many agents report under the station's id."""

    def to_text(self) -> str:
        return json.dumps({"format": FORMAT, **asdict(self)})

    @classmethod
    def from_record(cls, record: tuple[int, str] | None) -> Self | None:
        """Read what `store.get_record(station, RECORD_KIND)` gives."""
        if record is None:
            return None
        given = json.loads(record[1])
        return cls(**{key.name: given[key.name] for key in fields(cls) if key.name in given})
