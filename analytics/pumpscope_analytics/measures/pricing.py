"""A scenario, a shift of the pumping, or both at once, as an entry of `savings`."""

from dataclasses import dataclass
from functools import cached_property

from pumpscope.readings import WHOLE_STATION, Results
from pumpscope_analytics.measures.economics import NO_GAIN, Gain, appraise
from pumpscope_analytics.measures.recorded import has_one_curve
from pumpscope_analytics.measures.scenario import AS_IT_IS, Scenario
from pumpscope_analytics.measures.shift import Shift, shift_to_cheap_hours
from pumpscope_analytics.measures.stages import stage_table
from pumpscope_analytics.measures.study import Study
from pumpscope_analytics.measures.verdict import Declined
from pumpscope_analytics.measures.wording import Wording, sentences
from pumpscope_analytics.plant import Plant
from pumpscope_analytics.summary.model import Summary
from pumpscope_analytics.summary.savings_model import Appraisal, Kind, Saving


@dataclass(frozen=True, eq=False)
class Pricing:
    plant: Plant
    results: Results
    summary: Summary
    words: Wording

    @cached_property
    def _study(self) -> Study | None:
        return Study.of(self.plant, self.results, self.summary) if self.summary.energy_kwh else None

    @property
    def study(self) -> Study:
        """Raises Declined if the station cannot be modelled."""
        if self._study is not None:
            return self._study
        units = self.plant.pumps.values()
        if units and all(pump_set.model.turbine for pump_set in units):
            raise Declined("not_applicable", "The station has no pumps, only turbines.")
        if any(pump_set.model.settings or pump_set.pump.jet for pump_set in units):
            raise Declined("unknown", "Measures are not solved for jet pumps, or for pumps with several settings.")
        if not any(map(has_one_curve, units)):
            raise Declined(
                "unknown", "It needs the pumps' `curve` with efficiency or power, or their nameplate `duty`."
            )
        raise Declined("unknown", "In no spell did the pumps run steadily on their curves, at a known flow and speed.")

    def shift(self, after: Scenario = AS_IT_IS) -> Shift:
        """Of the station as a scenario leaves it. Raises Declined if it does not apply."""
        kwh, study = self.results[WHOLE_STATION]["energy_kwh"], self._study
        if study is None:
            throttled = bool(self.summary.ledger_kwh["throttling"])
        else:
            kwh, throttled = kwh - study.saved(after), study.strain(after).throttled > study.hours.sum() / 2
        return shift_to_cheap_hours(self.plant, self.results, self.summary, kwh, throttled)

    def appraise(self, gain: Gain, investment: float | None, life: float) -> Appraisal:
        return appraise(self.plant.station, self.summary, gain, investment, life)

    def saving(
        self,
        kind: Kind,
        pumps: list[str],
        scenario: Scenario,
        shift: Shift | None,
        investment: float | None,
        life: float,
    ) -> Saving:
        """`shift` must be that of the station after `scenario`."""
        words, gain, strain, table = self.words, NO_GAIN, None, []
        texts, covered, estimated = [], 1.0, shift is not None
        if scenario != AS_IT_IS:
            study = self.study
            gain, strain, covered = study.gain(scenario), study.strain(scenario), study.covered_share
            texts.append((words.action(study, scenario), words.limits(study, scenario), words.assumes(study, scenario)))
            estimated |= words.is_estimated(study)
            table = stage_table(study, scenario) if scenario.staging else []
        if shift is not None:
            gain, covered = gain + shift.gain, min(covered, shift.covered_share)
            texts.append(words.shift(shift))
        action, limits, assumes = (sentences(list(parts)) for parts in zip(*texts, strict=True))
        return Saving(
            **dict(self.appraise(gain, investment, life)),
            kind=kind,
            title=words.title(kind, pumps),
            pumps=pumps,
            action=action,
            limits=limits,
            assumes=assumes,
            year_basis=words.year_basis,
            estimated=estimated,
            covered_share=covered,
            out_of_zone_hours=strain.out_of_zone if strain else None,
            cavitation_hours=strain.cavitating if strain else None,
            investment=investment,
            life_years=life,
            diameter=scenario.diameter if scenario.trimmed else None,
            table=table,
        )
