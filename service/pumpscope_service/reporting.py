"""A station's summary and report, from exported files or from a store."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from pumpscope.alarms import Alarm
from pumpscope.display import Display, day_start, local_time
from pumpscope.errors import PumpscopeError, did_you_mean
from pumpscope.readings import SECOND, WHOLE_STATION, ReadingSource, Results
from pumpscope.station import Station
from pumpscope.store import Store
from pumpscope.store.folder import EARLIEST, LATEST
from pumpscope_analytics.alarms.inspections import inspection_alarms
from pumpscope_analytics.alarms.statistics import alarm_statistics, listed_alarms
from pumpscope_analytics.engine import analyse_with_alarms
from pumpscope_analytics.summary import Summary, summarise
from pumpscope_analytics.summary.compose import baseline_range, complete
from pumpscope_service.analysis import up_to_date
from pumpscope_service.inspections import stored_inspections

FILE_NAMES = {"json": "summary.json", "html": "report.html"}


@dataclass(frozen=True, eq=False)
class Audit:
    station: Station
    results: Results
    summary: Summary


def audit_readings(station: Station, source: ReadingSource, notes: Sequence[str] = ()) -> Audit:
    analysed = analyse_with_alarms(station, source)
    results = complete(station, analysed.results)
    summary = summarise(station, results, notes=notes)
    due = inspection_alarms(station, results, int(results[WHOLE_STATION].time[0]), analysed.horizon or 0, {})
    return Audit(station, results, _with_alarms(station, summary, [*analysed.alarms, *due]))


def audit_stored(station: Station, store: Store, period: tuple[int, int] | None = None) -> Audit:
    """Of a period, or of all that is stored. The results are first brought up to date."""
    if station.id not in (known := store.stations()):
        others = did_you_mean(station.id, known) or (f"; it holds {', '.join(known)}" if known else "")
        raise PumpscopeError(f'{store.folder}: holds no readings of the station "{station.id}"{others}')
    with up_to_date(store, station) as recorder:
        span = store.results_span(station.id)
        if span is None:
            raise PumpscopeError(
                f'{store.folder}: no reading of "{station.id}" is of a tag that its station file names'
            )
        results = complete(station, store.read_results(station.id, *(period or (span[0], span[1] + 1))))
        days = baseline_range(station)
        baseline = store.read_results(station.id, *days) if days else None
        outlook = recorder.outlook(station.id)
        # A gap that only the clock has raised lies past the readings, and so past what is reported on.
        horizon, (start, end) = outlook.horizon if outlook else span[1], period or (EARLIEST, LATEST)
        alarms = [
            alarm
            for alarm in (
                *recorder.recorded(station.id, "readings", start, min(end, horizon + 1)),
                *stored_inspections(store, recorder, station, horizon),
            )
            if alarm.start < end and (alarm.end is None or alarm.end > start)
        ]
    if not len(results[WHOLE_STATION]):
        first, last = (f"{local_time(time, station.tzinfo):%Y-%m-%d}" for time in span)
        raise PumpscopeError(
            f"{store.folder}: holds nothing of {station.id} in that period, only from {first} to {last}"
        )
    return Audit(station, results, _with_alarms(station, summarise(station, results, baseline), alarms))


def _with_alarms(station: Station, summary: Summary, alarms: Sequence[Alarm]) -> Summary:
    start, end = (round(time.timestamp() * SECOND) for time in (summary.period.start, summary.period.end))
    in_order = sorted(alarms, key=lambda alarm: (alarm.start, alarm.point.key))
    # A gap may begin after the last reading of a month, and is then still the month's.
    end = max([end, *(alarm.start for alarm in alarms)])
    return summary.model_copy(
        update={
            "alarms": listed_alarms(in_order, end, station.tzinfo),
            "alarm_statistics": alarm_statistics(in_order, start, end, station.tzinfo),
        }
    )


def month_range(station: Station, month: str) -> tuple[int, int]:
    """A month such as "2026-06", in the station's time zone."""
    match = re.fullmatch(r"([12]\d{3})-(0?[1-9]|1[0-2])", month.strip())
    if match is None:
        raise PumpscopeError(f'--month: "{month}" is not a month; write it like 2026-06')
    year, number = int(match[1]), int(match[2])
    following = date(year + number // 12, number % 12 + 1, 1)
    return day_start(date(year, number, 1), station.tzinfo), day_start(following, station.tzinfo)


def parse_formats(text: str | None) -> list[str]:
    formats = [word.strip().lower() for word in text.split(",") if word.strip()] if text else list(FILE_NAMES)
    for word in formats or [""]:
        if word not in FILE_NAMES:
            raise PumpscopeError(f'--format: "{word}" is not one of {", ".join(FILE_NAMES)}')
    return formats


def write_audit(audit: Audit, folder: Path, formats: Collection[str]) -> list[Path]:
    """Each file appears whole or not at all."""
    contents = {}
    if "json" in formats:
        contents["json"] = audit.summary.model_dump_json(indent=1).encode()
    if "html" in formats:
        from pumpscope_dashboards.report.content import compose
        from pumpscope_dashboards.report.html import to_html

        contents["html"] = to_html(
            compose(audit.station, audit.summary, audit.results, Display.of(audit.station))
        ).encode()
    written = []
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for kind, content in contents.items():
            draft = folder / f".{FILE_NAMES[kind]}.part"
            draft.write_bytes(content)
            written.append(draft.replace(folder / FILE_NAMES[kind]))
    except OSError as error:
        cause = "it is a file; name a folder" if isinstance(error, FileExistsError) else error.strerror
        raise PumpscopeError(f"{folder}: cannot be written to: {cause}") from None
    return written
