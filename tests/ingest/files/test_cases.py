import json
from datetime import UTC, datetime

import pytest

from pumpscope.station import load_station
from tests.ingest.files.sample import flow_station, read
from tests.support.cases import case


def test_two_years_of_hours_through_four_clock_changes():
    station, path = case("bergen-sewage")
    truth = json.loads((path.parent / "truth.json").read_text())["figures"]
    (pairs,) = read(load_station(station), path)[0].values()
    assert [time for time, _ in pairs] == list(range(pairs[0][0], pairs[-1][0] + 1, 3_600_000))
    assert len(pairs) == truth["period.covered_hours"]["true"]
    assert sum(value for _, value in pairs) * 3.6 == pytest.approx(truth["volume_m3"]["true"])


def test_a_long_file_in_local_time_keeps_its_pace_through_the_autumn_change():
    station, path = case("vfd-transfer")
    for pairs in read(load_station(station), path)[0].values():
        assert [time for time, _ in pairs] == list(range(pairs[0][0], pairs[-1][0] + 1, 120_000))
        assert -9999 not in (value for _, value in pairs)


def test_a_wincc_archive_needs_no_setting():
    readings, notes = read(flow_station(tags=["Tag4"]), case("wincc-archive")[1])
    assert readings["Tag4"][0] == (datetime(2023, 2, 10, 17, 45, 20, tzinfo=UTC).timestamp() * 1000, 1693)
    assert (len(readings["Tag4"]), notes) == (66, [])


def test_a_workbooks_wrong_unit_is_a_note():
    station, path = case("blominmaki")
    readings, notes = read(load_station(station), path)
    assert {len(pairs) for pairs in readings.values()} == {16 * 96}
    assert len(notes) == 1 and "in EUR/kWh, but signals.price" in notes[0]
