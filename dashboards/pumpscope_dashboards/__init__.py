"""What people see: reports and the live pages."""

from pumpscope import compat

compat.install()
