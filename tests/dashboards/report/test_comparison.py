import pytest
from pytest import approx

from pumpscope.store import open_store
from pumpscope_service.reports.audit import audit_stored, month_range
from tests.support.audits import audit
from tests.support.stations import signals
from tests.support.steady import steady, steady_station, together

FEBRUARY, MARCH, APRIL = "2026-02-01T00:00+01:00", "2026-03-01T00:00+01:00", "2026-04-01T00:00+02:00"


@pytest.mark.slow
def test_months_of_unequal_length_and_coverage_are_compared_as_rates(tmp_path):
    station = steady_station()
    last_year = steady("2025-03-01T00:00+01:00", "2025-03-20T00:00+01:00", 60)
    february = steady("2026-02-04T00:00+01:00", MARCH, 60, power=8)
    with open_store(tmp_path) as store:
        store.write({"north": together(last_year, february, steady(MARCH, APRIL, 60, flow=110))})
        found = audit_stored(station, store, month_range(station, "2026-03")).summary.comparison
    assert dict(found.last_month.change) == approx(
        {"kwh_per_day": 0.25, "cost_per_day": 0.25, "m3_per_day": 0.1, "kwh_per_m3": 1.25 / 1.1 - 1}, abs=1e-4
    )
    assert found.last_year.coverage == approx(19 / 31, abs=0.01)
    assert set(dict(found.last_year.change).values()) == {None}


def test_a_long_file_compares_its_last_whole_month():
    readings = together(steady(FEBRUARY, MARCH, 60, power=8), steady(MARCH, "2026-04-03T00:00+02:00", 60))
    summary = audit(steady_station(), readings)
    assert summary.comparison.current.start.isoformat() == "2026-03-01T00:00:00+01:00"
    assert summary.comparison.last_month.change.kwh_per_day == approx(0.25, abs=1e-4)
    short = next(day for day in summary.days if str(day.day) == "2026-03-29")
    assert (short.covered_hours, short.energy_kwh) == approx((23, 230), rel=1e-3)


def test_a_month_that_lacks_one_pumps_power_is_not_taken_for_a_saving():
    pumps = {"P1": {"signals": signals(power="kW")}, "P2": {"signals": signals("2", power="kW", flow="m3/h")}}
    both = steady(FEBRUARY, MARCH, 60, **{"2power": 10, "2flow": 50})
    summary = audit(steady_station(pumps=pumps), together(both, steady(MARCH, APRIL, 60, **{"2flow": 50})))
    assert summary.comparison.last_month.rates.kwh_per_day == approx(480)
    assert summary.comparison.last_month.change.kwh_per_day is None
