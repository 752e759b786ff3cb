"""Which commits have their station analysed at once, and which turns of the rotation take it."""

from queue import SimpleQueue

import numpy as np
import pytest

from pumpscope.alarms.record import Watermark
from pumpscope.examples import load_example
from pumpscope.readings import DAY, HOUR, MINUTE, SECOND, Series
from pumpscope_service.monitoring.analysis_scheduler import AnalysisScheduler
from tests.support.live import now


@pytest.fixture
def hurried():
    """Whether a commit of P1's contact is analysed ahead of another station's start, which is heard after it."""
    riverside, analysed, began = load_example("riverside"), SimpleQueue(), now()
    starts = iter(range(100))

    def analyse(station):
        analysed.put(station.id)
        return commit.watermark if station is riverside else None

    def commit(*readings):
        ages, values = np.array(readings).T
        scheduler.on_commit({"riverside": {"P1_RUN": Series(began - ages, values.astype(float))}})
        scheduler.on_commit({"other": {"P1_RUN": Series(np.array([began]), np.array([next(starts) % 2.0]))}})
        return list(iter(lambda: analysed.get(timeout=60), "other")) == ["riverside"]

    commit.watermark = None
    scheduler = AnalysisScheduler([riverside, riverside.model_copy(update={"id": "other"})], analyse, 10)
    scheduler.start()
    yield commit
    scheduler.stop()


def test_a_contact_is_urgent_when_it_changes(hurried):
    assert [hurried((age * SECOND, value)) for age, value in [(3, 0), (2, 0), (1, 1)]] == [True, False, True]


def test_a_backlog_that_comes_in_order_is_left_to_the_rotation(hurried):
    assert not hurried((2 * DAY, 0), (2 * DAY - HOUR, 1))
    assert not hurried((DAY, 0), (DAY - HOUR, 1))
    assert hurried((HOUR, 0), (SECOND, 1))


def test_a_backlog_completes_no_delay_at_once(hurried):
    hurried.watermark = Watermark(horizon=now() - 3 * DAY, due=now() - 3 * DAY + MINUTE)
    assert hurried((3 * DAY, 0))
    assert not hurried((2 * DAY, 0), (DAY, 0))
    assert hurried((SECOND, 0))


def test_a_backlog_behind_live_readings_does_not_hide_the_next_start(hurried):
    assert hurried((2 * SECOND, 0))
    assert not hurried((20 * MINUTE, 0), (10 * MINUTE, 1))
    assert hurried((SECOND, 1))


def test_a_reading_dated_ahead_does_not_hide_the_next_start(hurried):
    assert hurried((-10 * MINUTE, 0))
    assert hurried((-5 * SECOND, 1))


def test_a_loggers_batch_and_a_device_with_a_slow_clock_are_still_urgent(hurried):
    assert hurried((3 * HOUR, 0))
    assert hurried((3 * HOUR - SECOND, 1))
    assert hurried((30 * MINUTE, 1), (15 * MINUTE, 0))


@pytest.fixture
def turns(monkeypatch):
    """The turns, 10 s apart, that analyse a station which is sent readings of these ages before each.

    A tuple holds several commits. With `standing`, the newest reading remains that of the first turn.
    """
    riverside, analysed, clock = load_example("riverside"), [], [now()]
    monkeypatch.setattr("pumpscope_service.monitoring.analysis_scheduler.clock", lambda: clock[0])

    def run(*ages_by_turn, shortest_delay=MINUTE, standing=False):
        def analyse(_):
            analysed.append(turn)
            return Watermark(horizon=clock[0] - standing * turn * 10 * SECOND, watchful_for=shortest_delay)

        scheduler, tag = AnalysisScheduler([riverside], analyse, 10), riverside.signals["level"].tag
        for turn, commits in enumerate(ages_by_turn):  # noqa: B007
            clock[0] += 10 * SECOND
            for ages in commits if isinstance(commits, tuple) else filter(None, [commits]):
                scheduler.on_commit({"riverside": {tag: Series(clock[0] - np.array(ages), np.ones(len(ages)))}})
            scheduler.rotate()
        return analysed

    return run


LIVE, BACKLOG = [0], [2 * DAY, DAY]


@pytest.mark.parametrize(("shortest_delay", "taken"), [(20 * SECOND, [0, 2, 4]), (19 * SECOND, [0, 1, 2, 3, 4])])
def test_a_streaming_station_takes_every_second_turn_unless_an_alarm_would_come_late(turns, shortest_delay, taken):
    assert turns(*[LIVE] * 5, shortest_delay=shortest_delay) == taken


def test_a_station_that_falls_silent_is_analysed_at_the_next_turn(turns):
    assert turns(LIVE, LIVE, None, None) == [0, 2, 3]


def test_a_backlog_is_analysed_once_it_has_come(turns):
    assert turns(BACKLOG, BACKLOG, None) == [2]


def test_a_long_backlog_is_analysed_after_a_minute(turns):
    assert turns(*[BACKLOG] * 8) == [6]


def test_a_backlog_whose_first_frames_are_short_is_still_left_until_it_has_come(turns):
    assert turns(([3 * DAY], BACKLOG), BACKLOG, None) == [2]


def test_a_backlog_does_not_hold_up_the_live_readings_beside_it(turns):
    assert turns(*[(LIVE, BACKLOG)] * 5) == [0, 2, 4]


def test_readings_of_a_slow_second_device_or_a_clock_set_back_take_every_turn(turns):
    assert turns(*[(LIVE, [30 * SECOND])] * 3) == [0, 1, 2]


def test_a_station_whose_clock_stands_still_never_misses_two_turns_running(turns):
    assert turns(*[[turn * 10 * SECOND] for turn in range(5)], standing=True) == [0, 2, 4]


@pytest.mark.parametrize(("shortest_delay", "taken"), [(20 * SECOND, [0, 1]), (24 * SECOND, [0])])
def test_no_turn_is_missed_if_a_delay_could_end_before_the_next(turns, shortest_delay, taken):
    assert turns(LIVE, [-4 * SECOND], shortest_delay=shortest_delay) == taken
