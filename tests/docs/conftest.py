import shutil

import pandas as pd
import pytest

from pumpscope.examples import example_text
from pumpscope_edge.simulator.scenarios import simulation_of
from tests.support.audits import write_csv
from tests.support.manual import ROOT
from tests.support.programs import pumpscope
from tests.support.stations import millis


@pytest.fixture(scope="session")
def papers(tmp_path_factory):
    """The files that the pages speak of: a station called north, its exports of May and June, and a store of them."""
    folder = tmp_path_factory.mktemp("desk")
    shutil.copytree(ROOT / "pumpscope" / "examples", folder / "pumpscope" / "examples")
    (folder / "stations").mkdir()
    for name in ("station.toml", "stations/north.toml"):
        (folder / name).write_text(example_text("riverside").replace('"riverside"', '"north"').replace("FT11", "FT101"))
    may, june, july = (millis(f"2026-{day}T00:00+02:00") for day in ("05-29", "06-01", "06-22"))
    given = {
        tag.replace("FT11", "FT101"): series
        for tag, series in simulation_of("riverside", may, july).run(july, 300).items()
    }
    write_csv(folder / "june.csv", {tag: series.between(june, july) for tag, series in given.items()})
    earlier = write_csv(folder / "may.csv", {tag: series.between(may, june) for tag, series in given.items()})
    pd.read_csv(earlier).to_excel(folder / "may.xlsx", index=False)
    assert pumpscope("import", "station.toml", "june.csv", "--data", "data", cwd=folder).returncode == 0
    return folder


@pytest.fixture
def desk(papers, tmp_path, monkeypatch):
    """A copy of them, as the working folder."""
    monkeypatch.chdir(folder := shutil.copytree(papers, tmp_path / "desk"))
    return folder
