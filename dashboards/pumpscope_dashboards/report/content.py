"""What a station's report says, section by section."""

from collections.abc import Callable, Iterator

from pumpscope.display import UNKNOWN, Display, listed, percent, significant, with_unit
from pumpscope.hydraulics.curves import curve_of
from pumpscope.readings import Results
from pumpscope.station import Station
from pumpscope_analytics.summary.findings import CAUSES, hours
from pumpscope_analytics.summary.limits import METHODS
from pumpscope_analytics.summary.model import Figures, Finding, PumpSummary, Range, Shares, Summary
from pumpscope_dashboards.ledger_lines import LEDGER_LINES
from pumpscope_dashboards.report import charts
from pumpscope_dashboards.report.document import (
    Block,
    Document,
    Grid,
    Item,
    Items,
    Paragraph,
    Picture,
    Section,
    Tile,
    Tiles,
)

_MEASURED = {"meter", "counter", "gauges"}
_REFERENCES = {"design": "the design curve", "typical": "a typical curve", "baseline": "the baseline period"}


def compose(station: Station, summary: Summary, results: Results, display: Display) -> Document:
    period = summary.period
    sections = [
        Section("In short", list(_overview(summary, display))),
        Section("Where the energy went", list(_ledger(summary, display))),
        Section("Pumps", list(_pumps(summary, display))),
        *(_pump(station, summary, name, results, display) for name, pump in summary.pumps.items() if pump.run_hours),
        Section("Mains", list(_mains(summary))),
        Section("The data", list(_data(summary))),
        Section("What more signals would tell", list(_unlocks(summary))),
    ]
    return Document(
        title=summary.name,
        subtitle=f"Energy audit, {period.start:%Y-%m-%d %H:%M} to {period.end:%Y-%m-%d %H:%M} ({summary.timezone})",
        sections=[section for section in sections if section.blocks],
    )


def marked(figures: Figures, key: str, text: str) -> str:
    """A figure with "≈" before it if it is an estimate."""
    return f"≈\N{NO-BREAK SPACE}{text}" if key in figures.estimated and text != UNKNOWN else text


def _span(bounds: Range | None, scale: float = 1.0) -> str:
    return "" if bounds is None else f"{significant(bounds[0] * scale)} to {significant(bounds[1] * scale)}"


def _count(number: int | None) -> str:
    return UNKNOWN if number is None else f"{number:,}"


def _items(findings: list[Finding]) -> Items:
    return Items([Item(finding.title, finding.text) for finding in findings])


def _overview(summary: Summary, display: Display) -> Iterator[Block]:
    ranges, period = summary.ranges, summary.period

    def note(bounds: Range | None, short: float, scale: float = 1.0) -> str:
        return (
            "At least: some running is not counted"
            if bounds and short > 0.01 * (summary.run_hours or 0)
            else _span(bounds, scale)
        )

    yield Tiles(
        [
            Tile(
                "Energy",
                marked(summary, "energy_kwh", with_unit(summary.energy_kwh, "kWh")),
                note(ranges.energy_kwh, summary.unknown_power_hours),
            ),
            Tile(
                "Cost",
                marked(summary, "cost", display.money(summary.cost)),
                note(ranges.cost, summary.unknown_power_hours),
            ),
            Tile(
                "Pumped",
                marked(summary, "volume_m3", display.show("volume", summary.volume_m3)),
                note(ranges.volume_m3, summary.unknown_flow_hours, display.number("volume", 1.0)),
            ),
            Tile("Specific energy", marked(summary, "kwh_per_m3", display.specific_energy(summary.kwh_per_m3))),
            Tile("Coverage", percent(min(period.covered_hours / period.hours, 1)), hours(period.covered_hours)),
        ]
    )
    yield Paragraph("A figure after ≈ is an estimate. Ranges hold the truth with 95 % confidence.", quiet=True)
    if any(finding.topic == "data" for finding in summary.findings):
        yield Paragraph("Faults in the data bear on these figures; see “The data”.")
    # Points outside the zone are so common that one entry serves for all the pumps. Each pump's section has its own.
    zone = [finding for finding in summary.findings if finding.kind == "out_of_zone"]
    items = [*_items([f for f in summary.findings if f.topic != "data" and (len(zone) < 3 or f not in zone)]).items]
    if len(zone) >= 3:
        names = listed([summary.pumps[str(finding.pump)].name for finding in zone])
        text = f"For {hours(summary.out_of_zone_hours)} in all. Each pump's section says on which side, and what to do."
        items.append(Item(f"{names} ran outside their zones", text))
    blind = [unlock.result.lower() for unlock in summary.unlocks if unlock.result in ("Cavitation", "Throttling")]
    if blind:
        items.append(
            Item(
                f"{listed(blind).capitalize()} cannot be judged for every pump",
                "The last section says which signals that needs.",
            )
        )
    yield Items(items) if items else Paragraph("The signals show nothing that calls for action.")


