"""The conditions that all of a station's pumps share: the water's properties, the levels and the header's head."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pumpscope.readings import Array, Times
from pumpscope_analytics.observed import Observed
from pumpscope_analytics.plant import Plant, Water
from pumpscope_analytics.unknowns import first_known


@dataclass(frozen=True, eq=False)
class SiteConditions:
    """Levels and heads are in m above the station's datum, with a value for each row."""

    water: Water
    level: Array
    """The source's level, from its signal or the station file."""
    working_level: Array
    """As `level`; where that is unknown, midway between the control's stop and start marks."""
    outlet: Array
    header: Array
    """p/ρg + z at the header gauge."""

    @classmethod
    def of(cls, plant: Plant, observed: Observed) -> Self:
        station, signals = plant.station, observed.signals
        water, unknown = plant.water(signals.get("temperature")), np.full(len(observed), np.nan)
        level = first_known(signals.get("level", unknown), station.source.level)
        control = station.control
        midway = (control.stop + control.start[0]) / 2 if control.start and control.stop is not None else None
        outlet = first_known(signals.get("outlet_level", unknown), station.outlet.level)
        header = unknown
        if "header_pressure" in signals:
            header = signals["header_pressure"] / water.weight + plant.header_elevation
        return cls(water, level, first_known(level, midway), outlet, header)

    @property
    def static_head(self) -> Array:
        return self.outlet - self.working_level

    def at_level(self, level: float) -> "SiteConditions":
        """The same, for a pump that is fed at a fixed level."""
        fixed = np.full(len(self.level), level)
        return SiteConditions(self.water, fixed, fixed, self.outlet, self.header)

    def rows(self, keep: Times) -> "SiteConditions":
        water = Water(*(value[keep] if np.ndim(value) else value for value in vars(self.water).values()))
        return SiteConditions(water, self.level[keep], self.working_level[keep], self.outlet[keep], self.header[keep])
