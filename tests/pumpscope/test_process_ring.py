"""Two processes that take the steps of a chain in turn give what one would, whatever becomes of the second."""

import multiprocessing
import os
import signal
import sys

import pytest

from pumpscope.process_ring import run_in_ring

pytestmark = pytest.mark.skipif(
    sys.platform != "linux" or len(os.sched_getaffinity(0)) < 2, reason="only Linux with two cores forks"
)
FACTORIALS = [1, 2, 6, 24, 120, 720]


def factorials(steps, each_step=lambda step: None, padding=b""):
    """Each step's product, and the process that worked it out."""

    def work(ring):
        while (step := ring.receive()[0]) <= steps:
            ring.send((step + 1, padding))
            each_step(step)
            product = ring.receive()[0] * step
            ring.send((product, padding))
            yield product, os.getpid()
        ring.send((step, padding))

    found = sorted(run_in_ring(work, [(1, b""), (1, b"")]))
    assert not multiprocessing.active_children()
    return [product for product, _ in found], [process == os.getpid() for _, process in found]


@pytest.mark.parametrize("steps", [0, 1, 2, 5, 6])
def test_the_processes_take_turns_even_with_messages_longer_than_a_pipe_holds(steps):
    products, here = factorials(steps, padding=bytes(2_000_000))
    assert products == FACTORIALS[:steps] and here == [step % 2 == 0 for step in range(steps)]


@pytest.mark.parametrize("fatal", [2, 6])
def test_the_work_is_done_alone_if_the_copy_is_killed(fatal):
    first = os.getpid()

    def kill_the_copy(step):
        if step == fatal and os.getpid() != first:
            os.kill(os.getpid(), signal.SIGKILL)

    assert factorials(6, kill_the_copy) == (FACTORIALS, [True] * 6)


def test_the_work_is_done_alone_if_the_system_refuses_another_process(monkeypatch):
    def refuse():
        raise BlockingIOError

    monkeypatch.setattr(os, "fork", refuse)
    assert factorials(6) == (FACTORIALS, [True] * 6)


@pytest.mark.parametrize("faulty", [3, 4])
def test_an_error_in_either_process_is_raised_once(faulty, capfd):
    def fail(step):
        if step == faulty:
            raise ValueError(f"step {step}")

    with pytest.raises(ValueError, match=f"step {faulty}"):
        factorials(6, fail)
    assert not multiprocessing.active_children() and capfd.readouterr() == ("", "")
