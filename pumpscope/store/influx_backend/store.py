"""Readings, rollups and results in InfluxDB, in a schema plain enough for Grafana. See docs/how-to/stores.md."""

import json
from base64 import b64decode, b64encode
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from math import isfinite
from sqlite3 import Connection

import numpy as np
from pydantic_core import to_json

from pumpscope.errors import PumpscopeError
from pumpscope.readings import Mask, Readings, Results, Series, Table, Times
from pumpscope.results import ResultTable
from pumpscope.store import rollups
from pumpscope.store.base import AlarmRow, MeasurementPoint
from pumpscope.store.changes import ranges_in
from pumpscope.store.codec import decode, encode
from pumpscope.store.database import Database
from pumpscope.store.folder import EARLIEST, LATEST, NO_ROWS, FolderStore
from pumpscope.store.influx_backend import write_journal
from pumpscope.store.influx_backend.client import InfluxServer, QuerySeries
from pumpscope.store.influx_backend.escaping import (
    TIME_LIMIT,
    during,
    given_name,
    identifier,
    in_line,
    literal,
    text_field,
)
from pumpscope.store.influx_backend.leases import InfluxLease, other_holders

# A point needs a field, and so does a row of which every figure is unknown.
_PRESENT = "row_present"
# Beyond this many rows of a pump, it is quicker to delete a range than to find what in it is stale.
_COMPARED = 200
_LONGEST_RUN = 2_000
_WRITTEN = "written"
"""A record that this folder has written readings of the station."""
_REWRITE = "rewrite"
"""A record of the readings that must be written again, should `remove` be cut short after its DELETE."""


