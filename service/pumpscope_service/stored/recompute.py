"""Keeping a store's results and alarms up to date with its readings and with the station file."""

import hashlib
import json
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from dataclasses import dataclass, replace
from typing import Any

from filelock import FileLock, Timeout
from pydantic import BaseModel

from pumpscope.alarms import Alarm, AlarmHistory
from pumpscope.alarms.record import Watermark
from pumpscope.alarms.recording import Recorder
from pumpscope.readings import DAY, MINUTE
from pumpscope.station import Station
from pumpscope.store import Change, Store
from pumpscope.store.base import FINGERPRINT_RECORD
from pumpscope.store.database import copy_database
from pumpscope.store.folder import EARLIEST, LATEST
from pumpscope.store.future_readings import PastReadings, future_from
from pumpscope.store.maintenance.copying import scratch_store
from pumpscope_analytics.alarms.inspections import inspection_alarms
from pumpscope_analytics.alarms.watch import joined
from pumpscope_analytics.engine import VERSION, Analysis
from pumpscope_analytics.window_state import WindowState
from pumpscope_service.runtime.shards import refuse_if_served_elsewhere
from pumpscope_service.stored.alarm_mirror import mirror_alarms
from pumpscope_service.stored.months import invalidate_months

_DAILY, _LATEST = "carry", "latest-carry"
_SERVED = "serving.json"
_QUARTER = 15 * MINUTE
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
    postponed: int | None = None
    """The first reading that was left out for being dated in the future."""

    @classmethod
    def of(cls, station: Station) -> "_Basis":
        later = {era.start: _fingerprint(era.station) for era in station.eras[1:]}
        return cls(fingerprint=_fingerprint(station.eras[0].station), later=later)

    @classmethod
    def stored(cls, store: Store, station: str) -> "_Basis":
        record = store.get_record(station, FINGERPRINT_RECORD)
        return cls.model_validate_json(record[1]) if record else cls()

    def at(self, time: int) -> str:
        return self.later[max(times)] if (times := [one for one in self.later if one <= time]) else self.fingerprint

    def parts_from(self, other: "_Basis") -> int | None:
        """The first dated change from which the two differ."""
        return min((time for time in (*self.later, *other.later) if self.at(time) != other.at(time)), default=None)


def station_lock(store: Store, station: str) -> FileLock:
    """Held by whoever alters a station's results and alarms, or needs them to stand still."""
    return FileLock(store.folder / "locks" / f"{station}.lock")


@contextmanager
def up_to_date(
    store: Store,
    station: Station,
    book: AlarmHistory | None = None,
    afresh: bool = False,
    heard: int = 0,
    set_back: bool = False,
) -> Iterator[Recorder]:
    """Bring a station's results and alarms up to date, and keep other processes from altering them inside the block.

    One who calls this often should hand in the folder's `book`, which is otherwise opened each time. Nothing dated
    in the future is analysed, but a device's clock may be a little fast: `heard` is the time of its newest reading.
    With `set_back` that clock has been put right, and what was analysed ahead of the present is taken back.
    """
    with nullcontext(book) if book else AlarmHistory(store.folder) as opened, station_lock(store, station.id):
        recorder = Recorder(opened)
        if afresh:
            invalidate(store, station.id)
        _catch_up(store, station, recorder, _Work.of(store, station, recorder, heard, set_back))
        yield recorder


def catch_up(store: Store, station: Station, afresh: bool = False) -> bool:
    """Analyse what has changed, or all. It may be interrupted at any point: the next call takes the work up again.

    Returns False, and does nothing, while `serve` runs with another station file: the live alarms are that file's.
    """
    refuse_if_served_elsewhere(store, station.id)
    if served_with(store, station.id) not in (None, _digest(station)):
        return False
    with up_to_date(store, station, afresh=afresh) as recorder:
        mirror_alarms(store, recorder)
    return True


@contextmanager
def read_only(store: Store, station: Station, scratch: ExitStack) -> Iterator[tuple[Store, Recorder]]:
    """Results and alarms that are up to date and right for `station`, for one who must not alter the stored ones.

    What has yet to be worked out is worked out in a temporary copy, which lasts as long as `scratch`. Only while
    `serve` runs with the same station file is it done in the store itself: the service is about to do just the same.
    """
    if served_with(store, station.id) != _digest(station):
        with AlarmHistory(store.folder) as book, station_lock(store, station.id):
            work = _Work.of(store, station, Recorder(book))
            if not work.needed:
                yield store, Recorder(book)
                return
            keep_until = (store.kept_from(station.id) or EARLIEST) if work.afresh else LATEST
            store = scratch.enter_context(scratch_store(store, station.id, keep_until))
            copy_database(book.database.path, store.folder / book.database.path.name)
    with up_to_date(store, station) as recorder:
        yield store, recorder


def invalidate(store: Store, station: str) -> None:
    """Have the next analysis start afresh. The caller holds the station's lock."""
    store.put_record(station, FINGERPRINT_RECORD, 0, _Basis().model_dump_json())


