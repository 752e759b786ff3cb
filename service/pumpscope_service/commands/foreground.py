"""Running in the foreground until SIGINT or SIGTERM."""

import logging
import os
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NoReturn

from pumpscope.memory import share_heap

_SIGNALS = (signal.SIGINT, signal.SIGTERM)


@contextmanager
def until_stopped() -> Iterator[None]:
    """Log to standard error, and let either signal leave the block quietly. A second one ends the process at once."""
    share_heap()
    # The journal adds times of its own.
    layout = "%(message)s" if "JOURNAL_STREAM" in os.environ else "%(asctime)s %(message)s"
    logging.basicConfig(format=layout, datefmt="%Y-%m-%d %H:%M:%S")
    for package in ("pumpscope", "pumpscope_dashboards", "pumpscope_edge", "pumpscope_ingest", "pumpscope_service"):
        logging.getLogger(package).setLevel(logging.INFO)
    for number in _SIGNALS:
        signal.signal(number, _interrupt)
    with suppress(KeyboardInterrupt):
        yield


def sleep_for_ever() -> NoReturn:
    while True:
        # A signal that lands on another thread does not cut a sleep short.
        time.sleep(0.5)


def _interrupt(_number: int, _frame: object) -> None:
    for number in _SIGNALS:
        signal.signal(number, signal.SIG_DFL)
    raise KeyboardInterrupt
