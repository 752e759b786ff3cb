"""Plans pumping in the cheap hours, with the wet well or tunnel as storage, by a linear programme.

It needs no pump curves: the energy of an hour's pumping is read from the station's own record.
"""

from dataclasses import dataclass
from math import hypot
from typing import Self

import numpy as np

from pumpscope.readings import HOUR, WHOLE_STATION, Array, Mask, Results
from pumpscope_analytics.measures.economics import Declined, Gain
from pumpscope_analytics.plant import Plant
from pumpscope_analytics.summary.completeness import complete_intervals, pump_tables
from pumpscope_analytics.summary.model import Summary
from pumpscope_analytics.summary.tables import amount


@dataclass(frozen=True, eq=False)
class EnergyCurve:
    """The least kWh in which an hour's m³ can be pumped, if the hour is shared among the flows that were seen."""

    volumes: Array
    kwh: Array

    @classmethod
    def under(cls, volumes: Array, kwh: Array) -> Self:
        """The lower convex hull of standing still and these points, which must come by rising volume."""
        hull = [(0.0, 0.0)]
        for x, y in zip(volumes.tolist(), kwh.tolist(), strict=True):
            while len(hull) > 1 and (
                (hull[-1][1] - hull[-2][1]) * (x - hull[-2][0]) >= (y - hull[-2][1]) * (hull[-1][0] - hull[-2][0])
            ):
                hull.pop()
            hull.append((x, y))
        return cls(*np.array(hull).T)

    @property
    def slopes(self) -> Array:
        return np.asarray(np.diff(self.kwh) / np.diff(self.volumes))

    def at(self, volume: Array) -> Array:
        beyond = np.maximum(volume - self.volumes[-1], 0) * self.slopes[-1]
        return np.asarray(np.interp(volume, self.volumes, self.kwh) + beyond)


def cheapest(curve: EnergyCurve, price: Array, pumped: Array, least: Array, most: Array, room: Array) -> Array:
    """The volume to pump in each hour, between `least` and `most`, in place of what was `pumped`.

    `room` has two rows: by how much the store may hold less (as a negative figure) and more than it did at each
    hour's end. Of plans that cost the same, that with the fuller store is taken, since it lifts the water less far.
    """
    from scipy import sparse
    from scipy.optimize import linprog

    hours, size = len(price), curve.volumes[-1]
    starts, widths = curve.volumes[:-1], np.append(np.diff(curve.volumes)[:-1], np.inf)
    # At a price below zero the dearest way to pump would be taken first, which no station can do by itself.
    costs = price[:, None] * np.where(price[:, None] > 0, curve.slopes, curve.kwh[-1] / size)
    costs = costs / (np.abs(costs).max() or 1.0)
    lower, upper = (np.clip(bound[:, None] - starts, 0, widths).ravel() for bound in (least, most))
    balance = sparse.hstack(
        [sparse.kron(sparse.eye(hours), np.ones((1, len(starts)))), sparse.eye(hours) - sparse.eye(hours, k=-1)]
    )
    found = linprog(
        np.append(costs.ravel(), np.full(hours, -1e-6)),
        A_eq=balance,
        b_eq=pumped / size,
        bounds=np.column_stack([np.append(lower, room[0]), np.append(upper, room[1])]) / size,
    )
    # What was pumped is itself within the bounds, so the solver can fail only by rounding.
    return np.asarray(found.x[:-hours].reshape(hours, -1).sum(axis=1) * size) if found.success else pumped


_BANDS, _LEAST_BAND = 10, 0.01
"""The recorded flows are cut into so many bands, and one with under this share of the running time is ignored."""
_HOURS_AT_ONCE = 32 * 24
"""The length of each linear programme: any calendar month fits in one."""
_USUAL_STARTS_AN_HOUR = 4.0
"""The limit where no pump model gives its own. A judgement."""
_STORAGE_ERROR, _LEVEL_EFFECT_ERROR = 0.1, 0.5
"""The assumed relative errors of the storage volume, and of the level's effect on the lift. Judgements."""
_LEAST_HOURS = 12


@dataclass(frozen=True)
class LoadShift:
    """A planned shift and its limits. `levels` are in m and `flows` in m³/s, each as the least and the most."""

    gain: Gain
    covered_share: float
    levels: tuple[float, float]
    flows: tuple[float, float]
    starts_an_hour: float
    moved_m3: float
    level_kwh: float
    """The part of the gain that comes of the water standing higher or lower than it did."""


@dataclass(frozen=True, eq=False)
class _Hours:
    """The whole hours of which volume, energy, price and level are all known."""

    number: Array
    volume: Array
    kwh: Array
    price: Array
    stored: Array
    """At the hour's end."""
    level: Array


