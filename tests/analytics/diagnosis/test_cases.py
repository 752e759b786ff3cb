"""The simulated stations beside the repository, and the lines that the diagnosis offers for their station files."""

import re
import tomllib
from datetime import datetime

import numpy as np
import pytest
from pytest import approx

from pumpscope.readings import Series
from pumpscope.station import build_station
from pumpscope_ingest.files import open_exports
from tests.support.audits import audit, finding
from tests.support.cases import CASES

pytestmark = pytest.mark.slow


def case(name):
    """A station's file as tables, and its readings."""
    folder = CASES.parent / "diagnosis" / name
    if not folder.is_dir():
        pytest.skip(f"the case {name} is not in ../shared/diagnosis")
    tables = tomllib.loads((folder / "station.toml").read_text())
    with open_exports(build_station(tables), [folder / "readings.csv.gz"]) as exports:
        return tables, exports.read(0, 2**50)


def merged(tables, more):
    return tables | {
        key: merged(tables.get(key, {}), new) if isinstance(new, dict) else new for key, new in more.items()
    }


@pytest.mark.parametrize(
    ("name", "kind", "subject"),
    [
        ("biased-flow", "gain", "pumps.P1.signals.flow"),
        ("biased-gauge", "offset", "pumps.P1.signals.discharge_pressure"),
        ("wrong-ct", "gain", "pumps.P1.signals.power"),
        ("wrong-static", "level", "outlet.level"),
        ("trimmed-impeller", "trim", "models.A"),
    ],
)
def test_the_offered_line_mends_the_station_file(name, kind, subject):
    tables, readings = case(name)
    before = audit(build_station(tables), readings)
    (suspect,) = before.diagnosis.suspects
    assert (suspect.kind, suspect.subject, suspect.certain) == (kind, subject, True)
    after = audit(build_station(merged(tables, tomllib.loads(suspect.correction))), readings)
    assert (after.diagnosis.status, after.diagnosis.corrected) == ("consistent", False)
    assert (after.energy_kwh, after.volume_m3) == approx((before.energy_kwh, before.volume_m3), rel=0.003)
    assert after.ledger_kwh["wear"] == approx(before.ledger_kwh["wear"], abs=0.005 * before.energy_kwh)


def test_a_fault_that_began_on_a_date_is_mended_from_that_date():
    tables, readings = case("biased-flow")
    sound = audit(build_station(tables), readings)
    power = readings["P2_POWER"]
    began = datetime(2026, 5, 7, tzinfo=build_station(tables).tzinfo).timestamp() * 1000
    readings = {**readings, "P2_POWER": Series(power.time, np.where(power.time < began, 1, 0.8) * power.value)}
    both = audit(build_station(tables), readings)
    assert {(one.subject, one.since and one.since.day) for one in both.diagnosis.suspects} == {
        ("pumps.P1.signals.flow", None),
        ("pumps.P2.signals.power", 7),
    }
    assert both.energy_kwh == approx(sound.energy_kwh, rel=0.01)
    (told,) = [one for one in both.findings if one.signals == ["pumps.P2.signals.power"]]
    line, _, since = re.findall(r"`(.*?)`", told.text)
    mended = audit(build_station(tables | {"changes": [tomllib.loads(f"{since}\n{line}")]}), readings)
    assert mended.energy_kwh == approx(sound.energy_kwh, rel=0.01)
    assert finding(mended, "suspect_instrument").signals == ["pumps.P1.signals.flow"]


def test_a_baseline_is_corrected_like_the_days_that_are_held_against_it():
    tables, readings = case("biased-gauge")
    del tables["models"]["A"]["curve"]
    summary = audit(build_station(tables | {"baseline": {"from": "2026-05-04", "to": "2026-05-06"}}), readings)
    assert summary.diagnosis.corrected
    condition = summary.pumps["P1"].condition
    assert (condition.reference, condition.efficiency) == ("baseline", approx(1, abs=0.02))
