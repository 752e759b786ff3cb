from pumpscope.errors import PumpscopeError
from pumpscope.station import Station, load_station
from pumpscope_service.notebook import AuditFrames, PumpscopeWarning, audit

__all__ = ["AuditFrames", "PumpscopeError", "PumpscopeWarning", "Station", "__version__", "audit", "load_station"]

__version__: str
