"""Signals: which tag plays which role, and in what unit."""

import re
import zlib
from typing import Annotated

from pydantic import BeforeValidator, model_validator

from pumpscope.station.alarms import Limit
from pumpscope.station.devices import SignalSources
from pumpscope.station.fields import Flag, Interval, Level, Number, Section, Share, Size, Text, must
from pumpscope.units import Dimension, Unit, parse_unit, usual_unit

# The dimensions that each role's unit may have. Contacts and prices have none.
STATION_ROLES: dict[str, tuple[Dimension, ...]] = {
    "level": (Dimension.LENGTH,),
    "outlet_level": (Dimension.LENGTH,),
    "flow": (Dimension.FLOW,),
    "volume": (Dimension.VOLUME,),
    "inflow": (Dimension.FLOW,),
    "power": (Dimension.POWER,),
    "energy": (Dimension.ENERGY,),
    "header_pressure": (Dimension.PRESSURE,),
    "temperature": (Dimension.TEMPERATURE,),
    "condenser_pressure": (Dimension.PRESSURE,),
    "condenser_top_pressure": (Dimension.PRESSURE,),
    "falling_flow": (Dimension.FLOW,),
    "falling_head": (Dimension.LENGTH, Dimension.PRESSURE),
    "price": (),
    "low_level": (),
    "high_level": (),
    "critical_pressure": (Dimension.PRESSURE,),
}
PUMP_ROLES: dict[str, tuple[Dimension, ...]] = {
    "running": (),
    "tripped": (),
    "manual": (),
    "speed": (Dimension.FREQUENCY, Dimension.ROTATION, Dimension.SHARE),
    "flow": (Dimension.FLOW,),
    "volume": (Dimension.VOLUME,),
    "power": (Dimension.POWER,),
    "energy": (Dimension.ENERGY,),
    "current": (Dimension.CURRENT,),
    "voltage": (Dimension.VOLTAGE,),
    "power_factor": (Dimension.SHARE,),
    "head": (Dimension.LENGTH,),
    "suction_pressure": (Dimension.PRESSURE,),
    "discharge_pressure": (Dimension.PRESSURE,),
    "valve_loss": (Dimension.LENGTH, Dimension.PRESSURE),
    "valve_position": (Dimension.SHARE,),
    "setting": (),
    "motive_flow": (Dimension.FLOW,),
    "booster_power": (Dimension.POWER,),
    "vibration": (Dimension.VELOCITY, Dimension.ACCELERATION),
    "bearing_temperature": (Dimension.TEMPERATURE,),
    "motor_temperature": (Dimension.TEMPERATURE,),
}
ROLES = STATION_ROLES | PUMP_ROLES
CONTACTS = frozenset({"running", "tripped", "manual", "low_level", "high_level"})
COUNTERS = frozenset({"energy", "volume"})
LEVELS = frozenset({"level", "outlet_level"})
OTHER = "other_"
"""Begins the name of any signal that has no role. It is kept in its own unit, whatever that is."""
WATCHED_ONLY = (OTHER, "vibration", "bearing_temperature", "motor_temperature")
"""The beginnings of the roles that raise alarms, and enter no figure."""

_PRICE_UNIT = re.compile(r"\s*([^/]*?)\s*/\s*([kM])Wh\s*")
_TRUE_WORDS = {"true": 1.0}
"""It arrives as 1 from any source that knows booleans."""
_CENTS = {"c", "ct", "cent", "cents", "¢", "p", "snt", "øre", "öre"}


def _tag_as_text(tag: object) -> object:
    return str(tag).strip() if isinstance(tag, str) or type(tag) is int else tag


def _as_list(given: object) -> object:
    return given if isinstance(given, list | tuple) else [given]


def _from_zero(given: object) -> object:
    return given if isinstance(given, list | tuple) else ["0 m", given]


def _code_or_word(given: object) -> object:
    if isinstance(given, int | float) or re.fullmatch(r"\s*[-+]?\d+(\.\d*)?\s*", str(given)):
        return float(given if isinstance(given, int | float) else str(given))
    return given.strip().casefold() if isinstance(given, str) else given


Tag = Annotated[Text, BeforeValidator(_tag_as_text)]
Tags = Annotated[tuple[Tag, ...], BeforeValidator(_as_list)]


# Messages list a table's keys in the order of its fields, and pydantic puts those of the last base class first.
class _PartKeys(Section):
    tag: Tag
    former_tags: Tags = ()


class SumPart(SignalSources, _PartKeys):
    """One of the tags that add up to a signal, such as one phase of a power meter."""


