import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pumpscope.readings import DAY, SECOND, Series
from pumpscope.store import open_store
from pumpscope.store.codec import decode, encode
from tests.support.stored import JUNE

DECIMALS = st.integers(-99999, 99999).map(lambda n: n / 100)
VALUES = [st.floats(), st.floats(width=32), DECIMALS, st.integers(0, 4095).map(lambda n: n * 10 / 27648 - 0.3)]


@pytest.mark.slow
@pytest.mark.parametrize("values", [*VALUES, st.one_of(VALUES)], ids=["any", "single", "decimal", "counts", "mixed"])
@given(data=st.data())
def test_a_block_is_exact(values, data):
    readings = sorted(data.draw(st.dictionaries(st.integers(-(2**63), 2**63 - 1), values, min_size=1)).items())
    time, value = np.array([t for t, _ in readings], np.int64), np.array([v for _, v in readings])
    found = decode(encode(Series(time, value)))
    assert found.time.tolist() == time.tolist()
    assert found.value.tobytes() == np.where(np.isnan(value), np.nan, value).tobytes()


@pytest.mark.slow
@pytest.mark.parametrize(
    "sensor",
    [
        lambda x: np.round(x, 1),
        lambda x: np.round(x * 10) * 0.1,
        lambda x: np.round(x, 1).astype(np.float32),
        lambda x: np.round(x * 27648 / 2000) * 2000 / 27648,
        lambda x: np.round(1e7 + np.cumsum(x) / 3600, 2),
    ],
    ids=["decimal", "scaled", "single", "converter", "counter"],
)
def test_an_import_of_sensor_readings_takes_under_two_and_a_half_bytes_a_value(tmp_path, sensor):
    random, time = np.random.default_rng(0), JUNE + np.arange(86_400) * SECOND
    flows = 800 + 100 * np.sin(time / 4e6) + random.normal(0, 4, (8, len(time)))
    flows = np.array([sensor(flow) for flow in flows], float)
    flows[random.random(flows.shape) < 0.001] = np.nan
    with open_store(tmp_path) as store:
        for part in np.array_split(np.arange(len(time)), 20):
            store.write({"s": {f"F{n}": Series(time[part], flow[part]) for n, flow in enumerate(flows)}})
        store.maintain(JUNE + DAY)
    assert sum(file.stat().st_size for file in tmp_path.iterdir()) / flows.size < 2.5
    with open_store(tmp_path) as store:
        np.testing.assert_array_equal(store.read("s", JUNE, JUNE + DAY)["F7"].value, flows[7])
