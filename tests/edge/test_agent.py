import sqlite3
import threading
import time
from contextlib import closing

import numpy as np
import pytest

from pumpscope.errors import PumpscopeError
from pumpscope.readings import DAY, HOUR, SECOND, Series
from pumpscope_edge import publisher
from pumpscope_edge.agent import Agent
from pumpscope_edge.clock import Clock
from pumpscope_edge.polling import Sample
from pumpscope_edge.spool import Spool
from tests.support.live import EVER, Dial, ingesting, link_of, now, stored
from tests.support.mosquitto import Mosquitto
from tests.support.programs import wait_until
from tests.support.relay import Relay


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path / "broker") as broker:
        yield broker


@pytest.fixture
def ingest(tmp_path, broker):
    with ingesting(tmp_path / "data", broker.address) as ingest:
        yield ingest


@pytest.fixture
def link(broker):
    with Relay(broker.port) as link:
        yield link


def noise(count):
    return {"LT1": Series.of(now() - 30 * DAY + np.arange(count) * SECOND, np.random.default_rng(1).random(count))}


def spool_values(agent, dial, *values):
    expected = agent.spool.count + len(values)
    dial.turn(*values)
    wait_until(lambda: agent.spool.count == expected, "the values to be spooled")


class WrongClock(Clock):
    def __init__(self, error, boot="first"):
        self.error = error
        super().__init__(wall=lambda: now() + self.error, boot=boot)


@pytest.mark.servers
def test_the_link_drops_twice_while_12_samples_are_spooled(tmp_path, ingest, link):
    dial = Dial()
    with Agent("north", link.address, tmp_path / "spool", [dial]) as agent:
        for first in (0, 6):
            wait_until(lambda: (state := link_of(ingest.store)) and state.online, "the station to be online")
            dial.turn(-1 - first)
            wait_until(lambda: -1 - first in stored(ingest.store) and not agent.spool.count, "a reading")  # noqa: B023
            # Three are stored with their acknowledgements lost, and three never leave.
            link.swallowing = True
            spool_values(agent, dial, *range(first, first + 3))
            wait_until(lambda: first + 2 in stored(ingest.store), "three to arrive")  # noqa: B023
            link.cut()
            spool_values(agent, dial, *range(first + 3, first + 6))
            wait_until(lambda: link_of(ingest.store).cause == "lost", "the last will")
            link.mend()
            agent.drain()
    assert [value for value in stored(ingest.store) if value >= 0] == list(range(12))
    wait_until(lambda: link_of(ingest.store).cause == "stopped", "the farewell")


@pytest.mark.servers
def test_the_broker_restarts_and_forgets_its_sessions(tmp_path, broker, ingest, caplog):
    dial = Dial()
    with Agent("north", broker.address, tmp_path / "spool", [dial]):
        dial.turn(1)
        wait_until(lambda: stored(ingest.store), "the first reading")
        broker.kill()
        dial.turn(2)
        wait_until(lambda: caplog.text.count("cannot be reached") == 2, "both to say that the broker is down")
        broker.start()
        dial.turn(3)
        wait_until(lambda: stored(ingest.store) == [1, 2, 3], "readings to flow again")


@pytest.mark.servers
def test_a_frame_whose_acknowledgement_never_comes_is_sent_again(tmp_path, ingest, link, monkeypatch):
    monkeypatch.setattr(publisher, "_MIN_TIMEOUT", 0.2)
    dial = Dial()
    with Agent("north", link.address, tmp_path / "spool", [dial]) as agent:
        dial.turn(1)
        wait_until(lambda: stored(ingest.store) and not agent.spool.count, "the first reading")
        link.swallowing = True
        dial.turn(2)
        written = ("pumpscope_readings_stored_total", {"station": "north"})
        wait_until(lambda: ingest.registry.get_sample_value(*written) >= 3, "a repeat")
        link.mend()
        agent.drain()
    assert stored(ingest.store) == [1, 2]


