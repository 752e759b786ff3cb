"""Auditing a station, from exported files or from a store."""

import re
import time
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from typing import TYPE_CHECKING

from pumpscope.alarms import Alarm
from pumpscope.display import Display, System, listed, local_time
from pumpscope.errors import PumpscopeError, did_you_mean
from pumpscope.follow_through.logbook import Logbook
from pumpscope.readings import SECOND, WHOLE_STATION, ReadingSource, Results
from pumpscope.station import Station
from pumpscope.store import Store
from pumpscope.store.folder import EARLIEST, LATEST
from pumpscope_analytics.alarms import (
    DiagnosedPeriod,
    alarm_statistics,
    explained_finding,
    inspection_alarms,
    listed_alarms,
)
from pumpscope_analytics.audit import AuditedPeriod, audit_period, summarise
from pumpscope_analytics.engine import Analysed, analyse_with_alarms
from pumpscope_analytics.follow_through import FollowedSummary
from pumpscope_analytics.summary import (
    COLUMNS,
    Finding,
    Read,
    Summary,
    compare,
    complete,
    earlier_range,
    over_asked_period,
    subperiods_of,
)
from pumpscope_dashboards.follow_through import follow_through
from pumpscope_dashboards.report.sections.guesses import GUESS, MINOR_GUESS
from pumpscope_service.runtime.shards import refuse_if_served_elsewhere
from pumpscope_service.stored.months import Month
from pumpscope_service.stored.recompute import analysed_with, diagnosed_period, read_only, stored_inspections
from pumpscope_service.stored.unused_readings import unused_readings

if TYPE_CHECKING:
    from pumpscope_ingest.draft import Draft

_MOST_TAGS = 6


class NothingStored(PumpscopeError):
    """The store holds nothing of a station in the period that was asked for."""

    def __init__(self, store: Store, cause: str) -> None:
        super().__init__(f"{store.folder}: {cause}")
        self.cause = cause


@dataclass(frozen=True, eq=False)
class Audit:
    """A station's results and summary for one period, from which reports are written."""

    station: Station
    """As it stood at the period's end."""
    results: Results
    """Both are as the diagnosis corrects them."""
    summary: Summary
    display: Display

    def since_last_change(self) -> "Audit":
        """The part of the period on which measures are judged."""
        if self.summary.judged is None:
            return self
        last = subperiods_of(self.station, self.results)[-1]
        station, results = self.station.among(()) if last.spans_tariffs else self.station, last.at_its_tariff()
        return Audit(station, results, summarise(station, results, display=self.display), self.display)


def audit_readings(
    station: Station, source: ReadingSource, notes: Sequence[str] = (), units: System | None = None
) -> Audit:
    return audit_analysed(station, analyse_with_alarms(station, source), notes, units)


def audit_analysed(station: Station, analysed: Analysed, notes: Sequence[str], units: System | None) -> Audit:
    """The rest of an audit, which no longer needs the readings."""
    results = complete(station, analysed.results)
    station = _at_end(station, results)
    display = Display.of(station, units)
    audited = audit_period(station, results, notes=notes, display=display)
    summary = audited.summary
    summary = _compared(station, summary, lambda *span: {part: rows.between(*span) for part, rows in results.items()})
    due = inspection_alarms(station, results, int(results[WHOLE_STATION].time[0]), analysed.horizon or 0, {})
    periods = _diagnosed_periods(station, results, None, audited)
    summary = _with_alarms(station, summary, [*analysed.alarms, *due], periods)
    return Audit(audited.station, audited.results, summary, display)


def with_guesses(audit: Audit, draft: "Draft") -> Audit:
    """The audit of a drafted station file, with the draft's open questions first among its findings."""
    findings = []
    for question in draft.questions:
        tags = [f'"{tag}"' for tag in question.tags]
        named = listed(tags if len(tags) <= _MOST_TAGS else [*tags[:_MOST_TAGS], f"{len(tags) - _MOST_TAGS} more"])
        findings.append(
            Finding(
                kind=GUESS if question.matters else MINOR_GUESS,
                topic="data",
                title=question.title,
                text=f"{named}: {question.text}" if tags else question.text,
                signals=[one.key for one in audit.station.channels() if set(one.signal.tags) & set(question.tags)],
            )
        )
    return replace(audit, summary=audit.summary.model_copy(update={"findings": [*findings, *audit.summary.findings]}))


def audit_stored(
    station: Station, store: Store, period: tuple[int, int] | None = None, units: System | None = None
) -> Audit:
    """Audit a period, or all that is stored. It is up to date, and leaves the stored results and alarms alone."""
    if station.id not in (known := store.stations()):
        others = did_you_mean(station.id, known) or (f"; it holds {', '.join(known)}" if known else "")
        raise NothingStored(store, f'holds no readings of the station "{station.id}"{others}')
    refuse_if_served_elsewhere(store, station.id)
    with ExitStack() as scratch:
        return _audit_stored(station, store, period, units, scratch)


