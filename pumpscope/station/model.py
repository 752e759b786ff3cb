"""The station model, in SI units. Only the id and time zone are required."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from typing import Annotated, Literal, TypeAlias
from zoneinfo import ZoneInfo

from pydantic import BeforeValidator, Field, PrivateAttr

from pumpscope.station.alarms import RULES, Inspection, Rule, Tuning
from pumpscope.station.devices import Device
from pumpscope.station.export import ExportSettings
from pumpscope.station.fields import (
    POSITIVE,
    Area,
    Duration,
    Flag,
    Flow,
    Interval,
    Length,
    Level,
    Levels,
    Section,
    Share,
    Size,
    Text,
    TimeZoneName,
    Volumes,
    must,
    quantity,
)
from pumpscope.station.measures import Measures
from pumpscope.station.pumps import Main, Model, Pump
from pumpscope.station.signals import CONTACTS, Signal
from pumpscope.station.tariff import Tariff
from pumpscope.units import ZERO_CELSIUS, Dimension


class Condenser(Section):
    """It lies in series with the mains. Clean, it loses `loss` at `flow`."""

    flow: Flow
    loss: Size
    top: Level | None = None
    volume: Annotated[float, quantity(Dimension.VOLUME), POSITIVE] | None = None
    """Of its water side."""


class Transient(Section):
    start: Literal["closed_valve", "open", "bypass"] | None = None
    check_valve: Flag | None = None
    wave_speed: Annotated[float, quantity(Dimension.VELOCITY), POSITIVE] | None = None
    high_point: Level | None = None
    """The top of the main's highest stretch, apart from the condenser."""
    priming: Literal["ejector", "air_valve"] | None = None
    vacuum_breaker: Duration | None = None
    """For how long it opens on loss of power."""
    air_valve: Size | None = None
    """The bore of the valve that lets the air out while the main and the condenser fill."""
    filled: Annotated[Share, must(lambda share: share <= 1, "cannot be over 100 %")] | None = None
    """The share of the main that holds water before a start."""
    outage: Interval | None = None
    """The longest loss of supply after which the pumps restart by themselves."""


FORMAT = 1


# An id goes into MQTT topics, addresses and file names.
StationId = Annotated[
    str, must(re.compile(r"\w[\w.-]{0,63}").fullmatch, "use up to 64 letters, digits, dots, dashes and underscores")
]
WaterTemperature = Annotated[
    float,
    quantity(Dimension.TEMPERATURE),
    must(lambda kelvin: -2 <= kelvin - ZERO_CELSIUS <= 150, "must lie between -2 and 150 degC"),
]
Density = Annotated[
    float, quantity(Dimension.DENSITY), must(lambda value: 500 <= value <= 3000, "must lie between 500 and 3000 kg/m3")
]


class Fluid(Section):
    temperature: WaterTemperature | None = None
    density: Density | None = None
    viscosity: Annotated[float, quantity(Dimension.VISCOSITY), POSITIVE] | None = None


class Storage(Section):
    """The volume that the sump holds at each level."""

    level: Levels
    volume: Volumes


class Source(Section):
    """Where the pumps draw from. `level` stands in where there is no level signal."""

    level: Level | None = None
    area: Area | None = None
    storage: Storage | None = None


class Outlet(Section):
    """Where the pumps deliver. `level` stands in where there is no `outlet_level` signal."""

    level: Level | None = None
    area: Area | None = None
    """Of a tank at the outlet, which may be worked from `lowest_level` to `highest_level`."""
    lowest_level: Level | None = None
    highest_level: Level | None = None
    least_pressure: Annotated[float, quantity(Dimension.PRESSURE), POSITIVE] | None = None
    """What a network needs at its worst-served point, where the signal `critical_pressure` is taken."""


StationKind: TypeAlias = Literal["transfer", "booster", "pressure_set", "series", "borehole", "closed_loop"]
_LEAST_WELL_RISER = 15.0
"""In m. A lone pump that hangs this far below its gauge, in no sump, is taken to be in a borehole. A judgement."""


