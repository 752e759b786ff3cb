"""Putting the summary together."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pumpscope.display import Display, local_time
from pumpscope.errors import PumpscopeError
from pumpscope.readings import WHOLE_STATION, Results, Table
from pumpscope.station import Station
from pumpscope_analytics.plant import Plant
from pumpscope_analytics.summary.comparison import daily
from pumpscope_analytics.summary.completeness import known_energy_hours
from pumpscope_analytics.summary.condition import Evidence, evidence, main_condition, pump_condition
from pumpscope_analytics.summary.data_findings import data_findings
from pumpscope_analytics.summary.duty import duty_groups
from pumpscope_analytics.summary.figures import figures
from pumpscope_analytics.summary.findings import Subject, plant_findings
from pumpscope_analytics.summary.history import DatedChange, Judged, Period
from pumpscope_analytics.summary.installations import installation_findings, pump_extras, station_extras
from pumpscope_analytics.summary.limits import assumptions, unlocks
from pumpscope_analytics.summary.model import Finding, PumpSummary, Summary
from pumpscope_analytics.summary.spanning import (
    Part,
    co2_of,
    demand_over,
    parts_of,
    summed_widths,
    with_every_pump,
)
from pumpscope_analytics.summary.sums import add_up, amount, day_range, extent, total


def earlier_range(station: Station) -> tuple[int, int] | None:
    """The times whose results a summary needs beside its own: the pumps' baseline, and that of a verified saving."""
    verify = station.measures.verify
    before_change = verify and day_range(*verify.baseline_days, station.tzinfo)
    spans = [span for span in (baseline_range(station), before_change) if span]
    return (min(start for start, _ in spans), max(end for _, end in spans)) if spans else None


def baseline_range(station: Station) -> tuple[int, int] | None:
    return day_range(station.baseline.start, station.baseline.end, station.tzinfo) if station.baseline else None


def complete(station: Station, results: Results) -> Results:
    """A table for the station and for each pump that it ever has, all on the station's rows."""
    time = results[WHOLE_STATION].time if WHOLE_STATION in results else np.empty(0, np.int64)
    tables = {}
    for part in (*dict.fromkeys(name for era in station.eras for name in era.station.pumps), WHOLE_STATION):
        table = results.get(part, Table.join([]))
        if not np.array_equal(table.time, time):
            table = table.rows(np.isin(table.time, time))
            columns = {name: np.full(len(time), np.nan) for name in table.columns}
            for name, column in columns.items():
                column[np.searchsorted(time, table.time)] = table[name]
            table = Table(time, columns)
        tables[part] = table
    return tables


def pump_evidence(station: Station, results: Results, name: str) -> Evidence:
    running = np.sum([results[other]["run_hours"] > 0 for other in station.pumps], axis=0)
    return evidence(results[name], np.asarray(running == 1))


def summarise(
    station: Station,
    results: Results,
    baseline: Results | None = None,
    notes: Sequence[str] = (),
    display: Display | None = None,
    measures: bool = True,
) -> Summary:
    """The summary of all of `results`. `baseline` holds those of `earlier_range`, if they lie outside.

    Without `measures` it is quicker, and has no savings, demand charge, CO₂ or verification.
    """
    results = complete(station, results)
    if not len(results[WHOLE_STATION]):
        raise PumpscopeError(f"{station.id}: the readings tell nothing of the pumping in this period")
    earlier, parts = complete(station, baseline) if baseline else results, parts_of(station, results)
    last = parts[-1]
    days, display = baseline_range(last.station), display or Display.of(last.station)
    baseline = {part: table.between(*days) for part, table in earlier.items()} if days else None
    if baseline and not len(baseline[WHOLE_STATION]):
        baseline = None

    with np.errstate(divide="ignore", invalid="ignore"):
        subject = latest = _subject([last], last.results if parts[1:] else results, baseline, display)
        if parts[1:]:
            subject = _subject(parts, results, None, display)
            subject = replace(subject, summary=_judged_on(subject.summary, latest.summary, parts))
        if measures:
            subject = replace(
                subject, summary=subject.summary.model_copy(update=_measures(subject, latest, parts, earlier))
            )
        # These two tell of the plant as it stands, and the rest of what happened in the period.
        lasting = ("degraded", "duty_imbalance")
        found = [finding for finding in plant_findings(subject) if not parts[1:] or finding.kind not in lasting]
        if parts[1:]:
            since = f" This is judged from {latest.summary.period.start:%Y-%m-%d}, when the station last changed."
            found += [
                f.model_copy(update={"text": f.text + since}) for f in plant_findings(latest) if f.kind in lasting
            ]
        return subject.summary.model_copy(
            update={
                "findings": [*found, *installation_findings(subject), *_data_findings(subject, parts)],
                "unlocks": list(unlocks(latest)),
                "assumptions": list(assumptions(subject, has_baseline=baseline is not None)),
                "notes": list(notes),
                "days": daily(subject.results, subject.summary, station.tzinfo),
            }
        )


