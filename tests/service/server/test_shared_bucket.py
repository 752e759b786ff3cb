"""Several data folders that write to one bucket."""

import json
from itertools import count

import pytest
from pytest import approx

from pumpscope.alarms import AlarmHistory
from pumpscope.readings import DAY, Series
from pumpscope.station import parse_station
from pumpscope.store import open_store
from pumpscope.store.base import AlarmRow
from pumpscope_service.reports.audit import audit_stored
from pumpscope_service.runtime.settings import Settings
from pumpscope_service.server.service import Service
from pumpscope_service.stored.recompute import catch_up
from tests.support.influx import Influx
from tests.support.live import EVER
from tests.support.programs import pumpscope, wait_until
from tests.support.stations import START, readings

pytestmark = pytest.mark.servers

BUCKETS, END = count(), START + 7 * DAY


def text(name):
    return (
        f'id = "{name}"\ntimezone = "UTC"\n[pumps.P1.signals]\npower = {{ tag = "kw", unit = "kW" }}\n'
        'tripped = { tag = "trip", on_change = true }\n'
    )


@pytest.fixture(scope="module")
def influx(tmp_path_factory):
    with Influx(tmp_path_factory.mktemp("influx")) as server:
        yield server


@pytest.fixture
def where(influx):
    return influx.url, f"bucket{next(BUCKETS)}"


def fill(store, name, tripped=0):
    """A week at 10 kW: 1,680 kWh."""
    store.write({name: {**readings(step=3600, rows=168, kw=10), "trip": Series.of([START], [tripped])}})
    catch_up(store, parse_station(text(name)))


def hours_kept(store, name):
    return len(store.read(name, *EVER)["kw"])


def test_retention_is_each_folders_own(tmp_path, where):
    with open_store(tmp_path / "a", *where) as a, open_store(tmp_path / "b", *where) as b:
        for store, name in ((a, "north"), (a, "moved"), (b, "east")):
            fill(store, name)
        for store in (a, b):
            with store.lease("all", ["moved"]):
                pass
        a.set_retention(3)
        a.maintain(END)
        assert [hours_kept(a, name) for name in ("north", "moved", "east")] == [3 * 24 + 1, 168, 168]


@pytest.mark.parametrize("told_at_once", [True, False])
def test_a_new_folder_keeps_the_results_of_readings_that_were_dropped(tmp_path, influx, where, told_at_once):
    with open_store(tmp_path / "old", *where) as old:
        fill(old, "north")
        old.set_retention(3)
        old.maintain(END)
    if not told_at_once:
        influx.query(where[1], 'DELETE FROM "dropped"')
        with open_store(tmp_path / "old", *where) as old:
            assert old.kept_from("north") == END - 3 * DAY
    with open_store(tmp_path / "new", *where) as new:
        assert audit_stored(parse_station(text("north")), new).summary.energy_kwh == approx(1680)


def test_commands_leave_alone_what_another_folder_serves(tmp_path, where):
    def run(*words):
        return pumpscope(*words, "--data", "a", "--influx", where[0], cwd=tmp_path)

    (tmp_path / "east.csv").write_text("time,kw,trip\n2026-01-01T00:00Z,1,0\n2026-01-01T01:00Z,1,0\n")
    with open_store(tmp_path / "a", *where) as a, open_store(tmp_path / "b", *where) as b, b.lease("all", ["east"]):
        for store, name in ((a, "north"), (b, "east")):
            (tmp_path / f"{name}.toml").write_text(text(name))
            fill(store, name, tripped=1)
        for words in (["import", "east.toml", "east.csv"], ["report", "east.toml", "--out", "out"]):
            done = run(*words)
            assert done.returncode == 1 and f'"east" is served from {tmp_path / "b"}' in done.stderr
        assert hours_kept(b, "east") == 168
        done = run("recompute", "north.toml", "east.toml")
        assert done.stdout == "Recomputed 1 of 2 stations.\n" and "east: left out" in done.stderr
        run("fleet", "north.toml", "east.toml", "--out", "out", "--format", "json")
        ranked = json.loads((tmp_path / "out" / "fleet.json").read_text())
        assert [one["station"] for one in ranked["stations"]] == ["north"] and "served from" in str(ranked)
    with AlarmHistory(tmp_path / "a") as history:
        assert history.stations() == ["north"]


def test_a_folder_under_another_path_is_still_itself(tmp_path, where):
    with open_store(tmp_path / "a", *where) as store:
        store.lease("all", ["north"]).renew()
    with open_store((tmp_path / "a").rename(tmp_path / "mounted"), *where) as store:
        assert store.served_elsewhere("north") is None
    with open_store(tmp_path / "b", *where) as store:
        assert store.served_elsewhere("north").startswith(str(tmp_path / "a"))


def test_a_moved_stations_old_alarms_do_not_stay_active(tmp_path, influx, where):
    def mirrored():
        found = influx.query(where[1], 'SELECT "id", "kind" FROM "alarms"')
        return {id_ if kind == "old" else kind for rows in found for _, id_, kind in rows["values"]}

    with open_store(tmp_path / "old", *where) as old:
        fill(old, "north", tripped=1)
        left = {"standing": 1, "over": 0}
        old.mirror_alarms(
            [AlarmRow(id_, "north", START + on, {"kind": "old"}, {"active": on}) for id_, on in left.items()]
        )
    assert mirrored() >= {"standing", "over", "pump_tripped"}
    with Service(Settings([parse_station(text("north"))], tmp_path / "new", influx=where[0], bucket=where[1])):
        wait_until(lambda: "standing" not in mirrored(), "the takeover")
        assert mirrored() >= {"over", "pump_tripped"}
