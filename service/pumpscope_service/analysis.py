"""Keeping a store's results and alarms up to date with its readings and with the station file."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

from filelock import FileLock
from pydantic import BaseModel

from pumpscope.alarms import Alarm, AlarmBook
from pumpscope.alarms.outlook import Outlook
from pumpscope.alarms.recording import Recorder
from pumpscope.readings import DAY, MINUTE
from pumpscope.station import Station
from pumpscope.store import Store, StoredReadings
from pumpscope.store.folder import EARLIEST, LATEST
from pumpscope_analytics.alarms.watch import joined
from pumpscope_analytics.carry import Carry
from pumpscope_analytics.engine import VERSION, Analysis
from pumpscope_service.mirror import mirror_alarms
from pumpscope_service.months import disturb
from pumpscope_service.shares import refuse_if_served_elsewhere

_BASIS, _DAILY, _LATEST = "analysis", "carry", "latest-carry"
# Keys of the station file that no result depends on.
_WIRING = {"__all__": {"mqtt", "modbus", "opcua"}}
_NO_BEARING: dict[str, Any] = {
    **dict.fromkeys(("name", "devices", "export", "max_suction_velocity", "measures", "inspections"), True),
    "signals": _WIRING,
    "pumps": {"__all__": {"name": True, "signals": _WIRING}},
}


class _Basis(BaseModel):
    """What the stored results were worked out from."""

    fingerprint: str = ""
    """Of the station before any dated change."""
    later: dict[int, str] = {}
    """Its fingerprint from each time on at which that changes."""
    peaks: dict[str, float] = {}

    def at(self, time: int) -> str:
        return self.later[max(times)] if (times := [one for one in self.later if one <= time]) else self.fingerprint

    def parts_from(self, other: "_Basis") -> int | None:
        """The first dated change from which the two differ."""
        return min((time for time in (*self.later, *other.later) if self.at(time) != other.at(time)), default=None)


@contextmanager
def up_to_date(
    store: Store, station: Station, book: AlarmBook | None = None, afresh: bool = False
) -> Iterator[Recorder]:
    """Bring a station's results and alarms up to date, and keep other processes from altering them inside the block.

    One who calls this often should hand in the folder's `book`, which is otherwise opened each time.
    """
    with (
        nullcontext(book) if book else AlarmBook(store.folder) as opened,
        FileLock(store.folder / "locks" / f"{station.id}.lock"),
    ):
        recorder = Recorder(opened)
        if afresh:
            store.put_record(station.id, _BASIS, 0, _Basis().model_dump_json())
        _catch_up(store, station, recorder)
        yield recorder


def catch_up(store: Store, station: Station, afresh: bool = False) -> None:
    """Analyse what has changed, or all. It may be interrupted at any point: the next call takes the work up again."""
    refuse_if_served_elsewhere(store, station.id)
    with up_to_date(store, station, afresh=afresh) as recorder:
        mirror_alarms(store, recorder)


def checkpoint_before(store: Store, station: str, time: int) -> tuple[dict[str, float], Carry, int | None]:
    """The peaks that the analysis has learnt, its carry at the last checkpoint up to `time`, and when that was."""
    record = store.get_record(station, _BASIS)
    peaks = _Basis.model_validate_json(record[1]).peaks if record else {}
    found = max(filter(None, (store.get_record(station, kind, time) for kind in (_DAILY, _LATEST))), default=None)
    return (peaks, Carry.model_validate_json(found[1]), found[0]) if found else (peaks, Carry(), None)


def _fingerprint(station: Station) -> str:
    described = station.model_dump(mode="json", exclude=_NO_BEARING, exclude_defaults=True)
    return hashlib.sha256(json.dumps([VERSION, described], sort_keys=True).encode()).hexdigest()


def _catch_up(store: Store, station: Station, recorder: Recorder) -> None:
    record = store.get_record(station.id, _BASIS)
    basis = _Basis.model_validate_json(record[1]) if record else _Basis()
    changes, fingerprint = store.changes(station.id), _fingerprint(station.eras[0].station)
    wanted = _Basis(fingerprint=fingerprint, later={era.start: _fingerprint(era.station) for era in station.eras[1:]})
    edited = wanted.parts_from(basis)
    # The book has a file of its own, which may have been lost or restored apart from the store.
    afresh = not fingerprint == basis.fingerprint == recorder.basis(station.id)
    if not changes and not afresh and edited is None:
        return
    source = StoredReadings(store, station.id)
    analysis = Analysis.of(station, {} if afresh else basis.peaks)
    extent = analysis.extent(source)
    if extent is None:
        return
    # Results from before raw readings were dropped cannot be worked out again, so they stay as they are.
    first, last = max(extent[0], store.kept_from(station.id) or extent[0]), extent[1]
    unseen = [(change.start, change.end) for change in changes] + [(max(edited or 0, first), last)] * bool(edited)
    for start, end in [extent] if afresh else unseen:
        analysis = analysis.having_seen(source, start, end)
    wanted.peaks = dict(analysis.peaks)
    stale = [first] if afresh else [edited, analysis.bearing_from(basis.peaks, first, last)]
    since = min((time for time in stale if time is not None and time < last), default=None)
    ranges = [] if afresh else [analysis.touched(source, change.start, change.end) for change in changes]
    if since is not None:
        # If the work is cut short, what it had begun on must match no station file.
        kept = {time: mark for time, mark in basis.later.items() if time < since} | {since: ""}
        begun = _Basis() if afresh else basis.model_copy(update={"later": kept})
        store.put_record(station.id, _BASIS, 0, begun.model_dump_json())
        # The window that leads up to a change ends the alarms that the change does away with.
        ranges.append((since - 15 * MINUTE, last))
    for touched in _merged(ranges):
        _recompute(store, recorder, analysis, touched, (first, last))
    if afresh:
        recorder.set_basis(station.id, fingerprint)
    if wanted != basis or since is not None:
        store.put_record(station.id, _BASIS, 0, wanted.model_dump_json())
    if (stored := store.results_span(station.id)) and stored[1] >= last:
        store.write_results(station.id, last, stored[1] + 1, {})
    store.settle(station.id, changes)


def _merged(ranges: list[tuple[int, int]]) -> list[tuple[int, int]]:
    merged: list[tuple[int, int]] = []
    for start, end in sorted(ranges):
        if merged and start <= merged[-1][1]:
            merged[-1] = (merged[-1][0], max(merged[-1][1], end))
        else:
            merged.append((start, end))
    return merged


def _recompute(
    store: Store, recorder: Recorder, analysis: Analysis, touched: tuple[int, int], extent: tuple[int, int]
) -> None:
    """Work from the last checkpoint before `touched`, until past it the carried state is what it was before.

    Checkpoints are kept for each midnight UTC, and for where the newest readings began to tell.
    """
    station = analysis.plant.station.id
    source, (first, last) = StoredReadings(store, station), extent
    begin = min(max(touched[0], first), last)
    latest = store.get_record(station, _LATEST)
    usable = [
        found for found in (store.get_record(station, _DAILY, begin), latest) if found and first <= found[0] <= begin
    ]
    start, carry = first, Carry()
    if usable:
        start, text = max(usable)
        carry = Carry.model_validate_json(text)
    newest = begin if touched[1] >= last and begin > last - DAY else latest[0] if latest else None

    checkpoints: list[tuple[str, int, Carry]] = []
    began, alarms, outlook = start, [], None
    while start < last:
        if start == newest:
            checkpoints.append((_LATEST, start, carry))
        stop = min((start // DAY + 1) * DAY, last, newest if newest and newest > start else last)
        for window in analysis.windows(source, start, stop, carry):
            if window.end > begin:
                disturb(store, analysis.plant.station, max(window.start, begin), window.end)
            store.write_results(station, window.start, window.end, window.results)
            carry, outlook = window.carry, window.outlook or outlook
            alarms.append(window.alarms)
        start = stop
        if start % DAY == 0:
            checkpoint = (start, carry.model_dump_json())
            if start >= touched[1] and store.get_record(station, _DAILY, start) == checkpoint:
                break
            checkpoints.append((_DAILY, start, carry))
    _record(recorder, station, joined(alarms), (began, start), outlook)
    if start >= last:
        store.drop_records(station, _DAILY, last + 1, LATEST)
    if latest and latest[0] > begin and not any(kind == _LATEST for kind, _, _ in checkpoints) and latest[0] <= start:
        store.drop_records(station, _LATEST, latest[0], latest[0] + 1)
    # The newest first: after a crash, a checkpoint that matches must mean that all after it is done.
    for kind, time, state in reversed(checkpoints):
        if (time, state.model_dump_json()) != (latest if kind == _LATEST else None):
            if kind == _LATEST:
                store.drop_records(station, kind, EARLIEST, LATEST)
            store.put_record(station, kind, time, state.model_dump_json())


def _record(
    recorder: Recorder, station: str, alarms: list[Alarm], worked: tuple[int, int], outlook: Outlook | None
) -> None:
    """What lies past the newest reading is the clock's to raise, and is left alone."""
    start, end = worked
    before = recorder.outlook(station)
    if outlook is not None:
        recorder.record(station, "readings", alarms, start, max(outlook.horizon, before.horizon if before else 0) + 1)
        recorder.set_outlook(station, outlook)
    elif start <= (horizon := before.horizon if before else end):
        # The work stopped where it made no more difference, so what was active there goes on as it did.
        going_on = {(alarm.point, alarm.start): alarm for alarm in recorder.recorded(station, "readings", end, end)}
        whole = [alarm if alarm.end else going_on.get((alarm.point, alarm.start), alarm) for alarm in alarms]
        recorder.record(station, "readings", whole, start, min(end, horizon + 1))
