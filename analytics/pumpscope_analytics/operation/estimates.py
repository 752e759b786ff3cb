"""An array of values that records, row by row, the method by which each was found."""

from collections.abc import Callable
from functools import reduce
from operator import or_

import numpy as np

from pumpscope.readings import Array, Mask, Times
from pumpscope.results import Method


class Estimate:
    """Starts unknown, and is filled by one method after another, the best first."""

    def __init__(self, rows: int) -> None:
        self.value: Array = np.full(rows, np.nan)
        self.method = np.zeros(rows, dtype=np.int8)

    @property
    def unknown(self) -> Mask:
        return np.asarray(self.method == Method.UNKNOWN.value)

    def fill(self, method: Method, value: Array | float | None, where: Mask | bool = True) -> None:
        """Take `value` in those of the rows `where` that are still unknown."""
        if value is not None:
            fresh = self.unknown & where & ~np.isnan(value)
            if count := np.count_nonzero(fresh):
                # A mask makes a copy several times slower.
                rows = True if count == len(fresh) else fresh
                np.copyto(self.value, value, where=rows)
                np.copyto(self.method, np.int8(method), where=rows)

    def fill_from(self, method: Method, work_out: Callable[[], Array | None], where: Mask) -> None:
        """As `fill`, but the value is worked out only if some row needs it."""
        if (self.unknown & where).any():
            self.fill(method, work_out(), where)

    def forget(self, where: Mask) -> None:
        self.value[where], self.method[where] = np.nan, Method.UNKNOWN

    def raised_by(self, amount: Array) -> "Estimate":
        raised = self.rows(np.arange(len(self.value)))
        raised.value += amount
        raised.forget(np.isnan(raised.value))
        return raised

    def rows(self, keep: Times) -> "Estimate":
        part = Estimate(0)
        part.value, part.method = self.value[keep], self.method[keep]
        return part

    def by(self, *methods: Method) -> Mask:
        found = [self.method == method.value for method in methods] or [np.zeros(len(self.method), dtype=bool)]
        return np.asarray(reduce(or_, found))

    @property
    def independent(self) -> Mask:
        """The rows whose value owes nothing to the pump's curve, and so can be held against it."""
        direct = (self.method >= Method.METER.value) & (self.method <= Method.RECENT_DRAWDOWN.value)
        return np.asarray(direct | (self.method == Method.FITTED.value))
