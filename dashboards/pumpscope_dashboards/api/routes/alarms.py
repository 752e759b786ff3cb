"""Alarms, and what operators do with them."""

from dataclasses import asdict, dataclass
from typing import Annotated

from fastapi import APIRouter, Depends, Query, Response
from pydantic import AwareDatetime, Field

from pumpscope.alarms import Alarm, Entry, Outage, Priority, alarms_csv
from pumpscope.alarms.history import LONGEST_SHELF
from pumpscope.alarms.record import State
from pumpscope.errors import PumpscopeError, did_you_mean
from pumpscope.readings import HOUR
from pumpscope.station.alarms import RULES
from pumpscope_dashboards.api.outdated_alarms import outdated
from pumpscope_dashboards.api.records import ApiModel, Millis, millis
from pumpscope_dashboards.api.site import Admin, Operator, TheSite, TheStation, find_pump, find_station

router = APIRouter(tags=["Alarms"])

StationFilter = Annotated[str | None, Query(description="Only this station's.")]


class ShownAlarm(ApiModel):
    id: str
    station: str
    kind: str
    pump: str | None
    signal: str | None
    variant: str | None
    priority: Priority
    state: State
    onset: Millis
    """When the condition began. `start` is when it had lasted long enough to be raised."""
    start: Millis
    end: Millis | None
    title: str
    message: str
    latest: str | None
    cause: str | None
    action: str | None
    power_kw: float | None
    cost_per_hour: float | None
    currency: str | None
    suppressed_by: str | None
    acknowledged_by: str | None
    acknowledged_at: Millis | None
    shelved_until: Millis | None
    shelved_by: str | None
    shelved_reason: str | None
    out_of_service: str | None
    """The reason that was given."""
    as_of: Millis | None = None
    """In `/alarms`: the station's newest reading, where the alarm rests on it and that is over a day old."""


class Comment(ApiModel):
    comment: str = ""


class Shelf(ApiModel):
    hours: Annotated[float, Field(gt=0, le=LONGEST_SHELF / HOUR)]
    reason: str


class OutageOrder(ApiModel):
    """With neither `pump` nor `kind`, it covers all of the station's alarms."""

    reason: str
    pump: Annotated[str | None, Field(min_length=1)] = None
    kind: Annotated[str | None, Field(pattern=r"^[a-z_]{1,64}$")] = None


def _shown(alarm: Alarm, as_of: int | None = None) -> ShownAlarm:
    return ShownAlarm(**asdict(alarm), state=alarm.state, as_of=as_of)


@router.get("/alarms")
def active(
    site: TheSite,
    station: StationFilter = None,
    state: State | None = None,
    limit: Annotated[int | None, Query(ge=1)] = None,
) -> list[ShownAlarm]:
    """The alarms that have not cleared, the highest priority first. Shelved and suppressed ones are among them.

    Those with an `as_of` come last.
    """
    found = site.alarms.active(station if station is None else find_station(site, station).id)
    wanted = [alarm for alarm in found if alarm.station in site.stations and state in (None, alarm.state)]
    old = outdated(site, wanted)
    return [_shown(alarm, old.get(alarm.id)) for alarm in sorted(wanted, key=lambda alarm: alarm.id in old)[:limit]]


@dataclass(frozen=True)
class _Search:
    site: TheSite
    station: StationFilter = None
    pump: str | None = None
    start: Annotated[AwareDatetime | None, Query(description="ISO 8601, with an offset.")] = None
    end: Annotated[AwareDatetime | None, Query(description="ISO 8601, with an offset.")] = None
    priority: Annotated[Priority | None, Query(description="The least that is wanted.")] = None
    text: Annotated[str | None, Query(max_length=500, description="Words in the alarm or its journal.")] = None

    def found(self, limit: int | None, offset: int = 0) -> list[Alarm]:
        return self.site.alarms.search(
            self.station if self.station is None else find_station(self.site, self.station).id,
            start=millis(self.start) if self.start else None,
            end=millis(self.end) if self.end else None,
            pump=self.pump,
            priority=self.priority,
            text=self.text,
            limit=limit,
            offset=offset,
        )


