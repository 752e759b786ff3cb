"""Pumpscope in a notebook: load a station, audit a DataFrame, and get DataFrames back."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import pandas as pd
from pydantic import BaseModel

from pumpscope.errors import PumpscopeError
from pumpscope.readings import WHOLE_STATION
from pumpscope.station import Station, load_station
from pumpscope_analytics.summary import Finding, ListedAlarm, PumpSummary, Saving, Summary
from pumpscope_ingest.files import open_exports, read_frame
from pumpscope_service.reports.audit import Audit, audit_readings

__all__ = ["AuditFrames", "PumpscopeError", "PumpscopeWarning", "audit", "load_station"]


class PumpscopeWarning(UserWarning):
    """Something in the readings was skipped, overruled or assumed. The command prints the same as a note."""


def _frame(records: Iterable[BaseModel], kind: type[BaseModel]) -> pd.DataFrame:
    """One row for each record, with the fields that hold single values. The columns are there even with no row."""
    frame = pd.DataFrame([dict(record) for record in records], columns=list(kind.model_fields))
    nested = frame.map(lambda value: isinstance(value, dict | BaseModel)).any()
    return frame.loc[:, ~nested].fillna(float("nan")).infer_objects()


@dataclass(frozen=True, eq=False)
class AuditFrames:
    """An audit's results. Columns are named as in summary.json, and what is unknown is NaN."""

    _audit: Audit

    @property
    def summary(self) -> Summary:
        """All of summary.json, as attributes."""
        return self._audit.summary

    @property
    def notes(self) -> list[str]:
        """What was skipped, overruled or assumed in reading the data."""
        return list(self.summary.notes)

    @property
    def pumps(self) -> pd.DataFrame:
        """A row for each pump."""
        pumps = self.summary.pumps
        return _frame(pumps.values(), PumpSummary).set_axis(pd.Index(list(pumps), name="pump"))

    @property
    def ledger(self) -> pd.DataFrame:
        """kWh, with a row for each line and a column for each pump and, as "*", for the station."""
        parts = {**self.summary.pumps, WHOLE_STATION: self.summary}
        return pd.DataFrame({name: part.ledger_kwh for name, part in parts.items()}, dtype=float).rename_axis("line")

    @property
    def alarms(self) -> pd.DataFrame:
        return _frame(self.summary.alarms, ListedAlarm)

    @property
    def savings(self) -> pd.DataFrame:
        return _frame(self.summary.savings, Saving)

    @property
    def findings(self) -> pd.DataFrame:
        return _frame(self.summary.findings, Finding)

    def intervals(self, pump: str = WHOLE_STATION) -> pd.DataFrame:
        """A pump's or the station's results, with a row at least every quarter of an hour, in the station's time."""
        if pump not in self._audit.results:
            raise PumpscopeError(f'no pump "{pump}"; the pumps are {", ".join(self.summary.pumps)}')
        table = self._audit.results[pump]
        index = pd.to_datetime(table.time, unit="ms", utc=True).tz_convert(self.summary.timezone)
        return pd.DataFrame(dict(table.columns), index=index.rename("time"))


def _paths(readings: object) -> list[Path | str]:
    several = isinstance(readings, Iterable) and not isinstance(readings, str | bytes)
    paths: list[Path | str] = []
    for path in readings if isinstance(readings, Iterable) and several else [readings]:
        if not isinstance(path, str | PathLike):
            found, advice = type(readings).__name__, ""
            if isinstance(readings, pd.Series):
                advice = '; use .to_frame("value") on a stacked one, or .to_frame(TAG) on that of one signal'
            elif several:
                found += f" of {type(path).__name__}"
                advice = "; join them with pd.concat" if isinstance(path, pd.DataFrame) else ""
            raise PumpscopeError(f"readings: a DataFrame or the paths of exports are needed, not {found}{advice}")
        paths.append(path if isinstance(path, str) else Path(path))
    return paths


def audit(station: Station | Path | str, readings: pd.DataFrame | Path | str | Sequence[Path | str]) -> AuditFrames:
    """Audit a DataFrame, wide or long with its times in a column or in the index, or exported files.

    Raises PumpscopeError for anything that the command would refuse, and gives each of its notes as a PumpscopeWarning.
    """
    if not isinstance(station, Station | str | PathLike):
        raise PumpscopeError(f"station: a station or the path of its file is needed, not {type(station).__name__}")
    loaded = station if isinstance(station, Station) else load_station(station)
    if isinstance(readings, pd.DataFrame):
        exports = read_frame(loaded, readings)
    else:
        exports = open_exports(loaded, _paths(readings))
    with exports:
        for note in exports.notes:
            warnings.warn(note, PumpscopeWarning, stacklevel=2)
        return AuditFrames(audit_readings(loaded, exports, exports.notes))
