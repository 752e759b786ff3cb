"""An alarm in words for a person, and as JSON for a machine."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Literal, TypeAlias

from pumpscope.alarms import Alarm
from pumpscope.display import local_time
from pumpscope.priorities import Priority
from pumpscope.readings import SECOND
from pumpscope.station import Station

FORMAT = 1
Event: TypeAlias = Literal["raised", "escalated", "cleared", "test"]
_TIMES = ("onset", "start", "end", "acknowledged_at", "shelved_until")


@dataclass(frozen=True)
class Notification:
    station: str
    title: str
    body: str
    priority: Priority | None
    """None where all is well."""
    payload: bytes
    attachments: Mapping[str, Path] = field(default_factory=dict)
    """By the name that each is to have. A channel that cannot carry them gets the words alone."""


def message_of(alarm: Alarm, station: Station, event: Event) -> Notification:
    def when(time: int) -> str:
        return f"{local_time(time, station.tzinfo):%Y-%m-%d %H:%M:%S %Z}"

    lead = {"escalated": f"UNACKNOWLEDGED {alarm.priority.upper()}", "cleared": "CLEARED"}.get(
        event, alarm.priority.upper()
    )
    lines = [f"Raised: {when(alarm.start)}"]
    if alarm.withdrawn:
        lines.append("Withdrawn: the readings, as they now stand, do not raise it.")
    elif alarm.end is not None:
        lines.append(f"Cleared: {when(alarm.end)}")
    if alarm.acknowledged_at is not None:
        lines.append(f"Acknowledged: {when(alarm.acknowledged_at)}, by {alarm.acknowledged_by}")
    if alarm.pump in station.pumps and (name := station.pumps[alarm.pump].name):
        lines.append(f"Pump: {name} ({alarm.pump})")
    if event != "cleared":
        lines = [alarm.latest or alarm.message, f"Likely cause: {alarm.cause}", f"Action: {alarm.action}", *lines]
    told = asdict(alarm) | {name: _iso(getattr(alarm, name)) for name in _TIMES} | {"state": alarm.state}
    return Notification(
        station.id,
        # A line break in a name would end an e-mail's subject, and begin another header.
        " ".join(f"[{lead}] {station.title}: {alarm.title}".split()),
        "\n".join([*lines, f"Alarm: {alarm.id}"]),
        None if event == "cleared" else alarm.priority,
        _payload(event, told),
    )


def route_test_message(route: str, station: str) -> Notification:
    body = f'This is a test of the route "{route}". No alarm is raised, and nothing needs doing.'
    return Notification(station, "[TEST] Pumpscope", body, None, _payload("test", None))


def _payload(event: Event, alarm: dict[str, Any] | None) -> bytes:
    return json.dumps({"format": FORMAT, "event": event, "alarm": alarm}, ensure_ascii=False).encode()


def _iso(time: int | None) -> str | None:
    return None if time is None else datetime.fromtimestamp(time / SECOND, UTC).isoformat()
