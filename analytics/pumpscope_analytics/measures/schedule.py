"""The cheapest hours in which to pump given volumes through a store: a linear programme."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pumpscope.readings import Array


@dataclass(frozen=True, eq=False)
class EnergyCurve:
    """The least kWh in which an hour's volume is pumped, by sharing the hour among the station's ways of running."""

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
