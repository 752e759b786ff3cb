"""Drivers for meters and controllers. They only read."""

from pumpscope_edge.drivers.opening import open_sources

__all__ = ["open_sources"]
