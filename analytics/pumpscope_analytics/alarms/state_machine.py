"""The state machine of one alarm point: its delays, its deadband, and its suppression by a cause.

A delay runs up while the condition holds and down while it does not. So noise about a limit never completes it, while
a pump that runs only briefly still does. It stands still while nothing is known.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pumpscope.readings import DAY, Mask, Times
from pumpscope_analytics.alarm_state import AlarmMessage, Episode, Timer
from pumpscope_analytics.alarms.rule import AlarmCheck, Timebase

# Delays are counted in whole µs, so that they end in the same row wherever the windows are cut.
_FINE = 1000
_FIRST_STRIDE = 256


class Suppression(NamedTuple):
    """A time in which a cause was active."""

    kind: str
    start: int
    end: int


class PointResult(NamedTuple):
    episodes: list[Episode]
    """All that were active in the window."""
    timer: Timer
    due: int | None
    """When the delay that is running will end, if the condition goes on."""


def run(
    check: AlarmCheck, timebase: Timebase, stop: int, timer: Timer, suppressions: Sequence[Suppression]
) -> PointResult:
    """Take an alarm point through the first `stop` rows, from the state in `timer`."""
    rule, (time, length) = check.rule, timebase
    bad, normal_rows = check.condition.bad[:stop], check.condition.normal_rows()
    good = normal_rows.good[:stop]
    known = bad | good if normal_rows.known is None else normal_rows.known[:stop]
    resting = (
        np.zeros(stop, bool) if normal_rows.resting is None or not rule.rest else normal_rows.resting[:stop] & ~known
    )

    at_once = None if check.condition.at_once is None else check.condition.at_once[:stop]
    # Without some length to it, an off delay would let the first row at rest clear an alarm.
    off_delay = max(rule.off_delay, 1) if rule.rest else rule.off_delay
    # A consequence is given its own delay to follow its cause back to normal.
    grace = min(rule.delay, DAY)
    suppressions = [suppression._replace(end=suppression.end + grace) for suppression in suppressions]
    suppressed = np.zeros(stop, bool)
    for suppression in suppressions:
        suppressed[slice(*np.searchsorted(time, [suppression.start, suppression.end]))] = True

    def steps(rows: slice, toward: Mask, lapse: float) -> Times:
        fine, rests = length[rows] * _FINE, resting[rows]
        at_rest = (fine * (lapse / (rule.rest or 1))).astype(np.int64) * rests if rests.any() else 0
        return np.where(toward[rows], fine, np.where(known[rows], -fine, at_rest))

    def rising(rows: slice) -> Times:
        return steps(rows, bad, -rule.delay)

    def falling(rows: slice) -> Times:
        found = steps(rows, good, off_delay)
        for renewing in (at_once, check.condition.renewing):
            if renewing is not None:
                found = np.where(renewing[rows], -2 * (off_delay + DAY) * _FINE, found)
        return found

    # A suppressed alarm lasts as long as its cause, so that one fault leaves one line for each consequence.
    clearing = good | resting
    ways_out = {False: (clearing, good), True: (clearing & ~suppressed, good & ~suppressed)}
    count, onset, episode, standing, cleared = timer
    ended: list[Episode] = []
    row = 0

    def raised(at: int, since: int, moment: int) -> Episode:
        cause = next(
            (suppression.kind for suppression in suppressions if suppression.start <= moment < suppression.end), None
        )
        return Episode(since, moment, _rounded(check.message_at(at)), cause)

    def moment_of(at: int, goal: int) -> int:
        return int(time[at]) + (max(goal - count // _FINE, 0) if check.exact else 0)

    while row < stop:
        if episode is None:
            found, count, began = _climb(rising, bad, bad, at_once, row, count, rule.delay * _FINE, check.exact)
            onset = onset if began is None else int(time[began])
            if found is None:
                break
            episode, standing = raised(found, onset, moment_of(found, rule.delay)), True
            row, count = found + 1, 0
            continue
        ready, sure = ways_out[episode.suppressed_by is not None]
        found, count, _ = _climb(falling, clearing, ready, None, row, count, off_delay * _FINE, check.exact, sure)
        if episode.suppressed_by is not None:
            free = bad[row:found] & ~suppressed[row:found]
            if free.any():
                # It has outlasted its cause, and is an alarm in its own right from here on.
                at = row + int(free.argmax())
                ended.append(episode._replace(end=int(time[at])))
                episode, standing = raised(at, int(time[at]), int(time[at])), True
                row, count = at + 1, 0
                continue
        if found is None:
            if (judged := _last(known[row:])) is not None:
                standing = bool(bad[row + judged])
            break
        cleared = moment_of(found, off_delay)
        ended.append(episode._replace(end=cleared, latest=None))
        episode, standing, row, count = None, False, found + 1, 0

    if episode is not None and check.follows and (newest := _last(bad)) is not None and time[newest] > episode.start:
        episode = episode._replace(latest=check.message_at(newest).message)
    if episode is not None and not standing:
        episode = episode._replace(latest=None)
    due = None
    if episode is None and count and stop and bad[-1]:
        due = int(time[stop - 1] + length[stop - 1]) + rule.delay - count // _FINE
    timer = Timer(count, onset if count and episode is None else 0, episode, standing, cleared)
    return PointResult(ended if episode is None else [*ended, episode], timer, due)


def _climb(
    steps: Callable[[slice], Times],
    rises: Mask,
    ready: Mask,
    at_once: Mask | None,
    row: int,
    count: int,
    goal: int,
    exact: bool,
    sure: Mask | None = None,
) -> tuple[int | None, int, int | None]:
    """Count on from `row`, never below zero, to the first `ready` row that finds the goal reached.

    Only the rows of `rises` add to the count.
    Gives that row or None, the count before it or at the end, and the last row in which the count left zero.
    A goal of a single ms is reached by any row that is `sure`.
    """
    stride, began = _FIRST_STRIDE, None
    while row < len(ready):
        if not count:
            row += int(rises[row:].argmax())
            if not rises[row]:
                break
        rows = slice(row, min(row + stride, len(ready)))
        sums = count + np.cumsum(steps(rows))
        after = sums - np.minimum(np.minimum.accumulate(sums), 0)
        before = np.append(count, after[:-1])
        reached = ready[rows] & ((after > goal) if exact else (before >= goal))
        if at_once is not None:
            reached |= at_once[rows]
        if sure is not None and goal <= _FINE:
            reached |= sure[rows]
        found = int(reached.argmax()) if reached.any() else None
        if (empty := _last(before[: None if found is None else found + 1] == 0)) is not None:
            began = row + empty
        if found is not None:
            return row + found, int(before[found]), began
        row, count, stride = rows.stop, int(after[-1]), stride * 4
    return None, count, began


def _last(mask: Mask) -> int | None:
    back = int(mask[::-1].argmax()) if len(mask) else 0
    return len(mask) - 1 - back if len(mask) and mask[-1 - back] else None


def _rounded(wording: AlarmMessage) -> AlarmMessage:
    """The message's figures to five digits, since the last digits of a sum depend on the order of its terms."""
    figures = {
        name: float(f"{value:.5g}") if np.isfinite(value) else None
        for name, value in wording._asdict().items()
        if value is not None and not isinstance(value, str)
    }
    return AlarmMessage(**wording._asdict() | figures)
