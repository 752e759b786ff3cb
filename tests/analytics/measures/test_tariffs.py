from datetime import date

import numpy as np
import pytest
from pytest import approx

from pumpscope.errors import PumpscopeError
from pumpscope.station import load_station
from pumpscope.store import open_store
from pumpscope_analytics.intervals.prices import prices
from pumpscope_service.reports.audit import audit_stored
from tests.support.audits import audit
from tests.support.stations import millis, readings, station

BANDS = [
    {"from": "07:00", "to": "22:00", "days": "mon-fri", "season": ["11-01", "02-28"], "price": 0.3},
    {"from": "22:00", "to": "07:00", "days": "Mon-Fri", "price": 0.08},
    {"days": ["sat", "sunday"], "price": 0.05},
]


def at(described, *times, signal=None):
    return prices(described, np.array([millis(time) for time in times]), signal).tolist()


@pytest.mark.parametrize(
    ("time", "price"),
    [
        ("2026-10-30T12:00+02:00", 0.1),
        ("2026-11-02T06:59+02:00", 0.08),
        ("2026-11-02T07:00+02:00", 0.3),
        ("2026-11-06T23:59+02:00", 0.08),
        ("2026-11-07T00:00+02:00", 0.05),
        ("2026-12-25T12:00+02:00", 0.05),
        ("2028-02-29T12:00+02:00", 0.3),
        ("2028-03-01T12:00+02:00", 0.1),
        ("2026-06-01T06:30+03:00", 0.08),
    ],
)
def test_bands_by_weekday_and_season_in_the_stations_time(time, price):
    tariff = {"price": 0.1, "bands": BANDS, "holidays": [date(2026, 12, 25)]}
    assert at(station(timezone="Europe/Helsinki", tariff=tariff), time) == [price]


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"tariff": {"bands": BANDS}}, "tariff.price: is missing"),
        ({"tariff": {"price": 1, "bands": [*BANDS, {"days": "fri-mon", "price": 1}]}}, r"bands\[4\]: overlaps band 1"),
        ({"tariff": {"price": 1, "bands": [{"days": "weekly", "price": 1}]}}, "days: expected days of the week"),
        ({"tariff": {"price": 1, "bands": [{"season": ["31-03", "01-11"], "price": 1}]}}, "season: expected"),
        ({"tariff": {"price": 1, "bands": [{"from": "07:00", "price": 1}]}}, r"bands\[1\].to: is missing"),
        ({"tariff": {"co2_kg_per_kwh": 350}}, "for 350 g/kWh write 0.35"),
        ({"tariff": {"spot": {"file": "a.csv", "unit": "EUR"}}}, "spot.unit: .* is not a price"),
        ({"tariff": {"demand_interval": "20 min"}}, "demand_interval: must be"),
        ({"measures": {"overhaul": {"costs": {"P9": 1}}}}, 'overhaul.costs: no pump "P9"'),
        ({"measures": {"vfd": {"cots": 1}}}, 'did you mean "cost'),
        ({"measures": {"tariff_shift": {"lowest_level": "2 m", "highest_level": "1 m"}}}, "is not above lowest_level"),
        ({"measures": {"verify": {"changed": "2026-06-01", "baseline_to": "2026-06-01"}}}, "must lie before"),
    ],
)
def test_mistakes_are_named(tables, message):
    with pytest.raises(PumpscopeError, match=message):
        station(**tables)


def with_file(folder, content, spot="", tariff=""):
    (folder / "spot.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    (folder / "station.toml").write_text(
        f'id = "s"\ntimezone = "Europe/Oslo"\nsignals.power = {{ tag = "power", unit = "kW" }}\n'
        f'[tariff]\n{tariff}\nspot = {{ file = "spot.csv", unit = "EUR/MWh"{spot} }}\n'
    )
    return load_station(folder / "station.toml")


HOURS = ["2026-10-24T23:30Z", "2026-10-25T00:30Z", "2026-10-25T01:30Z", "2026-10-25T02:30Z", "2026-10-25T03:00Z"]
LOCAL = list(zip(["01:00", "02:00", "02:00", "03:00"], ["40.5", "-2", "1030.25", "7"], strict=True))