@router.get("/alarm-history")
def history(
    search: Annotated[_Search, Depends()],
    limit: Annotated[int, Query(ge=1, le=5000)] = 100,
    offset: Annotated[int, Query(ge=0, le=10**9)] = 0,
) -> list[ShownAlarm]:
    """The alarms that were active at some time in a period, the newest first."""
    return [_shown(alarm) for alarm in search.found(limit, offset)]


@router.get("/alarm-history.csv", response_class=Response)
def history_csv(search: Annotated[_Search, Depends()]) -> Response:
    """The same, all of them, for a spreadsheet."""
    saved = {"content-disposition": 'attachment; filename="alarms.csv"'}
    return Response(alarms_csv(search.found(None)), headers=saved, media_type="text/csv")


@router.get("/journal")
def journal(
    site: TheSite,
    station: StationFilter = None,
    alarm: Annotated[str | None, Query(description="Only this alarm's.")] = None,
    limit: Annotated[int, Query(ge=1, le=5000)] = 100,
) -> list[Entry]:
    """Who did what, the newest first."""
    return site.alarms.journal(station, alarm=alarm, limit=limit)


@router.post("/alarms/{alarm}/acknowledge")
def acknowledge(site: TheSite, user: Operator, alarm: str, given: Comment | None = None) -> ShownAlarm:
    """Acknowledge an alarm. Needs the role operator."""
    return _shown(site.alarms.acknowledge(alarm, user.name, given.comment if given else ""))


@router.post("/alarms/{alarm}/shelve")
def shelve(site: TheSite, user: Operator, alarm: str, shelf: Shelf) -> ShownAlarm:
    """Silence an alarm for up to 30 days, even if it clears and comes again. Needs the role operator."""
    until = site.alarms.now() + round(shelf.hours * HOUR)
    return _shown(site.alarms.shelve(alarm, user.name, until, shelf.reason))


@router.post("/alarms/{alarm}/unshelve")
def unshelve(site: TheSite, user: Operator, alarm: str) -> ShownAlarm:
    """End a shelf early. Needs the role operator."""
    return _shown(site.alarms.unshelve(alarm, user.name))


@router.post("/alarms/{alarm}/inspected")
def inspected(site: TheSite, user: Operator, alarm: str, given: Comment | None = None) -> ShownAlarm:
    """Note that the inspection which an alarm calls for was done. Needs the role operator."""
    due = site.alarms.get(alarm)
    if due.kind != "inspection_due" or not due.variant:
        raise PumpscopeError(f"the alarm {alarm} does not call for an inspection")
    site.alarms.inspected(due.station, due.variant, user.name, due.pump, given.comment if given else "")
    return _shown(site.alarms.get(alarm))


@router.get("/outages")
def outages(site: TheSite, station: StationFilter = None) -> list[Outage]:
    """The alarms that are out of service."""
    return [outage for outage in site.alarms.outages(station) if outage.station in site.stations]


@router.post("/stations/{station}/outages", status_code=204)
def take_out_of_service(site: TheSite, user: Admin, station: TheStation, order: OutageOrder) -> None:
    """Silence a station's alarms, or a pump's, or one kind, until they are returned. Needs the role admin."""
    pump = order.pump if order.pump is None else find_pump(station, order.pump)
    if order.kind is not None and order.kind not in RULES:
        raise PumpscopeError(f'kind: "{order.kind}" is no kind of alarm{did_you_mean(order.kind, RULES)}')
    site.alarms.take_out_of_service(station.id, user.name, order.reason, pump, order.kind)


@router.delete("/stations/{station}/outages", status_code=204)
def return_to_service(
    site: TheSite, user: Admin, station: TheStation, pump: str | None = None, kind: str | None = None
) -> None:
    """Return alarms to service. `pump` and `kind` must be those of an outage. Needs the role admin."""
    site.alarms.return_to_service(station.id, user.name, pump, kind)
