"""Mistakes in what the station file says of alarms and inspections."""

from collections.abc import Iterator, Mapping

from pumpscope.errors import did_you_mean
from pumpscope.station.alarms import RULES, Tuning
from pumpscope.station.fields import Problem
from pumpscope.station.model import Channel, Station
from pumpscope.station.signals import COUNTERS


def check_alarms(station: Station) -> Iterator[Problem]:
    yield from _check_tunings("alarms", station.alarms, on_pump=False)
    for name, pump in station.pumps.items():
        yield from _check_tunings(f"pumps.{name}.alarms", pump.alarms, on_pump=True)
    for channel in station.channels():
        yield from _check_limits(channel)
    named = set()
    for number, inspection in enumerate(station.inspections, 1):
        key, owner = f"inspections[{number}]", inspection.pump
        if owner is not None and owner not in station.pumps:
            yield Problem(f"{key}.pump", f'no pump "{owner}"{did_you_mean(owner, station.pumps)}', ("pumps",))
        if inspection.every is None and inspection.run_hours is None:
            yield Problem(
                key, 'give every = "90 d", or run_hours = "2000 h", or both', (f"{key}.every", f"{key}.run_hours")
            )
        if inspection.run_hours is not None and owner is None:
            yield Problem(f"{key}.pump", "is missing; name the pump whose run hours count")
        if (inspection.name, owner) in named:
            yield Problem(f"{key}.name", "is that of an earlier inspection; give each its own")
        named.add((inspection.name, owner))


def _check_tunings(table: str, tunings: Mapping[str, Tuning], on_pump: bool) -> Iterator[Problem]:
    for kind, tuning in tunings.items():
        key, rule = f"{table}.{kind}", RULES.get(kind)
        if rule is None:
            fix = did_you_mean(kind, RULES) or f"; the kinds are {', '.join(RULES)}"
            yield Problem(key, f"unknown kind of alarm{fix}")
            continue
        if on_pump and not rule.of_pumps:
            yield Problem(key, f"belongs to the station; move it to [alarms.{kind}]")
        for name in ("settle", "limit", "deadband"):
            given = getattr(tuning, name)
            if given is not None and getattr(rule, name) is None:
                fix = f"; set {rule.limit_set_by}" if name == "limit" and rule.limit_set_by else "; remove it"
                yield Problem(f"{key}.{name}", f"has no meaning for this kind of alarm{fix}")
            elif isinstance(given, str):
                try:
                    value = rule.figure(given, difference=name == "deadband")
                except ValueError as error:
                    yield Problem(f"{key}.{name}", str(error))
                    continue
                if name == "deadband" and value < 0:
                    yield Problem(f"{key}.{name}", "cannot be negative")
                elif name == "limit" and value <= 0 and not rule.signed_limit:
                    yield Problem(f"{key}.{name}", "must be above zero")


def _check_limits(channel: Channel) -> Iterator[Problem]:
    if channel.signal.alarms and channel.role in COUNTERS:
        yield Problem(f"{channel.key}.alarms", "a counter cannot have limits; put them on a flow or a power")
    for number, limit in enumerate(channel.signal.alarms, 1):
        key = f"{channel.key}.alarms[{number}]"
        if limit.above is None and limit.below is None:
            yield Problem(key, "give above or below, or both", (f"{key}.above", f"{key}.below"))
        elif limit.above is not None and limit.below is not None and limit.below >= limit.above:
            yield Problem(f"{key}.below", "must be less than above: the signal is normal between the two")
