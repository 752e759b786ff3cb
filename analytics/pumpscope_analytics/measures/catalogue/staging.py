"""Staging: running, for each flow, the set of pumps that uses the least energy."""

import numpy as np

from pumpscope_analytics.measures.economics import Declined
from pumpscope_analytics.measures.hydraulic_measure import HydraulicMeasure
from pumpscope_analytics.measures.measure import Candidate, Description, MeasureWording, register
from pumpscope_analytics.measures.model.solver import MeasureScenario
from pumpscope_analytics.measures.model.station_model import StationModel


@register
class StagePumps(HydraulicMeasure):
    kind = "staging"
    title = "Change which pumps run for each flow"
    compares_pumps = True
    life_years = 10.0
    operational = True
    remedies = ("off_design",)
    # Staging that saves nothing today may do so once other measures have changed the pumps.
    always_tried_in_package = True
    no_saving_reason = "The pumps are already staged as well as their limits allow."

    def propose_for(self, model: StationModel, pumps: list[str]) -> Candidate:
        station, summary = model.plant.station, model.summary
        if len(model.names) == 1 and not (model.throttled and model.equipment.pump_models[0].has_drive):
            raise Declined("not_applicable", "Only one pump ran on its curve, so there is no choice of pumps.")
        limit = min((station.model_of(name).max_starts_per_hour or np.inf) for name in model.names)
        if (summary.worst_starts_per_hour or 0) > limit and not model.duty.flow_controlled.all():
            raise Declined("not_applicable", "The pumps must take turns to keep their starts within the limit.")
        return self.candidate(station, [], MeasureScenario(staging=True))

    def describe(self, wording: MeasureWording, model: StationModel, scenario: MeasureScenario) -> Description | None:
        if not scenario.staging:
            return None
        return Description(
            action="For each flow, run the pumps that the staging table gives.",
            limits="The thriftiest pumps take more of the hours and the starts.",
        )
