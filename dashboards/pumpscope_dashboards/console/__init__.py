"""The pages that `serve` and `demo` show. They are plain files in static/, and take all they show from the API."""

from pumpscope_dashboards.console.app import create_console

__all__ = ["create_console"]