def _audit_stored(
    station: Station, store: Store, period: tuple[int, int] | None, units: System | None, scratch: ExitStack
) -> Audit:
    unused, notes = list(unused_readings(store, station, period)), _dropped_notes(store, station, period)

    def nothing(cause: str) -> NothingStored:
        return NothingStored(store, ". ".join([cause, *(finding.text.rstrip(".") for finding in unused)]))

    filed, logbook = station, Logbook(store.folder, station)
    with read_only(store, station, scratch) as (analysed, recorder):
        span = analysed.results_span(station.id)
        if span is None:
            raise nothing(f'holds no reading of "{station.id}" that its station file uses')
        results = complete(station, analysed.read_results(station.id, *(period or (span[0], span[1] + 1))))
        station = _at_end(logbook.as_maintained(), results)
        days = earlier_range(station)
        baseline = analysed.read_results(station.id, *days) if days else None
        watermark = recorder.watermark(station.id)
        # A gap that only the clock has raised lies past the readings, and so past what is reported on.
        horizon, (start, end) = watermark.horizon if watermark else span[1], period or (EARLIEST, LATEST)
        alarms = [
            alarm
            for alarm in (
                *recorder.recorded(station.id, "readings", start, min(end, horizon + 1)),
                *stored_inspections(analysed, recorder, station, horizon),
            )
            if alarm.start < end and (alarm.end is None or alarm.end > start)
        ]
    if not len(results[WHOLE_STATION]):
        first, last = (f"{local_time(at, station.tzinfo):%Y-%m-%d}" for at in span)
        raise nothing(f"holds nothing of {station.id} in that period, only from {first} to {last}")
    display = Display.of(station, units)
    until = min(period[1] if period else LATEST, round(time.time() * SECOND))
    followed = follow_through(analysed, filed, (max(start, span[0]), until), display, logbook)
    audited = audit_period(station, results, baseline, notes, display)
    summary = audited.summary
    summary = _compared(station, summary, partial(analysed.read_results, station.id, columns=COLUMNS))
    if period and period[0] > EARLIEST and period[1] < LATEST:
        summary = over_asked_period(summary, period[0], min(period[1], round(time.time() * SECOND)))
    summary = summary.model_copy(update={"findings": [*unused, *summary.findings]})
    summary = _with_alarms(station, summary, alarms, _diagnosed_periods(station, results, baseline, audited))
    if followed.decisions or followed.log:
        summary = FollowedSummary(**dict(summary), follow_through=followed)
    return Audit(audited.station, audited.results, summary, display)


def _dropped_notes(store: Store, station: Station, period: tuple[int, int] | None) -> list[str]:
    kept_from = store.kept_from(station.id)
    if kept_from is None or (period and period[0] >= kept_from) or analysed_with(store, station):
        return []
    return [
        f"The raw readings before {local_time(kept_from, station.tzinfo):%Y-%m-%d} have been dropped, so the figures "
        "until then are as they were first worked out, and not from this station file."
    ]


def _at_end(station: Station, results: Results) -> Station:
    return subperiods_of(station, results)[-1].station if len(results[WHOLE_STATION]) else station


def _compared(station: Station, summary: Summary, read: Read) -> Summary:
    return summary.model_copy(update={"comparison": compare(read, summary.period, station.tzinfo)})


def _diagnosed_periods(
    station: Station, results: Results, baseline: Results | None, audited: AuditedPeriod
) -> list[DiagnosedPeriod]:
    """One for each part of the period between dated changes. A summary holds only the last part's diagnosis."""
    *earlier, last = subperiods_of(station, results)
    periods = [
        diagnosed_period(part.station, part.results, baseline or results, until=part.end)
        for part in earlier
        if len(part.results[WHOLE_STATION])
    ]
    corrected = {name: audited.results[name].between(last.start, last.end) for name in last.results}
    return [*periods, DiagnosedPeriod(last.station, last.results, corrected, audited.summary, baseline or results)]


def _with_alarms(
    station: Station, summary: Summary, alarms: Sequence[Alarm], periods: Sequence[DiagnosedPeriod]
) -> Summary:
    """The rules' alarms less those that the diagnosis explains, with those that it raises."""
    explained = []
    for alarm in alarms:
        causes = [period.explanation_of(alarm) for period in periods if period.can_judge(alarm)]
        if causes and all(causes):
            explained.append((alarm, causes[-1] or ""))
    gone = {alarm.id for alarm, _ in explained}
    kept = [periods[-1].qualified(alarm) for alarm in alarms if alarm.id not in gone]
    alarms = [*kept, *(alarm for period in periods for alarm in period.alarms(kept))]
    start, end = (round(at.timestamp() * SECOND) for at in (summary.period.start, summary.period.end))
    in_order = sorted(alarms, key=lambda alarm: (alarm.start, alarm.point.key))
    # A gap may begin after the last reading of a month, and is then still the month's.
    end = max([end, *(alarm.start for alarm in alarms)])
    return summary.model_copy(
        update={
            "findings": [*summary.findings, *([explained_finding(explained)] if explained else [])],
            "alarms": listed_alarms(in_order, end, station.tzinfo),
            "alarm_statistics": alarm_statistics(in_order, start, end, station.tzinfo),
        }
    )


def month_range(station: Station, month: str) -> tuple[int, int]:
    """A month such as "2026-06", in the station's time zone."""
    match = re.fullmatch(r"([12]\d{3})-(0?[1-9]|1[0-2])", month.strip())
    if match is None:
        raise PumpscopeError(f'--month: "{month}" is not a month; write it like 2026-06')
    found = Month(date(int(match[1]), int(match[2]), 1), station.tzinfo)
    return found.start, found.end