def shift_to_cheap_hours(plant: Plant, results: Results, summary: Summary, kwh: Array, throttled: bool) -> LoadShift:
    """`kwh` is each interval's energy, as metered or after other measures. Raises Declined if it does not apply."""
    whole, settings = results[WHOLE_STATION], plant.station.measures.tariff_shift
    price = whole["price"][~np.isnan(whole["price"])]
    if not len(price):
        raise Declined("unknown", "No price is known.")
    if np.ptp(price) <= 1e-6 * np.abs(price).max():
        raise Declined("not_applicable", "The price is the same in every hour.")
    levels = _level_limits(plant)
    sound = complete_intervals(results) & ~np.isnan(kwh + whole["volume_m3"] + whole["price"] + whole["level_m"])
    lift_share = 0.0 if throttled else _lift_share(results)
    hours = _by_hours(plant, results, sound, kwh)
    if len(hours.number) < _LEAST_HOURS or not hours.volume.sum() > 0 or not hours.kwh.sum() > 0:
        raise Declined("unknown", "Volume, energy, price and level are known together for too few whole hours.")
    usual_level = float(np.average(hours.level, weights=np.maximum(hours.volume, 0)))
    at_usual_level = kwh / _by_level(lift_share, whole["level_m"] - usual_level)
    volumes, energies = _ways_of_running(results, sound, at_usual_level)
    curve = EnergyCurve.under(volumes, energies)

    stands = amount(whole["hours"][sound & (whole["volume_m3"] <= 0)]) > _LEAST_BAND * amount(whole["hours"][sound])
    least = (0.0 if stands else volumes[0]) if settings.least_flow is None else settings.least_flow * 3600
    most = min(volumes[-1], (settings.most_flow or np.inf) * 3600)
    limits = [
        pump_set.model.max_starts_per_hour for pump_set in plant.pumps.values() if pump_set.model.max_starts_per_hour
    ]
    starts = min(limits, default=_USUAL_STARTS_AN_HOUR)
    # Switching between two flows ΔQ apart, z times an hour, swings the store by up to ΔQ/4z.
    swing = np.diff(np.append(min(least, volumes[0]), volumes)).max() / (4 * starts)
    bottom, top = _stored(plant, np.array(levels)) + np.array([swing, -swing]) / 2
    if top <= bottom:
        raise Declined("not_applicable", "All of the storage is needed to keep the pumps' starts within their limit.")

    # Where the station was itself beyond a limit, the plan may be so too, but by no more.
    room = np.array([np.minimum(bottom - hours.stored, 0), np.maximum(top - hours.stored, 0)])
    room[:, np.diff(hours.number, append=np.inf) > 1] = 0
    plan = hours.volume.copy()
    for first in range(0, len(plan), _HOURS_AT_ONCE):
        part = slice(first, first + _HOURS_AT_ONCE)
        pumped, own_room = hours.volume[part], room[:, part].copy()
        own_room[:, -1] = 0
        plan[part] = cheapest(
            curve, hours.price[part], pumped, np.minimum(least, pumped), np.maximum(most, pumped), own_room
        )
    gain, level_kwh = _gain(plant, summary, hours, curve, plan, usual_level, lift_share)
    return LoadShift(
        gain=gain,
        covered_share=min(float(hours.kwh.sum()) / amount(kwh), 1.0),
        levels=levels,
        flows=(least / 3600, most / 3600),
        starts_an_hour=starts,
        moved_m3=float(np.abs(plan - hours.volume).sum() / 2),
        level_kwh=level_kwh,
    )


def _gain(
    plant: Plant,
    summary: Summary,
    hours: _Hours,
    curve: EnergyCurve,
    plan: Array,
    usual_level: float,
    lift_share: float,
) -> tuple[Gain, float]:
    """The plan's gain, and the kWh of it that are due to the changed level.

    The plan and the recorded volumes are priced on the same curve, so that better staging does not pass for a shift.
    """
    more = np.cumsum(hours.volume - plan)
    rise = _level(plant, hours.stored + more) - _level(plant, hours.stored)
    rise = (rise + np.append(0, rise[:-1])) / 2
    as_it_stood = _by_level(lift_share, hours.level - usual_level)
    before = curve.at(hours.volume) * as_it_stood
    metered = hours.kwh.sum() / before.sum()
    of_level = metered * curve.at(plan) * (as_it_stood - _by_level(lift_share, hours.level + rise - usual_level))
    saved = metered * (before - curve.at(plan) * as_it_stood) + of_level
    span = summary.ranges.energy_kwh
    error = hypot(_STORAGE_ERROR, (span[1] - span[0]) / (span[1] + span[0]) if span and span[1] > 0 else 0.0)
    kwh, cost = float(saved.sum()), float(saved @ hours.price)
    return Gain(
        kwh,
        hypot(error * kwh, _LEVEL_EFFECT_ERROR * of_level.sum()),
        cost,
        hypot(error * cost, _LEVEL_EFFECT_ERROR * (of_level @ hours.price)),
    ), float(of_level.sum())


