"""The figures of a pump, or of the station, over a period."""

from collections.abc import Mapping, Sequence

import numpy as np

from pumpscope.readings import HOUR, Array, Table
from pumpscope.results import (
    BY_METHOD,
    EVERY_BASIS,
    LEDGER_KEYS,
    LEDGER_LINES,
    MEASURED,
    MOST_UNKNOWN_SHARE,
    NEGLIGIBLE_SHARE,
    RUNNING_METHODS,
    CavitationCause,
    Method,
    aggregate,
    column,
)
from pumpscope_analytics.summary.completeness import (
    TOTALS,
    Quantity,
    is_meaningless,
    least_figures,
    like_for_like,
    metered,
    pumping_hours,
    ratio_if_mostly_known,
    unseen_hours,
)
from pumpscope_analytics.summary.model import Figures, Range, Ranges
from pumpscope_analytics.summary.tables import add_up, amount, mean, ratio, total

_RESTS_ON = {
    **{key: column(key).rests_on for key in ("energy_kwh", "cost", "volume_m3", "flow_m3s")},
    "best_flow_share": column("best_share").rests_on,
    "out_of_zone_hours": column("left_of_zone_hours").rests_on,
    **{key: column(key).rests_on for key in ("cavitation_hours", "npsh_margin_m")},
    "kwh_per_m3": ("flow", "power"),
    **{key: column(key).rests_on for key in ("head_m", "efficiency")},
    # ΔN is the valve's share of the head times the shaft power, in which the flow has no part.
    "throttling_kw": ("power", "head", "motor"),
    "ledger_kwh": EVERY_BASIS,
}
_USUAL_LINES = [key for key in LEDGER_KEYS if not LEDGER_LINES[key].only_some_stations]
_UNSEEN_MARGIN = 1.25
"""A range takes in what was not counted at its usual rate and a quarter more. The quarter is a judgement, with no
source: about as far as a pump's flow or power moves from its mean between one pump running and all."""


def worst_starts_per_hour(tables: Sequence[Table]) -> int | None:
    """The most starts in any sixty minutes."""
    if all(total(table["starts"]) is None for table in tables):
        return None
    times = np.sort(np.concatenate([table.time[table["starts"] > 0] for table in tables]))
    return int(np.max(np.searchsorted(times, times + HOUR) - np.arange(len(times)), initial=0))


def _methods(own: Table, pumps: Sequence[Table]) -> dict[str, dict[str, float]]:
    """A station's own meter stands for its pumps in the intervals that it covers."""
    methods = {}
    for quantity, names in BY_METHOD.items():
        by_meter = np.full(len(own), np.nan) if any(own is pump for pump in pumps) else own[names.of(Method.METER)]
        amounts = {}
        for method in RUNNING_METHODS:
            parts = (pump.columns.get(names.of(method)) for pump in pumps)
            amounts[method.name.lower()] = abs(sum(amount(one[np.isnan(by_meter)]) for one in parts if one is not None))
        amounts["meter"] += abs(amount(by_meter))
        if whole := sum(amounts.values()):
            methods[quantity] = {name: part / whole for name, part in amounts.items() if part}
    return methods


def _estimated(methods: Mapping[str, Mapping[str, float]], motor_assumed: bool) -> set[str]:
    measured = {method.name.lower() for method in MEASURED}
    estimates = {
        quantity
        for quantity, shares in methods.items()
        if sum(share for name, share in shares.items() if name not in measured) > NEGLIGIBLE_SHARE
    }
    return estimates | ({"motor"} if motor_assumed else set())


def _range(value: float | None, half_width: float | None, unseen: float = 0.0, signed: bool = False) -> Range | None:
    """`unseen` is what the figure may leave out. If that is NaN, no range can be given."""
    if value is None or half_width is None or np.isnan(half_width + unseen):
        return None
    low, high = value - half_width + min(unseen, 0.0), value + half_width + max(unseen, 0.0)
    return (low if signed or value < 0 else max(low, 0.0), high)


