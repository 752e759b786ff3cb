from datetime import datetime, timedelta

import pytest
from prometheus_client import CollectorRegistry

from pumpscope_service.runtime.jobs import Jobs
from tests.support.programs import wait_until


@pytest.mark.slow
@pytest.mark.parametrize("step", [timedelta(hours=-1), timedelta(days=20_000)])
def test_jobs_go_on_when_the_clock_is_set(monkeypatch, step):
    class Stepped(datetime):
        @classmethod
        def now(cls, tz=None):
            return datetime.now(tz) + step

    jobs, runs = Jobs(CollectorRegistry()), []
    jobs.add("tick", lambda: runs.append(1), 0.02)
    jobs.start()
    try:
        wait_until(lambda: runs, "a first run")
        for module in ("apscheduler.schedulers.base", "pumpscope_service.runtime.jobs"):
            monkeypatch.setattr(f"{module}.datetime", Stepped)
        runs.clear()
        wait_until(lambda: len(runs) > 3, "runs after the step")
    finally:
        jobs.stop()
