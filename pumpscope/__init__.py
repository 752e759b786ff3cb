"""The ground floor: the station model, hydraulics, stores, units and the wire format."""

from pumpscope import compat

compat.install()
