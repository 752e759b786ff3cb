"""The alarms of a period as summary.json lists them, and their rates, floods, chattering and stale alarms."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from pumpscope.alarms.record import Alarm
from pumpscope.display import local_time
from pumpscope.priorities import PRIORITIES
from pumpscope.readings import DAY, HOUR, MINUTE
from pumpscope_analytics.summary.model import AlarmCount, AlarmStatistics, Flood, ListedAlarm

FLOOD_WITHIN, FLOOD_OVER = 10 * MINUTE, 10
CHATTER_WITHIN, CHATTER_FROM = HOUR, 3
STALE_AFTER = DAY
_MOST_FREQUENT = 10


def listed_alarms(alarms: Sequence[Alarm], end: int, zone: ZoneInfo) -> list[ListedAlarm]:
    """The alarms in local time. Each keeps its true start, and has no end if it outlasted the period."""
    listed = []
    for alarm in alarms:
        told: dict[str, Any] = {name: getattr(alarm, name) for name in ListedAlarm.model_fields}
        told["start"], told["onset"] = local_time(alarm.start, zone), local_time(alarm.onset, zone)
        told["end"] = None if alarm.end is None or alarm.end > end else local_time(alarm.end, zone)
        listed.append(ListedAlarm(**told))
    return listed


def alarm_statistics(alarms: Sequence[Alarm], start: int, end: int, zone: ZoneInfo) -> AlarmStatistics:
    """Statistics of the alarms active from `start` to `end`. Suppressed ones reach nobody, and are only counted."""
    heard = sorted((alarm for alarm in alarms if alarm.suppressed_by is None), key=lambda alarm: alarm.start)
    raised = [alarm for alarm in heard if start <= alarm.start <= end]
    times = np.array([alarm.start for alarm in raised], dtype=np.int64)
    in_reach = np.searchsorted(times, times + FLOOD_WITHIN) - np.arange(len(times))
    floods: list[list[int]] = []
    for first in np.flatnonzero(in_reach > FLOOD_OVER).tolist():
        if not floods or first > floods[-1][1]:
            floods.append([first, 0])
        floods[-1][1] = first + int(in_reach[first]) - 1

    by_point = defaultdict(list)
    for alarm in raised:
        by_point[alarm.station, alarm.point].append(alarm)
    frequent = sorted(by_point.values(), key=lambda some: -len(some))
    stale = defaultdict(list)
    for alarm in heard:
        if min(end, alarm.end or end) - alarm.start > STALE_AFTER:
            stale[alarm.station, alarm.point].append(alarm)
    priorities = Counter(alarm.priority for alarm in raised)
    return AlarmStatistics(
        raised=len(raised),
        suppressed=sum(alarm.suppressed_by is not None and alarm.start >= start for alarm in alarms),
        per_day=len(raised) * DAY / max(end - start, 1),
        most_in_ten_minutes=int(in_reach.max(initial=0)),
        by_priority={priority: priorities[priority] for priority in reversed(PRIORITIES)},
        floods=[
            Flood(start=local_time(times[first], zone), end=local_time(times[last], zone), alarms=last - first + 1)
            for first, last in floods
        ],
        chatterers=[_count(some, end) for some in frequent if _chatters(some)],
        stale=[_count(some, end) for some in stale.values()],
        most_frequent=[_count(some, end) for some in frequent[:_MOST_FREQUENT] if len(some) > 1],
    )


def _chatters(alarms: Sequence[Alarm]) -> bool:
    later = alarms[CHATTER_FROM - 1 :]
    return any(last.start - first.start <= CHATTER_WITHIN for first, last in zip(alarms, later, strict=False))


def _count(alarms: Sequence[Alarm], end: int) -> AlarmCount:
    hours = sum(min(end, alarm.end or end) - alarm.start for alarm in alarms) / HOUR
    last = alarms[-1]
    return AlarmCount(station=last.station, **last.point._asdict(), title=last.title, count=len(alarms), hours=hours)
