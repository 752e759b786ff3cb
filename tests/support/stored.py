"""Short ways to write and compare readings and results. None stands for NaN."""

import numpy as np

from pumpscope.readings import Series, Table

JUNE = 1_780_272_000_000
"""2026-06-01T00:00Z"""
ALWAYS = (-(2**63), 2**63 - 1)


def series(by_time):
    return Series.of(list(by_time), np.array(list(by_time.values()), float))


def table(times, **columns):
    return Table(np.array(times, np.int64), {name: np.array(values, float) for name, values in columns.items()})


def _listed(values):
    return [None if np.isnan(value) else value for value in values.tolist()]


def plain(readings):
    for one in readings.values():
        assert np.all(np.diff(one.time) > 0)
    return {tag: dict(zip(one.time.tolist(), _listed(one.value), strict=True)) for tag, one in readings.items()}


def rows(one):
    return {"time": one.time.tolist(), **{name: _listed(column) for name, column in one.columns.items()}}


def tables(results):
    return {pump: rows(one) for pump, one in results.items()}