def analysed_with(store: Store, station: Station) -> bool:
    """Whether the stored results are those of this station file, or of one that differs in nothing that bears."""
    basis, wanted = _Basis.stored(store, station.id), _Basis.of(station)
    return basis.fingerprint == wanted.fingerprint and wanted.parts_from(basis) is None


@contextmanager
def serving(store: Store, stations: Sequence[Station]) -> Iterator[None]:
    """Let other processes know which station files the live alarms come from, for as long as the block lasts."""
    with ExitStack() as held:
        # A full disk must not keep the service from starting.
        with suppress(OSError):
            held.enter_context(_serving_lock(store, timeout=5))
            held.callback((store.folder / _SERVED).unlink, missing_ok=True)
            (store.folder / _SERVED).write_text(json.dumps({one.id: _digest(one) for one in stations}))
        yield


def served_with(store: Store, station: str) -> str | None:
    """A digest of the station file with which a running service analyses the station in this folder, if one does."""
    try:
        digests: dict[str, str] = json.loads((store.folder / _SERVED).read_text())
        # A service that was killed leaves the file behind, but not its lock.
        with _serving_lock(store, timeout=0.05):
            return None
    except Timeout:
        return digests.get(station)
    except (OSError, ValueError):
        return None


def _serving_lock(store: Store, timeout: float) -> FileLock:
    return FileLock(store.folder / "serving.lock", timeout=timeout, thread_local=False)


def _digest(station: Station) -> str:
    return hashlib.sha256(_Basis.of(station).model_dump_json().encode()).hexdigest()


def checkpoint_before(store: Store, station: str, time: int) -> tuple[dict[str, float], WindowState, int | None]:
    """The peaks that the analysis has learnt, its carry at the last checkpoint up to `time`, and when that was."""
    peaks = _Basis.stored(store, station).peaks
    found = max(filter(None, (store.get_record(station, kind, time) for kind in (_DAILY, _LATEST))), default=None)
    return (peaks, WindowState.model_validate_json(found[1]), found[0]) if found else (peaks, WindowState(), None)


def _fingerprint(station: Station) -> str:
    described = station.model_dump(mode="json", exclude=_NO_BEARING, exclude_defaults=True)
    return hashlib.sha256(json.dumps([VERSION, described], sort_keys=True).encode()).hexdigest()


@dataclass(frozen=True)
class _Work:
    """What a station's stored results and alarms lack."""

    basis: _Basis
    wanted: _Basis
    source: PastReadings
    changes: Sequence[Change]
    afresh: bool
    edited: int | None
    """The first dated change of the station file that is new."""

    @classmethod
    def of(cls, store: Store, station: Station, recorder: Recorder, heard: int = 0, set_back: bool = False) -> "_Work":
        basis, wanted = _Basis.stored(store, station.id), _Basis.of(station)
        outlook, changes = recorder.outlook(station.id), store.changes(station.id)
        horizon = outlook.horizon if outlook else 0
        until = future_from(heard, 0 if set_back else horizon)
        if basis.postponed is not None and basis.postponed < until:
            changes = [*changes, Change(0, basis.postponed, until)]
        # The book has a file of its own, which may have been lost or restored apart from the store.
        afresh = horizon >= until or not wanted.fingerprint == basis.fingerprint == recorder.basis(station.id)
        source = PastReadings(store, station.id, until, station.tags() - station.measured_tags())
        return cls(basis, wanted, source, changes, afresh, wanted.parts_from(basis))

    @property
    def needed(self) -> bool:
        return bool(self.changes) or self.afresh or self.edited is not None


def _catch_up(store: Store, station: Station, recorder: Recorder, work: _Work) -> None:
    if not work.needed:
        return
    basis, wanted, source, changes = work.basis, work.wanted, work.source, work.changes
    afresh, edited = work.afresh, work.edited
    analysis = Analysis.of(station, {} if afresh else basis.peaks)
    extent = analysis.extent(replace(source, prices=()))
    _drop_outside(store, station, work, extent)
    if extent is None:
        _withdraw_outside(recorder, work, extent)
        if changes:
            invalidate(store, station.id)
            store.settle(station.id, changes)
        return
    if afresh or basis.postponed is not None or any(change.end > source.until for change in changes):
        wanted.postponed = source.first_hidden()
    # Results from before raw readings were dropped cannot be worked out again, so they stay as they are.
    first, last = max(extent[0], store.kept_from(station.id) or extent[0]), extent[1]
    unseen = [(change.start, change.end) for change in changes] + ([(max(edited or 0, first), last)] if edited else [])
    for start, end in [extent] if afresh else unseen:
        analysis = analysis.having_seen(source, start, min(end, last))
    wanted.peaks = dict(analysis.peaks)
    stale = [first] if afresh else [edited, analysis.bearing_from(basis.peaks, first, last)]
    since = min((time for time in stale if time is not None and time < last), default=None)
    ranges = [] if afresh else [analysis.touched(source, change.start, change.end) for change in changes]
    if since is not None:
        # If the work is cut short, what it had begun on must match no station file.
        kept = {time: mark for time, mark in basis.later.items() if time < since} | {since: ""}
        begun = _Basis() if afresh else basis.model_copy(update={"later": kept})
        store.put_record(station.id, FINGERPRINT_RECORD, 0, begun.model_dump_json())
        # The window that leads up to a change ends the alarms that the change does away with.
        ranges.append((since - _QUARTER, last))
    for touched in _merged(ranges):
        _recompute(source, recorder, analysis, touched, (first, last))
    _withdraw_outside(recorder, work, extent)
    if afresh:
        recorder.set_basis(station.id, wanted.fingerprint)
    if wanted != basis or since is not None:
        store.put_record(station.id, FINGERPRINT_RECORD, 0, wanted.model_dump_json())
    store.settle(station.id, changes)


