"""Readings into operating points, the loss ledger, duty and findings. No I/O."""

from pumpscope import compat

compat.install()
