"""A jet pump, held against its model. The signal `flow` is what is delivered, and the surface pump carries more."""

from dataclasses import dataclass

import numpy as np

from pumpscope.hydraulics import jet
from pumpscope.readings import Array
from pumpscope_analytics.observed import PumpObserved
from pumpscope_analytics.operation.conditions import SiteConditions
from pumpscope_analytics.operation.head import measured_head
from pumpscope_analytics.plant import Plant, PumpSet
from pumpscope_analytics.unknowns import first_known, where_known


@dataclass(frozen=True, eq=False)
class JetFlows:
    """The flows (m³/s) and heads (m) of a jet-pump installation in each row."""

    depth: Array
    """H4, from the surface pump down to the water."""
    motive: Array
    by_nozzle: Array
    """What a nozzle of the design's bore would pass."""
    driving_head: Array

    @classmethod
    def of(
        cls, pump_set: PumpSet, seen: PumpObserved, conditions: SiteConditions, useful: Array, speed: Array
    ) -> "JetFlows":
        """Without its own meter, the motive flow is the nozzle's at the pump's head, which depends on it in turn."""
        assert pump_set.pump.jet, "only for a pump that has one"
        depth, metered = pump_set.elevation - conditions.level, seen.signals.get("motive_flow")
        at_pump, motive = conditions.at_level(pump_set.elevation), first_known(metered, useful)
        for _ in range(12):
            head = measured_head(pump_set, seen, at_pump, useful + motive).value
            head = first_known(head, pump_set.curve.head(useful + motive, speed) if pump_set.curve else None)
            driving = head + pump_set.pump.jet.booster_head + depth
            by_nozzle = jet.nozzle_flow(pump_set.pump.jet.nozzle, driving)
            motive = first_known(metered, by_nozzle)
        return cls(depth, motive, by_nozzle, driving)


def jet_figures(
    plant: Plant,
    pump_set: PumpSet,
    seen: PumpObserved,
    conditions: SiteConditions,
    flows: JetFlows,
    useful: Array,
    head: Array,
) -> dict[str, Array]:
    """What is stored of a jet pump, by column."""
    assert pump_set.pump.jet, "only for a pump that has one"
    given, water = pump_set.pump.jet, conditions.water
    entrainment = useful / flows.motive
    designed = jet.entrainment_at(flows.depth / flows.driving_head, (given.nozzle / given.chamber) ** 2)
    submergence = conditions.level - (np.nan if given.elevation is None else given.elevation)
    available = (plant.atmosphere - water.vapour_pressure) / water.weight + submergence
    return {
        "entrainment": entrainment,
        "design_entrainment": where_known(designed, entrainment),
        "jet_efficiency": jet.installation_efficiency(entrainment, head, flows.depth, given.booster_head),
        "design_jet_efficiency": jet.installation_efficiency(designed, head, flows.depth, given.booster_head),
        "jet_margin_m": available - jet.npsh_required(useful, given.nozzle, given.chamber),
        "nozzle_flow_share": where_known(seen.signals.get("motive_flow", np.nan) / flows.by_nozzle, useful),
    }
