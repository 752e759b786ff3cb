"""Rules on where the real station and its control sequence part."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from pumpscope.alarms.record import Point
from pumpscope.control import Sensed
from pumpscope.display import listed
from pumpscope.readings import Array, Mask, Times
from pumpscope_analytics.alarm_state import AlarmMessage
from pumpscope_analytics.alarms.checks import Check, Scene, any_of, either, limit_or
from pumpscope_analytics.alarms.probe import CLOSELY, fresh, sound_level, supervised
from pumpscope_analytics.alarms.sensors import STUCK_LEVEL
from pumpscope_analytics.alarms.shadow import Seen, Shadow
from pumpscope_analytics.phrases import height, span

_SLACK, _LEAST_SLACK = 0.04, 0.03
"""How far past a mark the level must be: as a share of the band between start and stop, and at least in m."""
_REFILLED = 0.75
"""The share of that band from which a start is taken to have been at the start mark."""


@dataclass(frozen=True, eq=False)
class _Followed:
    """Row by row."""

    level: Array
    known: Mask
    closely: Mask
    called: Times
    missing: dict[str, Mask]
    running: Times
    """How many pumps run in automatic."""
    lead: Times
    leads: Times


def control(scene: Scene) -> Iterator[Check]:
    if not supervised(scene):
        return
    followed, pumps = _follow(scene), scene.plant.pumps
    for name in pumps:
        yield _failed_to_start(scene, name, followed)
        yield _failed_to_stop(scene, name, followed)
    yield from _early_restarts(scene, followed)
    if len(pumps) > 1:
        causes = [STUCK_LEVEL, *(Point(kind, name) for kind in ("failed_to_start", "failed_to_stop") for name in pumps)]
        yield _standby(scene, followed, [*causes, Point("float_disagrees", None, "signals.high_level")])
        if scene.station.control.alternate:
            yield _no_alternation(scene, followed, causes)


def _marks(scene: Scene) -> tuple[float, float, float]:
    """The stop mark, the first start mark, and how far past a mark counts as clearly so."""
    stop, start = scene.station.control.stop or 0.0, scene.station.control.start[0]
    return stop, start, max(_SLACK * (start - stop), _LEAST_SLACK)


def _follow(scene: Scene) -> _Followed:
    station, pumps, names = scene.station, scene.observed.pumps, list(scene.plant.pumps)
    level, (stop, _, slack) = fresh(scene, sound_level(scene)), _marks(scene)
    known = ~any_of(scene, (~seen.on & ~seen.off for seen in pumps.values()))
    on_change = all((contact := pump.signals.get("running")) and contact.on_change for pump in station.pumps.values())
    closely = (scene.clock.length <= CLOSELY) | on_change
    out = [scene.closed("tripped", name) | scene.closed("manual", name) for name in names]
    on = [seen.on for seen in pumps.values()]
    contacts = np.array([known, scene.closed("low_level"), scene.closed("high_level"), *out, *on])

    # The level as the number of start marks that it is clearly past, or -1 if clearly below the stop mark.
    band = np.sum([level >= mark + slack for mark in station.control.start], axis=0) - (level <= stop - slack)
    switched = np.append(True, (contacts[:, 1:] != contacts[:, :-1]).any(axis=0))
    # Between the marks a level does nothing, so noise about one of them is a single event.
    telling = np.flatnonzero(switched | (band != 0))
    events = telling[switched[telling] | np.append(True, np.diff(band[telling]) != 0)]

    shadow, states = Shadow.from_numbers(names, scene.recall(f"shadow {names}")), []
    marks, count = (stop, np.nan, *station.control.start), len(names)
    near = np.sum([level[events] >= mark - slack for mark in station.control.start], axis=0).tolist()
    for (is_known, low, high, *flags), place, marks_near, close in zip(
        contacts[:, events].T.tolist(), band[events].tolist(), near, closely[events].tolist(), strict=True
    ):
        sensed = Sensed(marks[place + 1], low, high, frozenset(compress(names, flags[:count])))
        seen = Seen(is_known, sensed, frozenset(compress(names, flags[count:])), marks_near, close)
        shadow = shadow.step(station.control, seen)
        missing, lead = shadow.missing(seen), -1 if shadow.lead is None else names.index(shadow.lead)
        running = len(shadow.running or ())
        states.append([shadow.state.called, running, lead, shadow.leads, *(name in missing for name in names)])
    scene.remember(f"shadow {names}", shadow.to_numbers(names))
    called, running_, leader, leads, *absent = np.repeat(np.array(states).T, np.diff(events, append=len(level)), axis=1)
    by_pump = {name: rows > 0 for name, rows in zip(names, absent, strict=True)}
    return _Followed(level, known, closely, called, by_pump, running_, leader, leads)


def _failed_to_start(scene: Scene, name: str, followed: _Followed) -> Check:
    rule, display, seen = scene.station.rule("failed_to_start", name), scene.display, scene.observed.pumps[name]
    starts, level, high = np.array(scene.station.control.start), followed.level, scene.closed("high_level")
    bad = followed.missing[name]
    if bad.any():
        # A call that one noisy reading made lapses with it.
        bad = bad & (high | (level >= starts[np.minimum(followed.running, len(starts) - 1)]))

    def tell(row: int) -> AlarmMessage:
        mark = starts[min(followed.running[row], len(starts) - 1)]
        by_level = level[row] >= mark
        why = (
            f"The level is {height(display, level[row])}, past the start level of {height(display, mark)}"
            if by_level
            else "The high float is made"
        )
        return AlarmMessage(
            f"{name} has failed to start",
            f"{why}. It is the turn of {name}, which has not started in {span(rule.delay)} and shows no trip.",
            "It is switched off or in manual, has no supply, or its starter or its run contact has failed.",
            "Check its selector, its supply and its starter, and that another pump takes over.",
            display.number("head", level[row]) if by_level else None,
            display.number("head", mark) if by_level else None,
            display.unit("head") if by_level else "",
        )

    causes = [Point("float_disagrees", None, "signals.high_level")]
    return Check(Point("failed_to_start", name), rule, either(bad, seen.on, seen.off), tell, causes)


def _failed_to_stop(scene: Scene, name: str, followed: _Followed) -> Check:
    rule, display, seen = scene.station.rule("failed_to_stop", name), scene.display, scene.observed.pumps[name]
    level, low, (stop, _, _) = followed.level, scene.closed("low_level"), _marks(scene)
    # The dry-run float stops a pump in manual too.
    bad = seen.steady & (low | (followed.known & (followed.called == 0) & ~scene.closed("manual", name)))
    bad &= ~scene.closed("tripped", name)

    def tell(row: int) -> AlarmMessage:
        why = (
            "The low float is made"
            if low[row]
            else f"The level has been below the stop level of {height(display, stop)}"
        )
        now = "" if np.isnan(level[row]) else f" The level is {height(display, level[row])}."
        return AlarmMessage(
            f"{name} has failed to stop",
            f"{why}, and {name} has run on for {span(rule.delay)}.{now}",
            "It is in manual, or its contactor is welded shut.",
            "Stop it at its isolator before it runs dry, then check its selector and its contactor.",
            display.number("head", level[row]),
            display.number("head", stop),
            display.unit("head"),
        )

    return Check(Point("failed_to_stop", name), rule, either(bad, seen.off), tell)


def _early_restarts(scene: Scene, followed: _Followed) -> Iterator[Check]:
    level, (stop, start, _), dry = followed.level, _marks(scene), scene.station.control.dry_run
    low = scene.closed("low_level") if "low_level" in scene.station.signals or dry is None else level <= dry
    # Where the level was not watched, the sump may have filled unseen.
    refilled = ~(level < stop + _REFILLED * (start - stop)) | scene.closed("high_level") | ~followed.closely
    locked = scene.last_time("dry", low) > scene.last_time("refilled", refilled)
    for name in scene.plant.pumps:
        yield _early_restart(scene, name, level, locked, start)


def _early_restart(scene: Scene, name: str, level: Array, locked: Mask, start: float) -> Check:
    display = scene.display

    def tell(row: int) -> AlarmMessage:
        return AlarmMessage(
            f"{name} restarted too early after a dry-run stop",
            f"It started at a level of {height(display, level[row])}. After a dry-run stop it must wait for "
            f"{height(display, start)}.",
            "The dry-run stop does not latch, or the pump is in manual and restarts as soon as the float drops.",
            "Put it in automatic, and check the dry-run interlock.",
            display.number("head", level[row]),
            display.number("head", start),
            display.unit("head"),
        )

    verdicts = either(locked & scene.starts[name], ~locked & ~np.isnan(level))
    causes = [STUCK_LEVEL, Point("float_disagrees", None, "signals.low_level")]
    return Check(Point("early_restart", name), scene.station.rule("early_restart", name), verdicts, tell, causes)


def _standby(scene: Scene, followed: _Followed, causes: list[Point]) -> Check:
    rule, pumps = scene.station.rule("standby_called"), scene.observed.pumps
    duty = limit_or(rule, min(len(scene.station.control.start), len(pumps) - 1))

    def tell(row: int) -> AlarmMessage:
        level = followed.level[row]
        return AlarmMessage(
            "The standby pump is called",
            f"{listed([name for name, seen in pumps.items() if seen.on[row]])} run together, where {duty:g} should "
            f"do{'' if np.isnan(level) else f', at a level of {height(scene.display, level)}'}.",
            "The inflow is unusually high, or a duty pump delivers too little.",
            "Watch the level. If the inflow is as usual, check the duty pump and its check valve.",
            followed.running[row],
            duty,
            "pumps",
        )

    # Calls are short and the lulls between them long, so the lulls would add up to the off delay in mid-storm.
    called = followed.running > duty
    verdicts = replace(either(called, followed.known), renewing=scene.lasting("standby", called, rule.delay))
    return Check(Point("standby_called"), rule, verdicts, tell, causes)


def _no_alternation(scene: Scene, followed: _Followed, causes: list[Point]) -> Check:
    rule, names = scene.station.rule("no_alternation"), list(scene.plant.pumps)
    limit = max(rule.limit or 0.0, 2)

    def tell(row: int) -> AlarmMessage:
        return AlarmMessage(
            "The pumps do not alternate",
            f"{names[followed.lead[row]]} has led {followed.leads[row]} cycles in a row, though another pump was free.",
            "The alternator has failed or is set to one pump, or the others are switched off.",
            "Check the duty selector, and that every pump is in automatic.",
            followed.leads[row],
            limit,
            "cycles",
        )

    led = followed.lead >= 0
    return Check(Point("no_alternation"), rule, either(led & (followed.leads >= limit), led), tell, causes)
