"""The kinds of alarm with their defaults, and what the station file may say of them. docs/alarms.md lists them."""

import re
from dataclasses import dataclass, replace
from datetime import date
from typing import Annotated, Self

from pydantic import BeforeValidator

from pumpscope.constants import DAY, HOUR, MINUTE, SECOND
from pumpscope.priorities import Priority
from pumpscope.station.fields import NOT_NEGATIVE, Duration, Flag, Interval, Number, Section, Text, must
from pumpscope.units import ZERO_CELSIUS, Dimension, parse_quantity

Delay = Annotated[Duration, must(lambda seconds: seconds <= 366 * 86400, "cannot be over a year")]
Figure = Annotated[Text, BeforeValidator(lambda given: str(given) if type(given) in (int, float) else given)]
"""A quantity whose dimension depends on the kind of alarm, or a plain number."""


class Timing(Section):
    priority: Priority | None = None
    delay: Delay | None = None
    off_delay: Delay | None = None
    settle: Delay | None = None


class Tuning(Timing):
    """`[alarms.KIND]`, for the station or under a pump."""

    enabled: Flag | None = None
    limit: Figure | None = None
    deadband: Figure | None = None


class Limit(Timing):
    """One of a signal's `alarms`. The figures are in the signal's own unit."""

    above: Number | None = None
    below: Number | None = None
    deadband: Annotated[Number, NOT_NEGATIVE] | None = None
    while_running: Flag | None = None
    """By default a pump's `below` is judged only while it runs, and all else always."""
    title: Text | None = None
    cause: Text | None = None
    action: Text | None = None


class Inspection(Section):
    """It falls due by the calendar or by run hours, whichever comes first."""

    name: Text
    pump: Text | None = None
    every: (
        Annotated[Interval, must(lambda seconds: 60 <= seconds <= 4e9, "must be from a minute to 100 years")] | None
    ) = None
    run_hours: Interval | None = None
    last: date | None = None
    """When it was last done, if that was before Pumpscope was told of any. By default, at the first reading."""
    action: Text | None = None


@dataclass(frozen=True)
class Rule:
    """How one kind of alarm behaves. Times are in ms, and `limit` and `deadband` in SI."""

    priority: Priority
    delay: int
    off_delay: int
    rest: int | None = None
    """For how long it must have nothing to judge, as at a stopped pump, for an alarm to lapse."""
    settle: int | None = None
    """For how long after a start the pump is not judged. None where that has no meaning."""
    limit: float | None = None
    """None where the kind has none. NaN where it comes from the rest of the station file."""
    deadband: float | None = None
    dimension: Dimension | None = None
    """Of the limit and the deadband. Without one they are plain numbers."""
    of_pumps: bool = True
    enabled: bool = True

    def figure(self, text: str, difference: bool = False) -> float:
        """A limit or a deadband in SI. Raises ValueError with the likely fix."""
        if self.dimension is None:
            if not text.replace(".", "", 1).isdecimal():
                raise ValueError("expected a plain number, without a unit")
            return float(text)
        value = parse_quantity(text, self.dimension)
        if difference and self.dimension is Dimension.TEMPERATURE:
            return value - parse_quantity("0 " + re.split(r"[\d.]", text)[-1], self.dimension)
        return value

    def tuned(self, given: Timing | None) -> Self:
        if given is None:
            return self
        times = {name: getattr(given, name) for name in ("delay", "off_delay", "settle")}
        changes = {name: round(seconds * SECOND) for name, seconds in times.items() if seconds is not None}
        rule = replace(self, priority=given.priority or self.priority, **changes)
        if not isinstance(given, Tuning):
            return rule
        return replace(
            rule,
            enabled=self.enabled if given.enabled is None else given.enabled,
            limit=self.limit if given.limit is None else self.figure(given.limit),
            deadband=self.deadband if given.deadband is None else self.figure(given.deadband, difference=True),
        )


_FOUND = float("nan")
_LENGTH, _SHARE, _TEMPERATURE = Dimension.LENGTH, Dimension.SHARE, Dimension.TEMPERATURE

