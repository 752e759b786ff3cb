"""The figures that the dashboards show, worked out from stored results as the report works them out."""

from pumpscope_analytics.operation.estimates import MEASURED, Method
from pumpscope_dashboards.grafana.queries import Figure, all_of, mean, own, total
from pumpscope_dashboards.ledger_lines import LEDGER_LINES

KWH, KW, HOURS, METRES, FLOW_UNIT = (f"suffix: {unit}" for unit in ("kWh", "kW", "h", "m", "m³/h"))
SHARE, PLAIN = "percentunit", "locale"

_SOURCES = {
    "flow": ('"volume_by_{}_m3"', '"volume_m3"'),
    "power": ('"energy_by_{}_kwh"', '"energy_kwh"'),
    "head": ('"head_by_{}_hours"', '"steady_hours"'),
}
_STEADY = '"steady_hours"'
_COVERED = "{" + own('"hours"') + "}"


def _metered(quantity: str) -> str:
    """The hours in which the station's own meter counts the quantity."""
    return "{" + own(f'"hours" + 0 * {_SOURCES[quantity][0].format("meter")}') + "}"


def _counted(quantity: str, most_unknown: float) -> str:
    """Little enough of the pumps' running lacks the quantity, or the station's own meter counts it all the same."""
    unknown = f'{{"unknown_{quantity}_hours"}} <= {most_unknown} * {{"run_hours"}}'
    return f"{unknown} OR {_metered(quantity)} > {1 - most_unknown} * {_COVERED}"


def by_methods(quantity: str, measured: bool) -> tuple[list[str], str]:
    """The columns of the methods that measure a quantity, or of those that estimate it, and the column of the whole."""
    pattern, whole = _SOURCES[quantity]
    methods = [method for method in Method if method > Method.STOPPED and (method in MEASURED) == measured]
    return [pattern.format(method.name.lower()) for method in methods], whole


def _estimated(quantity: str) -> Figure:
    parts, whole = by_methods(quantity, measured=True)
    formula = f"({{{whole}}} - " + " - ".join(f"{{{part}}}" for part in parts) + f") / {{{whole}}}"
    return Figure(f"{quantity.capitalize()} estimated", SHARE, formula, f"{{{whole}}} > 0")


def _hourly(label: str, unit: str, amount: Figure, given_if: str = "") -> Figure:
    condition = all_of(f"{_COVERED} > 0", given_if or amount.given_if)
    return Figure(label, unit, f"({amount.formula}) / {_COVERED}", condition, amount.known_by)


# As in the report, a total that misses most of the running is unknown. A rate may miss hardly any.
_POWER_TOTAL, _FLOW_TOTAL = _counted("power", 0.75), _counted("flow", 0.75)
_POWER_RATE, _FLOW_RATE = _counted("power", 0.02), _counted("flow", 0.02)
# A pump whose signals are lost drops out of both energy and volume, unless a station meter counts it in only one.
_LIKE_FOR_LIKE = (
    f'{{"unknown_state_hours"}} <= 0.02 * {_COVERED}'
    f" OR {_metered('flow')} + {_metered('power')} < 0.02 * {_COVERED}"
    f" OR {_metered('flow')} + {_metered('power')} > 1.98 * {_COVERED}"
)


def _losses(label: str, unit: str, factor: str = "") -> Figure:
    """Standing by is always judged, so it does not by itself show that the running was."""
    terms = {key: own(f'"{key}_kwh"{factor}') for key, line in LEDGER_LINES.items() if line.nature == "loss"}
    judged = " OR ".join(f"{{{term}}} != 0" for term in terms.values())
    at_rest = '{"run_hours"} = 0 AND {' + own('"volume_m3"') + "} = 0"
    return total(label, unit, *terms.values(), given_if=all_of(_POWER_TOTAL, f"{judged} OR ({at_rest})"))