def _level_limits(plant: Plant) -> tuple[float, float]:
    station = plant.station
    settings, control = station.measures.tariff_shift, station.control
    lowest = control.stop if settings.lowest_level is None else settings.lowest_level
    highest = max(control.start, default=None) if settings.highest_level is None else settings.highest_level
    needs = {
        "a `level` signal": "level" not in station.signals,
        "`source.storage` or `source.area`": station.source.storage is None and station.source.area is None,
        "`lowest_level` and `highest_level` under [measures.tariff_shift]": lowest is None or highest is None,
    }
    if lowest is None or highest is None or any(needs.values()):
        missing = ", and ".join(need for need, lacking in needs.items() if lacking)
        raise Declined("unknown", f"The price varies, but the storage is not known. It needs {missing}.")
    if highest <= lowest:
        raise Declined("not_applicable", "The level limits leave no storage between them.")
    return lowest, highest


def _stored(plant: Plant, level: Array) -> Array:
    table = plant.station.source.storage
    return np.asarray(plant.stored_volume(np.clip(level, table.level[0], table.level[-1]) if table else level))


def _level(plant: Plant, stored: Array) -> Array:
    table, area = plant.station.source.storage, plant.station.source.area
    return np.interp(stored, table.volume, table.level) if table else stored / (area or np.nan)


def _by_level(lift_share: float, rise: Array) -> Array:
    """The factor on the energy when the water stands `rise` m higher."""
    return np.clip(1 - lift_share * rise, 0.3, 3.0)


def _of_pumps(results: Results, column: str) -> Array:
    """A row for each pump, with zero for what is not known."""
    columns = [table[column] for table in pump_tables(results)]
    return np.nan_to_num(np.reshape(columns, (len(columns), len(results[WHOLE_STATION]))))


def _lift_share(results: Results) -> float:
    """The share of the energy that a metre's rise of the level saves: one over the pumps' head, if that is known."""
    heads, kwh = _of_pumps(results, "head_m"), _of_pumps(results, "energy_kwh")
    weight = (kwh * (heads > 0)).sum()
    return float(weight / (heads * kwh).sum()) if weight > 0 else 0.0


def _by_hours(plant: Plant, results: Results, sound: Mask, kwh: Array) -> _Hours:
    whole = results[WHOLE_STATION].rows(sound)
    numbers, places = np.unique(whole.time // HOUR, return_inverse=True)

    def summed(values: Array) -> Array:
        return np.bincount(places, values, len(numbers)).astype(float)

    hours, middles = summed(whole["hours"]), whole.time / HOUR + whole["spell_hours"] / 2
    kept = hours > 0.99
    return _Hours(
        number=numbers[kept].astype(float),
        volume=np.maximum(summed(whole["volume_m3"]), 0)[kept],
        kwh=summed(kwh[sound])[kept],
        price=(summed(whole["price"] * whole["hours"]) / hours)[kept],
        stored=np.interp(numbers[kept] + 1, middles, _stored(plant, whole["level_m"])) if kept.any() else hours[kept],
        level=(summed(whole["level_m"] * whole["hours"]) / hours)[kept],
    )


def _ways_of_running(results: Results, sound: Mask, kwh: Array) -> tuple[Array, Array]:
    """The mean m³ and kWh an hour in each band of flow.

    Unsteady intervals, and those beyond the pumps' limits, are left out if a quarter of the hours then remain.
    """
    whole = results[WHOLE_STATION]
    chosen = sound & (whole["volume_m3"] > 0) & (kwh > 0)
    unsteady = (_of_pumps(results, "run_hours") > 0) & (_of_pumps(results, "steady_hours") == 0)
    strained = sum(_of_pumps(results, f"{what}_hours") for what in ("left_of_zone", "right_of_zone", "cavitation"))
    for unfit in (unsteady.any(axis=0), np.any(strained > whole["hours"] / 2, axis=0)):
        if whole["hours"][chosen & ~unfit].sum() > 0.25 * whole["hours"][chosen].sum():
            chosen &= ~unfit
    if not chosen.any():
        raise Declined("unknown", "In no interval are both a flow and a power seen.")
    hours, volume = whole["hours"][chosen], whole["volume_m3"][chosen]
    flow = volume / hours
    top = np.percentile(flow, 99.5, weights=hours, method="inverted_cdf")
    bands = np.minimum(flow / top * _BANDS, _BANDS - 1).astype(np.int64)
    time = np.bincount(bands, hours)
    used = time > _LEAST_BAND * time.sum()
    return np.bincount(bands, volume)[used] / time[used], np.bincount(bands, kwh[chosen])[used] / time[used]
