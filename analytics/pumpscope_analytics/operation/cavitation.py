"""The margin of NPSH available over NPSH required, and the cause where it is thin."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pumpscope.hydraulics.pump import allowable_lift, total_head
from pumpscope.hydraulics.water import ROOM_TEMPERATURE, vapour_pressure
from pumpscope.readings import Array
from pumpscope.results import CavitationCause
from pumpscope_analytics.observed import PumpObserved
from pumpscope_analytics.operation.conditions import SiteConditions
from pumpscope_analytics.plant import Plant, PumpSet
from pumpscope_analytics.unknowns import first_known, or_zero

_LEAST_UPSET = 0.5


@dataclass(frozen=True, eq=False)
class Suction:
    """A pump's suction conditions in each row."""

    margin: Array
    """NPSHa − NPSHr, in m."""
    cause: NDArray[np.int8]
    """Where the margin is under the station's `npsh_margin`: its `CavitationCause`."""


def judge_suction(
    plant: Plant, pump_set: PumpSet, seen: PumpObserved, conditions: SiteConditions, flow: Array, speed: Array
) -> Suction:
    """NPSHa comes from the suction gauge, else from the level and the suction pipe's design loss.

    The cause is the largest upset (flow off its best, loss beyond the design's, warm water), if that makes up half
    of the shortfall. Otherwise it is the lift or the suction line's loss, whichever takes more.
    """
    curve, water = pump_set.curve, conditions.water
    cause = np.zeros(len(flow), dtype=np.int8)
    if curve is None or curve.npshrs is None:
        return Suction(np.full(len(flow), np.nan), cause)
    lift, design_loss = pump_set.elevation - conditions.level, pump_set.suction_loss(flow, water)
    lift_and_loss = lift + design_loss
    if "suction_pressure" in seen.signals:
        gauge = pump_set.gauge("suction_pressure")
        above_axis = float(or_zero(gauge.elevation - pump_set.elevation))
        gauged = -total_head(seen.signals["suction_pressure"], above_axis, flow, gauge.diameter, water.density)
        lift_and_loss = first_known(gauged, lift_and_loss)
    required = curve.npshr(flow, speed)
    margin = allowable_lift(plant.atmosphere / water.weight, water.vapour_pressure / water.weight, required, 0.0)
    margin = margin - lift_and_loss
    short = margin < plant.station.npsh_margin
    if short.any():
        rated_best = 0.6 * curve.last_flow if np.isnan(curve.best_flow) else curve.best_flow
        best, squared = rated_best * speed, speed * speed
        off_best = (
            required + design_loss - (curve.npshr(rated_best) + pump_set.suction_loss(rated_best, water)) * squared
        )
        lift = first_known(lift, lift_and_loss - design_loss)
        warmth = (water.vapour_pressure - vapour_pressure(ROOM_TEMPERATURE)) / water.weight
        beyond_design = lift_and_loss - lift - design_loss if pump_set.pump.suction else 0.0
        upsets = {
            CavitationCause.HIGH_FLOW: off_best * (flow > best),
            CavitationCause.LOW_FLOW: off_best * (flow <= best),
            CavitationCause.SUCTION_LOSS: beyond_design,
            CavitationCause.WARM_WATER: warmth,
        }
        largest, kind = np.full(len(flow), -np.inf), cause.copy()
        for upset, head in upsets.items():
            kind[head > largest], largest = upset, np.maximum(largest, head)
        telling = largest >= np.maximum((plant.station.npsh_margin - margin) / 2, _LEAST_UPSET)
        cause[short] = CavitationCause.SUCTION_LOSS
        cause[short & (lift >= lift_and_loss - lift)] = CavitationCause.LOW_LEVEL
        np.copyto(cause, kind, where=short & telling)
    return Suction(margin, cause)