class InfluxStore(FolderStore):
    def __init__(self, database: Database, server: InfluxServer) -> None:
        super().__init__(database)
        self._server = server
        self._written: set[str] = set()
        self._agreed: set[str] = set()
        write_journal.recover(database, only_expired=False)

    def lease(self, part: str, stations: Collection[str]) -> InfluxLease:
        return InfluxLease(self.database, self._server, part, stations)

    def served_elsewhere(self, station: str) -> str | None:
        holder = other_holders(self.database, self._server).get(station)
        return holder.place if holder and holder.serving else None

    def kept_from(self, station: str) -> int | None:
        """The bucket knows it too, for a folder that takes the station over: that must leave the older results be."""
        if station not in self._agreed:
            found = self._server.query(f'SELECT max("kept_from") FROM "dropped" WHERE {_of(station)}')
            ours, theirs = super().kept_from(station), int(found[0].values[0][1]) if found else None
            if theirs is not None and (ours is None or ours < theirs):
                super().note_dropped(station, theirs)
            elif ours is not None and ours != theirs:
                self.note_dropped(station, ours)
            self._agreed.add(station)
        return super().kept_from(station)

    def note_dropped(self, station: str, before: int) -> None:
        self.publish("dropped", [MeasurementPoint(station, before, {}, {"kept_from": before})])
        super().note_dropped(station, before)

    def write(self, readings: Mapping[str, Readings]) -> None:
        written = {
            station: ranges_in(by_tag)
            for station, by_tag in readings.items()
            if any(len(series) for series in by_tag.values())
        }
        for station, ranges in written.items():
            if ranges[0][0] < -TIME_LIMIT or ranges[-1][1] > TIME_LIMIT:
                raise PumpscopeError(f"{station}: InfluxDB cannot hold a reading from before 1685 or after 2254")
        if new := written.keys() - self._written:
            with self.database.writing(durable=False) as sql:
                sql.executemany("INSERT OR IGNORE INTO records VALUES (?, ?, 0, '')", [(one, _WRITTEN) for one in new])
            self._written |= new
        if written:
            with write_journal.journalled_write(self.database, written):
                self._server.write(_reading_lines(readings))

    def remove(self, station: str, times: Mapping[str, Times]) -> None:
        """InfluxDB deletes only ranges, so the readings that lie between the given ones are written again."""
        self._finish_rewrites()
        for tag, some in times.items():
            if not len(some):
                continue
            start, end, hours = int(some[0]), int(some[-1]) + 1, self._hours_of(station, some)
            where = _of(station, [tag])
            with write_journal.journalled_write(self.database, {station: [(start, end)]}):
                if len(others := self._others(station, tag, some)):
                    self.put_record(station, _REWRITE, 0, json.dumps([tag, b64encode(encode(others)).decode()]))
                # This holds off the folder's writers, whose readings might land between the read and the DELETE.
                with self.database.writing() as sql:
                    others = self._others(station, tag, some)
                    self._server.query(f'DELETE FROM "readings" WHERE {where} AND {during(start, end)}')
                    self._server.write(_reading_lines({station: {tag: others}}))
                    sql.execute("DELETE FROM records WHERE station = ? AND kind = ?", (station, _REWRITE))
                if hours[0] < hours[1]:
                    self._server.query(f'DELETE FROM "rollups" WHERE {where} AND {during(*hours)}')

    def _others(self, station: str, tag: str, times: Times) -> Series:
        """A tag's readings between some times."""
        stored = self.read(station, int(times[0]), int(times[-1]) + 1, 0, [tag]).get(tag, Series.of([], []))
        keep = ~np.isin(stored.time, times)
        return Series(stored.time[keep], stored.value[keep])

    def _finish_rewrites(self) -> None:
        with self.database.reading() as sql:
            left = sql.execute("SELECT station, text FROM records WHERE kind = ?", (_REWRITE,)).fetchall()
        for station, text in left:
            tag, data = json.loads(text)
            self.write({station: {tag: decode(b64decode(data))}})
            with self.database.writing() as sql:
                sql.execute(
                    "DELETE FROM records WHERE station = ? AND kind = ? AND text = ?", (station, _REWRITE, text)
                )

    def read(
        self, station: str, start: int, end: int, context: int = 0, tags: Collection[str] | None = None
    ) -> Readings:
        select = f'SELECT "value", "bad" FROM "readings" WHERE {_of(station, tags)} AND'
        statements = [f'{select} {during(start, end)} GROUP BY "tag"']
        if context:
            statements += [
                f'{select} {during(EARLIEST, start)} GROUP BY "tag" ORDER BY time DESC LIMIT {context:d}',
                f'{select} {during(end, LATEST)} GROUP BY "tag" LIMIT {context:d}',
            ]
        found = _tables(self._server.stream(*statements), "tag")
        return {tag: Series.of(table.time, table["value"]) for tag, table in found.items()}

    def span(self, station: str) -> tuple[int, int] | None:
        return self._ends(f'SELECT "value", "bad" FROM "readings" WHERE {_of(station)}')

    def write_results(self, station: str, start: int, end: int, results: Results) -> None:
        """InfluxDB merges a point into the one at its time, so only what the new rows do not cover is deleted."""
        new = {pump: table.between(start, end) for pump, table in results.items()}
        query = f'SELECT * FROM "results" WHERE {_of(station)} AND {during(start, end)} GROUP BY * LIMIT {_COMPARED}'
        deletions = []
        for pump, old in _tables(self._server.stream(query), "pump").items():
            stale = (
                np.array([start, end - 1]) if len(old) == _COMPARED else old.time[_stale(old, new.get(pump, NO_ROWS))]
            )
            if len(stale):
                where = f'{_of(station)} AND "pump" = {literal(pump)} AND {during(stale[0], stale[-1] + 1)}'
                deletions.append(f'DELETE FROM "results" WHERE {where}')
        if deletions:
            self._server.query(*deletions)
        self._write_tables("results", station, "pump", new, f"{_PRESENT}=1")

    def read_results(self, station: str, start: int, end: int, columns: Collection[str] | None = None) -> Results:
        fields = "*" if columns is None else ", ".join(map(identifier, {_PRESENT, *columns}))
        query = f'SELECT {fields} FROM "results" WHERE {_of(station)} AND {during(start, end)} GROUP BY *'
        tables = _tables(self._server.stream(query), "pump")
        return {pump: ResultTable(table.time, table.columns) for pump, table in tables.items()}

    def results_span(self, station: str) -> tuple[int, int] | None:
        return self._ends(f'SELECT "{_PRESENT}" FROM "results" WHERE {_of(station)}')

    def stations(self) -> Sequence[str]:
        found = self._server.query('SHOW TAG VALUES FROM "readings", "rollups", "results" WITH KEY = "station"')
        return sorted(self._recorded() | {given_name(station) for rows in found for _, station in rows.values})

    def read_rollups(self, station: str, start: int, end: int, tags: Collection[str] | None = None) -> dict[str, Table]:
        fields = ", ".join(map(identifier, rollups.PARTS))
        query = f'SELECT {fields} FROM "rollups" WHERE {_of(station, tags)} AND {during(start, end)} GROUP BY "tag"'
        return _tables(self._server.stream(query), "tag")

    def write_rollups(self, station: str, summaries: Mapping[str, Table]) -> None:
        tables = {tag: Table(s.time, {**s.columns, **rollups.with_mean(s).columns}) for tag, s in summaries.items()}
        self._write_tables("rollups", station, "tag", tables)

    def mirror_alarms(self, rows: Sequence[AlarmRow]) -> None:
        """A row is written over itself. One that has moved, or lost a figure, is deleted first."""
        if not rows:
            return
        new = {row.id: row for row in rows}
        ids = " OR ".join(f'"id" = {literal(id_)}' for id_ in new)
        stations = " OR ".join(_of(station) for station in {row.station for row in rows})
        deletions = []
        for found in self._server.stream(f'SELECT * FROM "alarms" WHERE ({stations}) AND ({ids}) GROUP BY *'):
            series = " AND ".join(f"{identifier(k)} = {literal(given_name(v))}" for k, v in found.tags.items())
            for values in found.values:
                old = {name: value for name, value in zip(found.columns, values, strict=True) if value is not None}
                row, time = new[old.pop("id")], old.pop("time")
                if row.fields is None or row.time != time or old.keys() - row.fields.keys():
                    deletions.append(f'DELETE FROM "alarms" WHERE {series} AND {during(time, time + 1)}')
        if deletions:
            self._server.query(*deletions)
        kept = [row for row in rows if row.fields is not None]
        self.publish(
            "alarms", [MeasurementPoint(r.station, r.time, r.tags, {"id": r.id, **(r.fields or {})}) for r in kept]
        )

    def active_in_mirror(self, station: str) -> Sequence[AlarmRow]:
        found = self._server.stream(f'SELECT "id" FROM "alarms" WHERE {_of(station)} AND "active" = 1 GROUP BY *')
        return [AlarmRow(str(point.fields["id"]), station, point.time, point.tags, None) for point in _points(found)]

    def publish(self, measurement: str, points: Sequence[MeasurementPoint], replacing: str | None = None) -> None:
        lines = [_line(measurement, point) for point in points]
        if replacing is not None:
            source = f"FROM {identifier(measurement)} WHERE {_of(replacing)}"
            held = {
                _line(measurement, point) for point in _points(self._server.stream(f"SELECT * {source} GROUP BY *"))
            }
            if not held <= set(lines):
                self._server.query(f"DELETE {source}")
            elif held == set(lines):
                return
        self._server.write(lines)

    def close(self) -> None:
        self._server.close()
        self.database.close()

    def _summarise(
        self, station: str, start: int, end: int, step: int, tags: Collection[str] | None
    ) -> dict[str, Table]:
        fields = ", ".join(f'{part}("value") AS "{part}"' for part in rollups.PARTS)
        where = f"{_of(station, tags)} AND {during(start, end)}"
        query = f'SELECT {fields} FROM "readings" WHERE {where} GROUP BY time({step}ms), "tag" fill(none)'
        return _tables(self._server.stream(query), "tag")

    def _drop_before(self, sql: Connection, station: str, time: int) -> None:
        tags_by_last = defaultdict(list)
        for tag, series in self.read(station, time, time, 1).items():
            if series.time[0] < time:
                tags_by_last[int(series.time[0])].append(tag)
        for last, tags in tags_by_last.items():
            self._server.query(f'DELETE FROM "readings" WHERE {_of(station, tags)} AND {during(EARLIEST, last)}')

    def _recorded(self) -> set[str]:
        with self.database.reading() as sql:
            return {station for (station,) in sql.execute("SELECT DISTINCT station FROM records")}

    def _ours_to_expire(self) -> Collection[str]:
        """The bucket's other stations are kept for as long as their own folders say."""
        return sorted(self._recorded() - other_holders(self.database, self._server).keys())

    def _tidy(self) -> None:
        write_journal.recover(self.database, only_expired=True)
        self._finish_rewrites()

    def _ends(self, select: str) -> tuple[int, int] | None:
        found = self._server.query(f"{select} LIMIT 1", f"{select} ORDER BY time DESC LIMIT 1")
        times = [row[0] for rows in found for row in rows.values]
        return (min(times), max(times)) if times else None

    def _write_tables(self, measurement: str, station: str, key: str, tables: Mapping[str, Table], *fixed: str) -> None:
        def lines() -> Iterator[str]:
            for name, table in tables.items():
                series = f"{measurement},station={in_line(station)},{key}={in_line(name)}"
                fields = [in_line(column) for column in table.columns]
                for time, *row in zip(table.time.tolist(), *(c.tolist() for c in table.columns.values()), strict=True):
                    known = (f"{field}={float(v)!r}" for field, v in zip(fields, row, strict=True) if isfinite(v))
                    yield f"{series} {','.join((*fixed, *known))} {time}"

        self._server.write(lines())


