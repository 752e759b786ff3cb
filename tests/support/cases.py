"""The stations with known answers, which are kept beside the repository."""

from pathlib import Path

import pytest

CASES = Path(__file__).resolve().parents[3] / "shared" / "cases"
SMOOTH_MAIN = ('"0.5 mm", minor_loss = 8.0', '"0.02 mm", minor_loss = 8.0')
"""An edit of throttled-main's station file, after which its main loses far more than a clean one could."""


def case(name):
    """A case's station file and readings file. The test is skipped where the cases are absent."""
    folder = CASES / name
    if not folder.is_dir():
        pytest.skip(f"the case {name} is not in ../shared/cases")
    return folder / "station.toml", next(folder.glob("readings.*"))
