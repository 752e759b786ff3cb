"""Every tag in some exports, and how its values behave."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import tzinfo
from pathlib import Path

import numpy as np

from pumpscope.errors import PumpscopeError
from pumpscope.readings import Array, Times
from pumpscope.station.export import ExportSettings
from pumpscope_ingest.files.headings import TagMatcher
from pumpscope_ingest.files.reader import ExportReader, file_sources
from pumpscope_ingest.files.sheet import Ambiguous, listed


@dataclass(frozen=True)
class TagSummary:
    tag: str
    unit: str | None = None
    description: str | None = None
    extent: tuple[float, float] | None = None
    """The lowest and highest value, if there is any."""
    binary: bool = False
    rising: bool = False
    """It all but never falls, as a counter."""
    text: str | None = None
    """An example of text that stands where a number should."""


@dataclass(frozen=True)
class Survey:
    tags: Sequence[TagSummary]
    notes: Sequence[str]
    doubts: Sequence[Ambiguous]
    local_time: bool
    guessed_encoding: str | None


class _Behaviour:
    def __init__(self) -> None:
        self.low, self.high, self.binary, self.rises, self.falls = np.inf, -np.inf, True, 0, 0

    def add(self, time: Times, value: Array) -> None:
        good = value[np.argsort(time, kind="stable")]
        good = good[~np.isnan(good)]
        if len(good):
            self.low, self.high = min(self.low, float(good.min())), max(self.high, float(good.max()))
            self.binary &= bool(np.all((good == 0) | (good == 1)))
            self.rises += int(np.count_nonzero(good[1:] > good[:-1]))
            self.falls += int(np.count_nonzero(good[1:] < good[:-1]))


def survey_exports(paths: Sequence[Path], zone: tzinfo, doubts: Sequence[Ambiguous] = ()) -> Survey:
    """A file that is ambiguous is read in any one of its ways, which serves to list its tags, and the doubt is kept."""
    settings = ExportSettings.model_validate({doubt.setting: doubt.choices[0] for doubt in doubts})
    seen: dict[str, _Behaviour] = {}
    walk = ExportReader(
        TagMatcher(), settings, zone, lambda tag, time, value, _: seen.setdefault(tag, _Behaviour()).add(time, value)
    )
    try:
        walk.read(file_sources(paths, (), settings))
    except Ambiguous as doubt:
        return survey_exports(paths, zone, [*doubts, doubt])
    tags = []
    for tag, label in walk.labels.items():
        values = seen.get(tag, _Behaviour())
        extent = (values.low, values.high) if values.low <= values.high else None
        rising = values.rises > 0 and values.falls <= values.rises / 20
        binary = values.binary and extent is not None
        tags.append(TagSummary(tag, label.unit, label.description, extent, binary, rising, walk.words.get(tag)))
    if not any(found.extent for found in tags):
        raise PumpscopeError(f"{listed([*map(str, paths)])}: has no readings")
    return Survey(tags, walk.notes, doubts, walk.local_time, walk.guessed_encoding)
