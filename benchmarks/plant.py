"""The station of the backlog and live benchmarks: the example riverside, with watched probes to make 30 signals."""

import numpy as np

from pumpscope.examples import example_text, load_example
from pumpscope.readings import SECOND
from pumpscope_edge.simulator.plant import Simulation
from pumpscope_edge.simulator.scenarios import SCENARIOS

SIGNALS = 30
_STATION = load_example("riverside")
_PROBES = [f"X{number}" for number in range(SIGNALS - len({c.signal.tag for c in _STATION.channels()}))]


def write_station(folder, name):
    probes = "".join(
        f'\nother_{tag.lower()} = {{ tag = "{tag}", alarms = [{{ above = 90, delay = "30 s", title = "Hot" }}] }}'
        for tag in _PROBES
    )
    text = example_text("riverside").replace('"riverside"', f'"{name}"').replace("[signals]", f"[signals]{probes}")
    (path := folder / f"{name}.toml").write_text(text, encoding="utf-8")
    return path


def simulated(start, rows):
    """The tags, and a row of values for each, a second apart."""
    readings = Simulation(_STATION, SCENARIOS["riverside"](start), start).run(start + (rows + 1) * SECOND, 1)
    probes = np.random.default_rng(0).normal(50, 0.3, (len(_PROBES), rows)).round(1)
    values = np.vstack([*(series.value[:rows] for series in readings.values()), probes])
    assert len(values) == SIGNALS
    return (*readings, *_PROBES), values
