"""What electricity costs. Prices are plain numbers, in `currency` a kWh."""

import hashlib
import re
from dataclasses import dataclass
from datetime import date, time
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Self

from pydantic import AfterValidator, BeforeValidator, Field, PrivateAttr, computed_field

from pumpscope.constants import MINUTE
from pumpscope.station.export import DateOrder, parse_zone
from pumpscope.station.fields import NOT_NEGATIVE, Interval, Number, Section, Text, must
from pumpscope.station.signals import Signal

if TYPE_CHECKING:
    from pumpscope.readings import Array, Times

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
DAYS_OF_THE_YEAR = tuple(
    day.month * 100 + day.day for day in (date.fromordinal(date(2024, 1, 1).toordinal() + n) for n in range(366))
)
"""Each as month × 100 + day, with 29 February."""


def _minute_of_day(given: object) -> int:
    if isinstance(given, time):
        return given.hour * 60 + given.minute
    match = re.fullmatch(r"(\d{1,2}):([0-5]\d)", given.strip()) if isinstance(given, str) else None
    if match is None or int(match[1]) * 60 + int(match[2]) > 24 * 60:
        raise ValueError('expected a time of day, such as "23:00"')
    return int(match[1]) * 60 + int(match[2])


def _weekdays(given: object) -> list[int]:
    days: set[int] = set()
    for item in given if isinstance(given, list) and given else [given]:
        for span in str(item).split(","):
            words = [word.strip().casefold() for word in re.split("[-–]", span)]
            ends = [n for word in words for n, name in enumerate(WEEKDAYS) if len(word) > 1 and name.startswith(word)]
            if len(ends) != len(words) or len(ends) > 2:
                raise ValueError('expected days of the week, such as "mon-fri" or ["sat", "sun"]')
            days |= {(ends[0] + step) % 7 for step in range((ends[-1] - ends[0]) % 7 + 1)}
    return sorted(days)


def _season(given: object) -> list[int]:
    matches = [re.fullmatch(r"(\d\d)-(\d\d)", str(end).strip()) for end in given] if isinstance(given, list) else []
    ends = [int(match[1] + match[2]) for match in matches if match]
    if len(matches) != 2 or len(ends) != 2 or not set(ends) <= set(DAYS_OF_THE_YEAR):
        raise ValueError('expected the first and last day as month-day, such as ["11-01", "03-31"]')
    # "02-28" means the end of February, in a leap year too.
    return [ends[0], 229 if ends[1] == 228 else ends[1]]


def price_factor(unit: str | None) -> float:
    """What turns a price in a unit such as "EUR/MWh" into money a kWh. Raises ValueError if it is no price."""
    return Signal(tag="price", unit=unit).unit_as("price").factor


def _price_unit(unit: str) -> str:
    price_factor(unit)
    return unit


MinuteOfDay = Annotated[int, BeforeValidator(_minute_of_day)]


class Band(Section):
    """A price for part of some days, in the station's time. It may run past midnight, and past the new year."""

    start: MinuteOfDay = Field(0, alias="from")
    end: MinuteOfDay = Field(0, alias="to")
    days: Annotated[tuple[int, ...], BeforeValidator(_weekdays)] = tuple(range(7))
    """Monday is 0. Each minute goes by the day on which it falls."""
    season: Annotated[tuple[int, int], BeforeValidator(_season)] = (101, 1231)
    price: Number

    @property
    def length(self) -> int:
        """In minutes."""
        return (self.end - self.start) % 1440 or 1440

    def minutes(self) -> set[int]:
        return {(self.start + minute) % 1440 for minute in range(self.length)}

    def in_season(self, day: int) -> bool:
        """`day` is written as a number, such as 1231 for 31 December."""
        first, last = self.season
        return first <= day <= last if first <= last else day >= first or day <= last

    def dates(self) -> set[int]:
        return set(filter(self.in_season, DAYS_OF_THE_YEAR))


@dataclass(frozen=True, eq=False)
class SpotPrices:
    """Money a kWh, each from its `start` until its `end`."""

    start: "Times"
    end: "Times"
    price: "Array"

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(self.start.tobytes() + self.end.tobytes() + self.price.tobytes()).hexdigest()

    def at(self, time: "Times") -> "Array":
        import numpy as np

        row = np.searchsorted(self.start, time, side="right") - 1
        return np.where((row >= 0) & (time < self.end[row]), self.price[row], np.nan)


class SpotFile(Section):
    """A table of times and prices, beside the station file."""

    file: Text
    unit: Annotated[Text, AfterValidator(_price_unit)]
    column: Text | None = None
    timezone: Annotated[str, must(parse_zone, "is not a time zone")] | None = None
    date_order: DateOrder | None = None
    _prices: SpotPrices | None = PrivateAttr(None)

    @property
    def prices(self) -> SpotPrices | None:
        """What the file holds, once `load_station` has read it."""
        return self._prices

    @computed_field  # type: ignore[prop-decorator]
    @property
    def digest(self) -> str | None:
        """In every dump of the station, so that stored costs are worked out again when the prices change."""
        return self._prices.digest if self._prices else None

    def holding(self, prices: SpotPrices) -> Self:
        filled = self.model_copy()
        filled._prices = prices
        return filled


class Tariff(Section):
    currency: Text | None = None
    price: Number | None = None
    bands: tuple[Band, ...] = ()
    holidays: tuple[date, ...] = ()
    """Days that the bands take for Sundays."""
    spot: SpotFile | None = None
    spot_surcharge: Number = 0.0
    """Added to each spot price, from the signal or the file."""
    demand_charge: Annotated[Number, NOT_NEGATIVE] | None = None
    """Money a month for each kW of that month's highest mean power over `demand_interval`."""
    demand_interval: Annotated[
        Interval, must(lambda seconds: seconds in (900, 1800, 3600), 'must be "15 min", "30 min" or "60 min"')
    ] = 900.0
    co2_kg_per_kwh: (
        Annotated[Number, must(lambda kg: 0 <= kg <= 2, "must lie between 0 and 2; for 350 g/kWh write 0.35")] | None
    ) = None

    def keeps_to_quarters(self) -> bool:
        """Whether every band and spot price begins and ends on a quarter of an hour."""
        spot = self.spot and self.spot.prices
        if spot and ((spot.start % (15 * MINUTE)).any() or (spot.end % (15 * MINUTE)).any()):
            return False
        return not any(band.start % 15 or band.end % 15 for band in self.bands)
