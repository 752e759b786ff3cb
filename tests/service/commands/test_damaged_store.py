"""Whichever page of a data folder is damaged, a backup says so, and salvage keeps only what is true."""

import shutil
import sqlite3
import sys
import zipfile
from contextlib import closing

import numpy as np
import pytest

from pumpscope.alarms import AlarmHistory
from pumpscope.errors import PumpscopeError
from pumpscope.readings import MINUTE, Series
from pumpscope.station import parse_station
from pumpscope.store import open_store
from pumpscope.store.maintenance.backup import back_up, restore
from pumpscope.store.maintenance.edits import EditLog
from pumpscope.store.maintenance.integrity import check_folder
from pumpscope.store.maintenance.salvage import salvage
from pumpscope_dashboards.access.users import UserDatabase
from pumpscope_service.cli import main
from pumpscope_service.stored.recompute import catch_up, up_to_date
from tests.support.stored import ALWAYS, JUNE

TEXT = 'id = "s"\ntimezone = "UTC"\n[pumps.P1.signals]\npower = { tag = "kw", unit = "kW" }\n'
PAGE, COUNT = 4096, 20_000
POWER = Series.of(JUNE + np.arange(COUNT) * MINUTE // 10, np.random.default_rng(1).integers(3000, 3200, COUNT) / 100)


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    data = tmp_path_factory.mktemp("sound")
    with open_store(data) as store, AlarmHistory(data) as history:
        store.write({"s": {"kw": POWER}})
        catch_up(store, parse_station(TEXT))
        store.maintain()
        history.take_out_of_service("s", "ana", "Overhaul")
    return data


@pytest.fixture
def data(sound, tmp_path):
    return shutil.copytree(sound, tmp_path / "data")


def overwrite(path, page, content=bytes(PAGE)):
    with path.open("r+b") as file:
        file.seek(page * PAGE)
        file.write(content)


def alter(path, script):
    with closing(sqlite3.connect(path)) as sql:
        sql.executescript(script)


def backed_up(data, out):
    with open_store(data, create=False) as store:
        back_up(store, out)


@pytest.mark.slow
def test_whichever_page_is_zeroed_no_reading_is_lost_unsaid_or_altered(sound, tmp_path):
    counts = []
    for page in range((sound / "store.sqlite").stat().st_size // PAGE):
        data, new = shutil.copytree(sound, tmp_path / f"data{page}"), tmp_path / f"new{page}"
        overwrite(data / "store.sqlite", page)
        before = (data / "store.sqlite").read_bytes()
        try:
            done = salvage(data, new)
        except PumpscopeError as error:
            assert "no reading can be salvaged" in str(error)
            counts.append(0)
            continue
        assert (data / "store.sqlite").read_bytes() == before
        check_folder(new)
        with open_store(new) as store:
            saved = store.read("s", *ALWAYS)["kw"]
            store.maintain()
            assert store.trend("s", "kw", JUNE, POWER.time[-1], 40)["count"].sum() >= len(saved)
        np.testing.assert_array_equal(saved.value, POWER.value[np.isin(POWER.time, saved.time)])
        counts.append(done.readings)
        assert done.readings == len(saved)
        if len(saved) < COUNT:
            assert any(f'{COUNT - len(saved):,} readings of "kw" at s are lost' in loss for loss in done.losses)
            with pytest.raises(PumpscopeError, match=r"store\.sqlite: is damaged"):
                backed_up(data, tmp_path / "b.zip")
    # Only the root page of the readings' table takes all with it, and the first page takes nothing.
    assert (counts.count(0), counts[0]) == (1, COUNT)
    assert any(0 < count < COUNT for count in counts)


@pytest.mark.parametrize("name", ["store.sqlite", "alarms.sqlite"])
@pytest.mark.parametrize("damage", ["header", "page", "empty", "half", "a few bytes short"])
def test_a_backup_of_any_damaged_database_fails_and_leaves_the_last_one(data, tmp_path, name, damage):
    backed_up(data, tmp_path / "b.zip")
    good, whole = (tmp_path / "b.zip").read_bytes(), (data / name).read_bytes()
    if damage in ("header", "page"):
        overwrite(data / name, 0 if damage == "header" else 3)
    else:
        (data / name).write_bytes(whole[: {"empty": 0, "half": len(whole) // 2}.get(damage, -100)])
    with pytest.raises(PumpscopeError, match=f"{name}: is damaged"):
        backed_up(data, tmp_path / "b.zip")
    assert (tmp_path / "b.zip").read_bytes() == good


@pytest.mark.parametrize("length", [0, 1, 100, PAGE, 5 * PAGE])
def test_a_store_that_is_empty_or_cut_short_is_not_a_new_one(data, length):
    left = (data / "store.sqlite").read_bytes()[:length]
    (data / "store.sqlite").write_bytes(left)
    with pytest.raises(PumpscopeError, match="is damaged"):
        open_store(data)
    assert (data / "store.sqlite").read_bytes() == left


def test_salvage_reads_a_store_that_is_cut_short_and_keeps_the_alarm_history(data, tmp_path):
    (data / "store.sqlite").write_bytes((data / "store.sqlite").read_bytes()[: -PAGE - 100])
    overwrite(data / "alarms.sqlite", 2)
    done = salvage(data, tmp_path / "new")
    assert done.readings >= 8192
    assert any(loss.startswith('alarms.sqlite: rows of "alarms"') for loss in done.losses)
    with AlarmHistory(tmp_path / "new") as history:
        assert [one.reason for one in history.outages()] == ["Overhaul"]


def test_a_backup_that_holds_a_damaged_store_restores_nothing(data, tmp_path):
    alter(data / "store.sqlite", "UPDATE blocks SET data = zeroblob(99) WHERE id = (SELECT max(id) FROM blocks)")
    with zipfile.ZipFile(tmp_path / "b.zip", "w") as archive:
        archive.writestr("pumpscope-backup.json", '{"format": 1}')
        archive.write(data / "store.sqlite", "store.sqlite")
    with pytest.raises(PumpscopeError, match=r"b\.zip: its store\.sqlite is damaged"):
        restore(tmp_path / "b.zip", tmp_path / "new", None, None, False)
    with open_store(tmp_path / "new") as store:
        assert not store.stations()


@pytest.mark.parametrize(
    "script", ["UPDATE records SET text = '{\"cut'", "UPDATE results SET data = substr(data, 1, 13)"]
)
def test_damage_that_sqlite_does_not_notice_gives_a_message_too(data, tmp_path, monkeypatch, script):
    alter(data / "store.sqlite", script)
    (tmp_path / "s.toml").write_text(TEXT)
    monkeypatch.setattr(sys, "argv", ["", "report", f"{tmp_path}/s.toml", f"--data={data}", "--out", str(tmp_path)])
    with pytest.raises(SystemExit, match=r"store\.sqlite: is damaged"):
        main()


def test_an_analysis_that_fails_on_damage_fails_each_time(data):
    alter(data / "store.sqlite", "UPDATE blocks SET data = zeroblob(99)")
    with open_store(data) as store:
        store.write({"s": {"kw": Series.of([POWER.time[-1] + 6000], [30])}})
        for _ in range(2):
            with pytest.raises(PumpscopeError, match="is damaged"), up_to_date(store, parse_station(TEXT)):
                pass


@pytest.mark.parametrize("name", ["users", "alarms", "edits"])
def test_an_emptied_file_beside_the_store_is_refused_and_a_restore_brings_it_back(data, tmp_path, name):
    def opened():
        with open_store(data) as store, UserDatabase(data), AlarmHistory(data) as history, EditLog(store):
            return [one.reason for one in history.outages()]

    opened()
    backed_up(data, tmp_path / "b.zip")
    (data / f"{name}.sqlite").write_bytes(b"")
    with pytest.raises(PumpscopeError, match=rf"{name}\.sqlite: is damaged \(it is empty\)"):
        opened()
    assert restore(tmp_path / "b.zip", data, None, None, False).files == (f"{name}.sqlite",)
    assert opened() == ["Overhaul"]
