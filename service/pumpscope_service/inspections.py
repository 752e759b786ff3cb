"""The inspections that have fallen due at a stored station."""

from pumpscope.alarms import Alarm
from pumpscope.alarms.recording import Recorder
from pumpscope.station import Station
from pumpscope.store import Store
from pumpscope_analytics.alarms.inspections import inspection_alarms


def stored_inspections(store: Store, recorder: Recorder, station: Station, now: int) -> list[Alarm]:
    if not station.inspections:
        return []
    first, last = store.results_span(station.id) or (now, now)
    by_hours = any(inspection.run_hours for inspection in station.inspections)
    results = store.read_results(station.id, first, last + 1, ["run_hours"]) if by_hours else {}
    return list(inspection_alarms(station, results, first, now, recorder.inspections(station.id)))
