"""All stations, the most pressing first."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Literal

from fastapi import APIRouter

from pumpscope.alarms import PRIORITIES, Alarm, Priority
from pumpscope.station import Station
from pumpscope.station.changes import is_retired
from pumpscope_dashboards.api.fleet_status import Avoidable, DayTrend, StationStatus
from pumpscope_dashboards.api.live_records import Value
from pumpscope_dashboards.api.outdated_alarms import outdated
from pumpscope_dashboards.api.records import ApiModel, Millis
from pumpscope_dashboards.api.routes.stations import StationName, station_name
from pumpscope_dashboards.api.site import ConsoleSite, TheSite

router = APIRouter(tags=["Stations"])


class AlarmCounts(ApiModel):
    """Of the active alarms that are not shelved, suppressed or out of service, and have no `as_of`."""

    by_priority: dict[Priority, int]
    unacknowledged: int
    worst: str | None
    """The title of the most pressing."""


class FleetStation(StationName):
    status: Literal["live", "fault", "stale", "past", "empty", "pending", "failed"]
    """As in `live`. `pending` has yet to take its turn, and the service's log says why one `failed`."""
    time: Millis | None
    values: dict[str, Value]
    pumps: dict[str, str]
    """Each pump's state."""
    alarms: AlarmCounts
    day: DayTrend | None
    faults: tuple[str, ...] = ()
    """As in `live`."""
    avoidable: Avoidable = Avoidable(state="pending")
    retired: bool = False
    """It then comes last, and what is avoidable there is not worked out."""


def alarm_counts(active: Sequence[Alarm]) -> AlarmCounts:
    annunciated = [alarm for alarm in active if alarm.state in ("unacknowledged", "acknowledged")]
    return AlarmCounts(
        by_priority=Counter(alarm.priority for alarm in annunciated),
        unacknowledged=sum(alarm.needs_attention for alarm in annunciated),
        worst=annunciated[0].title if annunciated else None,
    )


def _current(site: ConsoleSite) -> list[Alarm]:
    active = [alarm for alarm in site.alarms.active() if alarm.station in site.stations]
    old = outdated(site, active)
    return [alarm for alarm in active if alarm.id not in old]


def _entry(
    station: Station, found: StationStatus | None, alarms: Sequence[Alarm], avoidable: Avoidable, retired: bool
) -> FleetStation:
    live = found.live if found else None
    return FleetStation(
        **dict(station_name(station)),
        status=live.status if live else "failed" if found else "pending",
        time=live.time if live else None,
        values=live.values if live else {},
        pumps={name: pump.state for name, pump in live.pumps.items()} if live else {},
        alarms=alarm_counts(alarms),
        day=found.day if found else None,
        faults=live.faults if live else (),
        avoidable=avoidable,
        retired=retired,
    )


def _urgency(entry: FleetStation) -> tuple[float, ...]:
    """What was lost at some earlier time is not being lost now."""
    a_year = entry.avoidable.cost_a_year or 0.0, entry.avoidable.kwh_a_year or 0.0
    losses = [
        entry.values[key].value or 0.0 if entry.status == "live" else -1.0 for key in ("loss_per_hour", "loss_kw")
    ]
    alarms = (entry.alarms.by_priority.get(priority, 0) for priority in reversed(PRIORITIES))
    return (not entry.retired, *alarms, *a_year, *losses)


@router.get("/fleet")
def fleet(site: TheSite) -> list[FleetStation]:
    """Stations ranked by their alarms, then by what is avoidable in a year, then by what is being lost now."""
    fleet_status, alarms = site.fleet_status.now(), defaultdict(list)
    for alarm in _current(site):
        alarms[alarm.station].append(alarm)
    now, ranked = site.clock(), []
    for key, station in site.stations.items():
        found, retired = fleet_status.get(key), is_retired(station, now)
        if found and found.live and not retired:
            avoidable = site.fleet_status.savings.of(station, found.live.time)
        else:
            avoidable = Avoidable(state="unknown" if found or retired else "pending")
        # In a large fleet, few entries change from one request to the next.
        facts, kept = (found, alarms[key], avoidable, retired), site.fleet_entries.get(key)
        if kept is None or kept[0] != facts:
            entry = _entry(station, *facts)
            kept = site.fleet_entries[key] = facts, entry, _urgency(entry)
        ranked.append(kept)
    return [entry for _, entry, _ in sorted(ranked, key=lambda kept: kept[2], reverse=True)]


@router.get("/alarm-counts", tags=["Alarms"])
def counts(site: TheSite) -> AlarmCounts:
    """How many alarms stand, at all stations together."""
    return alarm_counts(_current(site))