def _reading_lines(readings: Mapping[str, Readings]) -> Iterator[str]:
    """Runs of lines. A bad reading is a field of its own, so it leaves a good one at the same time standing."""
    for station, by_tag in readings.items():
        times, stamps = b"", []
        for tag, series in by_tag.items():
            # Writing numbers out is most of the work. Tags share their times, and JSON's writer is the quickest.
            if times != (times := series.time.tobytes()):
                stamps = [f" {time}\n" for time in series.time.tolist()]
            key = f"readings,station={in_line(station)},tag={in_line(tag)}"
            for at in range(0, len(series), _LONGEST_RUN):
                values = series.value[at : at + _LONGEST_RUN]
                parts = [f"{key} value="] * (3 * len(values))
                parts[1::3] = to_json(values.tolist()).decode()[1:-1].split(",")
                parts[2::3] = stamps[at : at + _LONGEST_RUN]
                for bad in np.flatnonzero(~np.isfinite(values)).tolist():
                    parts[3 * bad : 3 * bad + 2] = f"{key} bad=", "1"
                yield "".join(parts)[:-1]


def _line(measurement: str, point: MeasurementPoint) -> str:
    tags = "".join(f",{key}={in_line(text)}" for key, text in sorted({"station": point.station, **point.tags}.items()))
    fields = (
        f"{name}={text_field(value) if isinstance(value, str) else repr(float(value))}"
        for name, value in sorted(point.fields.items())
    )
    return f"{measurement}{tags} {','.join(fields)} {point.time}"


