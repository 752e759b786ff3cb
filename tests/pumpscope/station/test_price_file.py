import gzip
import subprocess
import sys

import pytest

from pumpscope.station import load_station
from tests.ingest.files.forms import xlsx
from tests.ingest.files.sample import ms, text


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        (["941.5", "1,250"], [941.5, 1250]),
        (["941,5", "1.250"], [941.5, 1250]),
        (["941", "1,250"], [941, 1250]),
        (["941,5", "1,250"], [941.5, 1.25]),
        (["0.941", "1.250"], [0.941, 1.25]),
        (["2", "-1,250"], [2, -1.25]),
    ],
)
def test_the_other_prices_tell_a_thousands_mark_from_a_decimal_one(tmp_path, written, meant):
    (tmp_path / "p.csv").write_text("".join(f"2026-06-01 0{hour}:00;{cell}\n" for hour, cell in enumerate(written)))
    (tmp_path / "s.toml").write_text('id = "s"\ntimezone = "UTC"\ntariff.spot = { file = "p.csv", unit = "NOK/MWh" }')
    assert load_station(tmp_path / "s.toml").tariff.spot.prices.price * 1000 == pytest.approx(meant)


def station_file(folder, content, spot=""):
    (folder / "prices").write_bytes(content.encode() if isinstance(content, str) else content)
    tariff = f'tariff.spot = {{ file = "prices", unit = "EUR/MWh"{spot} }}'
    (folder / "s.toml").write_text(f'id = "s"\ntimezone = "Europe/Oslo"\n{tariff}')
    return folder / "s.toml"


PLAIN = [["time", "price"], ["2026-06-13 00:00", 40.5], ["2026-06-13 01:00", -2]]
AREAS = "HourUTC;PriceArea;SpotPriceDKK;SpotPriceEUR\n" + "".join(
    f"2026-06-12 {hour}:00;{area};300;{price}\n"
    for hour, own in ((22, "40,5"), (23, "-2"))
    for area, price in (("DK1", own), ("DK2", 9))
)
ENTSO_E = """\
"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|NO1"
"13.06.2026 00:00 - 13.06.2026 01:00","40.5","EUR"
"13.06.2026 01:00 - 13.06.2026 02:00","-2","EUR"
"""


@pytest.mark.parametrize(
    ("content", "spot"),
    [
        (xlsx(PLAIN), ""),
        (gzip.compress(text(PLAIN).encode()), ""),
        (text([*PLAIN, ["Snitt", 19.25]]), ""),
        ("time,price\n2026-06-13 00:00,$40.5\n2026-06-13 01:00,-$2\n", ""),
        (ENTSO_E, ""),
        (AREAS, ', column = "DK1/SpotPriceEUR"'),
        (text([["Date", *(f"Hour {n}" for n in range(1, 25))], ["2026-06-13", 40.5, -2, *[""] * 22]]), ""),
    ],
    ids=["workbook", "gzip", "footer", "dollars", "ENTSO-E", "areas", "a row a day"],
)
def test_prices_come_in_any_form_that_readings_do(tmp_path, content, spot):
    prices = load_station(station_file(tmp_path, content, spot)).tariff.spot.prices
    assert prices.start.tolist() == [ms("2026-06-12T22:00Z"), ms("2026-06-12T23:00Z")]
    assert prices.price == pytest.approx([0.0405, -0.002])


def test_without_prices_the_reader_is_not_loaded(tmp_path):
    script = "import sys, pumpscope.station as s; s.load_station(sys.argv[1], prices=False); print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", script, station_file(tmp_path, "")], capture_output=True, text=True)
    assert "pumpscope.station.tariff" in done.stdout and "pyarrow" not in done.stdout


@pytest.mark.parametrize(
    ("heading", "row"),
    [
        ("Date,Hour", "2026-06-13,{end}"),
        ("Date,Hour Ending", "2026-06-13,{end:02}:00"),
        ("time", "2026-06-13 {end:02}:00"),
        ("Date,Hour", "2026-06-13,{start}"),
        ("time", "13.06.2026 {start:02}:00 - 13.06.2026 {end:02}:00"),
    ],
)
def test_the_first_hour_of_a_day_begins_at_midnight_however_it_is_numbered(tmp_path, heading, row):
    rows = "".join(f"{row.format(start=hour, end=hour + 1)},{100 + hour}\n" for hour in range(24))
    prices = load_station(station_file(tmp_path, f"{heading},price\n{rows}")).tariff.spot.prices
    assert (prices.start[0], prices.end[-1]) == (ms("2026-06-12T22:00Z"), ms("2026-06-13T22:00Z"))


def test_central_european_time_in_the_heading_holds_for_a_station_elsewhere(tmp_path):
    path = station_file(tmp_path, ENTSO_E)
    path.write_text(path.read_text().replace("Europe/Oslo", "Europe/Helsinki"))
    assert load_station(path).tariff.spot.prices.start[0] == ms("2026-06-12T22:00Z")
