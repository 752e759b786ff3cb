"""Alarms that an old import left active, and that no reading is due to clear."""

from collections.abc import Sequence

from pumpscope.agent_status import RECORD_KIND
from pumpscope.alarms import Alarm
from pumpscope.alarms.recording import Recorder
from pumpscope.readings import DAY
from pumpscope.station.alarms import BY_THE_CLOCK
from pumpscope_dashboards.api.site import ConsoleSite


def outdated(site: ConsoleSite, active: Sequence[Alarm]) -> dict[str, int]:
    """The time of the newest reading, by the id of each such alarm. One of a station that is cut off still counts."""
    ends = {name: _ended(site, name) for name in {alarm.station for alarm in active}}
    return {a.id: end for a in active if a.kind not in BY_THE_CLOCK and (end := ends[a.station]) is not None}


def _ended(site: ConsoleSite, name: str) -> int | None:
    station = site.stations[name]
    if station.devices or any(channel.signal.mqtt for channel in station.inputs()):
        return None
    watermark = Recorder(site.alarms).watermark(name)
    if watermark is None or site.clock() - watermark.horizon <= DAY or site.store.get_record(name, RECORD_KIND):
        return None
    return watermark.horizon