def _ledger(summary: Summary, display: Display) -> Iterator[Block]:
    if not summary.energy_kwh:
        return
    yield Picture(charts.ledger_chart(summary), "The ledger as bars. The table below has its figures.")
    rows = []
    for line, about in LEDGER_LINES.items():
        if line not in summary.ledger_kwh:
            continue
        kwh = summary.ledger_kwh[line]
        figures = [_span(summary.ranges.ledger_kwh.get(line)), display.money(summary.ledger_cost[line])]
        if (
            kwh is not None
            and abs(kwh) < 5e-6 * summary.energy_kwh
            and not summary.ranges.ledger_kwh.get(line, (0, 0))[1] > 5e-5 * summary.energy_kwh
        ):
            kwh, figures = 0.0, ["", ""]
        rows.append(
            [
                about.label,
                about.meaning,
                marked(summary, "ledger_kwh", significant(kwh)),
                *(figures if kwh is not None else ["", ""]),
            ]
        )
    yield Grid(["Line", "What it is", "kWh", "95 % range", "Cost"], rows, figures_from=2)
    yield Paragraph("Every kWh is on one line. A loss is not a saving: part of it remains after any cure.", quiet=True)


def _pumps(summary: Summary, display: Display) -> Iterator[Block]:
    if not summary.pumps:
        return

    def grid(columns: dict[str, tuple[str, Callable[[Figures], str]]], pumps: dict[str, PumpSummary]) -> Grid:
        parts: list[tuple[str, Figures]] = [*((pump.name, pump) for pump in pumps.values()), ("Station", summary)]
        rows = [[name, *(marked(part, key, show(part)) for key, show in columns.values())] for name, part in parts]
        return Grid(["Pump", *columns], rows)

    work: dict[str, tuple[str, Callable[[Figures], str]]] = {
        "Run": ("run_hours", lambda part: hours(part.run_hours)),
        "Starts": ("starts", lambda part: _count(part.starts)),
        "Most in an hour": ("starts", lambda part: _count(part.worst_starts_per_hour)),
        "Energy": ("energy_kwh", lambda part: with_unit(part.energy_kwh, "kWh")),
        "Pumped": ("volume_m3", lambda part: display.show("volume", part.volume_m3)),
        "Specific energy": (
            "kwh_per_m3",
            lambda part: display.specific_energy(part.kwh_per_m3) if part.run_hours != 0 else "–",
        ),
    }
    yield grid(work, summary.pumps)
    if summary.flow_m3s is not None:
        point: dict[str, tuple[str, Callable[[Figures], str]]] = {
            "Flow": ("flow_m3s", lambda part: display.show("flow", part.flow_m3s)),
            "Head": ("head_m", lambda part: display.show("head", part.head_m)),
            "Efficiency": ("efficiency", lambda part: percent(part.efficiency)),
            "Of best flow": ("best_flow_share", lambda part: percent(part.best_flow_share)),
            "Out of zone": ("out_of_zone_hours", lambda part: hours(part.out_of_zone_hours)),
            "Throttling ΔN": ("throttling_kw", lambda part: with_unit(part.throttling_kw, "kW")),
            "Cavitating": ("cavitation_hours", lambda part: hours(part.cavitation_hours)),
        }
        yield grid(point, {name: pump for name, pump in summary.pumps.items() if pump.run_hours})
    for group in summary.duty:
        shares = listed([f"{summary.pumps[name].name} {percent(share)}" for name, share in group.shares.items()])
        verdict = {True: "is even enough", False: "is uneven", None: "is too short to judge"}[group.balanced]
        lead = f"{summary.pumps[group.lead_next].name} should lead next. " if group.lead_next else ""
        among = f"the pumps of model “{group.model}”" if group.model else "the pumps that name no model"
        yield Paragraph(f"Duty among {among} {verdict}: {shares}. {lead}{group.reason}")


