"""The data folder: its format, and what happens when things go wrong."""

import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from pumpscope.errors import PumpscopeError
from pumpscope.readings import DAY, HOUR
from pumpscope.store import StoreUnavailable, open_store
from pumpscope.store.database import Database
from pumpscope.store.schema import MIGRATIONS, upgrade
from tests.support.stored import ALWAYS, JUNE, plain, series, tables

WRITER = """
import pathlib, resource, sys
import numpy as np
from pumpscope.readings import Series
from pumpscope.store import StoreUnavailable, open_store
with open_store(pathlib.Path(sys.argv[1])) as store:
    if sys.argv[2:]:
        resource.setrlimit(resource.RLIMIT_FSIZE, (int(sys.argv[2]), resource.RLIM_INFINITY))
    for turn in range(2000):
        time = turn * 9000 + np.arange(9000)
        try:
            store.write({"s": {"x": Series(time, np.sqrt(time))}})
        except StoreUnavailable as error:
            print(len(store.read("s", 0, 2**60)["x"]), error, file=sys.stderr)
            break
        print(time[-1] + 1, flush=True)
"""


def alter(folder, script):
    with closing(sqlite3.connect(folder / "store.sqlite")) as sql:
        sql.executescript(script)


def stored_count(folder):
    with open_store(folder, create=False) as store:
        found = store.read("s", *ALWAYS)["x"]
        assert store.changes("s")[0].end == len(found)
        store.write({"s": {"y": series({0: 1})}})
    np.testing.assert_array_equal(found.value, np.sqrt(np.arange(len(found))))
    return len(found)


@pytest.fixture
def format_1(tmp_path):
    alter(tmp_path, Path(__file__).with_name("format-1.sql").read_text(encoding="utf-8"))
    return tmp_path


def test_a_store_of_format_1_opens_whole(format_1):
    times = {JUNE + n * n * 6000: n for n in range(40)}
    with open_store(format_1, create=False) as store:
        assert plain(store.read("north", *ALWAYS)) == {
            "decimal": {time: None if n % 7 == 3 else n * 37 % 101 / 10 for time, n in times.items()},
            "single": {time: float(np.float32(n * n / 100)) for time, n in times.items()},
            "counts": {time: n * n * 10 / 27648 for time, n in times.items()},
            "Насос 1": {time: 1 / (n + 1) for time, n in times.items()},
            "hot": {JUNE + DAY: 2.5},
        }
        assert tables(store.read_results("north", *ALWAYS)) == {
            "P1": {"time": [JUNE, JUNE + HOUR], "energy_kwh": [1.5, None], "starts": [0, 1]}
        }
        assert store.trend("north", "single", JUNE, JUNE + DAY, 24)["count"].tolist() == [25, 10, 5]
        assert [(change.start, change.end) for change in store.changes("north")] == [(JUNE + DAY, JUNE + DAY + 1)]
        assert store.get_record("north", "state") == (JUNE, "{}")
        assert (store.retention(), store.kept_from("north")) == (36500, JUNE)


def test_a_migration_runs_once_and_wholly_or_not_at_all(format_1):
    def add_table(sql):
        sql.execute("CREATE TABLE later AS SELECT kind FROM records")

    with closing(Database(format_1 / "store.sqlite")) as database:
        with pytest.raises(ZeroDivisionError):
            upgrade(database, [*MIGRATIONS, add_table, lambda sql: 1 / 0])
        open_store(format_1).close()
        for _ in range(2):
            upgrade(database, [*MIGRATIONS, add_table])
        with database.reading() as sql:
            assert sql.execute("SELECT * FROM later").fetchall() == [("state",)]
    latest = len(MIGRATIONS)
    with pytest.raises(
        PumpscopeError, match=f"has format {latest + 1}, and this Pumpscope reads up to format {latest}"
    ):
        open_store(format_1)


def test_what_is_no_store_is_refused(tmp_path):
    with pytest.raises(PumpscopeError, match="holds no store"):
        open_store(tmp_path / "missing", create=False)
    assert not (tmp_path / "missing").exists()
    alter(tmp_path, "CREATE TABLE theirs (x)")
    with pytest.raises(PumpscopeError, match="is not a Pumpscope store"):
        open_store(tmp_path)
    with pytest.raises(PumpscopeError, match="it is a file"):
        open_store(tmp_path / "store.sqlite")
    (tmp_path / "store.sqlite").write_text("no database " * 100)
    with pytest.raises(PumpscopeError, match="is damaged"):
        open_store(tmp_path)


def test_a_damaged_block_is_reported(format_1):
    alter(format_1, "UPDATE blocks SET data = substr(data, 1, 70)")
    with open_store(format_1) as store, pytest.raises(PumpscopeError, match=r"store.sqlite: is damaged"):
        store.read("north", *ALWAYS)


@pytest.mark.slow
def test_a_full_disk_is_reported_and_loses_nothing(tmp_path):
    done = subprocess.run([sys.executable, "-c", WRITER, tmp_path, "3000000"], capture_output=True, text=True)
    acknowledged = int(done.stdout.split()[-1])
    assert done.returncode == 0
    assert done.stderr.startswith(f"{acknowledged} {tmp_path}/store.sqlite: the disk is full")
    assert stored_count(tmp_path) == acknowledged


@pytest.mark.slow
def test_a_killed_writer_loses_nothing_that_it_had_written(tmp_path):
    with subprocess.Popen([sys.executable, "-c", WRITER, tmp_path], stdout=subprocess.PIPE) as writer:
        counts = [int(writer.stdout.readline()) for _ in range(35)]
        writer.kill()
        counts += map(int, writer.stdout.read().split())
    assert stored_count(tmp_path) in (counts[-1], counts[-1] + 9000)


@pytest.mark.slow
def test_changes_stay_few_and_settle_under_live_writes(tmp_path):
    with open_store(tmp_path) as store:
        for second in range(600):
            store.write({"s": {"x": series({second * 1000: 1})}})
            listed = store.changes("s")
        with store.database.reading() as sql:
            assert sql.execute("SELECT count(*) FROM changes").fetchone()[0] < 100
        store.write({"s": {"x": series({600_000: 1})}})
        store.settle("s", listed)
        assert [(change.start, change.end) for change in store.changes("s")] == [(600_000, 600_001)]


def test_a_store_that_was_closed_and_removed_is_not_made_again_by_a_late_read(tmp_path):
    store = open_store(tmp_path)
    store.close()
    (tmp_path / "store.sqlite").unlink()
    with pytest.raises(StoreUnavailable, match="closed and removed"):
        store.stations()
    assert not (tmp_path / "store.sqlite").exists()
