"""What electricity costs. Prices are plain numbers, in `currency` a kWh."""

import re
from datetime import time
from typing import Annotated

from pydantic import BeforeValidator, Field

from pumpscope.station.fields import Number, Section, Text


def _minute_of_day(given: object) -> int:
    if isinstance(given, time):
        return given.hour * 60 + given.minute
    match = re.fullmatch(r"(\d{1,2}):([0-5]\d)", given.strip()) if isinstance(given, str) else None
    if match is None or int(match[1]) * 60 + int(match[2]) > 24 * 60:
        raise ValueError('expected a time of day, such as "23:00"')
    return int(match[1]) * 60 + int(match[2])


MinuteOfDay = Annotated[int, BeforeValidator(_minute_of_day)]


class Band(Section):
    """A price for part of each day, in the station's time. It may run past midnight."""

    start: MinuteOfDay = Field(alias="from")
    end: MinuteOfDay = Field(alias="to")
    price: Number

    def minutes(self) -> set[int]:
        length = (self.end - self.start) % 1440 or 1440
        return {(self.start + minute) % 1440 for minute in range(length)}


class Tariff(Section):
    currency: Text | None = None
    price: Number | None = None
    bands: tuple[Band, ...] = ()

    def keeps_to_quarters(self) -> bool:
        """Whether every band begins and ends on a quarter of an hour."""
        return not any(band.start % 15 or band.end % 15 for band in self.bands)
