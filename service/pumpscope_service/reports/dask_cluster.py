"""Doing the same work for many stations, in this process or on a Dask cluster."""

import logging
import sys
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import CancelledError
from contextlib import closing
from typing import TypeVar

from pumpscope.errors import PumpscopeError
from pumpscope.station import Station
from pumpscope_service.progress import progress

T = TypeVar("T")
_CONNECT_SECONDS = 10


def for_each(stations: Sequence[Station], work: Callable[[Station], T], doing: str, scheduler: str | None) -> list[T]:
    """Run `work` for each station, on Dask if `scheduler` is given, and return the results in the same order.

    `work` must be safe to cut short and repeat, since a worker may be lost.
    """
    results: dict[str, T] = {}
    with progress() as show:
        show(doing, 0, len(stations))
        here = ((station.id, work(station)) for station in stations)
        with closing(here if scheduler is None else _on_cluster(stations, work, scheduler)) as finished:
            for station, result in finished:
                results[station] = result
                show(doing, len(results), len(stations))
    return [results[station.id] for station in stations]


def _on_cluster(
    stations: Sequence[Station], work: Callable[[Station], T], scheduler: str
) -> Generator[tuple[str, T], None, None]:
    try:
        from distributed import Client, KilledWorker, as_completed
    except ImportError:
        raise PumpscopeError('--scheduler needs Dask; install it with: pip install "pumpscope[dask]"') from None
    # Dask logs with tracebacks what is told below in a line.
    for name in ("distributed", "distributed.client"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError):
        raise PumpscopeError(
            f'--scheduler: no Dask scheduler answers at "{scheduler}"; give its address, like tcp://HOST:8786'
        ) from None
    with client:
        if not client.nthreads():
            print(f"The Dask scheduler at {scheduler} has no worker yet; waiting for one.", file=sys.stderr)
        futures = {client.submit(work, station, pure=False): station.id for station in stations}
        for future in as_completed(futures, loop=client.loop):
            try:
                yield futures[future], future.result()
            except KilledWorker:
                raise PumpscopeError(
                    f"{futures[future]}: each Dask worker that took this station died; they may lack memory"
                ) from None
            except CancelledError:
                raise PumpscopeError(f"--scheduler: lost the Dask scheduler at {scheduler}; run it again") from None
            except OSError as error:
                raise PumpscopeError(f"{futures[future]}: failed on the Dask cluster: {error}") from None
