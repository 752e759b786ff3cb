"""The command line, the scheduler, and the wiring of the parts into one process."""

from pumpscope import compat

compat.install()
