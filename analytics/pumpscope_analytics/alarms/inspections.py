"""Inspections that fall due by the calendar or by run hours."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from pumpscope.alarms.record import Alarm, Point
from pumpscope.display import day_start, local_time, with_unit
from pumpscope.readings import DAY, HOUR, SECOND, Results
from pumpscope.station import Station
from pumpscope.station.alarms import Inspection
from pumpscope_analytics.alarm_state import AlarmMessage, Episode
from pumpscope_analytics.alarms.evaluation import to_alarm
from pumpscope_analytics.phrases import span
from pumpscope_analytics.signals.alignment import QUARTER


def inspection_alarms(
    station: Station, results: Results, first: int, now: int, done: Mapping[Point, Sequence[int]]
) -> Iterator[Alarm]:
    """Each time up to `now` that an inspection fell due.

    `first` is when the record begins, `done` lists when each was done, and `results` need only hold `run_hours`.
    """
    for inspection in station.inspections:
        point, rule = (
            Point("inspection_due", inspection.pump, None, inspection.name),
            station.rule("inspection_due", inspection.pump),
        )
        given = first if inspection.last is None else day_start(inspection.last, station.tzinfo)
        times = [given, *(time for time in done.get(point, ()) if time > given)]
        for last, following in zip(times, [*times[1:], None], strict=True) if rule.enabled else ():
            onset, wording = min(_dues(station, inspection, results, last), default=(now + 1, None))
            start = onset + rule.delay
            if wording and start <= (now if following is None else min(now, following)):
                yield to_alarm(station, point, rule.priority, Episode(onset, start, wording, end=following))


def _dues(station: Station, inspection: Inspection, results: Results, last: int) -> Iterator[tuple[int, AlarmMessage]]:
    title = f"Inspection due: {inspection.name}" + (f", {inspection.pump}" if inspection.pump else "")
    since = f"since {local_time(last, station.tzinfo):%Y-%m-%d}"
    told = "Its interval has run out.", inspection.action or "Carry it out, and record that it is done."
    if inspection.every is not None:
        every = round(inspection.every * SECOND)
        yield (
            last + every,
            AlarmMessage(
                title, f"{span(every)} have passed {since}.", *told, measured=every / DAY, limit=every / DAY, unit="d"
            ),
        )
    if inspection.run_hours is not None and inspection.pump and inspection.pump in results:
        table, limit = results[inspection.pump].between(last, 2**62), inspection.run_hours * SECOND / HOUR
        reached = int(np.searchsorted(np.round(np.nancumsum(table["run_hours"]), 6), limit))
        if reached < len(table):
            message = f"{inspection.pump} has run for {with_unit(limit, 'h')} {since}."
            yield (
                (int(table.time[reached]) // QUARTER + 1) * QUARTER,
                AlarmMessage(title, message, *told, measured=limit, limit=limit, unit="h"),
            )
