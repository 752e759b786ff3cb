"""Importing exported files into a store."""

import csv
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, repeat
from math import isnan
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from pumpscope.atomic_file import whole_file
from pumpscope.display import local_time
from pumpscope.errors import PumpscopeError
from pumpscope.readings import Readings
from pumpscope.spreadsheet import as_text
from pumpscope.station import Station
from pumpscope.store.base import Store
from pumpscope.store.folder import EARLIEST, LATEST
from pumpscope.store.future_readings import future_from
from pumpscope.store.maintenance.edits import EditLog
from pumpscope_ingest.files.exports import Exports, OnProgress, Progress, open_exports
from pumpscope_ingest.files.sheet import counted

_CHUNK = 1_000_000


@dataclass(frozen=True)
class Imported:
    """The outcome of an import: how many readings, over what time, and what they added or changed."""

    count: int
    first: int
    last: int
    notes: Sequence[str]
    added: int = 0
    changed: int = 0
    """How many stored readings got another value."""
    edit: int | None = None
    """The number by which it can be undone, or None if it altered nothing."""


def import_exports(
    store: Store,
    station: Station,
    paths: Iterable[Path | str],
    station_file: Path | str = "station file",
    progress: OnProgress | None = None,
    name: str | None = None,
    who: str = "",
) -> Imported:
    """Store the files' readings, and leave them to be analysed. The store's `EditLog` keeps `name` and `who`.

    Every file is checked before anything is written, so a bad one stores nothing. Importing again alters nothing,
    so an import that was interrupted can simply be repeated. Readings dated in the future are kept aside in a file,
    except for prices.
    """
    paths, until, measured = list(paths), future_from(), station.measured_tags()
    name = name or ", ".join(Path(path).name for path in paths)
    count, first, last = 0, LATEST, EARLIEST

    def timely(exports: Exports) -> Iterator[Readings]:
        nonlocal count, first, last
        done = 0
        for chunk in exports.chunks(_CHUNK):
            kept = {tag: one.between(EARLIEST, until) if tag in measured else one for tag, one in chunk.items()}
            for series in filter(len, kept.values()):
                count += len(series)
                first, last = min(first, int(series.time[0])), max(last, int(series.time[-1]))
            yield kept
            done += sum(map(len, chunk.values()))
            if progress:
                progress(Progress(done, exports.count))

    with open_exports(station, paths, station_file, progress) as exports, EditLog(store) as log:
        future_notes = [f"{name}: {note}" for note in _save_future_readings(store, station, exports, until)]
        edit, effect = log.write(station.id, timely(exports), name, who)
    if not count:
        raise PumpscopeError(" ".join([*future_notes, "Nothing was stored."]))
    return Imported(count, first, last, (*exports.notes, *future_notes), effect.added, effect.changed, edit)


def _save_future_readings(store: Store, station: Station, exports: Exports, until: int) -> Iterator[str]:
    """Write the readings dated in the future to a file in the data folder, and say so if there are any."""
    if (exports.span() or (0, 0))[1] < until:
        return
    measured, count, first = station.measured_tags(), 0, LATEST
    future = (
        (tag, series)
        for chunk in exports.chunks(_CHUNK)
        for tag in sorted(measured & chunk.keys())
        if len(series := chunk[tag].between(until, LATEST))
    )
    path = store.folder / "set-aside" / f"{station.id}-{local_time(until, ZoneInfo('UTC')):%Y%m%dT%H%M%S%f}.csv"
    if (head := next(future, None)) is None:
        return
    with whole_file(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        rows = csv.writer(file)
        rows.writerow(["time", "tag", "value"])
        for tag, series in chain([head], future):
            count, first = count + len(series), min(first, int(series.time[0]))
            times = np.datetime_as_string(series.time.astype("datetime64[ms]"), timezone="UTC")
            values = ("" if isnan(value) else value for value in series.value.tolist())
            rows.writerows(zip(times, repeat(as_text(tag)), values))
    yield (
        f"{counted(count, 'reading')} dated in the future, from {local_time(first, station.tzinfo):%Y-%m-%d %H:%M} on, "
        f"went to {path} and not into the store. "
        "Check the export's time zone, the order of day and month, and this computer's clock."
    )