def _unmetered(own: Table, pump: Table, quantity: Quantity) -> float:
    """A pump's hours of unknown flow or power, except where the station's meter counts them all the same."""
    return amount(pump[f"unknown_{quantity}_hours"][~metered(own, [pump], quantity)])


def _left_out(own: Table, pumps: Sequence[Table], quantity: Quantity) -> float:
    """About the most that the pumps did while nothing counted it: a quarter over their usual rate."""
    most = 0.0
    for pump in pumps:
        counted, known = pump[TOTALS[quantity]], np.isnan(pump[f"unknown_{quantity}_hours"])
        if running := _unmetered(own, pump, quantity):
            most += running * (ratio(counted, pump["run_hours"] * known) or np.nan)
        # A pump's own totals are of the time in which it was seen. The station's are of the time in which any was.
        if own is not pump and (unseen := amount(unseen_hours(pump, quantity)[~metered(own, pumps, quantity)])):
            usual = ratio(counted, pump["hours"] * known)
            most += unseen * (np.nan if usual is None else usual)
    return _UNSEEN_MARGIN * most


def _unjudged(pumps: Sequence[Table], line: str) -> float:
    """What a line would take, at its usual share, of the running energy that could not be split, as in an average."""
    parts = []
    for pump in pumps:
        energy = np.where(pump["run_hours"] > 0, pump["energy_kwh"], np.nan)
        parts.append((ratio(pump[f"{line}_kwh"], energy) or 0.0) * amount(energy[np.isnan(pump[f"{line}_kwh"])]))
    return _UNSEEN_MARGIN * sum(parts)


def _ledger(
    own: Table, pumps: Sequence[Table], widths: Mapping[str, float], methods: Mapping[str, Mapping[str, float]]
) -> tuple[dict[str, float | None], dict[str, Range]]:
    ledger = {line: aggregate(own, f"{line}_kwh") for line in LEDGER_KEYS}
    ledger = {line: kwh for line, kwh in ledger.items() if kwh is not None or not LEDGER_LINES[line].only_some_stations}
    if total(own["run_hours"]) == 0:
        ledger = {line: kwh or 0.0 for line, kwh in ledger.items()}
    if methods.get("flow", {}).get("head_and_power", 0) > 0.5 and "wear" in widths:
        # A flow read off the curves takes up most of any wear, so a tenth of the pumps' work could be wear unseen.
        working = sum(ledger[line] or 0.0 for line in ("lift", "friction", "pump_best", "off_design"))
        widths = {**widths, "wear": max(widths["wear"], 0.1 * abs(working))}
    found = {line: _range(kwh, widths.get(line), _unjudged(pumps, line), signed=True) for line, kwh in ledger.items()}
    ranges = {line: bounds for line, bounds in found.items() if bounds}
    head_gauged = (
        sum(methods.get("head", {}).get(method, 0) for method in ("curve", "system_curve")) <= NEGLIGIBLE_SHARE
    )
    excess = ranges.get("excess_head")
    if head_gauged and excess and excess[0] <= 0 <= excess[1]:
        # Neither a valve nor fouling can give head back. With no excess to share, both are nil within its range.
        for line in ("throttling", "fouling"):
            if ledger[line] is None:
                ledger[line], ranges[line] = 0.0, (0.0, excess[1])
    elif ledger["excess_head"] is None and ledger["throttling"] is not None and ledger["fouling"] is not None:
        ledger["excess_head"] = 0.0
    return ledger, ranges


