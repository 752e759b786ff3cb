"""The operator's table: which pumps to run, and how fast, for each flow."""

from dataclasses import replace
from itertools import groupby

import numpy as np

from pumpscope.readings import Array
from pumpscope_analytics.measures.calibration import fit_system
from pumpscope_analytics.measures.choice import open_valve_loss, stage_afresh
from pumpscope_analytics.measures.scenario import Scenario
from pumpscope_analytics.measures.study import Study
from pumpscope_analytics.summary.savings_model import Span, Stage

_STEPS = 80


def stage_table(study: Study, scenario: Scenario) -> list[Stage]:
    """Over the flows that were seen, on a system curve fitted to the duty, at the usual water level."""
    duty, hours = study.duty, study.hours
    least, most = np.percentile(duty.flow, [0.5, 99.5], weights=hours, method="inverted_cdf")
    flows = np.linspace(least, most, _STEPS) if most > 1.01 * least else np.array([most])
    offset, slope = fit_system(duty.flow, duty.header, hours)
    rows, main = len(flows), flows**2 * np.average(duty.main / duty.flow**2, weights=hours * duty.flow**2)
    usual = duty.take(np.full(rows, np.argmax(hours)))
    known = ~np.isnan(duty.suction)
    held = hours @ duty.held > hours.sum() / 2
    usual = replace(
        usual,
        flow=flows,
        header=offset + slope * flows**2,
        friction=np.maximum(slope * flows**2, main),
        main=main,
        fouling=main * (hours @ duty.fouling) / max(float(hours @ duty.main), 1e-9),
        held=np.full(rows, held),
        stretch=np.ones(rows),
        available=np.ones_like(usual.available),
        suction=np.tile(hours @ np.nan_to_num(duty.suction) / (hours @ known), (rows, 1)),
    )
    solved = stage_afresh(study.rig, scenario, usual)
    valves = np.where(solved.valves.max(axis=1) > open_valve_loss(usual.header), solved.valves.max(axis=1), 0.0)
    speeds = np.minimum(solved.speeds, [machine.top_speed for machine in study.rig.machines])
    driven = [machine.has_drive or machine.name in scenario.drives for machine in study.rig.machines]

    def state(row: int) -> tuple[bool, bool, list[int]]:
        return solved.short[row], solved.within_limits[row], np.flatnonzero(solved.plan.running[row]).tolist()

    table = []
    for (short, sound, pumps), members in groupby(range(rows), state):
        first, *others = members
        last = others[-1] if others else first

        def ends(values: Array, first: int = first, last: int = last) -> Span:
            return float(values[first]), float(values[last])

        if not short:
            half = (most - least) / (_STEPS - 1) / 2
            table.append(
                Stage(
                    flow_m3s=(max(flows[first] - half, least), min(flows[last] + half, most)),
                    pumps=[study.names[n] for n in pumps],
                    speeds={study.names[n]: ends(speeds[:, n]) for n in pumps if driven[n]},
                    valve_loss_m=ends(valves),
                    power_kw=ends(solved.power / 1e3),
                    within_limits=sound,
                )
            )
    return table
