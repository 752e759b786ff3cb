"""The edge agent: drivers, spool, publisher and plant simulator."""

from pumpscope import compat

compat.install()
