import tracemalloc
from contextlib import closing

import numpy as np
import pytest

from pumpscope.wire.connection import Broker
from pumpscope.wire.frames import Block, pack
from pumpscope.wire.framing import Kind
from pumpscope_edge.clock import Clock
from pumpscope_edge.publisher import Publisher
from pumpscope_edge.spool import Batch, Spool


@pytest.mark.servers
def test_a_frame_of_a_backlog_takes_little_more_memory_than_its_values(tmp_path):
    """Its 32,500 values are 0.26 MB. A string for each one's tag would add 2 MB."""
    body = pack([Block(tuple(f"FT{number:03}" for number in range(50)), np.zeros(1, np.int64), np.ones((50, 1)))])
    polls = [Batch(number, 50, number * 1000, body) for number in range(650)]
    with closing(Spool(tmp_path, "north")) as spool:
        publisher = Publisher("north", Broker("127.0.0.1", 1), spool, Clock(), lambda: None, live=True)
        tracemalloc.start()
        try:
            publisher._publish(polls, Kind.BACKLOG)
            _, peak = tracemalloc.get_traced_memory()
        finally:
            tracemalloc.stop()
    assert 260_000 < peak < 2_200_000
