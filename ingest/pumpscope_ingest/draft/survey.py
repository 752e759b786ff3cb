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
    """One tag of an export, and how its values behave."""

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
    """The tags of some exports, with the notes and ambiguities that came up in reading them."""

    tags: Sequence[TagSummary]
    notes: Sequence[str]
    ambiguities: Sequence[Ambiguous]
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


def survey_exports(paths: Sequence[Path], zone: tzinfo, ambiguities: Sequence[Ambiguous] = ()) -> Survey:
    """List the tags of some exports. An ambiguous file is read in one of its ways, and the ambiguity is recorded."""
    settings = ExportSettings.model_validate({ambiguity.setting: ambiguity.choices[0] for ambiguity in ambiguities})
    seen: dict[str, _Behaviour] = {}
    reader = ExportReader(
        TagMatcher(), settings, zone, lambda tag, time, value, _: seen.setdefault(tag, _Behaviour()).add(time, value)
    )
    try:
        reader.read(file_sources(paths, (), settings))
    except Ambiguous as ambiguity:
        return survey_exports(paths, zone, [*ambiguities, ambiguity])
    tags = []
    for tag, label in reader.labels.items():
        values = seen.get(tag, _Behaviour())
        extent = (values.low, values.high) if values.low <= values.high else None
        rising = values.rises > 0 and values.falls <= values.rises / 20
        binary = values.binary and extent is not None
        tags.append(TagSummary(tag, label.unit, label.description, extent, binary, rising, reader.words.get(tag)))
    if not any(found.extent for found in tags):
        raise PumpscopeError(f"{listed([*map(str, paths)])}: has no readings")
    return Survey(tags, reader.notes, ambiguities, reader.local_time, reader.guessed_encoding)
