"""A change to a station."""

from dataclasses import dataclass, fields, replace

from pumpscope.station.pumps import Pipe


@dataclass(frozen=True)
class Scenario:
    """With nothing set, it is the station as it is."""

    drives: tuple[str, ...] = ()
    """The pumps that get a drive."""
    speed: float | None = None
    """Where pumps start and stop with open valves: the one speed of the new drives, which then run for longer."""
    trimmed: tuple[str, ...] = ()
    diameter: float = 1.0
    overhauled: tuple[str, ...] = ()
    clean_main: bool = False
    second_main: tuple[Pipe, ...] = ()
    staging: bool = False
    level_rise: float = 0.0
    """Of the source, in m."""

    def __add__(self, other: "Scenario") -> "Scenario":
        """Both changes at once."""
        changed = {
            field.name: getattr(other, field.name)
            for field in fields(self)
            if getattr(other, field.name) != field.default
        }
        return replace(self, **changed | {"overhauled": tuple(sorted({*self.overhauled, *other.overhauled}))})

    @property
    def restages(self) -> bool:
        """Whether other pumps may run than those that did."""
        return self.staging or bool(self.drives or self.trimmed)

    @property
    def weakens(self) -> bool:
        """Whether the pumps may no longer manage a flow that they did."""
        return bool(self.trimmed or self.speed or self.level_rise < 0)


AS_IT_IS = Scenario()