def _shares(found: Shares) -> list[str]:
    return [
        hours(found.hours),
        *(percent(share) if share else "–" for share in (found.head, found.power, found.efficiency, found.flow)),
    ]


def _pump(station: Station, summary: Summary, name: str, results: Results, display: Display) -> Section:
    pump, findings = summary.pumps[name], [finding for finding in summary.findings if finding.pump == name]
    tags = listed([f"“{signal.tag}”" for signal in station.pumps[name].signals.values()])
    sources = [
        f"{quantity.capitalize()} comes from "
        + listed(
            [
                METHODS[method] + (f" ({percent(share)})" if share < 0.995 else "")
                for method, share in shares.items()
                if share > 0.005
            ]
        )
        + "."
        for quantity, shares in pump.methods.items()
    ]
    blocks: list[Block] = [Paragraph(" ".join([f"Signals: {tags}.", *sources]), quiet=True)]
    estimated = {
        quantity for quantity, shares in pump.methods.items() if sum(shares.get(m, 0) for m in _MEASURED) < 0.9
    }
    if svg := charts.pump_chart(curve_of(station.model_of(name)), results[name], estimated, display):
        blocks.append(Picture(svg, f"The operating points of {pump.name} on its curves."))
    blocks += [Paragraph(f"{finding.title}. {finding.text}") for finding in findings if finding.kind == "out_of_zone"]
    if pump.npsh_margin_m is not None:
        cause = f" The main cause is {CAUSES[pump.cavitation_cause][0]}." if pump.cavitation_cause else ""
        margin, least = (display.show("head", value) for value in (pump.npsh_margin_m, pump.least_npsh_margin_m))
        blocks.append(
            Paragraph(f"The NPSH margin averaged {marked(pump, 'npsh_margin_m', margin)}, and fell to {least}.{cause}")
        )
    if condition := pump.condition:
        rows = [[f"Week of {week.week}", *_shares(week)] for week in condition.weeks if len(condition.weeks) > 1]
        header = [
            f"As a share of {_REFERENCES[condition.reference]}",
            "Evidence",
            "Head",
            "Power",
            "Efficiency",
            "Flow",
        ]
        blocks.append(Grid(header, [*rows, ["Whole period", *_shares(condition)]]))
    return Section(pump.name + (f", model “{pump.model}”" if pump.model else ""), blocks, level=2)


def _mains(summary: Summary) -> Iterator[Block]:
    if main := summary.main:
        rows = [[f"Week of {week.week}", percent(week.resistance)] for week in main.weeks if len(main.weeks) > 1]
        yield Grid(
            ["Period", f"Resistance, as a share of the {main.reference}'s"],
            [*rows, ["Whole period", percent(main.resistance)]],
        )


def _data(summary: Summary) -> Iterator[Block]:
    if findings := [finding for finding in summary.findings if finding.topic == "data"]:
        yield _items(findings)
    yield from map(Paragraph, summary.notes)
    if summary.assumptions:
        yield Grid(["What the figures assume"], [[text] for text in summary.assumptions])


def _unlocks(summary: Summary) -> Iterator[Block]:
    ran = [name for name, pump in summary.pumps.items() if pump.run_hours]
    rows = [
        [
            unlock.result,
            unlock.needs,
            "All" if unlock.pumps in ([], ran) else listed([summary.pumps[name].name for name in unlock.pumps]),
        ]
        for unlock in summary.unlocks
    ]
    if rows:
        yield Grid(["To know", "Add to the station file", "Pumps"], rows, figures_from=3)