@pytest.mark.servers
def test_live_readings_go_ahead_of_a_backlog(tmp_path, broker):
    dial, commits = Dial(), []
    with Agent("north", broker.address, tmp_path / "spool", [dial]) as agent:
        agent.send_history([noise(400_000)])

        def watch(readings):
            commits.append(readings["north"]["LT1"].value)
            if len(commits) == 1:
                dial.turn(-1)
                wait_until(lambda: agent.spool.count % 2, "the one odd reading to be spooled")

        with ingesting(tmp_path / "data", broker.address, hooks=[watch]):
            agent.drain()
    place = next(place for place, values in enumerate(commits) if -1 in values)
    assert sum(map(len, commits[:place])) < 100_000


@pytest.mark.servers
def test_history_larger_than_the_spool_drops_nothing(tmp_path, broker, ingest):
    history = noise(300_000)
    with Agent("north", broker.address, tmp_path / "spool", spool_limit=200_000) as agent:
        assert agent.send_history([history]) == 300_000
        agent.drain()
    np.testing.assert_array_equal(stored(ingest.store), history["LT1"].value)
    assert link_of(ingest.store) is None


@pytest.mark.servers
def test_at_its_limit_the_spool_drops_the_oldest_and_says_so(tmp_path, ingest, link, caplog):
    link.cut()
    dial = Dial()
    with Agent("north", link.address, tmp_path / "spool", [dial], spool_limit=2000) as agent:
        dial.turn(*range(100))
        wait_until(lambda: agent.spool.count + agent.spool.dropped == 100, "all the polls")
        assert 1900 < agent.spool.size <= 2000
        assert agent.hours_left() == 0
    assert 1 <= caplog.text.count("being dropped") <= 2
    link.mend()
    with Agent("north", link.address, tmp_path / "spool", [dial], spool_limit=2000) as agent:
        agent.drain()
    dropped = wait_until(lambda: link_of(ingest.store), "the link's record").dropped
    assert dropped > 50
    assert stored(ingest.store) == list(range(dropped, 100))


@pytest.mark.servers
def test_the_hours_left_follow_from_the_rate_and_the_room(tmp_path, link):
    dial = Dial()
    with Agent("north", link.address, tmp_path / "spool", [dial], spool_limit=10**8) as agent:
        spool_values(agent, dial, 1)
        hours = wait_until(agent.hours_left, "the estimate")
        assert hours == pytest.approx(10**8 / agent.spool.size * dial.interval / 3600, abs=0.01)


@pytest.mark.servers
def test_a_damaged_batch_is_counted_and_holds_up_no_other(tmp_path, broker):
    dial = Dial()
    with Agent("north", broker.address, tmp_path / "spool", [dial]) as agent:
        spool_values(agent, dial, 1, 2, 3)
    with closing(sqlite3.connect(tmp_path / "spool" / "spool.sqlite")) as database, database:
        database.execute("UPDATE batches SET body = x'00' WHERE id = 2")
    with ingesting(tmp_path / "data", broker.address) as ingest:
        with Agent("north", broker.address, tmp_path / "spool") as agent, pytest.raises(PumpscopeError, match="1 read"):
            agent.drain()
        assert stored(ingest.store) == [1, 3]


@pytest.mark.servers
def test_an_agent_of_an_unknown_station_says_so_and_keeps_its_readings(tmp_path, broker, ingest, monkeypatch, caplog):
    monkeypatch.setattr(publisher, "_UNANSWERED", 0.3)
    with Agent("nowhere", broker.address, tmp_path / "spool") as agent:
        agent.send_history([noise(10)])
        with pytest.raises(PumpscopeError, match='does not know the station "nowhere"'):
            agent.drain()
        assert agent.spool.count == 10
    assert "does not know" not in caplog.text
    with Agent("nowhere", broker.address, tmp_path / "spool", [Dial()]):
        wait_until(lambda: "does not know" in caplog.text, "a live agent to say so")
    with pytest.raises(PumpscopeError, match='unsent readings of the station "nowhere"'):
        Agent("north", broker.address, tmp_path / "spool")


@pytest.mark.servers
def test_a_source_that_hangs_or_fails_stalls_no_other(tmp_path, broker, ingest):
    class Faulty(Dial):
        def __init__(self, polls):
            self.poll = lambda: next(polls)()

    hanging = Faulty(iter([lambda: time.sleep(30) or []]))
    failing, dial = Faulty(iter([lambda: [Sample("FT1", 4)]])), Dial()
    with Agent("north", broker.address, tmp_path / "spool", [hanging, failing, dial]):
        dial.turn(1)
        wait_until(lambda: stored(ingest.store) and len(stored(ingest.store, tag="FT1")) > 1, "readings")
    np.testing.assert_equal(stored(ingest.store, tag="FT1")[:2], [4, np.nan])


