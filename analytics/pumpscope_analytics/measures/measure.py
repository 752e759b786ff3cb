"""Each measure in words: what to do, what limits it and what it assumes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pumpscope.display import Display, listed, percent, significant, with_unit
from pumpscope.readings import WHOLE_STATION, Results
from pumpscope.station import Station
from pumpscope_analytics.measures.economics import HOURS_A_YEAR, NO_GAIN, Declined, Gain, appraise, to_a_year
from pumpscope_analytics.measures.load_shift import LoadShift, shift_to_cheap_hours
from pumpscope_analytics.measures.model.calibration import head_is_measured
from pumpscope_analytics.measures.model.recorded_intervals import has_one_curve
from pumpscope_analytics.measures.model.solver import AS_IT_IS, MeasureScenario
from pumpscope_analytics.measures.model.station_model import StationModel, stage_table
from pumpscope_analytics.phrases import height
from pumpscope_analytics.plant import Plant
from pumpscope_analytics.summary.model import Summary
from pumpscope_analytics.summary.savings_model import Appraisal, Kind, Saving

_TITLES: dict[Kind, tuple[str, str]] = {
    "vfd": ("Fit variable-speed drives", "Fit variable-speed drives to {}"),
    "trim": ("Trim the impellers", "Trim the impellers of {}"),
    "staging": ("Change which pumps run for each flow", ""),
    "overhaul": ("Overhaul worn pumps", "Overhaul {}"),
    "clean_main": ("Clean the main", ""),
    "second_main": ("Lay a second main", ""),
    "tariff_shift": ("Pump in the cheap hours", ""),
    "turbine": ("Generate from the falling water", ""),
    "package": ("The best measures together", ""),
    "whatif": ("Your scenario", ""),
}
_NEGLIGIBLE = 0.002
"""As a share of the solved hours."""


def sentences(parts: list[str]) -> str:
    return " ".join(dict.fromkeys(filter(None, parts)))


def _against_now(hours: float, before: float | None, counted: float | None) -> str:
    """`hours` and `before` are the model's, and `counted` is what the summary gives from the readings."""
    if significant(hours) == significant(before):
        return f"for {with_unit(counted or hours, 'pump-hours')}, as now"
    return f"for {with_unit(hours, 'pump-hours')} ({significant(before)} in the model of the unchanged station)"


