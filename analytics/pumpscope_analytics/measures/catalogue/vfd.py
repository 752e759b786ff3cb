"""Variable-frequency drives (VFDs) on throttled pumps, so that speed sets the flow and the valves can open."""

from pumpscope.display import percent, with_unit
from pumpscope_analytics.measures.economics import Declined, is_sure
from pumpscope_analytics.measures.hydraulic_measure import HydraulicMeasure, fixed_speed_pumps, has_unexplained_head
from pumpscope_analytics.measures.measure import Candidate, Description, MeasureWording, Pricing, register
from pumpscope_analytics.measures.model.solver import MeasureScenario
from pumpscope_analytics.measures.model.station_model import StationModel
from pumpscope_analytics.summary.savings_model import Part, Saving


@register
class FitDrives(HydraulicMeasure):
    kind = "vfd"
    title = "Fit variable-speed drives"
    title_of_pump = "Fit a variable-speed drive to {}"
    title_of_pumps = "Fit variable-speed drives to {}"
    cures, of_each_pump = ("throttling",), True
    life_years = 15.0
    rivals = ("trim",)
    remedies = ("off_design",)
    fits_drives = True

    def propose_for(self, model: StationModel, pumps: list[str]) -> Candidate:
        settings, fixed = model.plant.station.measures.vfd, fixed_speed_pumps(model)
        if not model.throttled:
            raise _no_throttling(model, fixed)
        pumps = [name for name in fixed if name in (settings.pumps or model.throttled)]
        if not pumps:
            why = (
                "`measures.vfd.pumps` names no pump that ran without one"
                if settings.pumps
                else "only those are throttled"
            )
            raise Declined("not_applicable", f"No pump needs a drive beyond those that have one: {why}.")
        return self.candidate(model.plant.station, pumps, MeasureScenario(drives=tuple(pumps)))

    def details(self, pricing: Pricing, candidate: Candidate, saving: Saving) -> dict[str, object]:
        return {"options": _fewer_drives(pricing, candidate.pumps)}

    def describe(self, wording: MeasureWording, model: StationModel, scenario: MeasureScenario) -> Description | None:
        if not scenario.drives:
            return None
        names, settings, limits = wording.names(scenario.drives), wording.station.measures, ""
        if scenario.speed:
            action = f"Run {names} on drives at {percent(scenario.speed)} speed, for longer."
        else:
            action = f"Open the valves, and set the flow by the speed of {names}."
        if hours := wording.throttled_hours(model, scenario):
            limits = (
                f"Some throttling stays for {with_unit(hours, 'h')}, to keep the pumps in their zone and "
                f"at {percent(settings.least_speed)} speed or more."
            )
        efficiency = percent(settings.vfd.efficiency)
        assumes = f"Drives are {efficiency} efficient, and the motors can run on them at their present efficiency."
        return Description(action, limits, assumes)


def _no_throttling(model: StationModel, fixed: list[str]) -> Declined:
    if has_unexplained_head(model) and (
        other := StationModel.of(model.plant, model.results, model.summary, excess_is_valve=True)
    ):
        kwh = other.kwh(MeasureScenario(drives=tuple(name for name in fixed if name in other.throttled)))
        worth = f" If it is a valve, drives would save about {with_unit(kwh, 'kWh')}." if kwh > 0 else ""
        return Declined(
            "unknown",
            f"The pumps give more head than the pipework needs, but no signal tells a valve from fouling.{worth} "
            'Add a `header_pressure` signal, or set `excess_head = "throttling"`.',
        )
    hint = " `pumpscope whatif --drives all --speed` prices running slower for longer."
    return Declined("not_applicable", "No throttling was found." + ("" if model.duty.flow_controlled.all() else hint))


def _fewer_drives(pricing: Pricing, pumps: list[str]) -> list[Part]:
    """The savings with drives on only some of the pumps: those that run the most, which then lead."""
    busiest = sorted(pumps, key=lambda name: -(pricing.summary.pumps[name].run_hours or 0.0))
    options = []
    for count in range(1, len(pumps)):
        some = [name for name in pumps if name in busiest[:count]]
        gain = pricing.model.gain(MeasureScenario(drives=tuple(some)))
        if is_sure(gain, pricing.summary.energy_kwh or 0.0):
            title, investment = pricing.wording.title("vfd", some), pricing.plant.station.measures.vfd.cost_of(some)
            options.append(
                Part(kind="vfd", title=title, pumps=some, kwh=gain.kwh, cost=gain.cost, investment=investment)
            )
    return options
