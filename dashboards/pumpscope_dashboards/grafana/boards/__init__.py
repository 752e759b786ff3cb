"""The dashboards, one to a module."""

from pumpscope_dashboards.grafana.boards import alarms, energy, fleet, health, pump, station
from pumpscope_dashboards.grafana.panels import Json


def dashboards() -> list[Json]:
    return [module.board() for module in (fleet, station, pump, energy, alarms, health)]
