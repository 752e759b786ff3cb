"""The report's pictures, as SVG. The ground is quiet, and strong colour marks only what is abnormal."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from pumpscope.display import Display, percent
from pumpscope.hydraulics.curves import PumpCurve
from pumpscope.readings import Array, Mask, Table
from pumpscope_analytics.summary.model import Figures
from pumpscope_dashboards.ledger_lines import LEDGER_LINES

INK, MUTED, CALM, ZONE, ALERT = "#1f2933", "#66737f", "#5b7c99", "#e6edf2", "#c2410c"
NATURES = {"needed": CALM, "loss": ALERT, "unknown": "#b4bcc4"}
_STYLE: Any = {
    "font.size": 8.5,
    "text.parse_math": False,
    "text.color": INK,
    "axes.edgecolor": MUTED,
    "axes.labelcolor": INK,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "xtick.color": MUTED,
    "ytick.color": MUTED,
    "legend.frameon": False,
    "svg.hashsalt": "pumpscope",
}
_MOST_POINTS = 500
_THOUSANDS = FuncFormatter(lambda value, _: f"{value:,.10g}")


@contextmanager
def drawing(height: float) -> Iterator[Figure]:
    with mpl.rc_context(_STYLE):
        yield Figure(figsize=(7.6, height), layout="constrained")


def as_svg(figure: Figure) -> str:
    text = io.StringIO()
    figure.savefig(text, format="svg", metadata={"Date": None, "Creator": None})
    return text.getvalue()


def ledger_chart(figures: Figures) -> str:
    known = {line: kwh for line in LEDGER_LINES if (kwh := figures.ledger_kwh.get(line)) is not None}
    with drawing(0.27 * len(known) + 0.8) as figure:
        axes = figure.subplots()
        widest = 0.0
        for place, (line, kwh) in enumerate(known.items()):
            nature = LEDGER_LINES[line].nature
            low, high = figures.ranges.ledger_kwh.get(line, (kwh, kwh))
            axes.barh(
                place, kwh, 0.68, color=NATURES[nature], hatch="///" * (nature == "loss"), edgecolor="white", lw=0
            )
            axes.plot([low, high], [place, place], color=INK, lw=1)
            share = percent(kwh / figures.energy_kwh) if figures.energy_kwh else ""
            axes.annotate(share, (max(high, 0), place), (5, 0), textcoords="offset points", va="center")
            widest = max(widest, high)
        axes.set_yticks(range(len(known)), [LEDGER_LINES[line].label for line in known], color=INK)
        axes.tick_params(axis="y", length=0)
        axes.set_xlim(right=1.1 * widest or 1)
        axes.invert_yaxis()
        axes.xaxis.set_major_formatter(_THOUSANDS)
        axes.set_xlabel("kWh. Hatched bars are losses, and the thin lines are 95 % ranges.")
        return as_svg(figure)


def pump_chart(curve: PumpCurve | None, table: Table, estimated: set[str], display: Display) -> str | None:
    """Each steady spell, brought to rated speed, on the design curves. None if there is neither a point nor a curve."""
    speed = table["speed"]
    flow = table["duty_flow_m3s"] / speed
    panels: dict[str, tuple[Array, Array | None]] = {
        "head": (table["head_m"] / speed**2, curve.heads if curve else None),
        "power": (table["shaft_kw"] / speed**3, None if curve is None or curve.powers is None else curve.powers / 1e3),
        "efficiency": (
            table["efficiency"] * 100,
            None if curve is None or curve.efficiencies is None else curve.efficiencies * 100,
        ),
    }
    panels = {
        name: panel for name, panel in panels.items() if panel[1] is not None or np.isfinite(panel[0] + flow).any()
    }
    if not panels:
        return None
    shown = np.flatnonzero(np.isfinite(flow))
    if len(shown) > _MOST_POINTS:
        shown = np.random.default_rng(0).choice(shown, _MOST_POINTS, replace=False)
    per_flow, per_head = display.number("flow", 1.0), display.number("head", 1.0)
    labels = {"head": f"Head, {display.unit('head')}", "power": "Shaft power, kW", "efficiency": "Efficiency, %"}
    low, high = (share * curve.best_flow for share in curve.zone) if curve else (np.nan, np.nan)
    outside = (flow[shown] < low) | (flow[shown] > high)
    with drawing(2.5) as figure:
        for axes, (name, (points, line)) in zip(
            figure.subplots(1, len(panels), squeeze=False)[0], panels.items(), strict=True
        ):
            scale = per_head if name == "head" else 1.0
            if not np.isnan(low):
                axes.axvspan(low * per_flow, high * per_flow, color=ZONE, label="Zone")
            if curve is not None and line is not None:
                drawn = curve.covers(curve.flows)
                label = "Typical curve" if curve.typical else "Design curve"
                axes.plot(curve.flows[drawn] * per_flow, line[drawn] * scale, color=INK, lw=1.2, label=label)
            hollow = bool(estimated & {"flow", name}) or (name == "efficiency" and bool(estimated))
            _scatter(axes, flow[shown] * per_flow, points[shown] * scale, outside, hollow)
            axes.set_title(labels[name] + (" (estimated)" if hollow else ""), loc="left", fontsize=8.5)
            axes.set_xlabel(f"Flow at rated speed, {display.unit('flow')}")
            axes.set_ylim(0, axes.get_ylim()[1] * 1.08)
            axes.set_xlim(left=0)
            axes.locator_params(axis="x", nbins=4)
            axes.xaxis.set_major_formatter(_THOUSANDS)
        figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, markerscale=1.6)
        return as_svg(figure)


def _scatter(axes: Axes, x: Array, y: Array, outside: Mask, hollow: bool) -> None:
    for rows, marker, colour, label in ((~outside, "o", CALM, "Steady running"), (outside, "^", ALERT, "Out of zone")):
        if rows.any():
            face = "none" if hollow else colour
            axes.plot(x[rows], y[rows], marker, ms=3, mec=colour, mfc=face, mew=0.5, alpha=0.55, label=label)