RULES: dict[str, Rule] = {
    # Priority, delay, off delay, rest, settling time, limit, deadband, dimension.
    "out_of_zone": Rule("low", 30 * MINUTE, HOUR, DAY, MINUTE, None, 0.03, _SHARE),
    "cavitation": Rule("high", 5 * MINUTE, HOUR, DAY, MINUTE, None, 0.2, _LENGTH),
    "throttling": Rule("low", 30 * MINUTE, HOUR, 7 * DAY, MINUTE, 0.1, 0.03, _SHARE),
    "degraded": Rule("medium", 4 * HOUR, 12 * HOUR, None, MINUTE, 1.0, 0.25, _SHARE),
    "no_flow": Rule("high", 2 * MINUTE, 2 * MINUTE, DAY, MINUTE),
    "motor_overload": Rule("high", 5 * MINUTE, 30 * MINUTE, DAY, MINUTE, 1.1, 0.05, _SHARE),
    "vibration": Rule("high", 2 * MINUTE, 10 * MINUTE, DAY, MINUTE, 7.1e-3, 0.7e-3, Dimension.VELOCITY),
    "bearing_temperature": Rule("high", 2 * MINUTE, 10 * MINUTE, None, None, ZERO_CELSIUS + 90, 5, _TEMPERATURE),
    "motor_temperature": Rule("high", 2 * MINUTE, 10 * MINUTE, None, None, ZERO_CELSIUS + 130, 5, _TEMPERATURE),
    "condenser_pressure": Rule("medium", 15 * MINUTE, HOUR, DAY, None, 1e5, 5e3, Dimension.PRESSURE, False),
    "condenser_fouling": Rule("medium", 30 * MINUTE, HOUR, DAY, None, _FOUND, 0.05, _SHARE, False),
    "condenser_vacuum": Rule("high", 0, 10 * MINUTE, None, None, _FOUND, 0.3, _LENGTH, False),
    "unstable": Rule("high", MINUTE, 10 * MINUTE, DAY, MINUTE),
    "reverse_speed": Rule("high", 0, 10 * MINUTE, None, None, _FOUND, 0.1, _SHARE),
    "bad_transient": Rule("medium", 0, HOUR, None, None, 30, None, Dimension.TIME),
    "nozzle_wear": Rule("medium", HOUR, 2 * HOUR, None, MINUTE, _FOUND, 0.03, _SHARE),
    "low_entrainment": Rule("medium", 90 * MINUTE, HOUR, DAY, MINUTE, _FOUND, 0.05, _SHARE),
    "off_design": Rule("low", 30 * MINUTE, HOUR, DAY, MINUTE, None, 0.03, _SHARE),
    "duty_imbalance": Rule("low", 3 * DAY, DAY, None, None, _FOUND, 0.1, _SHARE, False),
    "too_many_starts": Rule("medium", 0, HOUR, None, None, _FOUND),
    "high_level": Rule("critical", 20 * SECOND, 10 * MINUTE, 2 * HOUR, None, _FOUND, 0.1, _LENGTH, False),
    "dry_run": Rule("high", 20 * SECOND, 10 * MINUTE, 2 * HOUR, None, _FOUND, 0.1, _LENGTH, False),
    "flood_risk": Rule("critical", 2 * MINUTE, 10 * MINUTE, None, None, 7200, None, Dimension.TIME, False),
    "pump_tripped": Rule("high", 0, 5 * MINUTE),
    "failed_to_start": Rule("high", MINUTE, MINUTE, 7 * DAY),
    "failed_to_stop": Rule("high", MINUTE, 30 * MINUTE),
    "no_alternation": Rule("low", 0, 0, None, None, 3, of_pumps=False),
    "standby_called": Rule("medium", 30 * SECOND, HOUR, None, None, _FOUND, of_pumps=False),
    "float_disagrees": Rule("medium", 30 * SECOND, HOUR, DAY, None, 0.15, None, _LENGTH, False),
    "early_restart": Rule("medium", 0, HOUR),
    "stuck_signal": Rule("medium", MINUTE, 10 * MINUTE),
    "bad_signal": Rule("low", 30 * MINUTE, 30 * MINUTE),
    "signal_limit": Rule("medium", MINUTE, 5 * MINUTE, DAY, MINUTE),
    "data_gap": Rule("medium", 10 * MINUTE, 5 * MINUTE, of_pumps=False),
    "agent_offline": Rule("high", 2 * MINUTE, MINUTE, of_pumps=False),
    "device_offline": Rule("high", 30 * SECOND, MINUTE, of_pumps=False),
    "duplicate_agent": Rule("high", 10 * SECOND, MINUTE, of_pumps=False),
    "damaged_file": Rule("low", 0, 0, of_pumps=False),
    "service_fault": Rule("high", 5 * SECOND, MINUTE, of_pumps=False),
    "disk_space": Rule("medium", 5 * SECOND, MINUTE, of_pumps=False),
    "station_file": Rule("high", 0, 0, of_pumps=False),
    "inspection_due": Rule("low", 0, 0),
}

OF_THE_SERVICE = frozenset({"service_fault", "disk_space", "station_file"})
"""Kinds that are filed under one station and concern them all."""
BY_THE_CLOCK = OF_THE_SERVICE | {"agent_offline", "device_offline", "duplicate_agent", "damaged_file", "inspection_due"}
"""Kinds that `serve` raises for the present, however old the station's readings are."""
