"""The pages that `serve` and `demo` show."""

from pumpscope_dashboards.console.app import create_console

__all__ = ["create_console"]
