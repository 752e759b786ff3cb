"""Every rule, run over one window."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from pumpscope.alarms.outlook import Outlook
from pumpscope.alarms.record import Alarm, Point, alarm_id
from pumpscope.priorities import Priority
from pumpscope.readings import DAY
from pumpscope.station import Station
from pumpscope_analytics.alarm_state import AlarmState, Episode, Timer
from pumpscope_analytics.alarms import (
    condition,
    duty,
    hydraulic,
    installations,
    limits,
    sensors,
    sump,
    supervision,
    transients,
)
from pumpscope_analytics.alarms.checks import Checker, Scene, each_pump
from pumpscope_analytics.alarms.machine import Shadow, run
from pumpscope_analytics.signals.sampling import FOR_EVER

CHECKERS: tuple[Checker, ...] = (
    # Causes stand before their consequences.
    sensors.data_gap,
    sensors.bad_signals,
    sensors.stuck_signals,
    each_pump(sump.tripped),
    sump.levels,
    sump.floats,
    supervision.control,
    sump.flood_risk,
    each_pump(hydraulic.no_flow),
    each_pump(hydraulic.cavitation),
    each_pump(installations.unstable),
    each_pump(hydraulic.out_of_zone),
    each_pump(hydraulic.throttling),
    each_pump(hydraulic.motor_overload),
    each_pump(installations.jet_pump),
    each_pump(installations.turbine),
    installations.condenser,
    each_pump(transients.starts_and_stops),
    each_pump(transients.reverse_speed),
    transients.vacuum,
    each_pump(condition.degraded),
    each_pump(duty.too_many_starts),
    duty.imbalance,
    limits.by_role,
    limits.of_signals,
)

_AT_REST = Timer()


@dataclass(frozen=True)
class Watched:
    alarms: list[Alarm]
    """All that were active in the window. One that is still active at its end has no end."""
    state: AlarmState
    outlook: Outlook | None
    """If the newest reading lies in the window."""


def watch(scene: Scene, before: AlarmState) -> Watched:
    alarms: list[Alarm] = []
    timers: dict[str, Timer] = {}
    shadows: dict[Point, list[Shadow]] = {}
    dues, delays = [], []
    for check in (check for checker in CHECKERS for check in checker(scene) if check.rule.enabled):
        point, clock = check.point, check.clock or scene.clock
        timer = before.timers.get(point.key, _AT_REST) if before.timers else _AT_REST
        prompt = check.clock is None and not check.lag
        if prompt and check.rule.delay:
            delays.append(check.rule.delay)
        if timer.cleared is not None:
            shadows[point] = [Shadow(point.kind, 0, timer.cleared)]
        if timer.run or timer.episode or check.verdicts.bad.any():
            stop = int(np.searchsorted(clock.time, scene.horizon - check.lag, side="right"))
            clock = clock.until(scene.horizon - check.lag) if check.exact else clock
            causes = [shadow for cause in check.under for shadow in shadows.get(cause, ())]
            episodes, timer, due = run(check, clock, stop, timer, causes)
            shadows.setdefault(point, []).extend(Shadow(point.kind, one.start, one.end or FOR_EVER) for one in episodes)
            alarms += [to_alarm(scene.station, point, check.rule.priority, one) for one in episodes]
            dues += [due] if due is not None and prompt else []
        if timer.cleared is not None and timer.cleared < scene.end - DAY:
            timer = timer._replace(cleared=None)
        if timer != _AT_REST:
            timers[point.key] = timer
    outlook = None
    if scene.observed.time[0] <= scene.horizon < scene.end:
        outlook = Outlook(
            scene.horizon,
            min(dues, default=None),
            min(delays, default=None),
            sensors.silent_from(scene),
            tuple(key for key, timer in timers.items() if timer.standing),
        )
    return Watched(alarms, AlarmState(timers=timers, memory=dict(sorted(scene.kept.items()))), outlook)


def to_alarm(station: Station, point: Point, priority: Priority, episode: Episode) -> Alarm:
    return Alarm(
        id=alarm_id(station.id, point, episode.start),
        station=station.id,
        **point._asdict(),
        priority=priority,
        onset=episode.onset,
        start=episode.start,
        end=episode.end,
        **episode.wording._asdict(),
        latest=episode.latest,
        currency=None if episode.wording.cost_per_hour is None else station.tariff.currency,
        suppressed_by=episode.suppressed_by,
    )


def joined(windows: Iterable[Iterable[Alarm]]) -> list[Alarm]:
    """The alarms of successive windows, each once and as it was last told, the oldest first."""
    latest = {alarm.id: alarm for alarms in windows for alarm in alarms}
    return sorted(latest.values(), key=lambda alarm: (alarm.start, alarm.point.key))
