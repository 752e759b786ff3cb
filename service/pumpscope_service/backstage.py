"""What the console asks of the service: importing, reporting, and what the analysis has learnt."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from starlette.types import ASGIApp

from pumpscope.alarms import AlarmBook
from pumpscope.errors import PumpscopeError
from pumpscope.station import Station
from pumpscope.store import Store
from pumpscope_dashboards.access.users import UserBook
from pumpscope_dashboards.api.backstage import Learnt, OnProgress, Stored
from pumpscope_dashboards.api.site import Site
from pumpscope_dashboards.console import create_console
from pumpscope_service import report_files, reporting
from pumpscope_service.analysis import catch_up, checkpoint_before


@dataclass(frozen=True)
class ServiceBackstage:
    store: Store

    @property
    def report_files(self) -> Mapping[str, str]:
        return report_files.FILE_NAMES

    def learnt(self, station: Station, at: int) -> Learnt:
        return Learnt(*checkpoint_before(self.store, station.id, at))

    def import_file(self, station: Station, path: Path, progress: OnProgress) -> Stored:
        from pumpscope_ingest.files import import_exports

        progress("reading", None, None)
        imported = import_exports(
            self.store,
            station,
            [path],
            f"the station file of {station.id}",
            lambda at: progress("storing" if at.total else "reading", at.done, at.total),
        )
        progress("analysing", None, None)
        catch_up(self.store, station)
        return Stored(imported.count, imported.first, imported.last, imported.notes)

    def make_report(self, station: Station, period: tuple[int, int], folder: Path) -> None:
        try:
            audit = reporting.audit_stored(station, self.store, period)
        except PumpscopeError as error:
            # The folder's name means nothing to someone at a browser.
            raise PumpscopeError(str(error).replace(f"{self.store.folder}: ", "The store ")) from None
        report_files.write_audit(audit, folder)


@contextmanager
def open_console(stations: Sequence[Station], store: Store, users: UserBook | None) -> Iterator[ASGIApp]:
    with AlarmBook(store.folder) as alarms:
        yield create_console(Site(stations, store, alarms, ServiceBackstage(store), users))