def _subject(parts: Sequence[Part], results: Results, baseline: Results | None, display: Display) -> Subject:
    """The figures of some parts together, whose rows `results` holds."""
    station, widths = with_every_pump(parts), summed_widths(parts)
    results = {part: results[part] for part in (*station.pumps, WHOLE_STATION)}
    plant, zone, whole, pumps = Plant.of(station), station.tzinfo, results[WHOLE_STATION], {}
    for name, unit in plant.pumps.items():
        table = results[name]
        own = figures(table, [table], widths.get(name, {}), unit.motor.assumed, whole)
        idle = 0.0 if own.run_hours == 0 else None
        seen, then = pump_evidence(station, results, name), baseline and pump_evidence(station, baseline, name)
        pumps[name] = PumpSummary(
            **dict(own) | pump_extras(unit, table),
            name=unit.pump.name or name,
            model=unit.pump.model,
            covered_hours=amount(table["hours"]),
            zone_judged_hours=amount(table["zone_judged_hours"]),
            left_of_zone_hours=add_up([idle, total(table["left_of_zone_hours"])]),
            right_of_zone_hours=add_up([idle, total(table["right_of_zone_hours"])]),
            suction_judged_hours=amount(table["suction_judged_hours"]),
            thin_margin_hours=add_up([idle, total(table["thin_margin_hours"])]),
            condition=None if parts[1:] else pump_condition(plant, name, table, seen, then or None),
        )
    assumed = any(unit.motor.assumed and pumps[name].run_hours for name, unit in plant.pumps.items())
    pumping = [results[name] for name, unit in plant.pumps.items() if not unit.model.turbine]
    start, end = (local_time(time, zone) for time in extent(whole))
    summary = Summary(
        **dict(figures(whole, pumping, widths.get(WHOLE_STATION, {}), assumed)) | station_extras(whole),
        station=station.id,
        name=station.title,
        timezone=station.timezone,
        currency=station.tariff.currency,
        period=Period(start=start, end=end, covered_hours=amount(whole["hours"])),
        inflow_m3=total(whole["inflow_m3"])
        if amount(whole["unknown_inflow_hours"]) < 0.03 * amount(whole["hours"])
        else None,
        pumps=pumps,
        known_energy_hours=known_energy_hours(whole, pumping),
        duty=duty_groups(pumps, results),
        main=main_condition(whole, baseline[WHOLE_STATION] if baseline else None, zone),
    )
    return Subject(plant, results, summary, display)


def _data_findings(subject: Subject, parts: Sequence[Part]) -> list[Finding]:
    """A pump that was added or taken out is not missed in the time when it was not there."""
    passing = [name for name in subject.plant.pumps if any(name not in part.station.pumps for part in parts)]
    found = [finding for finding in data_findings(subject) if finding.pump not in passing]
    for name in passing:
        own = [part for part in parts if name in part.station.pumps]
        results = {key: Table.join(rows.between(p.start, p.end) for p in own) for key, rows in subject.results.items()}
        if len(results[WHOLE_STATION]):
            found += [one for one in data_findings(_subject(own, results, None, subject.display)) if one.pump == name]
    return found


def _judged_on(whole: Summary, latest: Summary, parts: Sequence[Part]) -> Summary:
    """The totals of the whole period, with the condition of its last part."""
    conditions = {name: pump.condition for name, pump in latest.pumps.items()}
    eras = [era for era in parts[0].station.eras if parts[0].start < era.start <= parts[-1].start]
    return whole.model_copy(
        update={
            "pumps": {
                name: p.model_copy(update={"condition": conditions.get(name)}) for name, p in whole.pumps.items()
            },
            "main": latest.main,
            "duty": latest.duty,
            "changes": [DatedChange(day=era.day, keys=list(era.keys), note=era.note) for era in eras if era.day],
            "judged": Judged(**dict(latest.period), energy_kwh=latest.energy_kwh, cost=latest.cost),
        }
    )


def _measures(subject: Subject, latest: Subject, parts: Sequence[Part], earlier: Results) -> dict[str, object]:
    # These rest on this package's records and ranges, so they cannot be imported before it is.
    from pumpscope_analytics.measures.offers import assess
    from pumpscope_analytics.measures.verification import verify_saving

    station, results, display = subject.plant.station, subject.results, subject.display
    kwh, verify = subject.summary.energy_kwh, station.measures.verify
    if verify:
        days = day_range(*verify.baseline_days, station.tzinfo)
        earlier = max(earlier, results, key=lambda given: len(given[WHOLE_STATION].between(*days)))
    return {
        **dict(assess(latest.plant, latest.results, latest.summary, display)),
        "co2_kg": None if kwh is None else co2_of(parts),
        "demand": None if kwh is None else demand_over(parts, results[WHOLE_STATION], display),
        "verification": verify and verify_saving(station, verify, earlier, results, display),
    }
