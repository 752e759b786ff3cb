"""Showing how far long work has come, on a terminal only."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeAlias

from pumpscope.readings import Readings, ReadingSource

Show: TypeAlias = Callable[[str, float, float | None], None]
"""Called with what is being done, how much of it is done, and out of how much if that is known."""


@contextmanager
def progress() -> Iterator[Show]:
    """A bar on standard error, which is wiped at the end."""
    if not sys.stderr.isatty():
        yield lambda _doing, _done, _total: None
        return
    from rich.console import Console
    from rich.progress import Progress

    owner = os.getpid()
    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:

        def show(doing: str, done: float, total: float | None) -> None:
            if os.getpid() != owner:
                # A forked process may have inherited the bar's lock, held by a thread that it does not have.
                return
            if not bar.tasks or (bar.tasks[0].description, bar.tasks[0].total is None) != (doing, total is None):
                for old in bar.task_ids:
                    bar.remove_task(old)
                bar.add_task(doing, total=total)
            bar.update(bar.task_ids[0], completed=done, total=total)

        yield show


@contextmanager
def busy(doing: str) -> Iterator[None]:
    """For work that cannot tell how much of it is left."""
    with progress() as show:
        show(doing, 0, None)
        yield


@dataclass(frozen=True)
class ProgressSource:
    """A source that shows how far through it the analysis has read."""

    source: ReadingSource
    show: Show

    def span(self) -> tuple[int, int] | None:
        return self.source.span()

    def read(self, start: int, end: int, context: int = 0) -> Readings:
        if span := self.span():
            self.show("Analysing", max(start - span[0], 0), span[1] + 1 - span[0])
        return self.source.read(start, end, context)
