"""A station whose totals can be worked out by hand: one pump at a steady power, read each quarter of an hour."""

import numpy as np

from pumpscope.readings import MINUTE, Series
from pumpscope.station import build_station
from tests.support.stations import millis, signals


def steady_station(*changes, **tables):
    usual = {
        "id": "north",
        "timezone": "Europe/Rome",
        "tariff": {"currency": "EUR", "price": 0.2},
        "pumps": {"P1": {"signals": signals(power="kW", flow="m3/h")}},
    }
    return build_station(usual | tables | {"changes": list(changes)})


def steady(start, end, step=15, **values):
    """10 kW and 100 m³/h, unless other values are given, between two times in ISO 8601."""
    time = np.arange(millis(start), millis(end), step * MINUTE)
    # A value that never moves would be taken for a frozen sensor.
    ripple = 1 + 1e-3 * (-1) ** (time // (step * MINUTE))
    return {tag: Series.of(time, value * ripple) for tag, value in ({"power": 10, "flow": 100} | values).items()}


def together(*parts):
    tags = {tag for part in parts for tag in part}
    return {tag: Series.join(part[tag] for part in parts if tag in part) for tag in tags}
