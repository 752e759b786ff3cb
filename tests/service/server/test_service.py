import threading

import numpy as np
import pytest

from pumpscope.errors import PumpscopeError
from pumpscope.readings import DAY, HOUR, MINUTE, Series
from pumpscope_edge.agent import Agent
from pumpscope_service.runtime.settings import Settings
from pumpscope_service.server.service import Service
from tests.support.live import Dial, device, level_station, metric, now, stored
from tests.support.programs import listening, wait_until

pytestmark = pytest.mark.servers


def test_a_service_and_its_agents_run_in_one_process_and_leave_nothing(tmp_path):
    before, committed, dial = set(threading.enumerate()), set(), Dial()
    service = Service(Settings([level_station("north"), level_station("east")], tmp_path / "data", analyse_every=0.1))
    service.after_commit(committed.update)
    history = {"LT1": Series.of(now() - DAY + np.arange(0, 2 * HOUR, MINUTE), np.full(120, 2.0))}
    with (
        service,
        Agent("north", service.broker, tmp_path / "north", [dial]),
        Agent("east", service.broker, tmp_path / "east") as east,
    ):
        east.send_history([history])
        dial.turn(1.5)
        east.drain()
        wait_until(lambda: committed == {"north", "east"}, "both stations")
        assert (stored(service.store), stored(service.store, "east")) == ([1.5], [2.0] * 120)
        wait_until(lambda: service.store.results_span("east"), "the analysis to store results")
        with device(service.broker, "alarms") as listener:
            assert service.publish("alarms", b"high level")
            assert wait_until(lambda: listener.heard, "the message")[0].payload == b"high level"
    assert not listening(service.port)
    assert not listening(service.broker.port)
    wait_until(lambda: set(threading.enumerate()) <= before, "every thread to end")


def test_a_job_that_fails_is_counted_said_once_and_run_again(tmp_path, caplog):
    with Service(Settings([level_station()], tmp_path)) as service:
        service.jobs.add("division", lambda: 1 / 0, every=0.02)
        wait_until(lambda: (metric(service.port, "pumpscope_job_failures_total", name="division") or 0) > 2, "failures")
    assert caplog.text.count("ZeroDivisionError") == 1


def test_two_stations_cannot_share_an_id(tmp_path):
    with pytest.raises(PumpscopeError, match='2 station files have the id "north"'):
        Service(Settings([level_station(), level_station()], tmp_path))