@pytest.mark.parametrize(
    ("content", "spot"),
    [
        ("time,price\n" + "".join(f"2026-10-25 {clock},{price}\n" for clock, price in LOCAL), ""),
        ("".join(f"25.10.2026;{clock};{price.replace('.', ',')}\r\n" for clock, price in LOCAL).encode("utf-16"), ""),
        (
            (
                "Día\n\nMTU,NO1,NO2\n" + "".join(f'"10/25/2026 {c} - 10/25/2026 04:00",1,"{p}"\n' for c, p in LOCAL)
            ).encode("cp1252"),
            ', column = "no2"',
        ),
        (
            "\ufeff2026-10-25T03:00:00+01:00\t7\n2026-10-25T01:00:00Z\t1,030.25\n2026-10-25T02:00+02:00\t−2\n"
            "2026-10-24T23:00:00.000Z\t40.5\nMean\t3\n",
            "",
        ),
        (
            "2026-10-24 23:00,40.5\n2026-10-25,-2\n2026-10-25 1:00 AM,1030.25\n2026-10-25 02:00,7\n",
            ', timezone = "UTC"',
        ),
    ],
    ids=["plain", "utf-16", "market", "offsets", "utc"],
)
def test_a_price_file_however_it_was_saved_across_a_clock_change(tmp_path, content, spot):
    assert at(with_file(tmp_path, content, spot), *HOURS) == approx(
        [0.0405, -0.002, 1.03025, 0.007, np.nan], nan_ok=True
    )


def test_the_signal_comes_before_the_file_and_a_gap_falls_to_the_flat_price(tmp_path):
    content = "".join(f"2026-06-01T{hour:02}:00Z,{'n/e' if hour == 2 else 50}\n" for hour in (0, 1, 2, 3, 9, 10))
    described = with_file(tmp_path, content, tariff="price = 0.2\nspot_surcharge = 0.01")
    times = [f"2026-06-01T{hour:02}:30Z" for hour in (0, 1, 2, 3, 4, 9)]
    assert at(described, *times, signal=np.array([0.7, *[np.nan] * 5])) == approx([0.71, 0.06, 0.2, 0.06, 0.2, 0.06])


def test_five_minute_prices_are_followed_between_readings(tmp_path):
    content = "".join(f"2026-05-04T00:{minute:02}Z,{1200 * (minute == 5)}\n" for minute in range(0, 60, 5))
    assert audit(with_file(tmp_path, content), readings(900, rows=4, power=60)).cost == approx(5 * 1.2)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "the file is empty"),
        (b"PK\3\4abc", "is damaged or cut short"),
        ("t,p\n2026-06-01 00:00,1\n2026-06-01 01:00,dear\n", 'line 3, column "p": "dear" is not a number$'),
        ("2026-06-01 00:00,1\n2026-06-31 01:00,2\n", "line 2: .* is not a time"),
        ("2026-06-01 00:00,1\n2026-06-01 00:00,2\n", "2026-06-01 00:00.* a second, different price"),
        ("t,a,b\n2026-06-01 00:00,1,2\n", "tariff.spot.column"),
        ("t,p\n2026-06-01 00:00,41,5\n2026-06-01 01:00,4\n", "line 2: has more cells"),
        ("01/06/2026 00:00,1\n", "tariff.spot.date_order"),
    ],
)
def test_a_bad_price_file_is_refused_by_name(tmp_path, content, message):
    with pytest.raises(PumpscopeError, match=rf"spot\.csv: .*{message}"):
        with_file(tmp_path, content)


def test_stored_costs_follow_the_price_file(tmp_path):
    with open_store(tmp_path / "data") as store:
        store.write({"s": readings(900, rows=4, power=100)})
        for price in (50, 80):
            described = with_file(tmp_path, f"2026-05-04T00:00Z,{price}\n")
            assert audit_stored(described, store).summary.cost == approx(price / 10)
