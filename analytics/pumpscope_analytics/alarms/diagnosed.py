"""Alarms and the diagnosis of their period: those that it raises, and those of the rules that it explains."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property

import numpy as np

from pumpscope.alarms.record import Alarm, Point
from pumpscope.display import listed, percent
from pumpscope.readings import HOUR, SECOND, WHOLE_STATION, Array, Mask, Results, Times
from pumpscope.station import Station
from pumpscope_analytics.alarm_state import AlarmMessage, Episode
from pumpscope_analytics.alarms.evaluation import to_alarm
from pumpscope_analytics.alarms.rules.degradation import off_reference
from pumpscope_analytics.alarms.rules.operating_point import valve_share
from pumpscope_analytics.plant import Plant
from pumpscope_analytics.summary.condition import GROSS, TOLERANCE
from pumpscope_analytics.summary.diagnosis_model import Diagnosis, Suspect
from pumpscope_analytics.summary.model import Finding, Summary
from pumpscope_analytics.summary.tables import baseline_range, complete, extent, mean

EXPLAINABLE = frozenset({"degraded", "throttling", "out_of_zone", "cavitation", "motor_overload"})
"""The only kinds that a diagnosis may explain. Trips, levels and `no_flow` always stand."""

_KINDS = {"leak": "check_valve_leak", "bypass": "open_bypass", "wear": "degraded"}
_EXPLANATIONS = {
    "suspect_instrument": "an instrument that reads wrongly",
    "suspect_station_file": "a wrong figure in the station file",
    "check_valve_leak": "a leaking check valve",
    "open_bypass": "an open bypass",
    "diagnosis": "an estimate of flow or head that the diagnosis has corrected",
    "curve_tolerance": "a pump that is within its curve's tolerance over the period, and has not been seen to worsen",
}
_CAUSES = {
    "suspect_instrument": "It has drifted, is fouled or was scaled wrongly. Figures that depend on it are corrected.",
    "check_valve_leak": "Debris holds the valve open, or its seat or disc is worn. The water is pumped twice.",
    "open_bypass": "A minimum-flow line, relief valve or drain is open or passing. The water is pumped twice.",
    "degraded": "A worn impeller or wear rings, or debris in the impeller.",
}
_LIKE_SPEED = 0.02
_DATED_WITHIN = 2 * HOUR
"""A fault's date is found from a sample of the intervals, and so may be out by this much."""


def _ms(moment: datetime) -> int:
    return round(moment.timestamp() * SECOND)


def _points(suspect: Suspect) -> list[Point]:
    """The alarm points of a fault. One of the station file, a valve or the mains has none."""
    if suspect.cause == "instrument":
        return [Point("suspect_instrument", next(iter(suspect.pumps), None), suspect.subject)]
    if suspect.kind not in _KINDS:
        return []
    variant = "diagnosis" if suspect.kind == "wear" else None
    return [Point(_KINDS[suspect.kind], pump, None, variant) for pump in suspect.pumps] or [Point(_KINDS[suspect.kind])]


def is_diagnosed(alarm: Alarm) -> bool:
    """Whether a diagnosis raised an alarm, and not a rule."""
    return alarm.variant == "diagnosis" if alarm.kind == "degraded" else alarm.kind in _CAUSES


def _longest_delay(excess: Array, length: Times) -> float:
    """The longest delay, in ms, that would be completed. It runs up beyond the limit, and down within it."""
    run = np.cumsum(np.append(0.0, np.nan_to_num(np.sign(excess)) * length))
    return float((run - np.minimum.accumulate(run)).max())