class Control(Section):
    """The sump's level marks. `start` has a level for the first pump, the second, and so on."""

    alternate: Flag = False
    dry_run: Level | None = None
    stop: Level | None = None
    start: Annotated[
        tuple[Level, ...], BeforeValidator(lambda given: [given] if isinstance(given, str) else given)
    ] = ()
    alarm: Level | None = None
    flood: Level | None = None
    """Where the sump spills or water reaches the plant."""


class Baseline(Section):
    """Days, both included, on which the pumps were sound. It stands in for curves that the maker does not give."""

    start: date = Field(alias="from")
    end: date = Field(alias="to")


@dataclass(frozen=True)
class Channel:
    """A signal in its place: a role, on a pump or on the station as a whole."""

    pump: str | None
    role: str
    signal: Signal
    part: int | None = None
    """Its place in the signal's `sum`, from 1."""

    @cached_property
    def key(self) -> str:
        """Its key in the station file."""
        key = f"signals.{self.role}" if self.pump is None else f"pumps.{self.pump}.signals.{self.role}"
        return f"{key}.sum[{self.part}]" if self.part else key

    def inputs(self) -> list["Channel"]:
        """One for each tag that is read: the parts of a sum, or else this one."""
        if not self.signal.sum:
            return [self]
        return [replace(self, signal=part, part=place) for place, part in enumerate(self.signal.parts, 1)]


@dataclass(frozen=True)
class Era:
    """The station as it stands from one of its file's dated changes until the next."""

    station: "Station"
    start: int = -(2**62)
    day: date | None = None
    """None for the station before any change."""
    keys: tuple[str, ...] = ()
    note: str | None = None


