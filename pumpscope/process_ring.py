"""Sharing a chain of steps between two processes, where each step needs only a few messages from the one before.

Threads would not do: NumPy's short calls hand the interpreter's lock back and forth, and the second core gains nothing.
"""

import os
import sys
import threading
import warnings
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain
from queue import SimpleQueue
from typing import TYPE_CHECKING, Any, TypeVar

from pumpscope.memory import keeping_heap

if TYPE_CHECKING:
    from multiprocessing.connection import Connection

Result = TypeVar("Result")


class _PartnerEnded(Exception):
    """The other process ended before it had done its share."""


class _Finished:
    """What the other process sends after its last result."""


@dataclass(frozen=True)
class Ring:
    """One process's place in the ring. Messages go to whichever process takes the next step, and keep their order."""

    send: Callable[[Any], None]
    _inbox: "SimpleQueue[Any]"

    @classmethod
    def alone(cls, opening: Iterable[object]) -> "Ring":
        """A ring of this process only, in which the `opening` messages are waiting."""
        inbox: SimpleQueue[Any] = SimpleQueue()
        for message in opening:
            inbox.put(message)
        return cls(inbox.put, inbox)

    def receive(self) -> Any:
        if (message := self._inbox.get()) is _PartnerEnded:
            raise _PartnerEnded
        return message


def run_in_ring(work: Callable[[Ring], Iterable[Result]], opening: Iterable[object]) -> list[Result]:
    """All that `work` yields in this process and in a forked copy of it, in no set order.

    This process finds the `opening` messages waiting. It does all of the work if there is no second core, on any
    system but Linux, or if the copy fails; so an error in `work` is raised here, as it would be without a copy.
    Other threads are not copied, so `work` must need no lock that one of them might hold.
    """
    opening = list(opening)
    if sys.platform == "linux" and len(os.sched_getaffinity(0)) > 1:
        with suppress(_PartnerEnded), keeping_heap():
            return _with_partner(work, Ring.alone(opening)._inbox)
    return list(work(Ring.alone(opening)))


def _with_partner(work: Callable[[Ring], Iterable[Result]], inbox: "SimpleQueue[Any]") -> list[Result]:
    from multiprocessing import get_context

    forking = get_context("fork")
    ours, theirs = forking.Pipe()

    def copy() -> None:
        ours.close()
        with suppress(BaseException):
            for result in chain(work(_listen(theirs, SimpleQueue(), [])[0]), [_Finished]):
                theirs.send((True, result))

    with ours:
        # Python warns of a fork wherever there are threads, even the idle ones of a library.
        with theirs, warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            try:
                (partner := forking.Process(target=copy)).start()
            except OSError:
                raise _PartnerEnded from None
        received: list[Any] = []
        ring, listener = _listen(ours, inbox, received)
        try:
            results = list(work(ring))
            listener.join()
        finally:
            partner.kill()
            partner.join()
            listener.join()
    if not received or received.pop() is not _Finished:
        raise _PartnerEnded
    return results + received


def _listen(pipe: "Connection", inbox: "SimpleQueue[Any]", results: list[Any]) -> tuple[Ring, threading.Thread]:
    """A thread empties the pipe, so that two processes that both send a long message do not wait for each other."""

    def receive() -> None:
        try:
            with suppress(EOFError, OSError):
                while True:
                    is_result, message = pipe.recv()
                    (results.append if is_result else inbox.put)(message)
        finally:
            inbox.put(_PartnerEnded)

    def send(message: object) -> None:
        # A partner that has taken its last step needs no more messages.
        with suppress(ConnectionError):
            pipe.send((False, message))

    (listener := threading.Thread(target=receive, name="process ring", daemon=True)).start()
    return Ring(send, inbox), listener
