"""The stations with known answers, which are kept beside the repository."""

from pathlib import Path

import pytest

CASES = Path(__file__).resolve().parents[3] / "shared" / "cases"


def case(name):
    """A case's station file and readings file. The test is skipped where the cases are absent."""
    folder = CASES / name
    if not folder.is_dir():
        pytest.skip(f"the case {name} is not in ../shared/cases")
    return folder / "station.toml", next(folder.glob("readings.*"))
