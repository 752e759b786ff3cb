"""Leases that record which data folder serves which stations of a bucket, in the measurement `claims`.

A station's pending changes and alarms are in one folder, so two folders serving it would each raise its alarms. Folders
on different machines share nothing but InfluxDB, so the leases are kept there.
"""

import secrets
import socket
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from typing import Self

from pumpscope.errors import PumpscopeError
from pumpscope.readings import HOUR, SECOND
from pumpscope.store.base import LeaseConflict
from pumpscope.store.database import Database
from pumpscope.store.folder import EARLIEST, LATEST, clock
from pumpscope.store.influx_backend.client import InfluxServer
from pumpscope.store.influx_backend.escaping import during, in_line, text_field

_LASTS = 60 * SECOND


@dataclass(frozen=True)
class LeaseHolder:
    """The data folder that last held a station's lease, and whether it still does."""

    place: str
    serving: bool


def other_holders(database: Database, server: InfluxServer) -> dict[str, LeaseHolder]:
    """The stations whose last lease was another folder's. This folder under another path counts as this one."""
    with database.reading() as sql:
        ours = {folder for (folder,) in sql.execute("SELECT value FROM settings WHERE key LIKE 'identity %'")}
    select = f'SELECT "until", "renewed", "place", "stations" FROM "claims" WHERE {during(EARLIEST, LATEST)}'
    now, leases = clock(), []
    for found in server.query(f"{select} GROUP BY * ORDER BY time DESC LIMIT 1"):
        hour, until, renewed, place, stations = found.values[0]
        leases.append((until > now, renewed or hour, found.tags["folder"] in ours, place, stations))
    last = {
        name: (own, LeaseHolder(place, live)) for live, _, own, place, names in sorted(leases) for name in names.split()
    }
    return {station: holder for station, (own, holder) in last.items() if not own}


class InfluxLease:
    """A `Lease` kept in InfluxDB. Processes of one folder may hold the same stations; `part` tells them apart."""

    def __init__(self, database: Database, server: InfluxServer, part: str, stations: Collection[str]) -> None:
        self._server, self._stations, self._part = server, set(stations), part
        folder = database.path.parent.resolve()
        self._place = f"{folder} on {socket.gethostname()}"
        with database.writing() as sql:
            # A copy of the folder is another folder.
            key = f"identity {folder.as_uri()}"
            sql.execute("INSERT OR IGNORE INTO settings VALUES (?, ?)", (key, secrets.token_hex(8)))
            (self._folder,) = sql.execute("SELECT value FROM settings WHERE key = ?", (key,)).fetchone()
        self._until = 0

    def __enter__(self) -> Self:
        self.renew()
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(PumpscopeError):  # It runs out by itself.
            self._write(0)

    def renew(self) -> None:
        """Extend the lease. Raises LeaseConflict if it ran out and another folder has taken one of the stations."""
        now = clock()
        if now < self._until:
            self._write(now + _LASTS)
        else:
            self._refuse_conflicts()
            self._write(now + _LASTS)
            # Of two that start at once, at least one now sees the other.
            try:
                self._refuse_conflicts()
            except LeaseConflict:
                self._write(0)
                raise
        self._until = now + _LASTS

    def _refuse_conflicts(self) -> None:
        now = clock()
        select = f'SELECT "until", "place", "stations" FROM "claims" WHERE {during(now - 2 * HOUR, LATEST)}'
        for found in self._server.query(f"{select} GROUP BY * ORDER BY time DESC LIMIT 1"):
            _, until, place, stations = found.values[0]
            if found.tags["folder"] != self._folder and until > now and (both := self._stations & {*stations.split()}):
                raise LeaseConflict(
                    f'the station "{min(both)}" is already served from {place}, into the same bucket; give each folder '
                    f"its own --share, or stop that service. After a crash its claim runs out in {_LASTS // SECOND} s"
                )

    def _write(self, until: int) -> None:
        """An hour's renewals are written over each other."""
        stations = text_field(" ".join(sorted(self._stations)))
        fields = f"until={until}i,renewed={clock()}i,place={text_field(self._place)},stations={stations}"
        series = f"claims,folder={self._folder},part={in_line(self._part)}"
        self._server.write([f"{series} {fields} {clock() // HOUR * HOUR}"])
