"""Snapshots of a station's values, now or at a past moment, worked out from the store's readings."""

from collections.abc import Callable, Collection, Mapping

from pumpscope.agent_status import RECORD_KIND, AgentStatus
from pumpscope.readings import HOUR, MINUTE, SECOND, Readings
from pumpscope.station import Station
from pumpscope.station.signals import WATCHED_ONLY, Signal
from pumpscope.store import Store
from pumpscope_analytics.incremental import Checkpoint
from pumpscope_analytics.signals import FROZEN_AFTER, by_signal, logged_only_on_change
from pumpscope_analytics.snapshot import Plant
from pumpscope_dashboards.api.backend import Backend
from pumpscope_dashboards.api.cache import AnswerCache
from pumpscope_dashboards.api.live import work_out
from pumpscope_dashboards.api.live_records import AgentLink, Live
from pumpscope_dashboards.api.recent import newest_reading, recent

_CONTEXT = 64
"""Readings taken from before the range for each tag, so that a rarely logged one has some history."""
_CLOCK_SLACK = 30 * SECOND
"""An agent's clock is believed within this much of the service's."""
_LONGEST_LOOK = 4 * HOUR


def _start(checkpoint: Checkpoint, time: int) -> int:
    """Far enough back to find a signal that has frozen since the analysis last noted which were."""
    return max(min(checkpoint.time or time, time), time - _LONGEST_LOOK) - FROZEN_AFTER


def _with_faults(live: Live, link: AgentLink | None) -> Live:
    """Readings of bad quality arrive as punctually as good ones, and must not pass for a live station."""
    faults, status = [], live.status
    if link and link.online:
        faults += [f"The device {name} cannot be read: {error}" for name, error in link.devices.items()]
        faults += (
            ["Two agents report under this station's id. These values are the first one's."] if link.agents > 1 else []
        )
    read = [signal for key, signal in live.signals.items() if signal.time is not None and key != "signals.price"]
    if status == "live" and read and all(signal.fault == "bad_quality" for signal in read):
        status, faults = "fault", faults or ["Every signal is of bad quality. Its device may be off or out of reach."]
    return live.model_copy(update={"link": link, "status": status, "faults": tuple(faults)})


def _without_watched_only(station: Station) -> Plant | None:
    """The plant with only the signals that enter its figures. None if it has no others, or only they are periodic."""

    def kept(signals: Mapping[str, Signal]) -> dict[str, dict[str, Signal]]:
        return {"signals": {role: one for role, one in signals.items() if not role.startswith(WATCHED_ONLY)}}

    pumps = {name: pump.model_copy(update=kept(pump.signals)) for name, pump in station.pumps.items()}
    lean = station.model_copy(update={**kept(station.signals), "pumps": pumps})
    fewer = len([*lean.channels()]) < len([*station.channels()])
    return Plant.of(lean) if fewer and not logged_only_on_change(lean) else None


class LiveSnapshots:
    """Gives each station's snapshot. The current one is cached briefly, so many viewers cost no more than one."""

    def __init__(self, plants: Mapping[str, Plant], store: Store, backend: Backend, clock: Callable[[], int]) -> None:
        self._plants, self._store, self._backend, self._clock = plants, store, backend, clock
        # With a page that asks each second, a change must show within two.
        self._cache: AnswerCache[Live] = AnswerCache(0.5, len(plants))
        self._arrivals: dict[str, tuple[int, int]] = {}
        self._pumping: dict[str, Plant | None] = {}

    def now(self, station: Station) -> Live:
        return self._cache.get(station.id, lambda: self._look(station, None))

    def of_pumping(self, station: Station, only: Collection[str] | None = None) -> Live:
        """As `now`, and quicker, for it may leave out the signals that enter no figure.

        They are read only where they matter: to tell whether readings still arrive, and whether a frozen signal is
        alone in standing still. With `only`, it has just those of the station's values, and the pumps' states.
        """
        if station.id not in self._pumping:
            self._pumping[station.id] = _without_watched_only(station)
        if plant := self._pumping[station.id]:
            live = self._look(station, None, plant, only)
            if live.status == "live" and all(signal.fault != "frozen" for signal in live.signals.values()):
                return live
        return self._look(station, None, only=only)

    def at(self, station: Station, time: int) -> Live:
        live = self._look(station, time)
        return live.model_copy(update={"status": "past"}) if live.status == "live" else live

    def plant_at(self, station: Station, time: int) -> Plant:
        """The plant as it stood at a time. Pumps that were added since are there too, as the pages list them."""
        if not station.eras[1:]:
            return self._plants[station.id]
        then = station.at(time)
        return Plant.of(
            then.model_copy(update={"pumps": station.pumps | then.pumps, "models": station.models | then.models})
        )

    def _look(
        self, station: Station, past: int | None, plant: Plant | None = None, only: Collection[str] | None = None
    ) -> Live:
        plant = plant or (self._plants[station.id] if past is None else self.plant_at(station, past))
        station = plant.station
        now = self._clock() if past is None else past
        link = AgentStatus.from_record(self._store.get_record(station.id, RECORD_KIND)) if past is None else None
        shown = AgentLink.model_validate(link, from_attributes=True) if link else None
        end = now + 1 + (_CLOCK_SLACK if past is None else 0)
        checkpoint = self._backend.checkpoint(station, now)
        readings = self._read(station, _start(checkpoint, now), end)
        if (newest := newest_reading(station, readings)) is None:
            empty = Live(station=station.id, status="empty", time=None, values={}, pumps={}, signals={})
            return _with_faults(empty, shown)
        if newest < now - MINUTE and _start(checkpoint, newest) < _start(checkpoint, now):
            readings = self._read(station, _start(checkpoint, newest), newest + 1)
        if past is None:
            now -= self._lag(station, newest, now)
        found = recent(station, readings, newest, now, bool(link and link.online))
        live = work_out(plant, checkpoint.peaks, checkpoint.window_state, readings, found, only)
        return _with_faults(live, shown) if past is None else live

    def _read(self, station: Station, start: int, end: int) -> Readings:
        found = self._store.read(station.id, start, end, _CONTEXT, station.tags())
        past = {tag: one if one.time[-1] < end else one.between(int(one.time[0]), end) for tag, one in found.items()}
        return by_signal(station, past)

    def _lag(self, station: Station, newest: int, now: int) -> int:
        """How late readings were last seen to arrive. An agent whose clock is a little slow is not stale."""
        last, lag = self._arrivals.get(station.id, (newest, 0))
        # A look at only some of the signals may find an older reading, which is no new arrival.
        if newest > last or last > now + _CLOCK_SLACK:
            last, lag = newest, min(max(now - newest, 0), _CLOCK_SLACK)
        self._arrivals[station.id] = (last, lag)
        return lag
