"""Putting exported files into a store."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from pumpscope.station import Station
from pumpscope.store.base import Store
from pumpscope_ingest.files.exports import OnProgress, Progress, open_exports


@dataclass(frozen=True)
class Imported:
    count: int
    first: int
    last: int
    notes: Sequence[str]


def import_exports(
    store: Store,
    station: Station,
    paths: Iterable[Path | str],
    station_file: Path | str = "station file",
    progress: OnProgress | None = None,
) -> Imported:
    """Store the files' readings, and leave them to be analysed.

    Every file is checked before anything is written, so a bad one stores nothing. Importing again alters nothing,
    so an import that was interrupted can simply be repeated.
    """
    with open_exports(station, paths, station_file, progress) as exports:
        done = 0
        for chunk in exports.chunks(1_000_000):
            store.write({station.id: chunk})
            done += sum(map(len, chunk.values()))
            if progress:
                progress(Progress(done, exports.count))
        first, last = exports.span() or (0, 0)
        return Imported(exports.count, first, last, exports.notes)
