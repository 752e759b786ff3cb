"""Running the analysis over a station's readings, one window of time after another.

The results do not depend on where the windows are cut.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from pumpscope.alarms.record import Alarm, Watermark
from pumpscope.memory import trim_heap
from pumpscope.process_ring import Ring, run_in_ring
from pumpscope.readings import DAY, HOUR, MINUTE, Mask, Readings, ReadingSource, Results, Times
from pumpscope.results import Fault, ResultTable
from pumpscope.station import Station
from pumpscope.station.changes import retired_from
from pumpscope.station.signals import COUNTERS
from pumpscope_analytics.alarm_state import AlarmState
from pumpscope_analytics.alarms.evaluation import evaluate_rules, merge_windows
from pumpscope_analytics.alarms.rule import RuleContext
from pumpscope_analytics.intervals.tabulation import tabulate
from pumpscope_analytics.observed import Observed
from pumpscope_analytics.operation import drawdown
from pumpscope_analytics.operation.sensor_validation import observe
from pumpscope_analytics.operation.station import operate
from pumpscope_analytics.plant import Plant
from pumpscope_analytics.signals import counters
from pumpscope_analytics.signals.alignment import COUNTER_REACH, QUARTER
from pumpscope_analytics.signals.cleaning import Cleaned
from pumpscope_analytics.signals.faults import FROZEN_AFTER, SPIKE_NEIGHBOURS
from pumpscope_analytics.signals.running import find_starts
from pumpscope_analytics.signals.sampling import LOOK_BACK, UNEVEN_NEIGHBOURS, last_hold_end
from pumpscope_analytics.signals.scales import Peaks, peak_keys, raise_peaks, unscaled_channels
from pumpscope_analytics.signals.tags import signal_series
from pumpscope_analytics.window_state import Freeze, WindowState

VERSION = 5
"""Raised whenever the same readings would give other results, so that stores work theirs out again."""

_CONTEXT = 64
# Each window has a fixed cost, and memory grows with rows times pumps.
_ROWS_AT_ONCE, _PUMP_ROWS_AT_ONCE = 120_000, 320_000
_FIRST_WINDOW, _LONGEST_WINDOW = 6 * HOUR, 32 * DAY


@dataclass(frozen=True, eq=False)
class AnalysisWindow:
    """The results and alarms of one window of time, from `start` up to `end`."""

    start: int
    end: int
    results: Results
    window_state: WindowState
    """What the window that begins at `end` needs."""
    alarms: list[Alarm]
    """All that were active in the window. One that is still active at its end has no end."""
    outlook: Watermark | None
    """If the newest reading lies in the window."""


class _NextWindow(NamedTuple):
    """All that is needed to begin on a window. Only its alarms need more of the window before it."""

    start: int
    length: int
    window_state: WindowState


@dataclass(frozen=True, eq=False)
class _ObservedWindow:
    """A window whose readings are cleaned and laid on rows."""

    plant: Plant
    start: int
    end: int
    observed: Observed
    starts: dict[str, Mask]
    resets: dict[str, Times]
    cleaned: dict[str, Cleaned]
    horizon: int
    reach: int
    window_state: WindowState

    def analysed(self, alarms_before: Callable[[], AlarmState]) -> AnalysisWindow:
        """The alarms' state is asked for as late as can be, since another process may still be working it out."""
        plant, operation, end = self.plant, operate(self.plant, self.observed), self.end
        results, alarms = tabulate(plant, operation, self.starts, self.resets), alarms_before()
        context = RuleContext(
            plant, operation, results, self.starts, self.cleaned, end, self.horizon, self.reach, alarms.memory
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            watched = evaluate_rules(context, alarms)
        window_state = self.window_state.model_copy(update={"alarms": watched.state})
        return AnalysisWindow(self.start, end, results, window_state, watched.alarms, watched.outlook)


@dataclass(frozen=True, eq=False)
class Analysed:
    """The results and alarms of a whole record."""

    results: Results
    alarms: list[Alarm]
    horizon: int | None
    """The time of the newest reading."""


@dataclass(frozen=True, eq=False)
class Analysis:
    """The analysis of one station, with what it has learnt from the record of each signal's size."""

    plant: Plant
    peaks: Peaks = field(default_factory=dict)

    @classmethod
    def of(cls, station: Station, peaks: Peaks | None = None) -> "Analysis":
        return cls(Plant.of(station), peaks or {})

    def _stretches(self, start: int, end: int) -> Iterator[tuple["Analysis", int, int]]:
        """A range cut at the station's dated changes. Each piece knows only the peaks that its own station needs."""
        if not self.plant.station.eras[1:]:
            yield self, start, end
            return
        for station, first, last in self.plant.station.stretches(start, end):
            plant = Plant.of(station)
            keys = peak_keys(plant)
            yield Analysis(plant, {key: peak for key, peak in self.peaks.items() if key in keys}), first, last

    def bearing_from(self, others: Peaks, start: int, end: int) -> int | None:
        """The first time in a range whose results would differ under other peaks."""
        pairs = zip(self._stretches(start, end), replace(self, peaks=others)._stretches(start, end), strict=True)
        return next((first for (own, first, _), (other, _, _) in pairs if own.peaks != other.peaks), None)

    @cached_property
    def _has_counters(self) -> bool:
        return any(channel.role in COUNTERS for channel in self.plant.channels)

    @cached_property
    def _reach(self) -> int:
        """How far outside a window its rows must be laid for those inside to come out right."""
        if drawdown.uses_drawdown(self.plant):
            return drawdown.REACH
        return COUNTER_REACH if self._has_counters else 0

    @property
    def _context(self) -> int:
        return _CONTEXT + (counters.LONGEST_DROPOUT if self._has_counters else LOOK_BACK)

    def _next_length(self, length: int, rows: int) -> int:
        """How long to make the window after one of this length and so many rows."""
        most = min(_ROWS_AT_ONCE, _PUMP_ROWS_AT_ONCE // max(len(self.plant.pumps), 1))
        return max(_floor(min(length * most // max(rows, 1), 4 * length, _LONGEST_WINDOW)), QUARTER)

    def _horizon(self, readings: Readings) -> int | None:
        """The time of the newest reading."""
        tags = self.plant.station.measured_tags()
        return max(
            (int(series.time[-1]) for tag, series in readings.items() if tag in tags and len(series)), default=None
        )

    def having_seen(self, source: ReadingSource, start: int, end: int) -> "Analysis":
        """The analysis with the size of each signal learnt from a range, where the station file does not give it."""
        peaks, length = self.peaks, HOUR
        for then, at, last in self._stretches(start, end):
            while at < last and unscaled_channels(then.plant):
                readings = source.read(at, min(at + length, last), _CONTEXT)
                peaks = raise_peaks(then.plant, peaks, readings)
                at, length = at + length, then._next_length(length, max(map(len, readings.values()), default=0))
        return replace(self, peaks=peaks)

    def usual_read(self, start: int, end: int) -> tuple[int, int, int]:
        """The range and context that nearly always cover all that is read to analyse a few new live readings."""
        reach = self._reach
        return _floor(start - reach - MINUTE) - reach - FROZEN_AFTER, end + reach + 2 * QUARTER, self._context

    def touched(self, source: ReadingSource, start: int, end: int) -> tuple[int, int]:
        """The range whose results new readings from `start` to `end` may alter, apart from what is carried on."""
        ranges = [then._touched(source, start, end) for then, _, _ in self._stretches(start - DAY, end + DAY)]
        return min(first for first, _ in ranges), max(last for _, last in ranges)

    def _touched(self, source: ReadingSource, start: int, end: int) -> tuple[int, int]:
        first, last = start, end
        # The few readings of a live station are fetched at once, and of a backlog only its two ends.
        short = end - start <= QUARTER
        before = source.read(start, end if short else start + 1, self._context)
        after = before if short else source.read(end - 1, end, self._context)
        # Alarms were judged only up to the newest reading, and a station logged on change held only until then.
        first = self._horizon({tag: series.between(0, start) for tag, series in before.items()}) or first
        for channel, tag in ((one, tag) for one in self.plant.channels for tag in one.signal.tags):
            early, late = before.get(tag), after.get(tag)
            place = 0 if early is None else int(early.time.searchsorted(start))
            if early is None or late is None or place == len(early) or early.time[place] >= end:
                continue
            back = place if channel.signal.on_change else place - UNEVEN_NEIGHBOURS - 2
            if channel.role in COUNTERS:
                ticks = np.flatnonzero(np.diff(early.value[:place]) > 0)
                back = min(back, int(ticks[-SPIKE_NEIGHBOURS]) if len(ticks) >= SPIKE_NEIGHBOURS else 0)
            first = min(first, int(early.time[max(back, 0)]))
            last = max(last, last_hold_end(late.time, channel.signal))
        return _floor(first - self._reach), _floor(last + self._reach + FROZEN_AFTER) + QUARTER

    def extent(self, source: ReadingSource) -> tuple[int, int] | None:
        """The whole quarters of an hour in which any reading holds."""
        span = source.span()
        if span is None:
            return None
        readings, end = source.read(span[1], span[1] + 1, _CONTEXT), span[1] + 1000
        for channel in self.plant.station.at(span[1]).channels():
            series = signal_series(channel.signal, readings)
            if len(series) and not channel.signal.on_change:
                end = max(end, last_hold_end(series.time, channel.signal))
        return _floor(span[0]), _floor(end - 1) + QUARTER

    def windows(
        self, source: ReadingSource, start: int, end: int, window_state: WindowState | None = None
    ) -> Iterator[AnalysisWindow]:
        """Analyse from `start` to `end`, both on a quarter of an hour, in windows of a size that suits the data."""
        return self._windows_in_turn(source, end, Ring.alone(_opening(start, window_state or WindowState())))

    def _windows_in_turn(self, source: ReadingSource, end: int, ring: Ring) -> Iterator[AnalysisWindow]:
        """The windows that fall to this process. Each sends on where the next begins, and then its alarms' state."""
        while (following := ring.receive()).start < end:
            yield self._window(source, following, end, ring)
        ring.send(following)

    def _window(self, source: ReadingSource, begun: _NextWindow, end: int, ring: Ring) -> AnalysisWindow:
        then, start, last = next(self._stretches(begun.start, end))
        one = then._observe(source, start, min(_floor(start) + begun.length, last), begun.window_state)
        ring.send(_NextWindow(one.end, then._next_length(begun.length, len(one.observed)), one.window_state))
        window = one.analysed(ring.receive)
        ring.send(window.window_state.alarms)
        changes = any(era.start == window.end for era in self.plant.station.eras[1:])
        return self._in_service(self._before_change(source, window) if changes else window)

    def _in_service(self, window: AnalysisWindow) -> AnalysisWindow:
        """A retired station's alarms end as it is retired, and it raises no more."""
        retired = retired_from(self.plant.station)
        if retired is None or window.end < retired:
            return window
        earlier = [alarm for alarm in window.alarms if max(alarm.start, window.start) < retired]
        return replace(window, alarms=[replace(alarm, end=min(alarm.end or retired, retired)) for alarm in earlier])

    def _before_change(self, source: ReadingSource, window: AnalysisWindow) -> AnalysisWindow:
        """An alarm that the changed station no longer watches for, as of a pump that is gone, ends with the change."""
        if window.outlook or all(alarm.end for alarm in window.alarms):
            return window
        changed, start, end = next(self._stretches(window.end, _floor(window.end) + QUARTER))
        following = changed._observe(source, start, end, window.window_state)
        going_on = {alarm.id for alarm in following.analysed(lambda: window.window_state.alarms).alarms}
        alarms = [alarm if alarm.end or alarm.id in going_on else replace(alarm, end=start) for alarm in window.alarms]
        return replace(window, alarms=alarms)

    def _observe(self, source: ReadingSource, start: int, end: int, window_state: WindowState) -> _ObservedWindow:
        plant = self.plant
        readings = source.read(start - self._reach - FROZEN_AFTER, end + self._reach + 1, self._context)
        with np.errstate(divide="ignore", invalid="ignore"):
            observed, cleaned = observe(
                plant, self.peaks, readings, start - self._reach, end + self._reach + 1, window_state
            )
            drawdowns = window_state.drawdowns
            if drawdown.uses_drawdown(plant):
                level = cleaned["signals.level"]
                observed, drawdowns = drawdown.add_drawdown(plant, observed, level, start, end, window_state.drawdowns)
            observed = _with_filling(plant, observed).rows(slice(*np.searchsorted(observed.time, [start, end])))
        starts, running = {}, {}
        for name, seen in observed.pumps.items():
            starts[name], last = find_starts(seen.running, window_state.running.get(name))
            if last is not None:
                running[name] = last
        frozen = {
            key: freeze for key, one in cleaned.items() for freeze, ended in one.freezes if freeze.since < end <= ended
        }
        frozen |= {
            part: Freeze(end - 1, since)
            for one in cleaned.values()
            for (part, since), until in one.repeats.items()
            if since < end <= until
        }
        working = tuple(key for key, one in cleaned.items() if one.working_from < end)
        rested = tuple(key for key, one in cleaned.items() if one.rested_from < end)
        resets = {key: one.resets[(one.resets > start) & (one.resets <= end)] for key, one in cleaned.items()}
        window_state, horizon = (
            WindowState(running=running, frozen=frozen, working=working, rested=rested, drawdowns=drawdowns),
            self._horizon(readings) or start - 1,
        )
        return _ObservedWindow(plant, start, end, observed, starts, resets, cleaned, horizon, self._reach, window_state)


def analyse(station: Station, source: ReadingSource) -> Results:
    """The results of all of a station's readings."""
    return analyse_with_alarms(station, source).results


def analyse_with_alarms(station: Station, source: ReadingSource, fork: bool = False) -> Analysed:
    """The results and alarms of all of a station's readings.

    With `fork`, a copy of this process takes every second window, and must be able to read `source` too.
    """
    analysis = Analysis.of(station)
    extent = analysis.extent(source)
    if extent is None:
        return Analysed({}, [], None)
    work = partial(analysis.having_seen(source, *extent)._windows_in_turn, source, extent[1])
    opening = _opening(extent[0], WindowState())
    windows = sorted(run_in_ring(work, opening) if fork else work(Ring.alone(opening)), key=lambda one: one.start)
    trim_heap()
    return Analysed(
        {
            part: ResultTable.join(window.results[part] for window in windows if part in window.results)
            for part in dict.fromkeys(part for window in windows for part in window.results)
        },
        merge_windows(window.alarms for window in windows),
        next((window.outlook.horizon for window in windows if window.outlook), None),
    )


def _opening(start: int, window_state: WindowState) -> tuple[_NextWindow, AlarmState]:
    return _NextWindow(start, _FIRST_WINDOW, window_state), window_state.alarms


def _floor(time: int) -> int:
    return time // QUARTER * QUARTER


def _with_filling(plant: Plant, observed: Observed) -> Observed:
    """Add the signal `filling`: how fast the sump's volume grows, in m³/s."""
    level = observed.rejected.get("signals.level", observed.signals.get("level"))
    if level is not None and "signals.level" in observed.faults:
        level = np.where(observed.faults["signals.level"] == Fault.NONE, level, np.nan)
    volume = None if level is None else plant.stored_volume(level)
    if volume is None:
        return observed
    filling = np.diff(volume, append=np.nan) / observed.seconds
    return replace(observed, signals={**observed.signals, "filling": filling})
