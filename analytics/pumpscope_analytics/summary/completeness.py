"""Which totals are complete, and in which intervals volume and energy leave out no pump, and so can be compared."""

from collections.abc import Sequence
from typing import Literal, TypeAlias

import numpy as np

from pumpscope.readings import HOUR, MINUTE, WHOLE_STATION, Array, Mask, Results, Table
from pumpscope.results import BY_METHOD, Method
from pumpscope_analytics.summary.tables import amount, extent, mean, ratio, total

Quantity: TypeAlias = Literal["flow", "power"]

TOTALS: dict[Quantity, str] = {"flow": BY_METHOD["flow"].total, "power": BY_METHOD["power"].total}
INCOMPLETE = 0.01
"""A total that may leave out more than this share is only a least figure."""
LEAST_FIGURES = ("volume_m3", "energy_kwh", "cost", "run_hours", "starts")
_LEAST_RISES = 12
_LONG_STANDSTILL = 6
"""In hours."""
_STATES = ("running", "speed", "power", "current", "flow")
_COUNTERS: dict[Quantity, str] = {"flow": "volume", "power": "energy"}


def pump_tables(results: Results) -> list[Table]:
    """The pumps' tables, without the station's."""
    return [table for part, table in results.items() if part != WHOLE_STATION]


def metered(own: Table, pumps: Sequence[Table], quantity: Quantity) -> Mask:
    """The intervals that the station's meter counts, whatever is known of its pumps. A pump's own table has none."""
    return ~np.isnan(own[BY_METHOD[quantity].of(Method.METER)]) & all(own is not pump for pump in pumps)


def unseen_hours(pump: Table, quantity: Quantity) -> Array:
    """The time in which a pump may have run, and nothing counted its flow or power."""
    return np.where(np.isnan(pump[TOTALS[quantity]]), pump["unknown_state_hours"], np.nan)


def _short(own: Table, pumps: Sequence[Table], quantity: Quantity, or_unseen: bool) -> Mask:
    # Tables that are read from a store by column need not share their rows.
    times = [pump.time[pump[f"unknown_{quantity}_hours"] > 0] for pump in pumps]
    times += [pump.time[unseen_hours(pump, quantity) > 0] for pump in pumps if or_unseen]
    return np.isin(own.time, np.concatenate([own.time[:0], *times])) & ~metered(own, pumps, quantity)


def in_full(own: Table, pumps: Sequence[Table], quantity: Quantity) -> Mask:
    """The intervals of `own` whose volume, or energy, leaves out no pump that ran or may have."""
    return ~_short(own, pumps, quantity, or_unseen=True)


def like_for_like(own: Table, pumps: Sequence[Table]) -> Mask:
    """The intervals whose volume and energy are those of the same pumps.

    A pump whose signals are lost drops out of both, unless a station meter goes on counting it in one.
    """
    flow, power = (_short(own, pumps, quantity, or_unseen=False) for quantity in TOTALS)
    return np.asarray(~flow & ~power & (in_full(own, pumps, "flow") == in_full(own, pumps, "power")))


def complete_intervals(results: Results) -> Mask:
    """The station's intervals whose energy can be held against their volume."""
    whole = results[WHOLE_STATION]
    return like_for_like(whole, pump_tables(results)) & (whole["hours"] > 0)


def ratio_if_mostly_known(above: Array, below: Array, hours: Array) -> float | None:
    """One total over another, if the intervals in which both are known hold over half of `hours`."""
    return ratio(above, below) if amount(hours[~np.isnan(above + below)]) >= 0.5 * amount(hours) else None


def pumping_hours(own: Table, pumps: Sequence[Table]) -> Array:
    """Each interval's hours in which any pump ran; with no pumps described, in which water flowed."""
    running = np.any([pump["run_hours"] > 0 for pump in pumps], axis=0) if pumps else own["flow_m3s"] > 0
    return np.asarray(own["hours"] * running)


def is_no_counter(table: Table, role: str) -> bool:
    """Whether a counter so often fell that even its rises cannot be taken for counts."""
    unlike = amount(table[f"{role}_not_counting_hours"])
    return unlike > 0.1 * (unlike + amount(table["hours"]))


