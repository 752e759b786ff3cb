"""Small stations and readings of our own, built from plain tables."""

from datetime import datetime

import numpy as np

from pumpscope.readings import Series
from pumpscope.station import build_station

SHARES = np.array([0, 0.2, 0.4, 0.6, 0.8, 1.0, 1.2, 1.4, 1.6, 1.8])


def column(unit, values):
    return {"unit": unit, "values": [float(value) for value in values]}


def model(flow=0.1, head=50.0, efficiency=0.8, shut_off=1.25, **more):
    """A pump whose head is H·(1.25 − 0.25x²), efficiency η·x·(2 − x) and NPSHr 2 + 2x², at x times its best flow."""
    curve = {
        "flow": column("m3/s", flow * SHARES),
        "head": column("m", head * (shut_off - (shut_off - 1) * SHARES**2)),
        "efficiency": column("%", 100 * efficiency * SHARES * (2 - SHARES)),
        "npshr": column("m", 2 + 2 * SHARES**2),
    }
    return {"curve": curve, "motor_efficiency": "100 %", "frequency": "50 Hz", **more}


def pipe(length, diameter, minor_loss=0.0, roughness=0.1):
    return {
        "length": f"{length} m",
        "diameter": f"{diameter} m",
        "roughness": f"{roughness} mm",
        "minor_loss": float(minor_loss),
    }


def signals(prefix="", **units):
    """Signals whose tags are their roles, behind a prefix."""
    return {role: {"tag": prefix + role, **({"unit": unit} if unit else {})} for role, unit in units.items()}


def station(**tables):
    return build_station({"id": "test", "timezone": "UTC", "fluid": {"density": "1000 kg/m3"}, **tables})


def millis(text):
    return round(datetime.fromisoformat(text).timestamp() * 1000)


START = millis("2026-05-04T00:00:00+00:00")


def readings(step=60, rows=60, start=START, **tags):
    """Readings every `step` seconds. A single number is repeated, to the length of the lists or else `rows` times."""
    rows = max((len(values) for values in tags.values() if np.ndim(values)), default=rows)
    time = start + np.arange(rows) * round(step * 1000)
    return {tag: Series.of(time, np.broadcast_to(np.asarray(values, float), rows)) for tag, values in tags.items()}
