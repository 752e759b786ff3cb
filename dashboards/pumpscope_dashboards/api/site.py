"""The state that the API's routes work on, and the FastAPI dependencies that hand it to them."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Annotated, Any

from fastapi import Depends, HTTPException, Path, Query, Request
from fastapi.security import HTTPBearer

from pumpscope.alarms import AlarmHistory
from pumpscope.errors import did_you_mean
from pumpscope.readings import DAY, Results
from pumpscope.station import Station
from pumpscope.store import Store
from pumpscope_analytics.snapshot import Plant
from pumpscope_dashboards.access.guard import user_of
from pumpscope_dashboards.access.login_limit import Attempts
from pumpscope_dashboards.access.roles import Role, User
from pumpscope_dashboards.access.users import UserDatabase
from pumpscope_dashboards.api.backend import Backend
from pumpscope_dashboards.api.cache import AnswerCache
from pumpscope_dashboards.api.drafts import Drafts
from pumpscope_dashboards.api.fleet_status import FleetStatus
from pumpscope_dashboards.api.live_snapshots import LiveSnapshots
from pumpscope_dashboards.api.records import millis
from pumpscope_dashboards.api.tasks import Tasks

_YEARS = range(1970, 2200)
_BEARER = HTTPBearer(auto_error=False, description="An API token, from `pumpscope users token`.")


def _clock() -> int:
    return time.time_ns() // 1_000_000


class ConsoleSite:
    """The stations, stores and caches behind one console. `users` is None where no login is needed."""

    upload_limit = 10**9
    """Bytes."""

    def __init__(
        self,
        stations: Sequence[Station],
        store: Store,
        alarms: AlarmHistory,
        backend: Backend,
        users: UserDatabase | None = None,
        clock: Callable[[], int] = _clock,
    ) -> None:
        self.stations = {station.id: station for station in stations}
        self.plants = {station.id: Plant.of(station) for station in stations}
        self.store, self.alarms, self.backend, self.users, self.clock = store, alarms, backend, users, clock
        self.snapshots = LiveSnapshots(self.plants, store, backend, clock)
        self.fleet_status = FleetStatus(stations, store, self.snapshots)
        self.fleet_entries: dict[str, Any] = {}
        """By station: what its entry on the fleet page was made from, the entry, and its rank."""
        self.attempts, self.tasks = Attempts(), Tasks(clock)
        self.answer_cache: AnswerCache[Any] = AnswerCache(10.0, 64)
        self.drafts = Drafts(store.folder / "drafts")
        self.offers: AnswerCache[Any] = AnswerCache(600.0, 16)
        self.draft_results: AnswerCache[Results] = AnswerCache(600.0, 4)


async def _site(request: Request) -> ConsoleSite:
    site: ConsoleSite = request.app.state.site
    return site


TheSite = Annotated[ConsoleSite, Depends(_site)]


def _needs(role: Role) -> Any:
    async def user(request: Request, _: Annotated[object, Depends(_BEARER)]) -> User:
        if (found := user_of(request)) is None:
            raise HTTPException(401, "Log in, or give an API token.", {"www-authenticate": "Bearer"})
        if not found.role.covers(role):
            raise HTTPException(403, f"This needs the role {role}, and {found.name} has the role {found.role}.")
        return found

    return Depends(user)


VIEWER, ADMIN = _needs(Role.VIEWER), _needs(Role.ADMIN)
Operator = Annotated[User, _needs(Role.OPERATOR)]
Admin = Annotated[User, _needs(Role.ADMIN)]


def find_station(site: ConsoleSite, station: str) -> Station:
    if station not in site.stations:
        raise HTTPException(404, f'There is no station "{station}"{did_you_mean(station, site.stations) or "."}')
    return site.stations[station]


def find_pump(station: Station, pump: str) -> str:
    if pump not in station.pumps:
        raise HTTPException(404, f'{station.id} has no pump "{pump}"{did_you_mean(pump, station.pumps) or "."}')
    return pump


async def _station(site: TheSite, station: Annotated[str, Path(description="The station's id.")]) -> Station:
    return find_station(site, station)


TheStation = Annotated[Station, Depends(_station)]


# A pump's id may hold any character, a slash included, so it is never part of a path.
async def _pump(station: TheStation, pump: Annotated[str, Query(description="The pump's id.")]) -> str:
    return find_pump(station, pump)


ThePump = Annotated[str, Depends(_pump)]
When = Annotated[datetime | None, Query(description="ISO 8601. Without an offset it is in the station's time zone.")]


def station_time(station: Station, moment: datetime) -> int:
    if moment.year not in _YEARS:
        raise HTTPException(422, f"The year {moment.year} is not between {_YEARS[0]} and {_YEARS[-1]}.")
    return millis(moment if moment.tzinfo else moment.replace(tzinfo=station.tzinfo))


@dataclass(frozen=True)
class RequestedPeriod:
    start: int
    end: int


async def _period(site: TheSite, station: TheStation, start: When = None, end: When = None) -> RequestedPeriod:
    last = site.clock() if end is None else station_time(station, end)
    first = last - DAY if start is None else station_time(station, start)
    if first >= last:
        raise HTTPException(422, "The period must end after it starts.")
    return RequestedPeriod(first, last)


ThePeriod = Annotated[RequestedPeriod, Depends(_period)]
