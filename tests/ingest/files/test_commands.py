import json

import pytest
from typer.testing import CliRunner

from pumpscope.store import open_store
from pumpscope_ingest.files import import_exports
from pumpscope_service.cli import app
from tests.ingest.files.forms import CLEAN, FORMS, save_form
from tests.ingest.files.sample import EXPECTED, STATION, as_pairs, save, station
from tests.support.programs import pumpscope


def stored(data):
    with open_store(data) as store:
        return as_pairs(store.read("sample", 0, 2**50)), store.changes("sample")


@pytest.mark.slow
def test_import_stores_and_analyses_and_can_be_repeated(tmp_path):
    for _ in range(2):
        done = pumpscope(
            "import", save(tmp_path, STATION, "s.toml"), save(tmp_path, CLEAN), "--data", tmp_path / "data"
        )
        assert done.returncode == 0, done.stderr
        assert "Stored 288 readings of sample, 2025-10-25 12:00 to 2025-10-26 22:30." in done.stdout
        assert "the clocks went back" in done.stderr
        readings, unanalysed = stored(tmp_path / "data")
        assert readings == EXPECTED and not unanalysed


@pytest.mark.slow
def test_one_bad_file_stores_nothing(tmp_path):
    files = save(tmp_path, CLEAN), save(tmp_path, CLEAN + "2025-10-27 00:00:00,1,much,1,1\n", "bad.csv")
    done = pumpscope("import", save(tmp_path, STATION, "s.toml"), *files, "--data", tmp_path / "data")
    assert done.returncode == 1
    assert 'bad.csv: line 74, column "Pump 1/Flow": "much" is not a number' in done.stderr
    assert not any(stored(tmp_path / "data")[0].values())


def test_an_import_reports_its_progress(tmp_path):
    steps = []
    with open_store(tmp_path / "data") as store:
        imported = import_exports(store, station(), [save(tmp_path, CLEAN)], progress=steps.append)
    assert steps[0].total is None
    assert steps[-1].done == steps[-1].total == imported.count == 288


def summary(folder, form):
    arguments = [save(folder, STATION, "s.toml"), *save_form(folder, form), "--out", folder / "out", "--format", "json"]
    done = CliRunner().invoke(app, ["audit", *map(str, arguments)], catch_exceptions=False)
    assert done.exit_code == 0, done.output
    figures = json.loads((folder / "out" / "summary.json").read_text())
    # The notes name the files.
    return {key: value for key, value in figures.items() if key != "notes"}


@pytest.fixture(scope="module")
def clean_summary(tmp_path_factory):
    figures = summary(tmp_path_factory.mktemp("clean"), "csv")
    assert figures["energy_kwh"] == pytest.approx(sum(value for _, value in EXPECTED["JT101"]) / 2, rel=1e-4)
    return figures


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_summary(tmp_path, clean_summary, form):
    assert summary(tmp_path, form) == clean_summary
