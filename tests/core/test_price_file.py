import pytest

from pumpscope.station import load_station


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
    (tmp_path / "p.csv").write_text("".join(f"2026-06-01 0{hour}:00;{text}\n" for hour, text in enumerate(written)))
    (tmp_path / "s.toml").write_text('id = "s"\ntimezone = "UTC"\ntariff.spot = { file = "p.csv", unit = "NOK/MWh" }')
    assert load_station(tmp_path / "s.toml").tariff.spot.prices.price * 1000 == pytest.approx(meant)