def period_figures(
    own: Table, pumps: Sequence[Table], widths: Mapping[str, float], motor_assumed: bool, whole: Table | None = None
) -> Figures:
    """`own` is the table of the pump or of the station, and `pumps` those of the pump or pumps that it is made of.

    `whole` is the station's table, if `own` is not.
    """

    def of_pumps(column: str) -> Array:
        return np.concatenate([pump[column] for pump in pumps] or [np.empty(0)])

    def typical(values: Array, weights: Array, hours: Array) -> float | None:
        return ratio_if_mostly_known(values * weights, weights, hours)

    steady, run_hours = of_pumps("steady_hours"), total(of_pumps("run_hours"))
    idle = 0.0 if run_hours == 0 else None
    energy, volume, cost = total(own["energy_kwh"]), total(own["volume_m3"]), total(own["cost"])
    unknown = {quantity: sum(_unmetered(own, pump, quantity) for pump in pumps) for quantity in TOTALS}
    # A total that misses most of the running would be taken for the whole.
    volume = None if run_hours and unknown["flow"] > MOST_UNKNOWN_SHARE * run_hours else volume
    energy = None if run_hours and unknown["power"] > MOST_UNKNOWN_SHARE * run_hours else energy
    whole = own if whole is None else whole
    volume = None if is_meaningless(own, pumps, whole, "flow") else volume
    energy = None if is_meaningless(own, pumps, whole, "power") else energy
    more_energy = _left_out(own, pumps, "power")
    cost = None if energy is None else cost
    methods = _methods(own, pumps)
    ledger, ledger_ranges = (
        _ledger(own, pumps, widths, methods) if energy is not None else (dict.fromkeys(_USUAL_LINES), {})
    )
    pumping = pumping_hours(own, pumps)
    pumping_steadily = pumping * (own["steady_hours"] > 0 if "steady_hours" in own.columns else 1)
    comparable = np.where(like_for_like(own, pumps) & (energy is not None and volume is not None), 1.0, np.nan)
    worst = of_pumps("cavitation_hours" if amount(of_pumps("cavitation_hours")) else "thin_margin_hours") > 0
    causes = {
        cause.name.lower(): amount(of_pumps(f"{cause.name.lower()}_hours")[worst]) for cause in CavitationCause if cause
    }
    margins = of_pumps("least_npsh_margin_m")
    starts = total(of_pumps("starts"))
    estimates = _estimated(methods, motor_assumed)
    found = Figures(
        energy_kwh=energy,
        volume_m3=volume,
        cost=cost,
        kwh_per_m3=ratio_if_mostly_known(own["energy_kwh"] * comparable, own["volume_m3"], pumping),
        flow_m3s=typical(own["flow_m3s"], pumping_steadily, pumping_steadily),
        head_m=typical(of_pumps("head_m"), steady, steady),
        efficiency=typical(of_pumps("efficiency"), of_pumps("shaft_kw") * steady, steady),
        best_flow_share=typical(of_pumps("best_share"), steady, steady),
        throttling_kw=mean(own["throttling_kw"], pumping),
        run_hours=run_hours,
        starts=None if starts is None else round(starts),
        worst_starts_per_hour=worst_starts_per_hour(pumps),
        out_of_zone_hours=add_up([idle, total(of_pumps("left_of_zone_hours") + of_pumps("right_of_zone_hours"))]),
        cavitation_hours=add_up([idle, total(of_pumps("cavitation_hours"))]),
        npsh_margin_m=mean(of_pumps("npsh_margin_m"), steady),
        least_npsh_margin_m=None if np.isnan(margins).all() else float(np.nanmin(margins)),
        cavitation_cause=max(causes, key=causes.__getitem__) if any(causes.values()) else None,
        ledger_kwh=ledger,
        ledger_cost={
            line: None if kwh is None or cost is None else amount(own[f"{line}_kwh"] * own["price"])
            for line, kwh in ledger.items()
        },
        ranges=Ranges(
            energy_kwh=_range(energy, widths.get("energy"), more_energy),
            volume_m3=_range(volume, widths.get("volume"), _left_out(own, pumps, "flow")),
            cost=_range(cost, widths.get("cost"), more_energy * (cost or 0.0) / (energy or 1.0)),
            ledger_kwh=ledger_ranges,
        ),
        methods=methods,
        estimated=[],
        unknown_flow_hours=unknown["flow"],
        unknown_power_hours=unknown["power"],
    )
    known = [key for key in _RESTS_ON if (energy if key == "ledger_kwh" else getattr(found, key)) is not None]
    least = least_figures(own, pumps, whole)
    return found.model_copy(
        update={
            "estimated": [key for key in known if estimates & set(_RESTS_ON[key]) and run_hours],
            "at_least": [key for key in least if getattr(found, key) is not None],
        }
    )