@pytest.mark.servers
def test_a_poll_that_outlasts_the_agent_does_not_pass_for_a_full_disk(tmp_path, link, caplog):
    polling, answered, closed = threading.Event(), threading.Event(), threading.Event()
    slow = Dial()
    slow.poll, slow.close = lambda: polling.set() or (answered.wait(60) and [Sample("LT1", 1)]), closed.set
    with Agent("north", link.address, tmp_path / "spool", [slow]) as agent:
        assert polling.wait(60)
    answered.set()
    assert closed.wait(60)
    assert agent.spool.dropped == 0
    assert "is full" not in caplog.text


@pytest.mark.parametrize(
    ("error", "complaint"),
    [(-now(), "has not been set"), (3650 * DAY, "ahead of"), (-3 * HOUR, "behind")],
    ids=["1970", "future", "slow"],
)
@pytest.mark.servers
def test_readings_of_a_wrong_clock_are_stored_at_their_true_times(tmp_path, ingest, link, error, complaint):
    link.cut()
    dial, start = Dial(), now()
    with Agent("north", link.address, tmp_path / "spool", [dial], clock=WrongClock(error)) as agent:
        spool_values(agent, dial, 1, 2)
    link.mend()
    with Agent("north", link.address, tmp_path / "spool", [dial], clock=WrongClock(error)) as agent:
        agent.drain()
        dial.turn(3)
        wait_until(lambda: len(stored(ingest.store)) == 3, "a live reading")
        wait_until(lambda: (state := link_of(ingest.store)) and complaint in str(state.clock), "word of the clock")
    series = ingest.store.read("north", *EVER)["LT1"]
    assert series.value.tolist() == [1, 2, 3]
    assert start - SECOND < series.time[0] < series.time[-1] < now() + SECOND


@pytest.mark.servers
def test_after_a_reboot_only_what_can_be_dated_is_stored(tmp_path, ingest, link, caplog):
    link.cut()
    dial, start = Dial(), now()
    with Agent("north", link.address, tmp_path / "spool", [dial], clock=WrongClock(-start, "never set")) as agent:
        spool_values(agent, dial, 1)
    clock = WrongClock(-start, "set in time")
    with Agent("north", link.address, tmp_path / "spool", [dial], clock=clock) as agent:
        spool_values(agent, dial, 2)
        clock.error = 0
        spool_values(agent, dial, 3)
    assert "the clock jumped forward" in caplog.text
    link.mend()
    with Agent("north", link.address, tmp_path / "spool") as agent, pytest.raises(PumpscopeError, match="1 readings"):
        agent.drain()
    series = ingest.store.read("north", *EVER)["LT1"]
    assert series.value.tolist() == [2, 3]
    assert series.time[0] > start - SECOND


def test_a_small_step_back_keeps_the_order_and_a_jump_makes_stamps_provisional():
    wall, uptime = [1_780_000_000_000], [5000]
    clock = Clock(lambda: wall[0], lambda: uptime[0])
    clock.learn(5000, wall[0])
    before = clock.stamp()
    assert (before.time, before.provisional, clock.trouble()) == (wall[0], False, None)
    wall[0], uptime[0] = wall[0] - 9000, 6000
    after = clock.stamp()
    assert (after.time, after.provisional) == (before.time + 1, True)
    assert clock.trouble() == "the clock jumped back by 0:00:10"


def test_a_batch_that_is_acknowledged_twice_at_once_leaves_the_count_right(tmp_path):
    with closing(Spool(tmp_path, "north")) as spool:
        for _ in range(2):
            spool.add_history(b"body", 5)
        spool.remove([1, 1])
        assert spool.count == 5


@pytest.mark.servers
def test_two_agents_cannot_share_a_spool(tmp_path, link):
    with Agent("north", link.address, tmp_path), pytest.raises(PumpscopeError, match="another agent"):
        Agent("north", link.address, tmp_path)