@dataclass(frozen=True, eq=False)
class MeasureWording:
    station: Station
    summary: Summary
    display: Display

    def names(self, pumps: list[str] | tuple[str, ...]) -> str:
        return listed([self.summary.pumps[name].name for name in pumps])

    def title(self, kind: Kind, pumps: list[str]) -> str:
        general, of_pumps = _TITLES[kind]
        text = of_pumps.format(self.names(pumps)) if pumps and of_pumps else general
        single = text.replace("variable-speed drives", "a variable-speed drive", 1).replace("impellers", "impeller", 1)
        return single if len(pumps) == 1 and kind in ("vfd", "trim") else text

    @property
    def year_basis(self) -> str:
        hours = with_unit(HOURS_A_YEAR / to_a_year(self.summary), "h")
        return (
            f"A year is the {hours} of known energy times {to_a_year(self.summary):.3g}, at the same duty and prices."
        )

    def action(self, model: StationModel, scenario: MeasureScenario) -> str:
        parts, show = [], self.display.show
        if scenario.drives and scenario.speed:
            parts.append(f"Run {self.names(scenario.drives)} on drives at {percent(scenario.speed)} speed, for longer.")
        elif scenario.drives:
            parts.append(f"Open the valves, and set the flow by the speed of {self.names(scenario.drives)}.")
        if scenario.trimmed:
            opened = ", and open the valves to give the same flows" if model.throttled else ""
            parts.append(f"Turn {self.names(scenario.trimmed)} down to {percent(scenario.diameter)} diameter{opened}.")
        parts += [self._overhaul(name) for name in scenario.overhauled]
        if scenario.clean_main:
            parts.append(
                f"Clean the main, whose resistance is {percent(model.calibration.resistance)} of that when clean."
            )
        if pipes := scenario.second_main:
            bore, length = pipes[0].diameter, show("head", sum(pipe.length for pipe in pipes))
            parts.append(f"Lay {length} of {self.display.bore(bore)} main beside the present one.")
        if rise := scenario.level_rise:
            parts.append(f"Keep the water {show('head', abs(rise))} {'higher' if rise > 0 else 'lower'} at the intake.")
        if scenario.staging:
            parts.append("For each flow, run the pumps that the staging table gives.")
        return sentences(parts)

    def _overhaul(self, name: str) -> str:
        pump = self.summary.pumps[name]
        found = pump.condition
        assert found is not None
        shares = {"head": found.head, "efficiency": found.efficiency, "flow": found.flow}
        shares["power"] = found.power if found.efficiency is None else None
        measured = listed([f"{percent(share)} of the {what}" for what, share in shares.items() if share])
        reference = "its baseline" if found.reference == "baseline" else "its curve"
        first = "" if head_is_measured(pump) else " No gauge confirms wear, so look first for a clog."
        return f"Overhaul {pump.name}, which shows {measured} of {reference}.{first}"

    def limits(self, model: StationModel, scenario: MeasureScenario) -> str:
        now, then, few = model.limit_hours(AS_IT_IS), model.limit_hours(scenario), _NEGLIGIBLE * model.hours.sum()
        parts = []
        if then.short > 0:
            parts.append(f"The pumps would fall short of the flow for {with_unit(then.short, 'h')}.")
        breaches = [
            f"{what} {_against_now(hours, before, counted)}"
            for what, hours, before, counted in (
                ("leave their zone", then.out_of_zone, now.out_of_zone, self.summary.out_of_zone_hours),
                ("cavitate", then.cavitating or 0.0, now.cavitating, self.summary.cavitation_hours),
            )
            if hours > 0
        ]
        if breaches:
            parts.append(f"The pumps would {listed(breaches)}.")
        else:
            parts.append(f"The pumps stay in their zone{'' if then.cavitating is None else ' and do not cavitate'}.")
        if then.cavitating is None:
            parts.append("Cavitation cannot be checked with what is known.")
        if then.overloaded > few:
            parts.append(f"Motors would be over their rating for {with_unit(then.overloaded, 'pump-hours')}.")
        if then.most_running > now.most_running:
            spare = ", which leaves no standby" if then.most_running == len(self.station.pumps) else ""
            parts.append(f"Up to {then.most_running} pumps run at once, against {now.most_running} now{spare}.")
        if then.throttled > few and scenario.drives:
            least = percent(self.station.measures.least_speed)
            parts.append(
                f"Some throttling stays for {with_unit(then.throttled, 'h')}, to keep the pumps in their zone and "
                f"at {least} speed or more."
            )
        elif then.throttled > few and not scenario.restages:
            parts.append("While a valve holds the flow, it takes up any head that is gained.")
        if scenario.trimmed:
            parts.append("A trim cannot be undone, and it takes away reserve for flows above those recorded.")
        if scenario.staging:
            parts.append("The thriftiest pumps take more of the hours and the starts.")
        return sentences(parts)

    def assumes(self, model: StationModel, scenario: MeasureScenario) -> str:
        flow_controlled = model.hours @ model.duty.flow_controlled / model.hours.sum()
        water = (
            "flows"
            if flow_controlled > 0.5 or (scenario.drives and not scenario.speed)
            else "volume, in a changed running time"
        )
        worn = "the other pumps" if scenario.overhauled else "the pumps"
        parts = [f"The station delivers the same {water}, with {worn} as they are now."]
        if scenario.drives:
            efficiency = percent(self.station.measures.vfd.efficiency)
            parts.append(
                f"Drives are {efficiency} efficient, and the motors can run on them at their present efficiency."
            )
        if scenario.trimmed:
            parts.append("The trimmed curve follows the affinity laws, less a little efficiency; ask the maker.")
        if scenario.overhauled:
            parts.append("An overhaul wins back all that was lost.")
        if scenario.clean_main:
            parts.append("Cleaning wins back all of the added resistance.")
        if not all(map(model.plant.has_pipework, model.names)):
            parts.append("No pipework is described, so the system curve is fitted to the station's own duty.")
        if self.is_estimated(model):
            parts.append(
                "It is an estimate, since flow, head, power or the curves are not all measured or the maker's."
            )
        if model.covered_share < 0.995:
            parts.append(f"It counts only the {percent(model.covered_share)} of the energy that could be modelled.")
        return sentences(parts)

    def is_estimated(self, model: StationModel) -> bool:
        return "ledger_kwh" in self.summary.estimated or any(
            pump_model.curve.typical for pump_model in model.equipment.pump_models
        )

    def shift(self, shift: LoadShift) -> tuple[str, str, str]:
        """The action, the limits and the assumptions."""
        show = self.display.show
        (low, high), (least, most) = (height(self.display, level) for level in shift.levels), shift.flows
        action = (
            f"Let the water rise while the price is high, and pump it down while it is low. That moves "
            f"{show('volume', shift.moved_m3)} to other hours."
        )
        limits = (
            f"The level stays between {low} and {high}, and the flow between "
            f"{show('flow', least)} and {show('flow', most)}, unless the station was itself beyond them. Storage is "
            f"kept back for at most {shift.starts_an_hour:g} starts an hour."
        )
        assumes = ["Prices and inflow are known ahead, so this is the most that a real control would save."]
        if abs(shift.level_kwh) > 1e-3 * (self.summary.energy_kwh or np.inf):
            effect = "higher level saves" if shift.level_kwh > 0 else "lower level costs"
            assumes.append(f"It includes the {with_unit(abs(shift.level_kwh), 'kWh')} of lift that the {effect}.")
        if abs(evened := shift.gain.kwh - shift.level_kwh) > 5e-3 * (self.summary.energy_kwh or np.inf):
            effect = "A more even flow saves" if evened > 0 else "Pumping harder in fewer hours costs"
            assumes.append(f"{effect} {with_unit(abs(evened), 'kWh')}, which is counted.")
        if self.station.tariff.demand_charge:
            assumes.append("The highest flow is one that the station runs now, so the demand charge is taken to stay.")
        if shift.covered_share < 0.995:
            assumes.append(f"It counts only the {percent(shift.covered_share)} of the energy in fully known hours.")
        return action, limits, sentences(assumes)


