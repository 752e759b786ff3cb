"""What `fleet` and `recompute` do for one station. It is sent to Dask's workers, so each call opens its own store."""

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from pumpscope.errors import PumpscopeError
from pumpscope.station import Station
from pumpscope.store import Store, open_store
from pumpscope_dashboards.report.fleet import StationRanking, ranking_of
from pumpscope_service.reports.audit import NothingStored, audit_readings, audit_stored, month_range
from pumpscope_service.stored.recompute import catch_up


@dataclass(frozen=True)
class StoreLocation:
    """Where a store is. Unlike an open store, this can be sent to a Dask worker."""

    data: Path
    influx: str | None
    bucket: str | None

    def open(self) -> Store:
        return open_store(self.data, self.influx, self.bucket, create=False)

    def ranking(self, month: str | None, station: Station) -> StationRanking | str:
        """The station's row of the fleet report, or the reason why it is left out."""
        period = None if month is None else month_range(station, month)
        with self.open() as store:
            if place := store.served_elsewhere(station.id):
                return f"It is served from {place}."
            try:
                return ranking_of(audit_stored(station, store, period).summary)
            except NothingStored as error:
                return f"The store {error.cause}." if error.cause.startswith("holds") else error.cause

    def recompute(self, station: Station) -> bool:
        """Analyse a station afresh. Returns whether the store holds any of its readings."""
        with self.open() as store:
            # Once all of its readings have been deleted, what is left to do is to withdraw its alarms.
            held = store.span(station.id) is not None or bool(store.changes(station.id))
            if held and not catch_up(store, station, afresh=True):
                raise PumpscopeError(
                    f"{station.id}: `serve` is running with another station file, and its alarms follow that one; "
                    "restart it with this file, and it works everything out afresh"
                )
        return held


def exported_ranking(exports: Path, station: Station, ids: Collection[str] = ()) -> StationRanking | str:
    """From the files named ID.* in `exports`, and those in its folder ID. Or why the station is left out.

    An id may hold dots, so a file is that of the longest of the fleet's `ids` that it begins with.
    """
    from pumpscope_ingest.files import open_exports

    try:
        paths = list(exports.iterdir())
        ids = {*ids, *(path.stem for path in paths if path.suffix == ".toml")}
        longer = tuple(f"{one}." for one in ids if one.startswith(f"{station.id}."))
        named = (path for path in paths if f"{path.name}.".startswith(f"{station.id}.") and path.is_file())
        files = [path for path in named if not path.name.startswith(longer)]
        if (own := exports / station.id).is_dir():
            files += [path for path in own.iterdir() if path.is_file() and not path.name.startswith((".", "~$"))]
    except OSError as error:
        raise PumpscopeError(f"{error.filename}: cannot be read as a folder of exports: {error.strerror}") from None
    # The station files may lie beside the exports.
    if not (files := sorted(path for path in files if path.suffix != ".toml")):
        return f"No export is named {station.id}.*, or lies in a folder {station.id}."
    with open_exports(station, files, f"the station file of {station.id}") as source:
        return ranking_of(audit_readings(station, source, source.notes).summary)