def ledger(unit: str, factor: str = "") -> dict[str, Figure]:
    """Where no running has a known power, the lines of standing by would be nil and seem to be the whole."""
    drawn = "{" + own('"energy_kwh"') + "} != 0"
    return {
        key: total(line.label, unit, own(f'"{key}_kwh"{factor}'), given_if=drawn) for key, line in LEDGER_LINES.items()
    }


# These are of a station, and are given all its rows.
PRICED = ' * "price"'
ENERGY = total("Energy", KWH, own('"energy_kwh"'), given_if=_POWER_TOTAL)
COST = total("Cost", PLAIN, own('"cost"'), given_if=_POWER_TOTAL)
VOLUME = total("Volume", "suffix: m³", own('"volume_m3"'), given_if=_FLOW_TOTAL)
PUMPING_THROTTLING = mean("ΔN while pumping", KW, '"throttling_kw"', own('"hours"'))
COVERED = total("Covered", HOURS, own('"hours"'))
LOST, LOST_COST = _losses("Losses", KWH), _losses("Cost of losses", PLAIN, PRICED)
POWER = _hourly("Power", KW, ENERGY, _POWER_RATE)
LOSING = _hourly("Losing an hour", PLAIN, LOST_COST)
THROTTLED = total(LEDGER_LINES["throttling"].label, KWH, own('"throttling_kwh"'), given_if=_POWER_TOTAL)
THROTTLING = _hourly("ΔN", KW, THROTTLED)
OUTFLOW = mean("Outflow", FLOW_UNIT, '3600 * "flow_m3s"', own('"hours"'))
_PUMPED = "{" + own('"volume_m3" + 0 * "energy_kwh"') + "}"
SPECIFIC_ENERGY = Figure(
    "Specific energy",
    "suffix: kWh/m³",
    "{" + own('"energy_kwh" + 0 * "volume_m3"') + "} / " + _PUMPED,
    all_of(f"{_PUMPED} > 0", _POWER_RATE, _FLOW_RATE, _LIKE_FOR_LIKE),
)
INFLOW = mean("Inflow", FLOW_UNIT, '3600 * "inflow_m3s"', '"hours"')

# These are of a pump, or of all the pumps whose rows they are given.
RUN_HOURS = total("Run hours", HOURS, '"run_hours"')
STARTS = total("Starts", PLAIN, '"starts"')
PUMP_ENERGY = total("Energy", KWH, '"energy_kwh"', given_if='{"unknown_power_hours"} <= 0.75 * {"run_hours"}')
MEAN_FLOW = mean("Flow", FLOW_UNIT, '3600 * "flow_m3s"', '"hours"', '{"unknown_flow_hours"} <= 0.02 * {"run_hours"}')
DUTY_FLOW = mean("Flow", FLOW_UNIT, '3600 * "duty_flow_m3s"', _STEADY)
HEAD = mean("Head", METRES, '"head_m"', _STEADY)
EFFICIENCY = mean("Efficiency", SHARE, '"efficiency"', f'"shaft_kw" * {_STEADY}')
BEST_SHARE = mean("Share of best flow", SHARE, '"best_share"', _STEADY)
NPSH_MARGIN = mean("NPSH margin", METRES, '"npsh_margin_m"', _STEADY)
PUMP_THROTTLING = mean("ΔN while running", KW, '"throttling_kw"', '"hours"')
OUT_OF_ZONE = total("Out of zone", HOURS, '"left_of_zone_hours" + "right_of_zone_hours"')
CAVITATION = total("Cavitation", HOURS, '"cavitation_hours"')
BASIS = (
    *map(_estimated, _SOURCES),
    Figure("Flow unknown", HOURS, '{"unknown_flow_hours"} + 0 * {"hours"}', known_by=('"hours"',)),
    Figure("Power unknown", HOURS, '{"unknown_power_hours"} + 0 * {"hours"}', known_by=('"hours"',)),
)