@dataclass(frozen=True, eq=False)
class Pricing:
    plant: Plant
    results: Results
    summary: Summary
    wording: MeasureWording

    @cached_property
    def _study(self) -> StationModel | None:
        return StationModel.of(self.plant, self.results, self.summary) if self.summary.energy_kwh else None

    @property
    def model(self) -> StationModel:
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

    def shift(self, after: MeasureScenario = AS_IT_IS) -> LoadShift:
        """Of the station as a scenario leaves it. Raises Declined if it does not apply."""
        kwh, model = self.results[WHOLE_STATION]["energy_kwh"], self._study
        if model is None:
            throttled = bool(self.summary.ledger_kwh["throttling"])
        else:
            kwh, throttled = kwh - model.saved(after), model.limit_hours(after).throttled > model.hours.sum() / 2
        return shift_to_cheap_hours(self.plant, self.results, self.summary, kwh, throttled)

    def appraise(self, gain: Gain, investment: float | None, life: float) -> Appraisal:
        return appraise(self.plant.station, self.summary, gain, investment, life)

    def saving(
        self,
        kind: Kind,
        pumps: list[str],
        scenario: MeasureScenario,
        shift: LoadShift | None,
        investment: float | None,
        life: float,
    ) -> Saving:
        """`shift` must be that of the station after `scenario`."""
        wording, gain, limit_hours, table = self.wording, NO_GAIN, None, []
        texts, covered, estimated = [], 1.0, shift is not None
        if scenario != AS_IT_IS:
            model = self.model
            gain, limit_hours, covered = model.gain(scenario), model.limit_hours(scenario), model.covered_share
            texts.append(
                (wording.action(model, scenario), wording.limits(model, scenario), wording.assumes(model, scenario))
            )
            estimated |= wording.is_estimated(model)
            table = stage_table(model, scenario) if scenario.staging else []
        if shift is not None:
            gain, covered = gain + shift.gain, min(covered, shift.covered_share)
            texts.append(wording.shift(shift))
        action, limits, assumes = (sentences(list(parts)) for parts in zip(*texts, strict=True))
        return Saving(
            **dict(self.appraise(gain, investment, life)),
            kind=kind,
            title=wording.title(kind, pumps),
            pumps=pumps,
            action=action,
            limits=limits,
            assumes=assumes,
            year_basis=wording.year_basis,
            estimated=estimated,
            covered_share=covered,
            out_of_zone_hours=limit_hours.out_of_zone if limit_hours else None,
            cavitation_hours=limit_hours.cavitating if limit_hours else None,
            investment=investment,
            life_years=life,
            diameter=scenario.diameter if scenario.trimmed else None,
            table=table,
        )