def _points(answer: Iterable[QuerySeries]) -> Iterator[MeasurementPoint]:
    for rows in answer:
        tags = {key: given_name(value) for key, value in rows.tags.items() if value}
        for time, *values in rows.values:
            fields = {name: value for name, value in zip(rows.columns[1:], values, strict=True) if value is not None}
            yield MeasurementPoint(tags["station"], time, tags, fields)


def _of(station: str, tags: Collection[str] | None = None) -> str:
    condition = f'"station" = {literal(station)}'
    if tags is None:
        return condition
    # No series has an empty tag, so asking for no tags finds nothing.
    return condition + " AND (" + " OR ".join(f'"tag" = {literal(tag)}' for tag in list(tags) or [""]) + ")"


def _tables(answer: Iterable[QuerySeries], key: str) -> dict[str, Table]:
    parts = defaultdict(list)
    for rows in answer:
        values = np.array(rows.values, np.float64).reshape(-1, len(rows.columns)).T
        known = np.count_nonzero(~np.isnan(values), axis=1)
        columns = {
            given_name(name): values[at]
            for at, name in enumerate(rows.columns)
            if at and known[at] and name != _PRESENT
        }
        parts[given_name(rows.tags[key])].append(Table(values[0].astype(np.int64), columns))
    return {name: Table.join(parts[name]) for name in sorted(parts)}


def _stale(old: Table, new: Table) -> Mask:
    """The old rows that would stay, or keep a figure, if the new ones were simply written over them."""
    _, in_old, in_new = np.intersect1d(old.time, new.time, return_indices=True)
    stale = np.ones(len(old), np.bool_)
    stale[in_old] = False
    for name, column in old.columns.items():
        stale[in_old] |= ~np.isnan(column[in_old]) & ~np.isfinite(new[name][in_new])
    return stale
