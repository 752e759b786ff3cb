"""MQTT messages and exported files into checked readings."""

from pumpscope import compat

compat.install()
