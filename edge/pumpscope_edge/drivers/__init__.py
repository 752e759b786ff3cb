"""Read-only drivers for meters and controllers: one module for each polled protocol, named as in `station.protocols`.

A driver has a function `open_devices(station)`, which returns a `PolledSource` for each device that has signals.
"""

from importlib import import_module

from pumpscope.errors import PumpscopeError
from pumpscope.station import Station
from pumpscope.station.devices import POLLED
from pumpscope_edge.polling import PolledSource, points_by_device

__all__ = ["open_sources"]


def open_sources(station: Station) -> list[PolledSource]:
    """A source for each device that has signals. None connects until it is polled, so a dead one fails nothing here."""
    sources: list[PolledSource] = []
    for key, protocol in POLLED.items():
        # A driver and its library are loaded only where they are used, to keep the agent small.
        if devices := points_by_device(station, protocol.point):
            try:
                driver = import_module(f"{__name__}.{key}")
            except ModuleNotFoundError as error:
                if protocol.extra is None:
                    raise
                raise PumpscopeError(
                    f"devices.{next(iter(devices))}: {protocol.title} needs {error.name}; "
                    f"install it with: pip install 'pumpscope[{protocol.extra}]'"
                ) from None
            sources += driver.open_devices(station)
    return sources
