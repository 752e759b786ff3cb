"""A station's readings from any number of exported files: checked, sorted and served by time range."""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Self, TypeAlias

import numpy as np
import pyarrow as pa

from pumpscope.errors import PumpscopeError, did_you_mean
from pumpscope.memory import trim_heap
from pumpscope.readings import SECOND, Array, Readings, Times
from pumpscope.station import Station
from pumpscope_ingest.files.headings import TagMatcher
from pumpscope_ingest.files.reader import ExportReader, Source, file_sources
from pumpscope_ingest.files.sheet import counted, listed
from pumpscope_ingest.files.spill import Spill
from pumpscope_ingest.files.typed_formats import frame_sheet

if TYPE_CHECKING:
    import pandas as pd

CHUNK_VALUES = 200_000

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Progress:
    """How many values are done, of a total that is unknown while the files are still being read."""

    done: int
    total: int | None = None


OnProgress: TypeAlias = Callable[[Progress], None]


class Exports:
    """A `ReadingSource` over exported files. Closing it frees its temporary file."""

    def __init__(self, spill: Spill, tags: Sequence[str], notes: Sequence[str]) -> None:
        self._spill, self._tags = spill, tags
        self.notes = notes
        """Whole sentences for the user, each naming its file."""
        self.count = spill.count
        """The number of values, those of bad quality included."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._spill.close()

    def span(self) -> tuple[int, int] | None:
        return self._spill.span()

    def read(self, start: int, end: int, context: int = 0) -> Readings:
        return self._spill.read(self._tags, start, end, context)

    def chunks(self, values: int = CHUNK_VALUES) -> Iterator[Readings]:
        """All the readings in time order, about so many at a time."""
        for start, end in self._spill.windows(values):
            yield {tag: series for tag, series in self.read(start, end).items() if len(series)}


def open_exports(
    station: Station,
    paths: Iterable[Path | str],
    station_file: Path | str = "station file",
    progress: OnProgress | None = None,
) -> Exports:
    """Read and check every file. Raises PumpscopeError, in which the station's file is called `station_file`."""
    tags = sorted(station.tags())
    return _read(station, file_sources(paths, tags, station.export), str(station_file), progress)


def read_chunks(
    station: Station, paths: Iterable[Path | str], station_file: Path | str = "station file"
) -> Iterator[Readings]:
    """The readings in time order, in pieces of bounded size. None is given until every file has been checked."""
    with open_exports(station, paths, station_file) as exports:
        for note in exports.notes:
            _log.warning("%s", note)
        yield from exports.chunks()


def read_frame(station: Station, frame: "pd.DataFrame") -> Exports:
    """The readings in a DataFrame, wide or long, with the times in a column or in the index."""
    name = "the DataFrame"
    return _read(station, {name: lambda: [frame_sheet(name, frame)]}, "station file", None)


def _read(station: Station, sources: dict[str, Source], station_file: str, progress: OnProgress | None) -> Exports:
    matcher = TagMatcher(station.channels_ever())
    if not matcher.channels:
        raise PumpscopeError(
            f"{station_file}: names no signal, so there is nothing to read; add the tags of its signals"
        )
    if not sources:
        raise PumpscopeError("no file of readings was given")
    spill, done, any_good = Spill(), 0, False

    def receive(tag: str, time: Times, value: Array, origin: int) -> None:
        nonlocal done, any_good
        any_good = any_good or not np.isnan(value).all()
        spill.add(tag, time, value, origin)
        done += len(time)
        if progress:
            progress(Progress(done))

    reader = ExportReader(matcher, station.export, station.tzinfo, receive)
    files = listed(list(sources))
    try:
        reader.read(sources)
        spill.finish()
        _check_all_found(station, spill.span(), reader, station_file, files)
        if not any_good:
            cause = f"{files}: has no {'good ' if spill.count else ''}readings of the station's tags"
            raise PumpscopeError("\n".join([cause, *reader.notes]))
    except BaseException:
        spill.close()
        raise
    # The analysis that follows takes its memory from another pool.
    pa.default_memory_pool().release_unused()
    trim_heap()
    notes = [*reader.notes, *_conflict_notes(station, spill, reader.sheets)]
    if empty := [f'"{tag}"' for tag in matcher.channels if tag in reader.labels and not spill.has(tag)]:
        notes.append(f"{files}: every cell of {listed(empty)} is empty.")
    return Exports(spill, list(matcher.channels), tuple(dict.fromkeys(notes)))


def _check_all_found(
    station: Station, span: tuple[int, int] | None, reader: ExportReader, station_file: str, files: str
) -> None:
    """A signal that a dated change adds or takes away is wanted only in readings of its own time."""
    in_force = [then for then, _, _ in station.stretches(span[0], max(span[1], span[0] + 1))] if span else [station]
    channels = {(channel.key, channel.signal.tag): channel for then in in_force for channel in then.channels()}
    # A signal is found under any of its names, and a sum needs each of its parts.
    needed = [one for each in channels.values() if not _found(each.signal.former_tags, reader) for one in each.inputs()]
    spare = sorted(name for name in reader.names if name and not reader.matcher.find(name))
    missing = [channel for channel in needed if not _found(channel.signal.tags, reader)]
    lines = [
        f'{station_file}: {channel.key}: no column "{channel.signal.tag}" in {files}'
        + did_you_mean(channel.signal.tag, spare)
        for channel in missing
    ]
    if lines and spare and not lines[-1].endswith("?"):
        lines[-1] += "; the other tags there are " + listed([f'"{name[:60]}"' for name in spare])
    if lines:
        raise PumpscopeError("\n".join(lines))


def _found(tags: Iterable[str], reader: ExportReader) -> bool:
    return any(tag in reader.labels for tag in tags)


def _conflict_notes(station: Station, spill: Spill, sheets: Sequence[str]) -> Iterator[str]:
    for (lost, won), first in spill.conflicts.items():
        count = counted(spill.conflict_counts[lost, won], "reading")
        when = datetime.fromtimestamp(first.time // SECOND, station.tzinfo).isoformat(" ")
        other, kept = ("another row", "the later row") if lost == won else (sheets[lost], sheets[won])
        yield (
            f"{sheets[won]}: in {count}, {other} gives a different value for the same time, "
            f'such as "{first.tag}" at {when}; {kept} was followed.'
        )
