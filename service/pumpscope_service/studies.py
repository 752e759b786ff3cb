"""What `whatif` and `verify` are asked, checked against the station."""

import sys
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from pumpscope.errors import PumpscopeError, did_you_mean
from pumpscope.station import Station
from pumpscope.station.measures import Verify
from pumpscope.station.money_checks import verify_fault
from pumpscope.station.pumps import Pipe
from pumpscope.store import open_store
from pumpscope.units import Dimension, parse_quantity
from pumpscope_analytics.measures.scenario import AS_IT_IS, Scenario
from pumpscope_analytics.measures.whatif import EVERY_PUMP
from pumpscope_analytics.plant import Plant
from pumpscope_ingest.files import open_exports
from pumpscope_service.progress import Followed, busy, progress
from pumpscope_service.reporting import Audit, audit_readings, audit_stored, month_range


@dataclass(frozen=True)
class Asked:
    """The options of `whatif`, as they were typed."""

    drives: str | None
    speed: str | None
    trim: str | None
    trim_pumps: str | None
    overhaul: str | None
    clean_main: bool
    second_main: str | None
    level: str | None
    staging: bool


def audit_of(
    station: Station,
    station_file: Path,
    files: list[Path],
    data: Path | None,
    month: str | None,
    influx: str | None,
    bucket: str | None,
) -> Audit:
    if bool(files) == (data is not None):
        raise PumpscopeError("give either exported files or --data DIR")
    if data is not None:
        period = None if month is None else month_range(station, month)
        with open_store(data, influx, bucket, create=False) as store, busy("Analysing"):
            return audit_stored(station, store, period)
    if month or influx or bucket:
        raise PumpscopeError("--month, --influx and --bucket go with --data, not with exported files")
    with (
        progress() as show,
        open_exports(station, files, station_file, lambda at: show("Reading", at.done, at.total)) as exports,
    ):
        for note in exports.notes:
            print(note, file=sys.stderr)
        return audit_readings(station, Followed(exports, show), exports.notes)


def scenario_from(station: Station, asked: Asked, shift: bool) -> Scenario:
    if asked.speed and not asked.drives:
        raise PumpscopeError("--speed: needs --drives")
    if asked.trim_pumps and not asked.trim:
        raise PumpscopeError("--trim-pumps: needs --trim")
    driven = [name for name, unit in Plant.of(station).pumps.items() if unit.has_drive]
    drives = _pumps(station, "--drives", asked.drives)
    if have := [name for name in drives if name in driven]:
        raise PumpscopeError(f"--drives: {have[0]} has a drive already")
    scenario = Scenario(
        drives=drives,
        speed=_between("--speed", asked.speed, Dimension.SHARE, 0.3, 1.0, "from 30 % to 100 %"),
        trimmed=_pumps(station, "--trim-pumps", asked.trim and (asked.trim_pumps or "all")),
        diameter=_between("--trim", asked.trim, Dimension.SHARE, 0.6, 1.0, "from 60 % to 100 %") or 1.0,
        overhauled=_pumps(station, "--overhaul", asked.overhaul),
        clean_main=asked.clean_main,
        second_main=_second_main(station, asked.second_main),
        staging=asked.staging,
        level_rise=_between("--level", asked.level, Dimension.LENGTH, -100, 100, "within 100 m") or 0.0,
    )
    if scenario == AS_IT_IS and not shift:
        raise PumpscopeError("name a change, such as --drives all or --staging; `pumpscope whatif --help` lists them")
    return scenario


def check_outlay(cost: float | None, years: float) -> None:
    if cost is not None and not 0 <= cost < float("inf"):
        raise PumpscopeError("--cost: must be zero or more")
    if not 0 < years <= 100:
        raise PumpscopeError("--years: must be above 0 and at most 100")


def _between(option: str, text: str | None, kind: Dimension, low: float, high: float, span: str) -> float | None:
    if text is None:
        return None
    try:
        value = parse_quantity(text, kind)
    except ValueError as error:
        raise PumpscopeError(f"{option}: {error}") from None
    if not low <= value <= high:
        raise PumpscopeError(f"{option}: must be {span}")
    return value


def _pumps(station: Station, option: str, text: str | None) -> tuple[str, ...]:
    if text is None:
        return ()
    if text.strip() == "all" and "all" not in station.pumps:
        return (EVERY_PUMP,)
    names = [name.strip() for name in text.split(",")]
    for name in names:
        if name not in station.pumps:
            fix = did_you_mean(name, station.pumps) or f"; its pumps are {', '.join(station.pumps) or 'not listed'}"
            raise PumpscopeError(f'{option}: the station has no pump "{name}"{fix}')
    return tuple(name for name in station.pumps if name in names)


def _second_main(station: Station, text: str | None) -> tuple[Pipe, ...]:
    if text is None:
        return ()
    if not station.mains:
        raise PumpscopeError("--second-main: the station file describes no [[mains]] to lay it beside")
    if text.strip() == "twin":
        return station.mains[0].pipes
    bore = _between("--second-main", text, Dimension.LENGTH, 0.01, 20, '"twin", or a bore from 10 mm to 20 m')
    return tuple(pipe.model_copy(update={"diameter": bore}) for pipe in station.mains[0].pipes)


def verifying(station: Station, origin: Path, changed: str | None, first: str | None, last: str | None) -> Station:
    """The station with these dates in place of its file's. Another day of change sets the file's baseline aside."""
    given = {"changed": changed, "baseline_from": first, "baseline_to": last}
    dates = dict(station.measures.verify or {}) if changed is None else {}
    for key, text in given.items():
        if text is not None:
            try:
                dates[key] = date.fromisoformat(text.strip())
            except ValueError:
                raise PumpscopeError(f'{_option(key)}: "{text}" is not a day; write it like 2026-06-15') from None
    if "changed" not in dates:
        raise PumpscopeError(f"{origin}: measures.verify.changed: is missing; give it, or --changed YYYY-MM-DD")
    verify = Verify(**dates)
    if fault := verify_fault(verify):
        raise PumpscopeError(f"{_option(fault[0])}: {fault[1]}")
    return station.always(
        lambda then: then.model_copy(update={"measures": then.measures.model_copy(update={"verify": verify})})
    )


def _option(key: str) -> str:
    return "--" + key.replace("_", "-")
