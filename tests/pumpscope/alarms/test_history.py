import csv
import io
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from pumpscope.alarms import AlarmHistory, UnknownAlarm, alarms_csv
from pumpscope.alarms.recording import Recorder
from pumpscope.errors import PumpscopeError
from pumpscope.readings import DAY, HOUR
from tests.support.alarms import alarm


@pytest.fixture
def history(tmp_path):
    with AlarmHistory(tmp_path, now=lambda: history.time) as history:
        history.time = 10 * HOUR
        yield history


def record(history, *alarms, **range_):
    Recorder(history).record("north", "readings", alarms, **range_)
    return history.search()[::-1]


def test_the_first_acknowledgement_stands_and_outlives_a_restart(history, tmp_path):
    (found,) = record(history, alarm(HOUR))
    with ThreadPoolExecutor(4) as pool, AlarmHistory(tmp_path) as other:
        names = set(
            pool.map(lambda n: (history, other)[n % 2].acknowledge(found.id, f"u{n}").acknowledged_by, range(8))
        )
    with AlarmHistory(tmp_path) as again:
        assert {again.get(found.id).acknowledged_by} == names == {entry.who for entry in again.journal()}
        assert again.get(found.id).state == "acknowledged"


def test_an_alarm_that_moves_keeps_its_id_and_acknowledgement(history):
    (first,) = record(history, alarm(HOUR))
    history.acknowledge(first.id, "ana")
    (moved,) = record(history, alarm(2 * HOUR))
    assert (moved.id, moved.start, moved.acknowledged_by) == (first.id, 2 * HOUR, "ana")


def test_an_acknowledgement_covers_only_what_had_begun(history):
    history.acknowledge(record(history, alarm(HOUR))[0].id, "ana")
    split = record(history, alarm(HOUR, 2 * HOUR), alarm(9 * HOUR, 11 * HOUR), alarm(12 * HOUR))
    assert [one.acknowledged_by for one in split] == ["ana", "ana", None]
    (merged,) = record(history, alarm(HOUR + 1))
    assert (merged.id, merged.acknowledged_by) == (split[2].id, "ana")


def test_a_withdrawn_alarm_leaves_the_history_and_may_come_back(history):
    (first,) = record(history, alarm(HOUR))
    history.acknowledge(first.id, "ana")
    assert record(history) == history.active() == []
    assert [one.state for one in history.search(withdrawn=True)] == ["withdrawn"]
    assert [entry.action for entry in history.journal()] == ["withdrawn", "acknowledged"]
    assert [(one.id, one.state) for one in record(history, alarm(HOUR))] == [(first.id, "acknowledged")]


def test_recording_a_range_leaves_the_rest_alone(history):
    record(history, alarm(1, 2), alarm(5, 6), alarm(9))
    assert [one.start for one in record(history, start=3, end=8)] == [1, 9]


def test_a_shelf_holds_for_the_alarms_return_and_runs_out(history):
    (first,) = record(history, alarm(HOUR))
    history.shelve(first.id, "ana", 20 * HOUR, "seal on order")
    _, again = record(history, alarm(HOUR, 11 * HOUR), alarm(12 * HOUR))
    assert (again.state, again.shelved_reason) == ("shelved", "seal on order")
    history.time = 20 * HOUR
    assert history.get(again.id).needs_attention
    history.expire_shelves()
    assert [(entry.who, entry.action) for entry in history.journal()] == [
        ("pumpscope", "unshelved"),
        ("ana", "shelved"),
    ]


def test_out_of_service_covers_only_what_it_names(history):
    record(history, alarm(1), alarm(2, pump="P2"))
    history.take_out_of_service("north", "ana", "overhaul", pump="P2")
    assert [one.state for one in history.active()] == ["out_of_service", "unacknowledged"]
    with pytest.raises(PumpscopeError, match="these were: all alarms of P2"):
        history.return_to_service("north", "ana")
    history.return_to_service("north", "ana", pump="P2")
    assert all(one.needs_attention for one in history.active())


def test_what_cannot_be_done_is_refused(history):
    (found,) = record(history, alarm(HOUR))
    with pytest.raises(UnknownAlarm):
        history.acknowledge("nothing", "ana")
    for until, reason in ((HOUR, "past"), (40 * DAY, "too long"), (DAY, " ")):
        with pytest.raises(PumpscopeError):
            history.shelve(found.id, "ana", until, reason)
    assert history.journal() == []


def test_search(history):
    first, _, _ = record(
        history, alarm(1, 2), alarm(3, 4, pump="P2", priority="low", title="Črpalka 100%"), alarm(5, kind="no_flow")
    )
    history.acknowledge(first.id, "ana", "Rags again")

    def starts(**wanted):
        return [one.start for one in history.search(**wanted)]

    assert starts(text="čRPALKA") == starts(text="%") == starts(pump="P2") == starts(start=2, end=5) == [3]
    assert starts(text="rags ANA") == starts(limit=1, offset=2) == [1]
    assert starts(priority="high", unacknowledged=True) == starts(kinds=["no_flow"]) == [5]
    assert starts(text="'; DROP TABLE alarms; --") == starts(station="south") == []


def test_a_spreadsheet_runs_nothing_of_an_export(history):
    (found,) = record(history, alarm(HOUR, measured=-1.5))
    history.acknowledge(found.id, "=1+1")
    (row,) = csv.DictReader(io.StringIO(alarms_csv(history.search()).decode("utf-8-sig")))
    assert (row["acknowledged_by"], row["measured"], row["start"]) == ("'=1+1", "-1.5", "1970-01-01T01:00:00Z")


def test_a_later_format_is_refused(tmp_path):
    with closing(sqlite3.connect(tmp_path / "alarms.sqlite")) as sql:
        sql.execute("PRAGMA user_version = 99")
    with pytest.raises(PumpscopeError, match="has format 99"):
        AlarmHistory(tmp_path)
