"""Instruments with noise, reading in their signals' own units."""

from typing import TypeAlias

import numpy as np

from pumpscope.errors import PumpscopeError
from pumpscope.readings import Array
from pumpscope.station import Station
from pumpscope.station.signals import CONTACTS

Shown: TypeAlias = dict[tuple[str | None, str], Array]
"""True values in SI, by pump (None for the station) and role."""

# One standard deviation: a share of the reading, and an amount in SI.
_NOISE = {"flow": (0.008, 0.0), "power": (0.005, 0.0)}
_PRESSURE_NOISE, _OTHER_NOISE = (0.002, 250.0), (0.004, 0.0)
LEVEL_NOISE = 0.004
"""A level comes with its noise, since the controller acts on the same probe."""


def read_instruments(station: Station, shown: Shown, random: np.random.Generator) -> dict[str, Array]:
    values: dict[str, Array] = {}
    for channel in station.channels():
        role, signal = channel.role, channel.signal
        if (value := shown.get((channel.pump, role))) is None:
            raise PumpscopeError(f"{station.id}: {channel.key} cannot be simulated")
        if role not in CONTACTS and role not in ("level", "setting"):
            share, amount = _PRESSURE_NOISE if role.endswith("pressure") else _NOISE.get(role, _OTHER_NOISE)
            value = value + random.normal(0, 1, len(value)) * (share * np.abs(value) + amount)
        unit = signal.unit_as(role)
        value = (value - unit.offset) / unit.factor / len(signal.parts)
        if signal.on:
            value = np.where(value > 0, signal.on_codes[0], 0 if 0 not in signal.on_codes else max(signal.on_codes) + 1)
        values |= {part.tag: np.round((value - signal.offset) / signal.scale, 3) for part in signal.parts}
    return values