@dataclass(frozen=True, eq=False)
class DiagnosedPeriod:
    """A period with no dated change in it, as its readings stand and as its diagnosis corrects them."""

    station: Station
    results: Results
    corrected: Results
    summary: Summary
    earlier: Results
    """Results that hold the station's baseline days, if it has any."""
    until: int | None = None
    """When a dated change ends the period, and with it the alarms that its diagnosis raises."""

    @cached_property
    def diagnosis(self) -> Diagnosis:
        return self.summary.diagnosis or Diagnosis(status="too_few_signals", text="")

    @cached_property
    def end(self) -> int:
        return extent(self.results[WHOLE_STATION])[1]

    def alarms(self, others: Sequence[Alarm] = ()) -> Iterator[Alarm]:
        """An alarm for each certain fault, but for wear of which one of `others` tells already."""
        for suspect, point in ((one, point) for one in self.diagnosis.suspects for point in _points(one)):
            rule = self.station.rule(point.kind, point.pump)
            onset, end = self._onset(suspect, point), _ms(suspect.until) if suspect.until else self.until
            if point.kind == "degraded":
                if (rule.limit or 0) > max(1, abs(suspect.size) / TOLERANCE["design"][1]):
                    continue
                if any(one.point == point._replace(variant=None) and self._overlaps(suspect, one) for one in others):
                    continue
            if self._is_certain(suspect, point) and rule.enabled and onset + rule.delay < (end or self.end):
                episode = Episode(onset, onset + rule.delay, self._message(suspect, point), end=end)
                yield to_alarm(self.station, point, rule.priority, episode)

    def certain_points(self, dated: bool = False) -> set[Point]:
        """The points of the faults that are certain as the period ends; with `dated`, of those that began in it."""
        lasting = [one for one in self.diagnosis.suspects if not one.until and (one.since or not dated)]
        return {point for one in lasting for point in _points(one) if self._is_certain(one, point)}

    def _is_certain(self, suspect: Suspect, point: Point) -> bool:
        if point.kind == "degraded" and not suspect.until:
            return self.diagnosis.pumps[point.pump or ""] == "worn"
        return suspect.certain

    def still_suspects(self, point: Point) -> bool:
        """Whether any explanation that fits has a point's fault, as the period ends."""
        named = [*self.diagnosis.suspects, *(one for rival in self.diagnosis.rivals for one in rival.suspects)]
        return any(point in _points(one) and not one.until for one in named)

    def rules_out(self, point: Point) -> bool:
        """Whether the period shows that a point's fault is over. It is not enough that the fault cannot be seen."""
        found = self.diagnosis
        own = [one for one in found.suspects if point in _points(one)]
        if own:
            return all(one.until for one in own)
        if self.still_suspects(point) or found.status in ("too_few_signals", "no_fit"):
            return False
        if point.kind == "suspect_instrument":
            return all(one.verdict == "confirmed" for one in found.instruments if one.signal == point.signal)
        if point.kind == "degraded":
            return found.pumps.get(point.pump or "", "sound") == "sound"
        return point.pump not in self.station.pumps or bool((self._running(None) & ~self._running(point.pump)).any())

    @np.errstate(divide="ignore", invalid="ignore")
    def can_judge(self, alarm: Alarm) -> bool:
        """Whether an alarm is of a kind that may be explained, and the period's intervals show its condition."""
        if alarm.kind not in EXPLAINABLE or alarm.pump not in self.station.pumps:
            return False
        return bool((self._during(alarm) & (self._excess(alarm, self.results)[0] > 0)).any())

    @np.errstate(divide="ignore", invalid="ignore")
    def explanation_of(self, alarm: Alarm) -> str | None:
        """What explains an alarm that can be judged, as its `suppressed_by`. None if the alarm stands."""
        if self.summary.diagnosis is None or (alarm.kind == "degraded" and self._reported_degraded(alarm)):
            return None
        during, delay = self._during(alarm) & ~self._beside_a_date(), self.station.rule(alarm.kind, alarm.pump).delay
        (before, length), (after, _) = self._excess(alarm, self.results), self._excess(alarm, self.corrected)
        after = np.where(np.isnan(after), before, after)
        read, true = (_longest_delay(excess[during], length[during]) for excess in (before, after))
        # Intervals' means are coarser than the readings, so half of the delay is enough to bear an alarm out.
        if self.diagnosis.corrected and true < min(delay or read, read) / 2:
            return self._blamed(alarm)
        if alarm.kind == "degraded" and self._outlasts(alarm) and self._is_curve_shape(alarm, after, length):
            return "curve_tolerance"
        return None

    def qualified(self, alarm: Alarm) -> Alarm:
        """A standing `degraded` alarm says so if the whole period's figures still pass its pump."""
        pump = self.summary.pumps.get(alarm.pump or "")
        if alarm.kind != "degraded" or not pump or not pump.condition or pump.condition.degraded:
            return alarm
        note = " Over the whole period, the pump's mean is still within the report's tolerance."
        return replace(alarm, message=alarm.message + note) if self._outlasts(alarm) else alarm

    def _outlasts(self, alarm: Alarm) -> bool:
        return alarm.end is None or alarm.end >= self.end

    def _running(self, pump: str | None) -> Mask:
        names = [pump] if pump else self.station.pumps
        return np.asarray(np.any([self.results[name]["run_hours"] > 0 for name in names], axis=0))

    def _during(self, alarm: Alarm) -> Mask:
        whole = self.results[WHOLE_STATION]
        return (whole.time + whole["spell_hours"] * HOUR > alarm.onset) & (whole.time < (alarm.end or self.end))

    def _beside_a_date(self) -> Mask:
        """The intervals just outside a dated error, which it may have touched although they are not corrected."""
        time = self.results[WHOLE_STATION].time
        beside = np.zeros(len(time), dtype=bool)
        for one in (one for one in self.diagnosis.suspects if one.kind in ("gain", "zero", "offset", "leak", "bypass")):
            if one.since:
                beside |= (time >= _ms(one.since) - _DATED_WITHIN) & (time < _ms(one.since))
            if one.until:
                beside |= (time >= _ms(one.until)) & (time < _ms(one.until) + _DATED_WITHIN)
        return beside

    def _onset(self, suspect: Suspect, point: Point) -> int:
        """A fault's date, or else the first running that could show it."""
        if suspect.since:
            return _ms(suspect.since)
        running = self._running(None if suspect.kind == "leak" else point.pump)
        return int(self.results[WHOLE_STATION].time[running.argmax()])

    def _message(self, suspect: Suspect, point: Point) -> AlarmMessage:
        message = "Taken together, the station's signals show this. No other explanation that was tried fits as well."
        action = suspect.check
        if suspect.kind in ("gain", "wear"):
            low, high = sorted(map(abs, suspect.size_range))
            message += f" The {'error' if suspect.kind == 'gain' else 'loss'} is {percent(low)} to {percent(high)}."
        if suspect.correction:
            action += f" If it cannot be repaired, write {listed(suspect.correction.splitlines())} in the station file."
        wording = AlarmMessage(suspect.title, message, _CAUSES[point.kind], action)
        if suspect.kind in ("gain", "wear"):
            return wording._replace(measured=abs(suspect.size) * 100, unit="%")
        return wording

    def _reported_degraded(self, alarm: Alarm) -> bool:
        """Whether the report calls the pump degraded, or names its wear at the time of the alarm."""
        condition = self.summary.pumps[alarm.pump or ""].condition
        wear = [one for one in self.diagnosis.suspects if one.kind == "wear" and alarm.pump in one.pumps]
        wear = [one for one in wear if one.certain or len(one.pumps) == 1]
        if not wear:
            return bool(condition and condition.degraded)
        return any(self._overlaps(one, alarm) for one in wear)

    def _overlaps(self, suspect: Suspect, alarm: Alarm) -> bool:
        since = _ms(suspect.since) if suspect.since else int(self.results[WHOLE_STATION].time[0])
        return since < (alarm.end or self.end) and alarm.onset < (_ms(suspect.until) if suspect.until else self.end)

    def _excess(self, alarm: Alarm, results: Results) -> tuple[Array, Times]:
        """By how much each interval is beyond an alarm's limit, and for how many ms it counts."""
        key = alarm.kind, alarm.pump, alarm.variant, results is self.results
        if key not in self._excesses:
            self._excesses[key] = self._find_excess(alarm, results)
        return self._excesses[key]

    @cached_property
    def _excesses(self) -> dict[object, tuple[Array, Times]]:
        """They are the same for every alarm of a point, of which a long period has many."""
        return {}

    def _find_excess(self, alarm: Alarm, results: Results) -> tuple[Array, Times]:
        name, limit = alarm.pump or "", self.station.rule(alarm.kind, alarm.pump).limit or 0.0
        table, pump_set = results[name], Plant.of(self.station).pumps[name]
        if alarm.kind == "degraded":
            days, earlier = baseline_range(self.station), complete(self.station, self.earlier)
            baseline = {part: rows.between(*days) for part, rows in earlier.items()} if days else None
            off, length = off_reference(self.station, results, name, baseline)
            return off - limit, length
        if alarm.kind == "throttling":
            excess = valve_share(table["valve_loss_m"], table["head_m"]) - limit
        elif alarm.kind == "out_of_zone":
            low, high = pump_set.zone
            excess = low - table["best_share"] if alarm.variant != "right" else table["best_share"] - high
        elif alarm.kind == "cavitation":
            excess = (self.station.npsh_margin if alarm.variant == "warning" else 0.0) - table["least_npsh_margin_m"]
        else:
            excess = table["shaft_kw"] * 1e3 / (pump_set.model.motor_power or np.nan) - limit
        return excess, np.round(np.nan_to_num(table["run_hours"]) * HOUR).astype(np.int64)

    def _is_curve_shape(self, alarm: Alarm, excess: Array, length: Times) -> bool:
        """Whether a pump that the period passes is only a little off, at speeds at which it was never seen sound."""
        judged, during = ~np.isnan(excess), self._during(alarm)
        beyond, speed = during & (excess > 0), self.results[alarm.pump or ""]["speed"]
        limit, weights = self.station.rule(alarm.kind, alarm.pump).limit or 0.0, length.astype(float)
        passes = (mean(excess, weights) or 0.0) <= 0 or self.diagnosis.finds_no_wear(alarm.pump or "")
        if not beyond.any() or not passes or np.median(excess[beyond]) + limit > GROSS:
            return False
        like = judged & ~during & ~(np.abs(speed / np.median(speed[beyond]) - 1) > _LIKE_SPEED)
        return not (like.any() and np.median(excess[like]) < -limit / 2)

    def _blamed(self, alarm: Alarm) -> str:
        """Of the faults that held during an alarm: an error of its pump's own, another error, or a loss of water."""
        faults = [one for one in self.diagnosis.suspects if self._overlaps(one, alarm)]
        faults = [one for one in faults if one.cause != "plant" or one.kind in ("leak", "bypass")]
        if not faults:
            return "diagnosis"
        fault = min(faults, key=lambda one: (one.cause == "plant", alarm.pump not in (one.pumps or [alarm.pump or ""])))
        return "suspect_station_file" if fault.cause == "station_file" else _points(fault)[0].kind


def explained_finding(explained: Sequence[tuple[Alarm, str]]) -> Finding:
    """The count of the alarms that a report leaves out, each given with its explanation."""
    sentences = []
    for cause in dict.fromkeys(cause for _, cause in explained):
        counts = Counter((alarm.kind, alarm.pump) for alarm, why in explained if why == cause)
        which = [
            f'{count} "{kind.replace("_", " ")}" {"alarm" if count == 1 else "alarms"} of {pump}'
            for (kind, pump), count in sorted(counts.items())
        ]
        sentences.append(f"Explained by {_EXPLANATIONS[cause]}: {listed(which)}.")
    count = "1 alarm is" if len(explained) == 1 else f"{len(explained)} alarms are"
    return Finding(
        kind="explained_alarms",
        topic="data",
        title=f"{count} explained by the diagnosis, and left out",
        text=" ".join(sentences),
    )
