"""Mistakes made beside a running service silence none of its alarms."""

import logging

import httpx
import numpy as np
import pytest
from pytest import approx

from pumpscope.alarms import AlarmHistory
from pumpscope.alarms.recording import Recorder
from pumpscope.readings import DAY, HOUR, MINUTE, SECOND
from pumpscope.station import parse_station
from pumpscope.store import open_store
from pumpscope_dashboards.notifications.routes import Route
from pumpscope_edge.agent import Agent
from pumpscope_service.runtime.settings import Settings, WebSettings
from pumpscope_service.server.service import Service
from tests.support.live import EVER, now
from tests.support.programs import pumpscope, wait_until
from tests.support.recipients import webhook
from tests.support.stations import readings

pytestmark = pytest.mark.servers

TEXT = """
id = "north"
timezone = "UTC"
signals.high_level = { tag = "high" }
[pumps.P1.signals]
power = { tag = "kw", unit = "kW" }
tripped = { tag = "trip" }
"""


def test_future_rows_another_files_report_and_a_deletion_leave_the_live_alarms_standing(tmp_path, caplog):
    def energy():
        return np.nansum(service.store.read_results("north", *EVER, ["energy_kwh"])["*"]["energy_kwh"])

    caplog.set_level(logging.WARNING)
    data, other, start = tmp_path / "data", tmp_path / "other.toml", now() - 10 * MINUTE
    other.write_text(TEXT.replace('tripped = { tag = "trip" }', ""))
    with open_store(data) as store:
        store.write({"north": readings(start=start + 30 * DAY, rows=4, kw=30, high=0, trip=0)})
        store.write({"north": readings(start=start - HOUR, kw=900, high=0, trip=0, old_name=1)})
    with (
        webhook() as hook,
        Service(
            Settings([parse_station(TEXT)], data, routes=[Route(name="hook", url=hook.url)], analyse_every=0.5)
        ) as service,
        AlarmHistory(data) as history,
        Agent("north", service.broker, tmp_path / "spool") as agent,
    ):
        agent.send_history([readings(start=start + SECOND, step=10, rows=60, kw=0, high=1, trip=1)])
        agent.drain()
        wait_until(lambda: len(hook.heard) == 2, "the high level and the trip")
        active = history.active()
        assert sorted(alarm.kind for alarm in active) == ["high_level", "pump_tripped"]
        assert pumpscope("report", other, "--data", data, "--out", tmp_path, "--format", "json").returncode == 0
        assert energy() == approx(900, rel=0.01)
        assert pumpscope("delete", "--data", data, "--station", "north", "--tag", "kw", "--yes").returncode == 0
        agent.send_history([readings(start=start, rows=10, kw=6)])
        agent.drain()
        wait_until(lambda: not service.store.changes("north"), "the analysis")
        assert energy() == approx(1, rel=0.02)
        assert [one.id for one in history.active()] == [one.id for one in active]
    assert len(hook.heard) == 2
    assert 'former_tags = ["old_name"]' in caplog.text
    assert "dated in the future" in caplog.text


def test_emptied_files_of_users_and_alarms_are_told_of_and_neither_open_the_console_nor_stop_the_alarms(
    tmp_path, monkeypatch
):
    monkeypatch.setenv("PUMPSCOPE_ADMIN_PASSWORD", "a long password")
    for name in ("users.sqlite", "alarms.sqlite"):
        (tmp_path / name).touch()
    with (
        Service(Settings([parse_station(TEXT)], tmp_path, web=WebSettings(login=True), analyse_every=0.5)) as service,
        AlarmHistory(tmp_path) as history,
        Agent("north", service.broker, tmp_path / "spool") as agent,
    ):
        agent.send_history([readings(start=now() - 10 * MINUTE, step=10, rows=60, kw=0, high=0, trip=1)])
        wait_until(lambda: {"pump_tripped", "damaged_file"} <= {one.kind for one in history.active()}, "both alarms")
        (told,) = (one.message for one in history.active() if one.kind == "damaged_file")
        assert "users.sqlite" in told and "alarms.sqlite" in told
        assert httpx.get(f"{service.url}/metrics", trust_env=False).status_code == 401


def test_rows_a_few_minutes_ahead_silence_nothing_once_the_clock_is_right_again(tmp_path):
    def horizon():
        watermark = Recorder(history).watermark("north")
        return watermark.horizon if watermark else 0

    with (
        Service(Settings([parse_station(TEXT)], tmp_path, analyse_every=0.5)) as service,
        AlarmHistory(tmp_path) as history,
        Agent("north", service.broker, tmp_path / "spool") as agent,
    ):
        start = now()
        agent.send_history([readings(start=start + 11 * MINUTE, step=10, rows=18, kw=30, high=0, trip=0)])
        wait_until(lambda: horizon() > start + 11 * MINUTE, "a fast clock to be followed")
        agent.send_history([readings(start=now() - 10 * MINUTE, step=10, rows=61, kw=0, high=1, trip=1)])
        wait_until(
            lambda: sorted(one.kind for one in history.active()) == ["high_level", "pump_tripped"], "both alarms"
        )
        assert horizon() < start + 11 * MINUTE
