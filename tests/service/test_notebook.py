import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from pumpscope_service.notebook import PumpscopeError, PumpscopeWarning, audit
from tests.support.programs import pumpscope
from tests.support.stations import signals, station

PLANT = station(timezone="Europe/Rome", pumps={"P1": {"signals": signals(power="kW", flow="m3/h")}})
TIMES = pd.date_range("2026-03-28", "2026-03-30", freq="h", inclusive="left", tz="Europe/Rome")
WIDE = pd.DataFrame({"power": 10.0, "flow": 50.0}, index=TIMES)


@pytest.mark.parametrize(
    "frame", [WIDE, WIDE.tz_localize(None), WIDE.rename_axis("time").reset_index().melt("time", var_name="tag")]
)
def test_a_frame_in_and_frames_out(frame):
    result = audit(PLANT, frame)
    assert result.pumps.loc["P1", ["energy_kwh", "volume_m3"]].tolist() == approx([470, 2350])
    assert result.intervals("P1")["energy_kwh"].resample("D").sum().tolist() == approx([240, 230])
    assert result.ledger["*"].sum() == approx(470)
    assert np.isnan(result.ledger.loc["throttling", "P1"]) and np.isnan(result.pumps.loc["P1", "head_m"])
    assert result.alarms.empty and "kind" in result.alarms and "kwh" in result.savings


def test_bad_input_is_named():
    with pytest.raises(PumpscopeError, match='no column "flow"'):
        audit(PLANT, WIDE[["power"]])
    with pytest.raises(PumpscopeError, match="the pumps are P1"):
        audit(PLANT, WIDE).intervals("P9")


NAIVE = WIDE.tz_localize(None)
NAIVE_THEN_ZONED = pd.concat([NAIVE[:10], WIDE[10:]])


def assert_both_days(result):
    """The second day has 23 hours."""
    period = result.summary.period
    assert (period.start, period.end) == (TIMES[0], pd.Timestamp("2026-03-30T00:00+02:00"))
    assert (period.covered_hours, result.summary.energy_kwh) == approx((47, 470))
    assert result.notes == []


@pytest.mark.parametrize(
    "frame",
    [
        NAIVE_THEN_ZONED,
        pd.concat([WIDE[:10], NAIVE[10:]]),
        pd.concat([WIDE[:10].tz_convert("UTC"), NAIVE[10:30], WIDE[30:].tz_convert("Asia/Tokyo")]),
        pd.concat([WIDE[:10].tz_convert("UTC"), WIDE[10:]]),
        NAIVE_THEN_ZONED.rename_axis("time").reset_index().melt("time", var_name="tag"),
        NAIVE_THEN_ZONED.set_axis(pd.CategoricalIndex(NAIVE_THEN_ZONED.index, list(NAIVE_THEN_ZONED.index))),
        NAIVE.set_axis([TIMES[0].date(), *NAIVE.index[1:]]),
        NAIVE.set_axis([*WIDE.index[:10], *NAIVE.index[10:].astype(str)]),
    ],
)
def test_each_time_is_read_for_itself(frame):
    assert_both_days(audit(PLANT, frame))


@pytest.mark.parametrize(
    "frame",
    [
        NAIVE.to_period("h"),
        NAIVE.to_period("h").rename_axis("time").reset_index(),
        NAIVE.to_period("h").stack().to_frame("value").rename_axis(["time", "tag"]),
        pd.concat([NAIVE[:10].to_period("h"), NAIVE[10:].to_period("min")]),
        NAIVE.set_axis(pd.CategoricalIndex(NAIVE.index.to_period("h"))),
        WIDE.set_axis(pd.IntervalIndex.from_arrays(TIMES, TIMES + pd.Timedelta(hours=1))),
    ],
)
def test_periods_are_read_by_their_starts(frame):
    assert_both_days(audit(PLANT, frame))


@pytest.mark.slow
def test_periods_that_were_saved_as_parquet(tmp_path):
    NAIVE.to_period("h").rename_axis("time").to_parquet(path := tmp_path / "periods.parquet")
    assert_both_days(audit(PLANT, path))
    # In a process of its own, Arrow does not know the types of pandas.
    described = 'id = "a"\ntimezone = "Europe/Rome"\npumps.P1.signals.power = { tag = "power", unit = "kW" }\n'
    (tmp_path / "a.toml").write_text(described)
    done = pumpscope("audit", str(tmp_path / "a.toml"), str(path), "--out", str(tmp_path / "out"))
    assert done.returncode == 0, done.stderr
    assert json.loads((tmp_path / "out" / "summary.json").read_text())["energy_kwh"] == approx(470)


@pytest.mark.parametrize(
    ("readings", "message"),
    [
        (WIDE.stack(), r'not Series; use .to_frame\("value"\)'),
        (None, "not NoneType"),
        (b"a.csv", "not bytes"),
        (WIDE.to_numpy(), "not ndarray"),
        ([WIDE, WIDE], "not list of DataFrame; join them with pd.concat"),
        (["a.csv", None], "not list of NoneType"),
    ],
)
def test_what_is_neither_a_frame_nor_paths_is_refused(readings, message):
    with pytest.raises(PumpscopeError, match=message):
        audit(PLANT, readings)


def test_what_is_no_station_is_refused():
    with pytest.raises(PumpscopeError, match=r"station: .* not DataFrame"):
        audit(WIDE, PLANT)


def test_paths_may_come_in_any_collection(tmp_path):
    WIDE.rename_axis("time").to_csv(path := tmp_path / "a.csv")
    for paths in (str(path), [path], tmp_path.glob("*.csv"), pd.Series([str(path)])):
        assert_both_days(audit(PLANT, paths))


def test_notes_are_given_as_warnings():
    long = WIDE.rename_axis("time").reset_index().melt("time", var_name="tag")
    both = pd.concat([long.assign(station="north"), long.assign(station="south", value=long["value"] / 2)])
    with pytest.raises(PumpscopeError, match='readings for both "north" and "south"'):
        audit(PLANT, both)
    with pytest.warns(PumpscopeWarning, match="in 94 readings, another row gives a different value") as caught:
        result = audit(PLANT, both.drop(columns="station"))
    assert [(str(one.message), one.filename) for one in caught] == [(note, __file__) for note in result.notes]
