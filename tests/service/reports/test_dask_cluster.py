"""`fleet` and `recompute`, alone and on a Dask cluster; progress and Ctrl-C."""

import json
import os
import pty
import select
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from filelock import FileLock
from typer.testing import CliRunner

from pumpscope.errors import PumpscopeError
from pumpscope.readings import HOUR
from pumpscope.station import load_station
from pumpscope.store import open_store
from pumpscope_service.cli import app
from pumpscope_service.reports import dask_cluster
from pumpscope_service.stored.recompute import catch_up
from tests.support.live import EVER
from tests.support.programs import PUMPSCOPE, free_port, pumpscope, wait_until
from tests.support.stations import START, readings

KILOWATTS = {"a": 10, "b": 20, "c": 30, "d": 40}


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def ranking(out):
    return json.loads((out / "fleet.json").read_text())


@pytest.fixture
def files(tmp_path):
    """Stations that each drew a steady power for two hours, stored and exported."""
    with open_store(tmp_path / "data") as store:
        for name, power in KILOWATTS.items():
            path = tmp_path / f"{name}.toml"
            path.write_text(f'id = "{name}"\ntimezone = "UTC"\npumps.P1.signals.power = {{ tag = "kw", unit = "kW" }}')
            logged = readings(start=START, step=60, rows=120, kw=power + np.arange(120) % 2)
            store.write({name: logged})
            catch_up(store, load_station(path))
            times = pd.to_datetime(logged["kw"].time, unit="ms", utc=True)
            pd.DataFrame({"time": times, "kw": logged["kw"].value}).to_csv(tmp_path / f"{name}.csv", index=False)
    return sorted(tmp_path.glob("*.toml"))


def results(data):
    with open_store(data) as store:
        return {
            (name, pump, column): values.tobytes()
            for name in KILOWATTS
            for pump, table in store.read_results(name, *EVER).items()
            for column, values in table.columns.items()
        }


def spoil(data):
    with open_store(data) as store:
        for name in KILOWATTS:
            store.write_results(name, START, START + HOUR, {})


@pytest.mark.servers
def test_a_cluster_that_loses_a_worker_gives_what_one_process_does(tmp_path, files):
    data, expected = tmp_path / "data", results(tmp_path / "data")
    run("fleet", *files, "--data", data, "--out", tmp_path / "one", "--format", "json")
    energies = {one["station"]: one["energy_kwh"] for one in ranking(tmp_path / "one")["stations"]}
    assert energies == pytest.approx({name: 2 * (power + 0.5) for name, power in KILOWATTS.items()}, rel=0.01)
    spoil(data)
    assert results(data) != expected
    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, local_directory=tmp_path, **options) as cluster,
        Client(cluster) as client,
        ThreadPoolExecutor() as pool,
    ):
        spread, pids = ["--scheduler", cluster.scheduler_address], client.run(os.getpid)
        # The lock keeps a worker at this station until it is killed.
        with FileLock(data / "locks" / "a.lock"):
            job = pool.submit(run, "recompute", *files, "--data", data, *spread)
            busy = wait_until(lambda: [w for w, tasks in client.call_stack().items() if "filelock" in str(tasks)], "it")
            os.kill(pids[busy[0]], signal.SIGKILL)
        assert job.result().stdout == "Recomputed 4 of 4 stations.\n"
        assert results(data) == expected
        for source in (["--data", data], ["--exports", tmp_path]):
            run("fleet", *files, *source, "--out", tmp_path / source[0][2:] / "out", "--format", "json", *spread)
            assert ranking(tmp_path / source[0][2:] / "out") == ranking(tmp_path / "one")
        (tmp_path / "b.csv").write_text("nothing of use")
        with pytest.raises(PumpscopeError, match=r"b\.csv"):
            run("fleet", *files, "--exports", tmp_path, "--out", tmp_path / "bad", *spread)


def test_exports_in_a_folder_and_a_station_with_none(tmp_path, files):
    (tmp_path / "a").mkdir()
    (tmp_path / "a.csv").rename(tmp_path / "a" / "may.csv")
    (tmp_path / "b.csv").unlink()
    done = run("fleet", *files, "--exports", tmp_path, "--out", tmp_path / "out", "--format", "json")
    assert {one["station"] for one in ranking(tmp_path / "out")["stations"]} == {"a", "c", "d"}
    assert "No export is named b.*" in json.dumps(ranking(tmp_path / "out")) and done.stderr == ""


@pytest.mark.parametrize("asked", [["a", "a.east"], ["a"]])
def test_an_id_with_a_dot_has_its_own_exports(tmp_path, files, asked):
    (tmp_path / "a.east.toml").write_text((tmp_path / "b.toml").read_text().replace('"b"', '"a.east"'))
    (tmp_path / "b.csv").rename(tmp_path / "a.east.csv")
    (tmp_path / "a.csv").rename(tmp_path / "a.2026.csv")
    run(
        "fleet",
        *(tmp_path / f"{name}.toml" for name in asked),
        "--exports",
        tmp_path,
        "--out",
        tmp_path,
        "--format",
        "json",
    )
    energies = {one["station"]: one["energy_kwh"] for one in ranking(tmp_path)["stations"]}
    assert energies == pytest.approx({name: {"a": 21, "a.east": 41}[name] for name in asked}, rel=0.01)


def test_a_scheduler_that_is_not_there(tmp_path, files, monkeypatch):
    monkeypatch.setattr(dask_cluster, "_CONNECT_SECONDS", 0.2)
    with pytest.raises(PumpscopeError, match="no Dask scheduler answers"):
        run("recompute", *files, "--data", tmp_path / "data", "--scheduler", f"tcp://127.0.0.1:{free_port()}")


@pytest.mark.servers
def test_a_scheduler_that_goes_away(tmp_path, files):
    with ThreadPoolExecutor() as pool, LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=None) as cluster:
        address = cluster.scheduler_address
        job = pool.submit(pumpscope, "recompute", *files, "--data", tmp_path / "data", "--scheduler", address)
        wait_until(lambda: len(cluster.scheduler.tasks) == len(files), "the work to be handed in")
    done = job.result()
    assert done.returncode == 1 and done.stderr.splitlines() == [
        f"The Dask scheduler at {address} has no worker yet; waiting for one.",
        f"--scheduler: lost the Dask scheduler at {address}; run it again",
    ]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("recompute a.toml b.toml c.toml d.toml", ["Recomputing", "50%"]),
        ("report c.toml --out out", ["Analysing"]),
        ("whatif c.toml --staging", ["Analysing"]),
    ],
)
def test_progress_on_a_terminal_and_ctrl_c(tmp_path, files, command, words):
    data, expected, shown = tmp_path / "data", results(tmp_path / "data"), bytearray()
    ours, theirs = pty.openpty()

    def screen():
        while select.select([ours], [], [], 0)[0]:
            shown.extend(os.read(ours, 65536))
        return shown.decode(errors="replace")

    with FileLock(data / "locks" / "c.lock"):
        process = subprocess.Popen(
            [*PUMPSCOPE, *command.split(), "--data", data],
            cwd=tmp_path,
            stderr=theirs,
            env=os.environ | {"TERM": "xterm"},
            # A test run in the background would hand down an ignored SIGINT.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
        try:
            wait_until(lambda: all(word in screen() for word in words), "the bar")
        finally:
            process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130
    assert "Traceback" not in screen()
    os.close(ours)
    os.close(theirs)
    assert results(data) == expected
