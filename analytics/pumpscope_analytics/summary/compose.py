"""Putting the summary together."""

from collections.abc import Sequence
from datetime import date, timedelta

import numpy as np

from pumpscope.display import Display, day_start, local_time
from pumpscope.errors import PumpscopeError
from pumpscope.readings import HOUR, WHOLE_STATION, Results, Table
from pumpscope.station import Station
from pumpscope_analytics.plant import Plant
from pumpscope_analytics.summary.condition import Evidence, evidence, main_condition, pump_condition
from pumpscope_analytics.summary.data_findings import data_findings
from pumpscope_analytics.summary.duty import duty_groups
from pumpscope_analytics.summary.figures import figures
from pumpscope_analytics.summary.findings import Subject, plant_findings
from pumpscope_analytics.summary.installations import installation_findings, pump_extras, station_extras
from pumpscope_analytics.summary.limits import assumptions, unlocks
from pumpscope_analytics.summary.model import Period, PumpSummary, Summary
from pumpscope_analytics.summary.ranges import half_widths
from pumpscope_analytics.summary.sums import add_up, amount, total


def earlier_range(station: Station) -> tuple[int, int] | None:
    """The times whose results a summary needs beside its own: the pumps' baseline, and that of a verified saving."""
    verify = station.measures.verify
    spans = [span for span in (baseline_range(station), verify and _span(station, *verify.baseline_days)) if span]
    return (min(start for start, _ in spans), max(end for _, end in spans)) if spans else None


def baseline_range(station: Station) -> tuple[int, int] | None:
    return _span(station, station.baseline.start, station.baseline.end) if station.baseline else None


def _span(station: Station, first: date, last: date) -> tuple[int, int]:
    return day_start(first, station.tzinfo), day_start(last + timedelta(1), station.tzinfo)


def complete(station: Station, results: Results) -> Results:
    """A table for the station and for each of its pumps, all on the station's rows."""
    time = results[WHOLE_STATION].time if WHOLE_STATION in results else np.empty(0, np.int64)
    tables = {}
    for part in (*station.pumps, WHOLE_STATION):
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
    results, plant, zone = complete(station, results), Plant.of(station), station.tzinfo
    whole = results[WHOLE_STATION]
    if not len(whole):
        raise PumpscopeError(f"{station.id}: the readings tell nothing of the pumping in this period")
    earlier = complete(station, baseline) if baseline else results
    if days := baseline_range(station):
        baseline = {part: table.between(*days) for part, table in earlier.items()}
    if not days or not baseline or not len(baseline[WHOLE_STATION]):
        baseline = None

    with np.errstate(divide="ignore", invalid="ignore"):
        widths = half_widths(plant, results)
        pumps = {}
        for name, unit in plant.pumps.items():
            table = results[name]
            own = figures(table, [table], widths.get(name, {}), unit.motor.assumed)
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
                condition=pump_condition(plant, name, table, seen, then or None),
            )
        assumed = any(unit.motor.assumed and pumps[name].run_hours for name, unit in plant.pumps.items())
        pumping = [results[name] for name, unit in plant.pumps.items() if not unit.model.turbine]
        summary = Summary(
            **dict(figures(whole, pumping, widths.get(WHOLE_STATION, {}), assumed)) | station_extras(whole),
            station=station.id,
            name=station.title,
            timezone=station.timezone,
            currency=station.tariff.currency,
            period=Period(
                start=local_time(int(whole.time[0]), zone),
                end=local_time(whole.time[-1] + whole["spell_hours"][-1] * HOUR, zone),
                covered_hours=amount(whole["hours"]),
            ),
            inflow_m3=total(whole["inflow_m3"]),
            pumps=pumps,
            duty=duty_groups(pumps, results),
            main=main_condition(whole, baseline[WHOLE_STATION] if baseline else None, zone),
            notes=list(notes),
        )
        subject = Subject(plant, results, summary, display or Display.of(station))
        if measures:
            summary = summary.model_copy(update=_measures(subject, earlier))
        return summary.model_copy(
            update={
                "findings": [*plant_findings(subject), *installation_findings(subject), *data_findings(subject)],
                "unlocks": list(unlocks(subject)),
                "assumptions": list(assumptions(subject, has_baseline=baseline is not None)),
            }
        )


def _measures(subject: Subject, earlier: Results) -> dict[str, object]:
    # These rest on this package's records and ranges, so they cannot be imported before it is.
    from pumpscope_analytics.measures.demand import demand_of
    from pumpscope_analytics.measures.offers import assess
    from pumpscope_analytics.measures.verification import verify_saving

    station, results, display = subject.plant.station, subject.results, subject.display
    kwh, co2, verify = subject.summary.energy_kwh, station.tariff.co2_kg_per_kwh, station.measures.verify
    if verify:
        days = _span(station, *verify.baseline_days)
        earlier = max(earlier, results, key=lambda given: len(given[WHOLE_STATION].between(*days)))
    return {
        **dict(assess(subject.plant, results, subject.summary, display)),
        "co2_kg": None if kwh is None or co2 is None else kwh * co2,
        "demand": None if kwh is None else demand_of(station, results[WHOLE_STATION], display),
        "verification": verify and verify_saving(station, verify, earlier, results, display),
    }
