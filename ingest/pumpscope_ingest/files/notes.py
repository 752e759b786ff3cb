"""The wording of what was noticed in a file."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from math import isclose

from pumpscope.station import Channel
from pumpscope.station.signals import CONTACTS, Signal
from pumpscope_ingest.files.headings import looks_like_unit

_SHOWN = 5


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(items: Sequence[str], count: int | None = None) -> str:
    """The first few of `count` items, as a phrase."""
    shown = list(items[:_SHOWN])
    more = (len(items) if count is None else count) - len(shown)
    shown += [f"{more:,} more"] if more else []
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


@dataclass
class Tally:
    """A count of rows, with the first few of their numbers."""

    count: int = 0
    lines: list[int] = field(default_factory=list)

    def add(self, lines: Iterable[int]) -> None:
        numbers = [*map(int, lines)]
        self.count += len(numbers)
        self.lines = sorted({*self.lines, *numbers[:_SHOWN]})[:_SHOWN]

    def where(self, row_word: str) -> str:
        return f"{row_word}{'' if self.count == 1 else 's'} {listed([*map(str, self.lines)], self.count)}"


def contradicts(unit: str, channel: Channel) -> bool:
    """Whether the station file reads a tag otherwise than in the unit that the export gives for it."""
    signal = channel.signal
    if channel.role in CONTACTS or not looks_like_unit(unit):
        return False
    ours = signal.unit_as(channel.role)
    try:
        theirs = Signal(tag=signal.tag, unit=unit).unit_as(channel.role)
    except ValueError:
        # A scale may well turn milliamperes into bar.
        return signal.scale == 1 and signal.offset == 0
    if ours.dimension is not theirs.dimension:
        return signal.scale == 1
    alike = isclose(ours.factor * signal.scale, theirs.factor, rel_tol=1e-3) and ours.offset == theirs.offset
    return not alike and (ours != theirs or signal.unit is None)


def unit_note(sheet: str, unit: str, channel: Channel) -> str:
    signal = channel.signal
    scale = f"scale = {signal.scale:g}" if signal.scale != 1 else ""
    ours = " and ".join(filter(None, [f'unit = "{signal.unit}"' if signal.unit else "", scale])) or "no unit"
    return (
        f'{sheet}: gives "{signal.tag}" in {unit}, but {channel.key} in the station file has {ours}; '
        "the station file was followed, so check which is right."
    )