def _outside(work: _Work, extent: tuple[int, int] | None) -> tuple[tuple[int, int], int]:
    """Where readings are gone or left out: a range before the extent, which may be empty, and a time after it.

    Before the extent only what has changed counts, for results may have outlived their readings.
    """
    kept_from = work.source.store.kept_from(work.source.station) or EARLIEST
    changed = min((change.start // _QUARTER * _QUARTER for change in work.changes), default=LATEST)
    first, last = extent or (work.source.until, work.source.until)
    return (max(changed, kept_from), first), max(last, kept_from)


def _drop_outside(store: Store, station: Station, work: _Work, extent: tuple[int, int] | None) -> None:
    """Drop the results and checkpoints of times that no longer have readings."""
    head, tail = _outside(work, extent)
    stored = store.results_span(station.id)
    ends = [tail, stored[1] + 1 if stored else tail, *(min(change.end, work.source.until) for change in work.changes)]
    for start, end in (head, (tail, max(ends))):
        if start < end:
            invalidate_months(store, station, start, end)
            if stored and stored[0] < end:
                store.write_results(station.id, start, end, {})
            for kind in (_DAILY, _LATEST):
                store.drop_records(station.id, kind, start + 1, LATEST if start == tail else end + 1)


def _withdraw_outside(recorder: Recorder, work: _Work, extent: tuple[int, int] | None) -> None:
    """Withdraw the alarms of times that no longer have readings. Those that only moved have been recorded anew."""
    (start, end), tail = _outside(work, extent)
    station = work.source.station
    if start < end:
        recorder.record(station, "readings", [], start, end)
    outlook = recorder.outlook(station)
    if outlook and (outlook.horizon >= min(tail, work.source.until) or (extent is None and start < end)):
        later = [alarm for alarm in recorder.recorded(station, "readings", tail) if alarm.start < tail]
        recorder.record(station, "readings", later, tail)
        recorder.set_outlook(station, None)


def _merged(ranges: list[tuple[int, int]]) -> list[tuple[int, int]]:
    merged: list[tuple[int, int]] = []
    for start, end in sorted(ranges):
        if merged and start <= merged[-1][1]:
            merged[-1] = (merged[-1][0], max(merged[-1][1], end))
        else:
            merged.append((start, end))
    return merged


def _recompute(
    source: PastReadings, recorder: Recorder, analysis: Analysis, touched: tuple[int, int], extent: tuple[int, int]
) -> None:
    """Work from the last checkpoint before `touched`, until past it the carried state is what it was before.

    Checkpoints are kept for each midnight UTC, and for where the newest readings began to tell.
    """
    store, station, (first, last) = source.store, source.station, extent
    begin = min(max(touched[0], first), last)
    latest = store.get_record(station, _LATEST)
    usable = [
        found for found in (store.get_record(station, _DAILY, begin), latest) if found and first <= found[0] <= begin
    ]
    start, window_state = first, WindowState()
    if usable:
        start, text = max(usable)
        window_state = WindowState.model_validate_json(text)
    newest = begin if touched[1] >= last and begin > last - DAY else latest[0] if latest else None

    checkpoints: list[tuple[str, int, WindowState]] = []
    began, alarms, outlook = start, [], None
    while start < last:
        if start == newest:
            checkpoints.append((_LATEST, start, window_state))
        stop = min((start // DAY + 1) * DAY, last, newest if newest and newest > start else last)
        for window in analysis.windows(source, start, stop, window_state):
            if window.end > begin:
                invalidate_months(store, analysis.plant.station, max(window.start, begin), window.end)
            store.write_results(station, window.start, window.end, window.results)
            window_state, outlook = window.window_state, window.outlook or outlook
            alarms.append(window.alarms)
        start = stop
        if start % DAY == 0:
            checkpoint = (start, window_state.model_dump_json())
            if start >= touched[1] and store.get_record(station, _DAILY, start) == checkpoint:
                break
            checkpoints.append((_DAILY, start, window_state))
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
    recorder: Recorder, station: str, alarms: list[Alarm], worked: tuple[int, int], outlook: Watermark | None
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


def stored_inspections(store: Store, recorder: Recorder, station: Station, now: int) -> list[Alarm]:
    if not station.inspections:
        return []
    first, last = store.results_span(station.id) or (now, now)
    by_hours = any(inspection.run_hours for inspection in station.inspections)
    results = store.read_results(station.id, first, last + 1, ["run_hours"]) if by_hours else {}
    return list(inspection_alarms(station, results, first, now, recorder.inspections(station.id)))
