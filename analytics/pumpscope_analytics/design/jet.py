"""A surface pump that drives a submerged jet pump, with or without a booster on the motive line."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pumpscope.display import Display, percent, significant
from pumpscope.errors import PumpscopeError
from pumpscope.hydraulics import jet, water
from pumpscope.hydraulics.water import COLD_DENSITY, GRAVITY
from pumpscope_analytics.design.study import (
    DesignCheck,
    DesignStudy,
    Plot,
    PlotLine,
    StudyColumn,
    StudyResult,
    StudyTable,
    result,
)

_RATIOS = (0.05, 0.6)
"""The pressure ratios between which the model is trusted."""
_GRAINS = (0.5e-3, 10e-3)
_DURAND, _CARRYING = 1.5, 4.0
"""The greatest of Durand's factors for a level pipe, and the multiple of the settling velocity for a riser."""


@dataclass(frozen=True)
class JetDuty:
    """What a jet pump installation must do, in SI units."""

    flow: float
    """The useful flow."""
    head: float
    """H1, the surface pump's."""
    depth: float
    """H4, from the surface pump down to the water."""
    booster: float | None = None
    submergence: float | None = None
    solids: float = 0.0
    """As a share of the drawn volume."""
    solids_density: float = 2650.0
    grain: float = 2e-3
    altitude: float = 0.0
    temperature: float = water.ROOM_TEMPERATURE

    @property
    def heavier(self) -> float:
        return 1 + self.solids * (self.solids_density / COLD_DENSITY - 1)


class JetLayout(NamedTuple):
    """The sizes and the performance of a jet pump for one duty."""

    booster_head_m: float
    pressure_ratio: float
    entrainment: float
    hydraulic_efficiency: float
    diameter_ratio: float
    nozzle_m: float
    chamber_m: float
    motive_flow_m3s: float
    pump_flow_m3s: float
    submergence_m: float
    p1_over_p2: float


_LABELS = [
    ("Booster head H2", "head"),
    ("Pressure ratio", ""),
    ("Entrainment u", ""),
    ("Hydraulic efficiency", "%"),
    ("d3/d1", ""),
    ("Nozzle d1", "mm"),
    ("Chamber d3", "mm"),
    ("Motive flow", "flow"),
    ("Surface pump's flow", "flow"),
    ("Least submergence H3", "head"),
    ("p1/p2 there", ""),
]


def lay_out(duty: JetDuty, booster: float) -> JetLayout:
    """The best jet pump for a duty. Solids settle out before the surface pump, so the motive water is clear."""
    driving, entrainment = duty.head + booster + duty.depth, 1.0
    for _ in range(6 if duty.solids else 1):
        mixture = (1 + duty.heavier * entrainment) / (1 + entrainment)
        ratio = mixture * duty.depth / driving
        entrainment, area_ratio = jet.best_geometry(ratio, duty.heavier)
    motive = duty.flow / entrainment if entrainment > 0 else np.nan
    nozzle = float(np.sqrt(motive / jet.nozzle_flow(1.0, driving)))
    chamber = nozzle / area_ratio**0.5
    above_vapour = water.atmospheric_pressure(duty.altitude) - water.vapour_pressure(duty.temperature)
    needed = duty.heavier * jet.npsh_required(duty.flow, nozzle, chamber) - above_vapour / (COLD_DENSITY * GRAVITY)
    submergence = float(np.maximum(needed, 0.0))
    efficiency = float(jet.installation_efficiency(entrainment, duty.head, duty.depth, booster))
    pressures = (driving + submergence + 10) / (submergence + 10)
    return JetLayout(
        booster,
        ratio,
        entrainment,
        efficiency,
        chamber / nozzle,
        nozzle,
        chamber,
        motive,
        motive + duty.flow,
        submergence,
        pressures,
    )


def best_booster(duty: JetDuty) -> float:
    """The booster head that gives the best efficiency; zero where none helps."""
    heads = np.linspace(0, 3 * duty.depth, 61)
    return float(heads[np.nanargmax([lay_out(duty, head).hydraulic_efficiency for head in heads])])