def is_count_in_place_of_amounts(table: Table, role: str) -> bool:
    """Whether a signal with `per_interval` rose through the whole period and hardly ever fell, as only a count does."""
    known = table[f"{role}_per_interval"] > 0
    for length in (15 * MINUTE, HOUR) if known.any() else ():
        block = np.unique(table.time[known] // length, return_inverse=True)[1]
        means = np.bincount(block, table[f"signal_{role}"][known]) / np.bincount(block)
        steps, rounding = np.diff(means), 1e-9 * np.abs(means).max()
        rises, falls = np.count_nonzero(steps > rounding), np.count_nonzero(steps < -rounding)
        if rises >= _LEAST_RISES and falls <= 0.05 * rises:
            return True
    return False


def is_meaningless(own: Table, pumps: Sequence[Table], whole: Table, quantity: Quantity) -> bool:
    """Whether a total rests on a counter that does not count, or is an energy of zero while water flowed."""
    role, counters = _COUNTERS[quantity], rests_on_counter(own, pumps, quantity)
    if any(is_no_counter(table, role) or is_count_in_place_of_amounts(table, role) for table, _ in counters):
        return True
    if amount(whole[TOTALS[quantity]]) or amount(whole["hours"]) < 1:
        return False
    # With nothing else to show that the pumps stood, counters that all stand may as well be dead.
    seen = any(not np.isnan(table[f"signal_{state}"]).all() for table in (own, *pumps) for state in _STATES)
    idle = bool(pumps) and not amount(own["run_hours"]) and not amount(own["generated_kwh"])
    stood = amount(whole["hours"]) >= _LONG_STANDSTILL and any(
        total(table[f"signal_{role}"]) == 0 for table, _ in counters
    )
    return (stood and not seen) or (quantity == "power" and idle and amount(own["volume_m3"]) > 0)


def counter_standstill(own: Table, pumps: Sequence[Table], role: str) -> float:
    """The longest pumping, in hours, through which a counter did not move, if that is too long to be one step."""
    rate, hours = own[f"signal_{role}"], np.nan_to_num(pumping_hours(own, pumps))
    longest = float(np.bincount(np.cumsum(rate > 0), np.where(rate == 0, hours, 0.0), minlength=1).max())
    return longest if longest > max(3.0, 0.05 * hours.sum()) else 0.0


def rests_on_counter(own: Table, pumps: Sequence[Table], quantity: Quantity) -> list[tuple[Table, Sequence[Table]]]:
    """The tables whose counter gives a total of `own`, each with the pumps that it counts."""
    parts = [(own, pumps)] if metered(own, pumps, quantity).any() or not pumps else [(pump, [pump]) for pump in pumps]
    return [(table, counted) for table, counted in parts if np.isnan(table[f"signal_{quantity}"]).all()]


def _missed_run_hours(pump: Table) -> float:
    """The time in which a pump counts as stopped, but draws power against its contact, or has none and full flow."""
    if not np.isnan(pump["signal_running"]).all():
        return amount(pump["power_while_stopped_hours"])
    usual = mean(pump["signal_flow"], pump["run_hours"]) or np.inf
    return amount(pump["hours"][(pump["run_hours"] == 0) & (pump["signal_flow"] > 0.7 * usual)])


def least_figures(own: Table, pumps: Sequence[Table], whole: Table) -> list[str]:
    """The totals of a pump or station that leave out over 1 % of the period or of the running.

    `whole` is the station's table, whose rows reach from the period's start to its end.
    """
    if np.isnan(whole["spell_hours"]).all():
        return []
    start, end = extent(whole)
    most, run_hours = INCOMPLETE * (end - start) / HOUR, sum(amount(pump["run_hours"]) for pump in pumps)

    def gap(column: str) -> float:
        return (end - start) / HOUR - amount(whole["spell_hours"][(whole["hours"] > 0) | ~np.isnan(own[column])])

    def unseen(pump: Table) -> Array:
        """A pump with no signal of its own is never seen."""
        return whole["hours"] if np.isnan(pump["hours"]).all() else pump["unknown_state_hours"]

    missed = [pump for pump in pumps if _missed_run_hours(pump) > max(0.25 * amount(pump["run_hours"]), most)]
    short = []
    for quantity, column in TOTALS.items():
        open_ = ~metered(own, pumps, quantity)
        running = sum(amount(pump[f"unknown_{quantity}_hours"][open_]) for pump in pumps)
        lost = gap(column) + sum(amount(unseen(pump)[open_ & np.isnan(pump[column])]) for pump in pumps)
        lost += 0.0 if pumps else amount(own["hours"][np.isnan(own[column])])
        role = _COUNTERS[quantity]
        stood = any(counter_standstill(*part, role) for part in rests_on_counter(own, pumps, quantity))
        uncounted = open_.any() and any(np.isnan(pump["signal_running"]).all() for pump in missed)
        if quantity == "flow":
            # With no power curve to bear it out, running at no flow may be a meter that has died.
            running += sum(amount(pump["no_flow_hours"][open_ & np.isnan(pump["curve_shaft_kw"])]) for pump in pumps)
        if lost > most or running > INCOMPLETE * run_hours or stood or uncounted:
            short.append(column)
    if "energy_kwh" in short or amount(own["unpriced_kwh"]) > INCOMPLETE * abs(amount(own["energy_kwh"])):
        short.append("cost")
    if gap("run_hours") + sum(amount(unseen(pump)) for pump in pumps) > most or missed:
        short += ["run_hours", "starts"]
    return short


def known_energy_hours(whole: Table, pumps: Sequence[Table]) -> float:
    """The hours of ordinary duty that the known energy stands for, by which a saving is scaled to a year.

    Time in which a pump ran unmetered counts against them in proportion, since the rests between runs are known.
    """
    metered_pumps = [pump for pump in pumps if amount(pump["run_hours"]) > amount(pump["unknown_power_hours"]) * 1.001]
    known = missed = 0.0
    for pump in metered_pumps:
        running, unknown = amount(pump["run_hours"]), amount(pump["unknown_power_hours"])
        unseen = amount(unseen_hours(pump, "power")) * running / amount(pump["hours"])
        energy = abs(amount(pump["energy_kwh"]))
        known, missed = known + energy, missed + energy * (unknown + unseen) / (running - unknown)
    return amount(whole["hours"]) * (known / (known + missed) if known else 1.0)
