"""Each of these runs on SQLite and on InfluxDB."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from pumpscope.readings import DAY, HOUR, MINUTE, SECOND, Series
from pumpscope.results import UndeclaredColumn
from pumpscope.store import open_store
from tests.support.stored import ALWAYS, JUNE, plain, rows, series, table, tables

NAMES = [
    *("a b", "a,b=c", 'say "hi', "it's", "back\\", "a\\,b", "a\\ b", "two\nlines\r", "Насос №1", " lead ", "#1"),
    *("50 %", "%5C", "%\\", "x' OR 'a' = 'a", "'; DROP MEASUREMENT readings; --", "/.*/", "$tag", "a#!~#b", "a\0b"),
]


def ranges(store, station="s"):
    return [(change.start, change.end) for change in store.changes(station)]


def settle_all(store):
    store.settle("s", store.changes("s"))


def test_an_empty_store_has_nothing(store):
    store.write({"s": {"x": series({})}})
    store.maintain()
    assert store.read("s", *ALWAYS, 5) == store.read_results("s", *ALWAYS) == {}
    assert store.span("s") is store.results_span("s") is store.kept_from("s") is store.get_record("s", "k") is None
    assert store.changes("s") == store.stations() == []
    assert len(store.trend("s", "x", JUNE, JUNE + 365 * DAY, 100)) == 0


def test_ranges_are_half_open_and_stations_apart(store):
    store.write({"s": {"x": series({-1: 9, 1: 1, 2: 2, 3: 3}), "y": series({2: 5})}, "t": {"x": series({2: 7})}})
    assert plain(store.read("s", 1, 3)) == {"x": {1: 1, 2: 2}, "y": {2: 5}}
    assert plain(store.read("s", np.int64(1), np.int64(3), tags=["y", "z"])) == {"y": {2: 5}}
    assert store.read("s", 1, 3, tags=[]) == {}
    assert (store.span("s"), store.span("t"), store.stations()) == ((-1, 3), (2, 2), ["s", "t"])


def test_bad_readings_return_and_never_replace_good_ones(store):
    store.write({"s": {"x": series({1: None, 2: 5.0, 3: None, 4: 1, 5: None})}})
    store.write({"s": {"x": series({2: None, 3: 5, 4: 2})}})
    assert plain(store.read("s", 0, 9)) == {"x": {1: None, 2: 5, 3: 5, 4: 2, 5: None}}
    assert store.span("s") == (1, 5)


def test_context_is_found_however_far_off(store):
    times = [JUNE + days * DAY for days in (-900, -400, -30, -29, 0, 20, 300, 700)]
    store.write({"s": {"x": series(dict.fromkeys(times, 1) | {times[2]: None}), "y": series({times[0]: 2})}})
    found = store.read("s", JUNE, JUNE + 1, context=3)
    assert (found["x"].time.tolist(), found["y"].time.tolist()) == (times[1:], times[:1])
    assert store.read("s", JUNE + 1, JUNE + 2, context=1)["x"].time.tolist() == times[4:6]
    assert store.span("s") == (times[0], times[-1])


def test_any_float_returns_exactly(where):
    values = np.random.default_rng(1).integers(-(2**63), 2**63, 3000).view(np.float64)
    values = np.append(values[np.isfinite(values)], [5e-324, 1.7976931348623157e308, 1e20, 0.1 + 0.2])
    with open_store(*where) as store:
        store.write({"s": {"x": Series.of(np.arange(len(values)), values)}})
    with open_store(*where) as store:
        assert store.read("s", *ALWAYS)["x"].value.tobytes() == values.tobytes()


def test_names_stay_text(store):
    for number, name in enumerate(NAMES):
        store.write({name: {name: series({JUNE: number}), "other": series({JUNE: -1})}})
        store.write_results(name, 0, 9, {name: table([1, 2], **{name: [number, 0]})})
    store.maintain(JUNE + DAY)
    assert store.stations() == sorted(NAMES)
    for number, name in enumerate(NAMES):
        store.write_results(name, 2, 9, {})
        assert plain(store.read(name, *ALWAYS, tags=[name])) == {name: {JUNE: number}}
        assert tables(store.read_results(name, 0, 9, [name])) == {name: {"time": [1], name: [number]}}
        assert store.trend(name, name, JUNE, JUNE + DAY, 1)["mean"].tolist() == [number]


@pytest.mark.slow
def test_late_repeated_and_shuffled_writes_match_a_dictionary(store):
    random, truth = np.random.default_rng(2), {}
    for turn in range(24):
        times = JUNE + SECOND * (
            random.integers(40_000) + np.arange(random.choice([1, 90, 9000])) * random.choice([1, 3])
        )
        values = np.where(random.random(len(times)) < 0.1, np.nan, random.integers(0, 999, len(times)) / 10)
        store.write({"s": {"x": Series.of(times, values)}})
        for time, value in zip(times.tolist(), values.tolist(), strict=True):
            truth[time] = truth.get(time) if np.isnan(value) else value
        if turn % 3 == 0:
            store.maintain(JUNE)
        start, order = int(random.choice(times)), sorted(truth)
        before, inside = [t for t in order if t < start], [t for t in order if start <= t < start + MINUTE]
        expected = before[-64:] + order[len(before) : len(before) + len(inside) + 64]
        assert plain(store.read("s", start, start + MINUTE, 64)) == {"x": {time: truth[time] for time in expected}}
    assert plain(store.read("s", *ALWAYS)) == {"x": truth}


def test_threads_and_a_second_opening_share_the_store(store, where):
    with open_store(*where) as second, ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda n: (store, second)[n % 2].write({"s": {f"x{n % 3}": series({n: n})}}), range(30)))
    assert plain(store.read("s", 0, 99)) == {f"x{k}": {n: n for n in range(k, 30, 3)} for k in range(3)}


def test_live_and_backlog_changes_stay_apart_and_few(store):
    old = JUNE - 7 * DAY
    for n in range(20):
        store.write({"s": {"x": series({old + n * MINUTE: 1, JUNE + n * SECOND: 1})}})
    assert ranges(store) == [(old, old + 19 * MINUTE + 1), (JUNE, JUNE + 19 * SECOND + 1)]
    scattered = [JUNE + n * 2 * HOUR for n in range(80)]
    for half in (scattered[::2], scattered[1::2]):
        store.write({"t": {"x": series(dict.fromkeys(half, 1))}})
    assert len(ranges(store, "t")) <= 32
    assert all(any(start <= time < end for start, end in ranges(store, "t")) for time in scattered)


def test_settling_forgets_only_what_was_listed(store):
    store.write({"s": {"x": series({10: 1, 20: 1})}})
    listed = store.changes("s")
    store.write({"s": {"x": series({15: 1})}})
    assert ranges(store) == [(10, 21)]
    store.settle("s", listed)
    assert ranges(store) == [(15, 16)]
    settle_all(store)
    assert ranges(store) == []


def test_replaced_results_leave_no_row_field_or_pump_behind(store):
    first = {"P1": table([1, 2, 3, 4], a=[1, 2, 3, 4], b=[5, 6, 7, 8]), "P2": table([3], a=[9])}
    store.write_results("s", 0, 9, first)
    store.write_results("t", 0, 9, first)
    store.write_results("s", 2, 4, {"P1": table([2, 8], a=[20, 80]), "*": table([2, 3], a=[None, np.inf])})
    assert tables(store.read_results("s", 0, 9)) == {
        "*": {"time": [2, 3]},
        "P1": {"time": [1, 2, 4], "a": [1, 20, 4], "b": [5, None, 8]},
    }
    assert tables(store.read_results("s", 2, 5, ["b", "c"]))["P1"] == {"time": [2, 4], "b": [None, 8]}
    assert tables(store.read_results("t", 0, 9)) == tables(first)
    assert store.results_span("s") == (1, 4)


def test_a_misspelt_column_of_stored_results_raises(store):
    store.write_results("s", 0, 9, {"P1": table([1, 2], energy_kwh=[3, 4])})
    found = store.read_results("s", 0, 9)["P1"]
    assert found["energy_kwh"].tolist() == [3, 4]
    assert np.isnan(found["volume_m3"]).all()
    with pytest.raises(UndeclaredColumn, match='did you mean "energy_kwh"'):
        found.between(0, 2)["enrgy_kwh"]


def test_results_survive_many_replacements_and_upkeep(store):
    random, truth = np.random.default_rng(3), {}
    for turn, length in enumerate([9000, *random.choice([5, 40, 1500], 24)]):
        start = JUNE + (turn and int(random.integers(3000))) * MINUTE
        end = start + int(length) * MINUTE
        times = [time for time in range(start, end, MINUTE) if random.random() < 0.5]
        store.write_results("s", start, end, {"P1": table(times, turn=[turn] * len(times))})
        truth = {time: value for time, value in truth.items() if not start <= time < end} | dict.fromkeys(times, turn)
    store.maintain()
    assert rows(store.read_results("s", *ALWAYS)["P1"]) == {
        "time": sorted(truth),
        "turn": [truth[t] for t in sorted(truth)],
    }


def test_records(store):
    for time, text in ((10, "old"), (10, "ten"), (20, "twenty")):
        store.put_record("s", "state", np.int64(time), text)
    assert [store.get_record("s", "state", at) for at in (9, 10, None)] == [None, (10, "ten"), (20, "twenty")]
    store.drop_records("s", "state", 11, 21)
    assert (store.get_record("s", "state"), store.get_record("s", "other")) == ((10, "ten"), None)


@pytest.mark.parametrize("now", [JUNE, JUNE + 90 * MINUTE, JUNE + DAY], ids=["raw", "part", "rolled up"])
def test_a_trend_is_the_same_before_and_after_rollups(store, now):
    minutes = {0: 1, 10: 2, 20: None, 59: 6, 60: 10, 130: None, 200: -4}
    store.write({"s": {"x": series({JUNE + at * MINUTE: value for at, value in minutes.items()})}})
    store.maintain(now)
    assert rows(store.trend("s", "x", JUNE, JUNE + DAY, 24)) == {
        "time": [JUNE, JUNE + HOUR, JUNE + 3 * HOUR],
        "mean": [3, 10, -4],
        "min": [1, 10, -4],
        "max": [6, 10, -4],
        "count": [3, 1, 1],
    }
    assert store.trend("s", "x", JUNE, JUNE + HOUR, 4)["mean"].tolist() == [1.5, 6]
    store.write({"s": {"x": series({JUNE + 20 * MINUTE: 9})}})
    for _ in range(2):
        assert rows(store.trend("s", "x", JUNE, JUNE + 365 * DAY, 365))["mean"] == [4]
        store.maintain(JUNE + DAY)
    assert store.read_rollups("s", *ALWAYS)["x"]["sum"].tolist() == [18, 10, -4]


def test_retention_drops_only_settled_raw_readings(store):
    times = range(JUNE, JUNE + 10 * DAY, 30 * MINUTE)
    store.write({"s": {"x": Series.of(times, [1, 3] * 240), "contact": series({JUNE: 0, JUNE + DAY: 1})}})
    store.write_results("s", JUNE, JUNE + 1, {"P1": table([JUNE], a=[1])})
    settle_all(store)
    now = JUNE + 10 * DAY + HOUR
    store.maintain(now)
    assert (store.retention(), store.kept_from("s"), store.span("s")[0]) == (None, None, JUNE)

    store.set_retention(3)
    store.write({"s": {"x": series({JUNE + 4 * DAY: 1})}})
    store.maintain(now)
    assert (store.kept_from("s"), store.span("s")[0]) == (JUNE + 3 * DAY, JUNE + DAY)
    settle_all(store)
    store.maintain(now)
    assert store.kept_from("s") == JUNE + 7 * DAY
    assert store.read("s", *ALWAYS)["x"].time.tolist() == list(times[7 * 48 - 1 :])
    assert plain(store.read("s", now, now, 64))["contact"] == {JUNE + DAY: 1}
    assert store.results_span("s") == (JUNE, JUNE)

    # A repeat of one dropped reading must not become its hour's mean.
    store.write({"s": {"x": series({JUNE: 1})}})
    for _ in range(2):
        assert store.trend("s", "x", JUNE, JUNE + 10 * DAY, 5000)["mean"].tolist() == [2] * 240
        store.maintain(now)
    assert store.kept_from("s") == JUNE + 7 * DAY


def test_removing_takes_out_just_those_readings_and_their_rollups_follow(store):
    kept = {JUNE + 1: 2, JUNE + 3: None, JUNE + 2 * HOUR: 8}
    store.write({"s": {"x": series(kept | {JUNE: 100, JUNE + 2: None, JUNE + HOUR: 100}), "y": series({JUNE: 5})}})
    store.write({"t": {"x": series({JUNE: 7})}})
    store.maintain()
    store.settle("s", store.changes("s"))
    store.remove("s", {"x": np.array([JUNE, JUNE + 2, JUNE + HOUR])})
    assert plain(store.read("s", *ALWAYS)) == {"x": kept, "y": {JUNE: 5}}
    assert plain(store.read("t", *ALWAYS)) == {"x": {JUNE: 7}}
    assert [(change.start, change.end) for change in store.changes("s")] == [(JUNE, JUNE + HOUR + 1)]
    assert store.trend("s", "x", JUNE, JUNE + DAY, 24)["max"].tolist() == [2, 8]
    store.roll_up("s")
    hours = store.read_rollups("s", JUNE, JUNE + DAY)
    assert (hours["x"]["sum"].tolist(), hours["y"]["sum"].tolist()) == ([2, 8], [5])
