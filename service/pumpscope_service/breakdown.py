"""One alarm for a broker or a store that is down, in place of one for each station."""

from collections.abc import Mapping, Sequence

from pumpscope.alarms import Alarm, AlarmBook, Point
from pumpscope.alarms.record import SERVICE_DOWN
from pumpscope.alarms.recording import Recorder
from pumpscope.display import listed
from pumpscope.readings import MINUTE
from pumpscope.station import Station
from pumpscope.station.alarms import RULES
from pumpscope_analytics.alarm_state import AlarmMessage, Episode
from pumpscope_analytics.alarms.checks import span
from pumpscope_analytics.alarms.watch import to_alarm
from pumpscope_service.health import Troubles

_RULE = RULES[SERVICE_DOWN.kind]


def station_for(point: Point, stations: Sequence[Station], book: AlarmBook) -> Station:
    """Where to file an alarm of the whole service. A station whose alarms are out of service would silence it."""
    outages = book.outages()
    return min(stations, key=lambda one: any(out.covers(one.id, point) for out in outages))


class Breakdown:
    def __init__(self, stations: Sequence[Station], recorder: Recorder, troubles: Troubles) -> None:
        self._stations, self._recorder, self._troubles = stations, recorder, troubles
        self._since = self._last = 0
        self.parts: set[str] = set()
        """What is down, or has been back too briefly for the stations to have been heard."""
        self.last_alarmed = 0

    def check(self, active: Sequence[Alarm]) -> None:
        now, alarms = self._recorder.book.now(), [alarm for alarm in active if alarm.point == SERVICE_DOWN]
        if down := {part: why for part, why in self._troubles().items() if why}:
            self._since, self._last = self._since if self.parts else now, now
            self.parts |= down.keys()
            if not alarms and now - self._since >= _RULE.delay:
                self._raise(down, now)
        elif now - self._last >= min(self._last - self._since, _RULE.off_delay):
            self.parts = set()
            for alarm in alarms:
                self._recorder.clear(alarm.id, now)
        if alarms:
            self.last_alarmed = now

    def _raise(self, down: Mapping[str, str], now: int) -> None:
        station = station_for(SERVICE_DOWN, self._stations, self._recorder.book)
        parts = listed([f"its {part}" for part in sorted(down)])
        wording = AlarmMessage(
            f"Pumpscope has lost {parts}, and watches no station",
            f"No reading could be taken in for over {span(_RULE.delay)}. "
            + " ".join(f"{part.capitalize()}: {why}." for part, why in sorted(down.items())),
            "The server has stopped, cannot be reached, has a full disk, or refuses Pumpscope's login.",
            f"Bring back {parts}. Until then no alarm can be raised from readings. Agents keep theirs meanwhile.",
            limit=_RULE.delay / MINUTE,
            unit="min",
        )
        self._recorder.add("link", to_alarm(station, SERVICE_DOWN, _RULE.priority, Episode(self._since, now, wording)))
