"""A jet pump, held against its model. The signal `flow` is what is delivered, and the surface pump carries more."""

from dataclasses import dataclass

import numpy as np

from pumpscope.hydraulics import jet
from pumpscope.readings import Array
from pumpscope_analytics.observed import PumpObserved
from pumpscope_analytics.operation.heads import measured_head
from pumpscope_analytics.operation.setting import Setting
from pumpscope_analytics.plant import Plant, PumpSet
from pumpscope_analytics.signals.timeline import first_known


@dataclass(frozen=True, eq=False)
class JetFlows:
    depth: Array
    """H4, from the surface pump down to the water."""
    motive: Array
    by_nozzle: Array
    """What a nozzle of the design's bore would pass."""
    driving_head: Array

    @classmethod
    def of(cls, unit: PumpSet, seen: PumpObserved, setting: Setting, useful: Array, speed: Array) -> "JetFlows":
        """Without its own meter, the motive flow is the nozzle's at the pump's head, which depends on it in turn."""
        assert unit.pump.jet, "only for a pump that has one"
        depth, metered = unit.elevation - setting.level, seen.signals.get("motive_flow")
        at_pump, motive = setting.at_level(unit.elevation), first_known(metered, useful)
        for _ in range(12):
            head = measured_head(unit, seen, at_pump, useful + motive).value
            head = first_known(head, unit.curve.head(useful + motive, speed) if unit.curve else None)
            driving = head + unit.pump.jet.booster_head + depth
            by_nozzle = jet.nozzle_flow(unit.pump.jet.nozzle, driving)
            motive = first_known(metered, by_nozzle)
        return cls(depth, motive, by_nozzle, driving)


def jet_figures(
    plant: Plant, unit: PumpSet, seen: PumpObserved, setting: Setting, flows: JetFlows, useful: Array, head: Array
) -> dict[str, Array]:
    """What is stored of a jet pump, by column."""
    assert unit.pump.jet, "only for a pump that has one"
    given, water = unit.pump.jet, setting.water
    entrainment = useful / flows.motive
    designed = jet.entrainment_at(flows.depth / flows.driving_head, (given.nozzle / given.chamber) ** 2)
    submergence = setting.level - (np.nan if given.elevation is None else given.elevation)
    available = (plant.atmosphere - water.vapour_pressure) / water.weight + submergence
    return {
        "entrainment": entrainment,
        "design_entrainment": designed + entrainment * 0,
        "jet_efficiency": jet.installation_efficiency(entrainment, head, flows.depth, given.booster_head),
        "design_jet_efficiency": jet.installation_efficiency(designed, head, flows.depth, given.booster_head),
        "jet_margin_m": available - jet.npsh_required(useful, given.nozzle, given.chamber),
        "nozzle_flow_share": seen.signals.get("motive_flow", np.nan) / flows.by_nozzle + useful * 0,
    }
