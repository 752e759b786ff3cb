"""Spoiling 1 % of any one signal's readings moves no total by 2 %, unless it makes that total unknown."""

from functools import cache

import numpy as np
import pytest
from pytest import approx

from pumpscope.readings import HeldReadings, Series
from pumpscope_analytics.audit import summarise
from pumpscope_analytics.engine import analyse
from tests.support.stations import START, model, signals, station

ROWS, STEP = 2000, 60
KW, M3H = 61.29, 360.0
UNITS = {
    "running": None,
    "speed": "Hz",
    "power": "kW",
    "flow": "m3/h",
    "energy": "kWh",
    "volume": "m3",
    "current": "A",
    "voltage": "V",
}
CODES = [-9999, 65535, 6553.5, 3276.7, -3276.8, 214748364.7, 429496729.5, 268435455.9375, 3.4e38]
STATIONS = {
    "power alone": (["power"], [], None),
    "meters": (["power", "flow"], [], None),
    "meters and a contact": (["running", "power", "flow"], [], None),
    "counters": (["energy", "volume"], [], None),
    "counters and a contact": (["running", "energy", "volume"], [], None),
    "current": (["running", "current", "voltage"], [], None),
    "station meters": (["running"], ["power", "flow"], None),
    "station counters": (["running"], ["energy", "volume"], None),
    "a drive and its curve": (["speed", "power", "flow"], [], "m"),
}


@cache
def plant(name):
    own, shared, has_model = STATIONS[name]
    pump = {"signals": signals(**{role: UNITS[role] for role in own})} | ({"model": "m"} if has_model else {})
    return station(models={"m": model()}, pumps={"P1": pump}, signals=signals(**{role: UNITS[role] for role in shared}))


def record(random):
    """A pump that runs for about two thirds of the time, and its true energy, volume and run hours."""
    lengths = random.integers([40, 20], [120, 60], (ROWS // 60, 2)).ravel()
    on = np.repeat(np.tile([1.0, 0.0], len(lengths) // 2), lengths)[:ROWS]
    power, flow = (level * on * random.normal(1, 0.01, ROWS) for level in (KW, M3H))
    voltage = random.normal(400, 2, ROWS)
    values = {
        "running": on,
        "speed": 50 * on,
        "power": power,
        "flow": flow,
        "energy": 40000 + np.append(0, np.cumsum(power)[:-1]) / 60,
        "volume": 700000 + np.append(0, np.cumsum(flow)[:-1]) / 60,
        "voltage": voltage,
        "current": power * 1000 / (3**0.5 * voltage * 0.85),
    }
    return values, {"energy_kwh": power.sum() / 60, "volume_m3": flow.sum() / 60, "run_hours": on.sum() / 60}


def spoil(value, how, random):
    """The spoiled readings lie alone or in bursts of up to five."""
    time, value, burst = START + np.arange(ROWS) * STEP * 1000, value.copy(), random.choice([1, 1, 2, 5])
    places = np.unique(random.choice(ROWS - burst, ROWS // 100 // burst)[:, None] + np.arange(burst))
    if how == "codes":
        value[places] = random.choice(CODES)
    elif how == "zeros":
        value[places] = 0
    elif how == "spikes":
        value[places] = value.max() * 10 ** random.uniform(0.7, 6, len(places))
    elif how == "repeats":
        for place in places[places > 0]:
            value[place] = value[place - 1]
    else:
        time[places] += random.integers(-STEP * 1500, STEP * 1500, len(places))
    return Series.of(time, value)


def trial(name, role, how, seed):
    """Each total that is known, as a share of the truth."""
    random = np.random.default_rng([seed, *f"{name}{role}{how}".encode()])
    values, truth = record(random)
    given = {tag: Series(START + np.arange(ROWS) * STEP * 1000, value) for tag, value in values.items()}
    given[role] = spoil(values[role], how, random)
    summary = summarise(plant(name), analyse(plant(name), HeldReadings(given)), measures=False)
    return {key: getattr(summary, key) / true for key, true in truth.items() if getattr(summary, key) is not None}


@pytest.mark.slow
@pytest.mark.parametrize("how", ["codes", "zeros", "spikes", "repeats", "jitter"])
@pytest.mark.parametrize(
    ("name", "role"), [(name, role) for name, (own, shared, _) in STATIONS.items() for role in own + shared]
)
def test_one_reading_in_a_hundred_moves_no_total(name, role, how):
    shares = trial(name, role, how, seed=0)
    assert {"energy_kwh", "run_hours"} <= shares.keys()
    assert shares == approx(dict.fromkeys(shares, 1.0), abs=0.02)
