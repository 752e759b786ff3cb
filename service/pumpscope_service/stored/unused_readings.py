"""Findings about stored readings that no figure includes."""

from collections.abc import Iterator

from pumpscope.display import listed, local_time
from pumpscope.readings import MINUTE
from pumpscope.station import Station
from pumpscope.store import Store
from pumpscope.store.folder import EARLIEST, LATEST
from pumpscope.store.future_readings import PastReadings, future_from
from pumpscope_analytics.summary import Finding

_MOST_NAMED = 10


def unused_readings(store: Store, station: Station, period: tuple[int, int] | None = None) -> Iterator[Finding]:
    """Findings about readings under a tag that no signal names, and about readings dated in the future."""
    start, end = period or (EARLIEST, LATEST)
    known = station.tags()
    firsts = {
        tag: int(series.time[-1])
        for tag, series in store.read(station.id, start, start, 1).items()
        if tag not in known and start <= series.time[-1] < end
    }
    if firsts:
        last = max(int(series.time[0]) for series in store.read(station.id, end, end, 1, firsts.keys()).values())
        names = [f'"{tag}"' for tag in sorted(firsts)]
        tags = listed(names[:_MOST_NAMED] + ([f"{len(names) - _MOST_NAMED} more"] if len(names) > _MOST_NAMED else []))
        yield Finding(
            kind="unused_readings",
            topic="data",
            title=f"The stored readings of {tags} are not used",
            text=f"The store holds readings of {tags} from {_when(station, min(firsts.values()))} to "
            f"{_when(station, last)}, but no signal in the station file names {'them' if names[1:] else 'that tag'}. "
            "No figure includes them, so totals may be too low. If a tag was renamed, give its signal "
            f"`former_tags = [{names[0]}]`. If they are not wanted, `pumpscope delete --tag` removes them.",
        )
    # A device whose clock is a little fast is no cause for a finding.
    until = future_from() + 15 * MINUTE
    prices = known - station.measured_tags()
    if until < end and (first := PastReadings(store, station.id, until, prices).first_hidden()) is not None:
        yield Finding(
            kind="future_readings",
            topic="data",
            title="Readings dated in the future are left out",
            text=f"The store holds readings dated in the future, from {_when(station, first)} on. No figure or alarm "
            "includes them yet, but they will count once their time comes. If this computer's clock is right, remove "
            f"them with `pumpscope delete --station {station.id} --start "
            f"{local_time(first, station.tzinfo).isoformat(timespec='minutes')}`.",
        )


def _when(station: Station, time: int) -> str:
    return f"{local_time(time, station.tzinfo):%Y-%m-%d %H:%M}"