class _SignalKeys(Section):
    tag: Tag
    """For a `sum` it is only a name, made of its parts' tags."""
    unit: Text | None = None
    scale: Annotated[Number, must(lambda value: value != 0, "cannot be zero")] = 1.0
    offset: Number = 0.0
    elevation: Level | None = None
    diameter: Size | None = None
    on_change: Flag = False
    interval: Interval | None = None
    accuracy: Share | None = None
    range: tuple[Number, Number] | None = None
    running_above: Number | None = None
    alarms: tuple[Limit, ...] = ()


class Signal(SignalSources, _SignalKeys):
    """A tag's reading stands for `reading * scale + offset`, in `unit`."""

    sum: tuple[SumPart, ...] = ()
    former_tags: Tags = ()
    """Earlier names, whose readings count as its own."""
    on: Annotated[tuple[Annotated[float | Text, BeforeValidator(_code_or_word)], ...], BeforeValidator(_as_list)] = ()
    """For a contact, the codes (as floats) or words (case-folded) that mean 1. All others mean 0."""
    per_interval: Flag = False
    """For a counter: each reading is the amount in the interval that begins at its time."""
    span: Annotated[tuple[Level, Level], BeforeValidator(_from_zero)] | None = None
    """For a level in %: the levels at which it reads 0 % and 100 %."""

    @model_validator(mode="before")
    @classmethod
    def _name_sum(cls, given: object) -> object:
        if not isinstance(given, dict) or not isinstance(parts := given.get("sum"), list | tuple) or not parts:
            return given
        parts = [{"tag": part} if isinstance(part, str) else part for part in parts]
        tags = (part.get("tag") if isinstance(part, dict) else getattr(part, "tag", part) for part in parts)
        name = " + ".join(str(tag).strip() for tag in tags)
        if given.get("tag", name) != name:
            raise ValueError("give either tag or sum, not both")
        return {**given, "tag": name, "sum": parts}

    @property
    def parts(self) -> tuple["Signal", ...]:
        """A signal for each tag that is read: the parts of a sum, or else this one."""
        return tuple(self.model_copy(update={**dict(part), "sum": ()}) for part in self.sum) or (self,)

    @property
    def tags(self) -> tuple[str, ...]:
        """Every tag under which its readings may be stored."""
        own = [tag for part in self.sum for tag in (part.tag, *part.former_tags)] or [self.tag]
        return (*own, *self.former_tags)

    @property
    def word_codes(self) -> dict[str, float]:
        """The number under which each word of `on` is stored. Words that no signal of the tag lists are stored as 0.

        It depends on the word alone, so that signals which read one tag by different words can tell them apart.
        """
        words = (word for word in self.on if isinstance(word, str))
        return {word: _TRUE_WORDS.get(word, 1e9 + zlib.crc32(word.encode()) % 10**9) for word in words}

    @property
    def on_codes(self) -> tuple[float, ...]:
        """The stored values that mean 1, if `on` is given."""
        return (*(code for code in self.on if isinstance(code, float)), *self.word_codes.values())

    def raw(self, value: float) -> float:
        """The reading that stands for a value in `unit`."""
        return (value - self.offset) / self.scale

    def unit_as(self, role: str) -> Unit:
        """This signal's unit in a role; for a price, the factor to money a kWh. Raises ValueError if it is unfit."""
        if role.startswith(OTHER):
            return Unit(Dimension.SHARE, 1.0)
        dimensions = ROLES[role]
        if self.unit is None:
            if dimensions and role != "power_factor":
                raise ValueError(f'needs a unit, such as unit = "{usual_unit(dimensions[0])}"')
            return Unit(Dimension.SHARE, 1.0)
        if role in LEVELS and self.unit.strip() == "%":
            if self.span is None:
                raise ValueError('a level in % needs the levels at 0 % and 100 %, such as span = ["51 m", "55 m"]')
            return Unit(Dimension.LENGTH, (self.span[1] - self.span[0]) / 100, self.span[0])
        if dimensions:
            return parse_unit(self.unit, *dimensions)
        if role == "setting":
            return Unit(Dimension.SHARE, 1.0)
        if role in CONTACTS:
            raise ValueError("a contact is 0 or 1 and takes no unit; remove it")
        match = _PRICE_UNIT.fullmatch(self.unit)
        if match is None:
            raise ValueError(f'"{self.unit}" is not a price; write it like "EUR/kWh", "EUR/MWh" or "c/kWh"')
        money = 0.01 if match[1].casefold() in _CENTS else 1.0
        return Unit(Dimension.SHARE, money if match[2] == "k" else money / 1000)