class Station(Section):
    """Its fields hold at one time: as loaded, the present. `at` and `stretches` give those of other times."""

    format: Annotated[
        int, must(lambda value: value == FORMAT, f"this Pumpscope reads format {FORMAT}; upgrade it for a later one")
    ] = FORMAT
    id: StationId
    name: Text | None = None
    timezone: TimeZoneName
    altitude: Annotated[Level, must(lambda value: -500 <= value <= 6000, "must lie between -500 and 6000 m")] | None = (
        None
    )
    fluid: Fluid = Field(default_factory=Fluid)
    source: Source = Field(default_factory=Source)
    outlet: Outlet = Field(default_factory=Outlet)
    excess_head: Literal["throttling", "fouling"] | None = None
    """What head beyond the design's need is put down to, where no signal tells."""
    npsh_margin: Length = 0.5
    max_suction_velocity: Annotated[float, quantity(Dimension.VELOCITY), POSITIVE] = 2.0
    baseline: Baseline | None = None
    units: Literal["metric", "us"] | None = None
    """What pages and reports show. By default it follows the signals' own units."""
    tariff: Tariff = Field(default_factory=Tariff)
    measures: Measures = Field(default_factory=Measures)
    control: Control = Field(default_factory=Control)
    mains: tuple[Main, ...] = ()
    condenser: Condenser | None = None
    transient: Transient = Field(default_factory=Transient)
    signals: dict[str, Signal] = Field(default_factory=dict)
    models: dict[str, Model] = Field(default_factory=dict)
    pumps: dict[str, Pump] = Field(default_factory=dict)
    alarms: dict[str, Tuning] = Field(default_factory=dict)
    inspections: tuple[Inspection, ...] = ()
    devices: dict[str, Device] = Field(default_factory=dict)
    export: ExportSettings = Field(default_factory=ExportSettings)
    kind: StationKind | None = None
    """As the file states it. `layout` gives it for every station."""

    _eras: tuple[Era, ...] = PrivateAttr(())

    @property
    def eras(self) -> tuple[Era, ...]:
        return self._all_eras or (Era(self),)

    @property
    def _all_eras(self) -> tuple[Era, ...]:
        """`_eras`, which pydantic takes ten times as long to look up. A service asks for every station each second."""
        eras: tuple[Era, ...] = (self.__pydantic_private__ or {}).get("_eras", ())
        return eras

    def among(self, eras: Sequence[Era]) -> "Station":
        """This station, knowing how it stands at all other times."""
        station = self.model_copy()
        station._eras = tuple(eras)
        return station

    def at(self, time: int) -> "Station":
        return next(self.stretches(time, time + 1))[0] if self._all_eras else self

    def stretches(self, start: int, end: int) -> Iterator[tuple["Station", int, int]]:
        """A range cut at each dated change, with the station that is in force in each piece."""
        for era, following in zip(self.eras, [*(era.start for era in self.eras[1:]), end], strict=True):
            if (first := start if era.day is None else max(era.start, start)) < (last := min(following, end)):
                yield era.station.among(self._eras) if self._eras else self, first, last

    def always(self, alter: Callable[["Station"], "Station"]) -> "Station":
        """With the same alteration at all times."""
        return alter(self).among([replace(era, station=alter(era.station)) for era in self._eras])

    def channels_ever(self) -> list[Channel]:
        """The signals of all times, each once."""
        if not self._all_eras:
            return list(self.channels())
        found = {(one.key, one.signal.tags): one for era in self.eras for one in era.station.channels()}
        return list(found.values())

    @property
    def title(self) -> str:
        return self.name or self.id

    @property
    def tzinfo(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    @property
    def layout(self) -> StationKind:
        """The kind of station: as stated, or else as its other keys show it."""
        if self.kind:
            return self.kind
        source, outlet, pumps = self.source.level, self.outlet, self.pumps.values()
        logged = self.signals.keys() & {"level", "outlet_level"}
        if source is not None and source == outlet.level and not logged:
            return "closed_loop"
        if outlet.least_pressure or "critical_pressure" in self.signals:
            return "pressure_set"
        if any(pump.fed_by for pump in pumps):
            return "series"
        has_sump = self.source.area or self.source.storage or self.control.start
        if len(pumps) == 1 and not has_sump and all(pump.riser >= _LEAST_WELL_RISER for pump in pumps):
            return "borehole"
        from_main = source is None and "level" not in logged and any("suction_pressure" in p.signals for p in pumps)
        return "booster" if from_main and (outlet.area or not self.mains) else "transfer"

    @property
    def feeds_network(self) -> bool:
        """Whether consumers draw from the pipes that it feeds, so that its system curve moves with demand."""
        return self.layout in ("booster", "pressure_set")

    @property
    def trains(self) -> list[tuple[str, ...]]:
        """The pumps that carry the same water, each in the order of flow. Trains lie in parallel."""
        feeds = {pump.fed_by: name for name, pump in self.pumps.items()}
        trains = [[name] for name, pump in self.pumps.items() if pump.fed_by not in self.pumps]
        for train in trains:
            while train[-1] in feeds:
                train.append(feeds[train[-1]])
        return [tuple(train) for train in trains]

    def model_of(self, pump: str) -> Model:
        """A pump's model as its impeller is trimmed, or one of which nothing is known."""
        described = self.pumps[pump]
        model = self.models.get(described.model or "") or Model()
        return model if described.trim is None else model.trimmed(described.trim)

    def rule(self, kind: str, pump: str | None = None) -> Rule:
        """How a kind of alarm behaves here: by the pump's settings, else the station's, else the defaults."""
        rule = RULES[kind].tuned(self.alarms.get(kind))
        return rule if pump is None else rule.tuned(self.pumps[pump].alarms.get(kind))

    def tags(self) -> set[str]:
        """Every tag whose readings are used, at any time."""
        return {tag for channel in self.channels_ever() for tag in channel.signal.tags}

    def measured_tags(self) -> set[str]:
        """The tags whose newest reading tells how far the record reaches. Prices may be known a day ahead."""
        return {tag for channel in self.channels_ever() if channel.role != "price" for tag in channel.signal.tags}

    def contact_tags(self) -> set[str]:
        return {tag for channel in self.channels_ever() if channel.role in CONTACTS for tag in channel.signal.tags}

    def inputs(self) -> list[Channel]:
        """As `channels`, with each sum replaced by its parts: what is read from devices and files."""
        return [one for channel in self.channels() for one in channel.inputs()]

    def channels(self) -> Iterator[Channel]:
        """Every signal: the station's own, then each pump's."""
        for role, signal in self.signals.items():
            yield Channel(None, role, signal)
        for name, pump in self.pumps.items():
            for role, signal in pump.signals.items():
                yield Channel(name, role, signal)
