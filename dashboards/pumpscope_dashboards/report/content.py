"""A station's report, section by section."""

from pumpscope_dashboards.ledger_lines import LEDGER_LINES
from pumpscope_dashboards.report.document import Document, Section
from pumpscope_dashboards.report.sections import alarms, basis, energy, installations, measures, pumps
from pumpscope_dashboards.report.sections.front import front
from pumpscope_dashboards.report.subject import Report, days, items

_PLACED = {
    *LEDGER_LINES,
    *installations.FINDINGS,
    *("out_of_zone", "cavitation", "suction_velocity", "duty_imbalance", "never_ran", "degraded", "unequal_gauges"),
}
"""The kinds of finding that a section of their own tells of."""


def compose(report: Report) -> Document:
    summary = report.summary
    others = [finding for finding in summary.findings if finding.topic != "data" and finding.kind not in _PLACED]
    sections = [
        Section("Where the energy went", list(energy.ledger(report))),
        Section("Day by day", list(energy.day_by_day(report))),
        Section("Pumps", [*pumps.work(report), *items(others)]),
        *pumps.curves(report),
        Section("Hours by zone", list(pumps.zones(report))),
        Section("Cavitation", list(pumps.cavitation(report))),
        Section("Duty balance", list(pumps.duty(report))),
        Section("Condition", list(pumps.condition(report))),
        Section("Jet pumps", list(installations.jet_pumps(report))),
        Section("Turbines", list(installations.turbines(report))),
        Section("Condenser and unstable running", list(installations.cooling(report))),
        Section("Alarms", list(alarms.alarms(report))),
        *measures.measures(report),
        Section("Verified saving", list(measures.verification(report))),
        Section("Coverage, estimates and assumptions", list(basis.data(report))),
        Section("What more would tell", list(basis.unlocks(report))),
        Section("Method", list(basis.method(report))),
    ]
    return Document(
        title=summary.name,
        subtitle=f"Energy report, {days(summary.period)}" + (", revised" if summary.revision else ""),
        front=[section for section in front(report) if section.blocks],
        sections=[section for section in sections if section.blocks],
        footer="Made by Pumpscope. The workbook and summary.json hold these figures unrounded.",
    )
