"""A damaged spool, inbox or notification queue is set aside, at opening or in use, and the work goes on."""

import os
import random
import sqlite3
from contextlib import closing

import numpy as np
import pytest

from pumpscope.errors import PumpscopeError
from pumpscope.readings import Series
from pumpscope.sqlite_files import damaged_files
from pumpscope_dashboards.notifications.outbox import Outbox, PendingNotification
from pumpscope_edge.clock import Stamp
from pumpscope_edge.spool import Spool, SpoolError
from pumpscope_ingest.mqtt.inbox import Inbox

PAGE = 4096
BODIES = [random.Random(number).randbytes(900) for number in range(200)]
LEVEL = {"north": {"LT1": Series(np.array([1]), np.array([2.5]))}}


def overwrite(path, start, length):
    with path.open("r+b") as file:
        file.seek(start)
        file.write(b"\xa5" * length)


DAMAGE = {
    "truncated": lambda path: os.truncate(path, 6000),
    "header": lambda path: overwrite(path, 0, 100),
    "schema": lambda path: overwrite(path, 100, PAGE - 100),
    "tables": lambda path: overwrite(path, PAGE, path.stat().st_size - PAGE),
    "text": lambda path: path.write_text("not a database\n" * 100),
}
every_damage = pytest.mark.parametrize("damage", DAMAGE.values(), ids=DAMAGE)


def damage_in_use(path, damage):
    """Another connection's write makes the owner drop the pages and the schema that it has cached."""
    with closing(sqlite3.connect(path)) as other:
        other.executescript("CREATE TABLE other (x); PRAGMA wal_checkpoint(TRUNCATE)")
    damage(path)


def filled(folder):
    spool = Spool(folder, "north")
    for body in BODIES:
        spool.add_history(body, 10)
    return spool


def bodies(spool):
    return [batch.body for batch in spool.oldest(0, 10**6, ())]


@pytest.mark.slow
@every_damage
def test_a_spool_at_opening(tmp_path, caplog, damage):
    filled(tmp_path).close()
    damage(tmp_path / "spool.sqlite")
    before = (tmp_path / "spool.sqlite").read_bytes()
    for _ in range(2):
        with closing(Spool(tmp_path, "north")) as spool:
            spool.add_history(b"new", 1)
    with closing(Spool(tmp_path, "north")) as spool:
        assert bodies(spool) == [b"new", b"new"]
    (name,) = damaged_files(tmp_path)
    assert (tmp_path / name).read_bytes() == before
    assert f"was set aside as {name}" in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize(
    ("damage", "least"),
    [(lambda path: overwrite(path, 30 * PAGE, PAGE), 194), (lambda path: os.truncate(path, 30 * PAGE), 90)],
)
def test_what_can_be_read_of_a_spool_is_kept(tmp_path, damage, least):
    filled(tmp_path).close()
    damage(tmp_path / "spool.sqlite")
    with closing(Spool(tmp_path, "north")) as spool:
        kept = bodies(spool)
        assert least <= len(kept) < 200 and spool.count == 10 * len(kept)
        assert kept == [body for body in BODIES if body in kept]


def test_a_spool_in_use_counts_what_it_lost(tmp_path):
    with closing(filled(tmp_path)) as spool:
        damage_in_use(tmp_path / "spool.sqlite", lambda path: overwrite(path, 30 * PAGE, PAGE))
        with pytest.raises(SpoolError, match="has been replaced"):
            bodies(spool)
        assert 0 < spool.dropped == 2000 - 10 * len(bodies(spool)) <= 60


@every_damage
def test_a_poll_that_meets_the_damage_is_kept_under_an_unused_id(tmp_path, damage):
    with closing(filled(tmp_path)) as spool:
        damage_in_use(tmp_path / "spool.sqlite", damage)
        assert spool.add(b"poll", 1, Stamp(5, 5, False), "boot") == 201
        assert (bodies(spool), spool.count, spool.dropped) == ([b"poll"], 1, 2000)


def test_a_spool_that_is_taken_or_of_a_later_format_is_not_damaged(tmp_path):
    with closing(filled(tmp_path)), pytest.raises(PumpscopeError, match="another agent"):
        Spool(tmp_path, "north")
    with closing(sqlite3.connect(tmp_path / "spool.sqlite")) as database:
        database.execute("PRAGMA user_version = 99")
    with pytest.raises(PumpscopeError, match="upgrade"):
        Spool(tmp_path, "north")
    assert damaged_files(tmp_path) == []


@every_damage
def test_an_inbox_at_opening(tmp_path, damage):
    Inbox(tmp_path).close()
    damage(tmp_path / "inbox.sqlite")
    with closing(Inbox(tmp_path)) as inbox:
        assert inbox.hold(LEVEL) and len(inbox.held(0)) == 1
    assert len(damaged_files(tmp_path)) == 1


@every_damage
def test_an_inbox_in_use_keeps_its_session_and_reuses_no_id(tmp_path, damage):
    with closing(Inbox(tmp_path)) as inbox:
        inbox.hold(LEVEL)
        ((last, *_),) = inbox.held(0)
        damage_in_use(inbox.path, damage)
        assert inbox.held(last) == []
        assert inbox.hold(LEVEL) and len(inbox.held(last)) == 1
    with closing(Inbox(tmp_path)) as again:
        assert again.identity == inbox.identity
    assert len(damaged_files(tmp_path)) == 1


@every_damage
@pytest.mark.parametrize("in_use", [True, False])
def test_a_notification_queue(tmp_path, damage, in_use):
    first, second = (PendingNotification(name, "duty", "north", "raising", 1, 1) for name in "ab")
    outbox, path = Outbox(tmp_path), tmp_path / "notifications.sqlite"
    outbox.change([first])
    if in_use:
        damage_in_use(path, damage)
    else:
        outbox.close()
        damage(path)
        outbox = Outbox(tmp_path)
    outbox.change([second])
    expected = [first, second] if in_use else [second]
    assert outbox.waiting("duty") == expected
    outbox.change()
    outbox.close()
    with closing(Outbox(tmp_path)) as again:
        assert again.errands() == expected
    assert len(damaged_files(tmp_path)) == 1


@pytest.mark.parametrize(
    ("name", "opening"),
    [("spool", lambda folder: Spool(folder, "north")), ("inbox", Inbox), ("notifications", Outbox)],
)
def test_an_emptied_queue_is_not_taken_for_a_new_one(tmp_path, name, opening):
    opening(tmp_path).close()
    opening(tmp_path).close()
    assert not damaged_files(tmp_path)
    os.truncate(tmp_path / f"{name}.sqlite", 0)
    opening(tmp_path).close()
    assert [found.partition(".")[0] for found in damaged_files(tmp_path)] == [name]
