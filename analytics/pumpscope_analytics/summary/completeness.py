"""The spells whose volume and energy leave out no pump, and so can be compared."""

from collections.abc import Sequence
from typing import Literal, TypeAlias

import numpy as np

from pumpscope.readings import WHOLE_STATION, Array, Mask, Results, Table

Quantity: TypeAlias = Literal["flow", "power"]

TOTALS: dict[Quantity, str] = {"flow": "volume_m3", "power": "energy_kwh"}
_BY_METER: dict[Quantity, str] = {"flow": "volume_by_meter_m3", "power": "energy_by_meter_kwh"}


def pump_tables(results: Results) -> list[Table]:
    return [table for part, table in results.items() if part != WHOLE_STATION]


def metered(own: Table, pumps: Sequence[Table], quantity: Quantity) -> Mask:
    """The spells that the station's meter counts, whatever is known of its pumps. A pump's own table has none."""
    return ~np.isnan(own[_BY_METER[quantity]]) & all(own is not pump for pump in pumps)


def unseen_hours(pump: Table, quantity: Quantity) -> Array:
    """The time in which a pump may have run, and nothing counted its flow or power."""
    return np.where(np.isnan(pump[TOTALS[quantity]]), pump["unknown_state_hours"], np.nan)


def _short(own: Table, pumps: Sequence[Table], quantity: Quantity, or_unseen: bool) -> Mask:
    # Tables that are read from a store by column need not share their rows.
    times = [pump.time[pump[f"unknown_{quantity}_hours"] > 0] for pump in pumps]
    times += [pump.time[unseen_hours(pump, quantity) > 0] for pump in pumps if or_unseen]
    return np.isin(own.time, np.concatenate([own.time[:0], *times])) & ~metered(own, pumps, quantity)


def in_full(own: Table, pumps: Sequence[Table], quantity: Quantity) -> Mask:
    """The spells of `own` whose volume, or energy, leaves out no pump that ran or may have."""
    return ~_short(own, pumps, quantity, or_unseen=True)


def like_for_like(own: Table, pumps: Sequence[Table]) -> Mask:
    """The spells whose volume and energy are those of the same pumps.

    A pump whose signals are lost drops out of both, unless a station meter goes on counting it in one.
    """
    flow, power = (_short(own, pumps, quantity, or_unseen=False) for quantity in TOTALS)
    return np.asarray(~flow & ~power & (in_full(own, pumps, "flow") == in_full(own, pumps, "power")))


def whole_spells(results: Results) -> Mask:
    """The station's spells whose energy can be held against their volume."""
    whole = results[WHOLE_STATION]
    return like_for_like(whole, pump_tables(results)) & (whole["hours"] > 0)
