"""A simulation that keeps pace with the clock."""

import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager

from pumpscope.readings import SECOND
from pumpscope_edge.polling import Sample
from pumpscope_edge.simulator.scenarios import Simulated


def present_values(simulation: Simulated) -> dict[str, float]:
    """Run on to now, in steps of a second or, after a long pause, of as little as a thousand steps allow."""
    now = round(time.time() * SECOND)
    step = max((now - simulation.time) / SECOND / 1000, 1.0)
    return {tag: float(series.value[-1]) for tag, series in simulation.run(now, step).items()}


class SimulatedSource:
    """A `Source` that an agent polls in place of a device."""

    name = "simulator"
    interval = 1.0

    def __init__(self, simulation: Simulated) -> None:
        self._simulation = simulation

    def poll(self) -> Sequence[Sample]:
        return [Sample(tag, value) for tag, value in present_values(self._simulation).items()]

    def close(self) -> None:
        pass


@contextmanager
def feeding(simulation: Simulated, receive: Callable[[Mapping[str, float]], None]) -> Iterator[None]:
    """Hand the present values to `receive` at once, and then every second."""
    stopping = threading.Event()

    def feed() -> None:
        while not stopping.wait(1.0):
            receive(present_values(simulation))

    receive(present_values(simulation))
    thread = threading.Thread(target=feed, name=f"simulate {simulation.station.id}", daemon=True)
    thread.start()
    try:
        yield
    finally:
        stopping.set()
        thread.join()
