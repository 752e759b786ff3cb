"""The station model and its file."""

from pumpscope.station.file import StationFileError, build_station, load_station, parse_station
from pumpscope.station.model import Channel, Station

__all__ = ["Channel", "Station", "StationFileError", "build_station", "load_station", "parse_station"]