def design_jet(duty: JetDuty, display: Display) -> DesignStudy:
    """The results are those of one pump, unless a booster's head is given. The table has both."""
    if duty.solids > 0.3:
        raise PumpscopeError("--solids: over 30 % by volume the mixture is a slurry, which this method does not cover")
    single, boosted = lay_out(duty, 0.0), lay_out(duty, duty.booster or duty.depth)
    chosen = boosted if duty.booster else single
    if not chosen.entrainment > 0.05:
        raise PumpscopeError("the jet draws next to nothing from this depth; raise --head, or give --booster")
    best = lay_out(duty, best_booster(duty))
    # A booster of a poorly chosen head is no case against boosters.
    rival = boosted
    if not boosted.hydraulic_efficiency > single.hydraulic_efficiency and duty.booster:
        rival = max(boosted, lay_out(duty, duty.depth), key=lambda layout: layout.hydraulic_efficiency)
    two_win = rival.hydraulic_efficiency > single.hydraulic_efficiency
    show = display.show
    checks = [
        DesignCheck(
            "range",
            _RATIOS[0] <= chosen.pressure_ratio <= _RATIOS[1],
            f"The pressure ratio is {significant(chosen.pressure_ratio)}; the model holds from {_RATIOS[0]} "
            f"to {_RATIOS[1]}.",
        ),
        DesignCheck(
            "layout",
            two_win == bool(duty.booster) and rival is boosted,
            f"Choose {'a booster' if two_win else 'one pump'}: one pump reaches "
            f"{percent(single.hydraulic_efficiency)}, and with a booster of "
            f"{show('head', rival.booster_head_m)}, {percent(rival.hydraulic_efficiency)}."
            + (f" The booster given reaches {percent(boosted.hydraulic_efficiency)}." if rival is not boosted else ""),
        ),
        DesignCheck(
            "cavitation",
            (chosen.submergence_m == 0 or None)
            if duty.submergence is None
            else duty.submergence >= chosen.submergence_m,
            f"The jet pump must lie at least {show('head', chosen.submergence_m)} under the lowest water level.",
        ),
    ]
    columns = [StudyColumn(key, *about) for key, about in zip(JetLayout._fields, _LABELS, strict=True)]
    results = [StudyResult(column, value) for column, value in zip(columns, chosen, strict=True)]
    results.append(result("advised_layout", "Layout to choose", "", "booster" if two_win else "one pump"))
    if duty.solids:
        results += _carrying(duty, chosen)
        checks.append(
            DesignCheck("grain", _GRAINS[0] <= duty.grain <= _GRAINS[1], "The method covers grains of 0.5 to 10 mm.")
        )
        gap = (chosen.chamber_m - chosen.nozzle_m) / 2
        checks.append(
            DesignCheck(
                "clogging",
                gap >= 2 * duty.grain,
                f"Grains pass through a gap of {display.bore(gap)}, which should be twice their size.",
            )
        )
    layouts = StudyTable(
        "layouts",
        "Layouts: one pump, a booster, and the best booster",
        columns[:7] + columns[9:10],
        [row[:7] + row[9:10] for row in (single, boosted, best)],
    )
    table, plot = _characteristic(duty, chosen)
    basis = (
        "A momentum model alone, with pipe losses left out; it has not been held against a built installation. "
        "It gives the published finding that a booster pays above H4/H1 of about 0.4."
    )
    return DesignStudy("Jet-pump installation", results, checks, [layouts, table], [plot, _comparison(duty)], basis)


def _carrying(duty: JetDuty, layout: JetLayout) -> list[StudyResult]:
    from fluids.drag import Clift_Gauvin

    # The search in `fluids.v_terminal` can step to a negative speed for large grains. Substitution cannot.
    settling, weight = 1.0, 4 / 3 * GRAVITY * duty.grain * (duty.solids_density / COLD_DENSITY - 1)
    for _ in range(40):
        settling = (weight / Clift_Gauvin(COLD_DENSITY * settling * duty.grain / 1e-3)) ** 0.5
    # In a level pipe the deposit velocity is F·√(2gD(s − 1)), and the widest bore is the one that just reaches it.
    per_root_bore = _DURAND * (2 * GRAVITY * (duty.solids_density / COLD_DENSITY - 1)) ** 0.5
    level_bore = (4 * layout.pump_flow_m3s / (np.pi * per_root_bore)) ** 0.4
    return [
        result("mixture_density_kgm3", "Density of the drawn mixture", "kg/m³", duty.heavier * COLD_DENSITY),
        result("riser_velocity_ms", "Least velocity in the riser", "velocity", _CARRYING * settling),
        result("level_velocity_ms", "Least velocity in a level pipe", "velocity", per_root_bore * level_bore**0.5),
        result(
            "widest_bore_m",
            "Widest pipe that carries the solids",
            "mm",
            min(level_bore, (4 * layout.pump_flow_m3s / (np.pi * _CARRYING * settling)) ** 0.5),
        ),
    ]


def _characteristic(duty: JetDuty, layout: JetLayout) -> tuple[StudyTable, Plot]:
    """The useful flow of the jet pump as sized, against the surface pump's head, as the water level moves."""
    mixture = (1 + duty.heavier * layout.entrainment) / (1 + layout.entrainment)
    heads, rows, traces = duty.head * np.linspace(0.6, 1.4, 41), [], []
    for share in (0.6, 0.8, 1.0, 1.2, 1.4):
        depth = share * duty.depth
        driving = heads + layout.booster_head_m + depth
        entrainment = jet.entrainment_at(mixture * depth / driving, layout.diameter_ratio**-2, duty.heavier)
        useful = entrainment * jet.nozzle_flow(layout.nozzle_m, driving)
        efficiency = float(jet.installation_efficiency(entrainment[20], duty.head, depth, layout.booster_head_m))
        rows.append((depth, useful[20], entrainment[20], efficiency))
        traces.append(PlotLine(f"{percent(share)} of the depth", useful, heads, dashed=share != 1))
    flow = StudyColumn("flow_m3s", "Useful flow", "flow")
    columns = [
        StudyColumn("depth_m", "Depth H4", "head"),
        flow,
        StudyColumn("entrainment", "Entrainment"),
        StudyColumn("hydraulic_efficiency", "Efficiency", "%"),
    ]
    title = "As the water level moves, with cavitation left out"
    return StudyTable("characteristic", title, columns, rows), Plot(
        title, flow, StudyColumn("head_m", "Head H1", "head"), traces
    )


def _comparison(duty: JetDuty) -> Plot:
    shares = np.linspace(0.1, 1, 19)
    duties = [JetDuty(duty.flow, duty.head, share * duty.head) for share in shares]
    traces = [
        PlotLine(
            label,
            shares,
            np.array([lay_out(one, boost * one.depth).hydraulic_efficiency for one in duties]),
            bool(boost),
        )
        for label, boost in (("One pump", 0), ("With a booster, H2 = H4", 1))
    ]
    return Plot(
        "The two layouts in clear water",
        StudyColumn("depth", "H4/H1"),
        StudyColumn("efficiency", "Hydraulic efficiency", "%"),
        traces,
    )
