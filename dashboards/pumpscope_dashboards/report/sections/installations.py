"""Jet pumps, turbines and condensers."""

from collections.abc import Iterator

from pumpscope.display import percent, significant, with_unit
from pumpscope_analytics.summary import hours
from pumpscope_dashboards.report.context import ReportContext
from pumpscope_dashboards.report.document import Block, DataTable, Paragraph

FINDINGS = ("nozzle_wear", "low_entrainment", "turbine_efficiency", "unstable")


def jet_pumps(report: ReportContext) -> Iterator[Block]:
    rows = [
        [
            pump.name,
            *map(significant, (jet.entrainment, jet.design_entrainment)),
            *map(percent, (jet.efficiency, jet.design_efficiency, jet.nozzle_flow_share)),
            report.display.show("head", jet.margin_m),
        ]
        for pump in report.ran.values()
        if (jet := pump.jet)
    ]
    if rows:
        yield DataTable(
            ["Pump", "Entrainment", "By design", "Efficiency", "By design", "Nozzle flow", "Cavitation margin"], rows
        )
        yield Paragraph("The design's figures come from a momentum model, at the same head and depth.", quiet=True)
        yield from report.findings("nozzle_wear", "low_entrainment")


def turbines(report: ReportContext) -> Iterator[Block]:
    rows = [
        [
            pump.name,
            hours(pump.run_hours),
            with_unit(machine.generated_kwh, "kWh"),
            report.display.money(machine.generated_value),
            with_unit(machine.power_kw, "kW"),
            percent(pump.efficiency),
            percent(machine.efficiency_share),
        ]
        for pump in report.summary.pumps.values()
        if (machine := pump.turbine)
    ]
    if rows:
        yield DataTable(["Turbine", "Run", "Generated", "Worth", "Mean power", "Efficiency", "Of that expected"], rows)
        yield Paragraph("What is generated is not set against the energy used.", quiet=True)
        yield from report.findings("turbine_efficiency")


def cooling(report: ReportContext) -> Iterator[Block]:
    if (share := report.summary.condenser_loss_share) is not None:
        yield Paragraph(f"Over the period, the condenser lost {percent(share)} of what a clean one would.")
    if rows := [
        [pump.name, hours(pump.unstable_hours)] for pump in report.ran.values() if pump.unstable_hours is not None
    ]:
        yield DataTable(["Pump", "In its unstable region"], rows)
        yield from report.findings("unstable")
