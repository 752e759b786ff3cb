"""A pump that has left its curve, judged spell by spell with the tolerances of the report."""

from collections.abc import Iterator

import numpy as np

from pumpscope.alarms.record import Point
from pumpscope.display import listed, percent
from pumpscope.readings import DAY, HOUR, MINUTE, SECOND, WHOLE_STATION, Array, Times
from pumpscope_analytics.alarm_state import AlarmMessage
from pumpscope_analytics.alarms.checks import Check, Clock, Scene, above
from pumpscope_analytics.alarms.hydraulic import flow_lag
from pumpscope_analytics.alarms.runs import shortfalls
from pumpscope_analytics.summary.condition import (
    TOLERANCE,
    MeasuredPoints,
    ReferencePoints,
    by_baseline,
    by_design,
    pump_evidence,
)
from pumpscope_analytics.summary.tables import baseline_range

_RUN_COUNTS_FOR = 40 * MINUTE
"""A sump's pump may run for minutes a day, but each run is a test of its own."""
_SOUND = 0.5
"""A spell within this share of the tolerance shows a sound pump."""
_SLOW = 7 * DAY
"""No rag takes this long to do its harm, and no wear is quicker."""
_BIN = 0.02
"""The baseline is remembered as sums over bands of flow of this relative width."""

_DIAGNOSES = {
    "clogged": (
        "It was on its curve until lately, and wear is never so fast: rags or debris are in the impeller or the "
        "strainer, or one of its meters has failed.",
        "Clear the impeller and the strainer, and check that its valves open fully.",
    ),
    "worn": (
        "It has drifted off its curve slowly, as a worn impeller or worn rings do, or a drifting meter.",
        "Check its meters, then plan to inspect the impeller and the wear rings. Let other pumps lead meanwhile.",
    ),
    "off its curve": (
        "Wear or clogging; the record does not show how fast it came on. A meter that reads wrongly looks the same.",
        "Check its meters, then open the pump: clear the impeller, and measure the wear rings.",
    ),
}


def degraded(scene: Scene, name: str) -> Iterator[Check]:
    curve, days = scene.plant.pumps[name].curve, baseline_range(scene.station)
    designed = curve is not None and not curve.typical
    if not designed and days is None:
        return
    rule, table, whole = scene.station.rule("degraded", name), scene.results[name], scene.results[WHOLE_STATION]
    ends = whole.time + np.round(whole["spell_hours"] * HOUR).astype(np.int64)
    seen = pump_evidence(scene.station, scene.results, name)
    # The newest spell is still growing, and one in which the pump hardly settled tells of nothing but its start.
    usable = (ends <= scene.horizon) & (seen.hours * HOUR >= (rule.settle or 0))
    if designed or days is None:
        expected = by_design(table)
    else:
        inside = (whole.time >= days[0]) & (whole.time < days[1])
        expected = by_baseline(seen, _baseline(scene, name, seen, np.flatnonzero(inside & usable)))
        usable &= whole.time >= days[1]
    gaps = _gaps(seen, expected)
    lacking = np.where(usable, gaps["less flow"], np.nan)
    gaps["less flow"] = shortfalls(scene, name, lacking, seen.hours, rule.settle or 0)
    tolerances = dict(zip(gaps, TOLERANCE["design" if designed else "baseline"], strict=True))
    worst = {what: gap / tolerances[what] for what, gap in gaps.items()}
    by_head = np.fmax(worst["less head"], worst["less efficiency"])
    off = np.where(np.isnan(by_head), np.fmax(worst["more power"], worst["less flow"]), by_head)
    off[~usable] = np.nan
    length = np.where(np.isnan(seen.drawdown), np.round(np.nan_to_num(seen.hours) * HOUR), _RUN_COUNTS_FOR)
    clock, limit = Clock(np.maximum(ends - SECOND, whole.time), length.astype(np.int64)), rule.limit or 0.0

    histories = _histories(scene, name, clock, off / limit, max(rule.delay, HOUR))

    def tell(spell: int) -> AlarmMessage:
        now, found = int(clock.time[spell]), histories[spell]
        kinds = ("less head", "less efficiency") if not np.isnan(by_head[spell]) else ("more power", "less flow")
        past = [what for what in kinds if worst[what][spell] > limit]
        chief = max(past, key=lambda what: worst[what][spell])
        allowed = tolerances[chief] * limit * 100
        loss = scene.cost(
            _excess(table["wear_kwh"] / table["hours"], table["power_kw"], gaps, designed)[spell], _row(scene, now)
        )
        told = listed([f"{percent(gaps[what][spell])} {what}" for what in past])
        return AlarmMessage(
            f"{name} is {'' if found == 'off its curve' else 'probably '}{found}",
            f"It shows {told} than {'its curve gives' if designed else 'in the baseline period'}; "
            f"up to {allowed:.3g}\N{NO-BREAK SPACE}% is allowed.{scene.wasted(*loss)}",
            *_DIAGNOSES[found],
            gaps[chief][spell] * 100,
            allowed,
            "%",
            *loss,
        )

    # A pump that is starved of water or choked with vapour falls off its curve too.
    causes = [Point("no_flow", name), Point("dry_run")]
    yield Check(
        Point("degraded", name), rule, above(off, limit, rule.deadband), tell, causes, clock, flow_lag(scene, name)
    )


def _histories(scene: Scene, name: str, clock: Clock, off: Array, test: int) -> dict[int, str]:
    """For each spell beyond the limit, the diagnosis that the way there bears out. `off` is 1 at the limit.

    A pump that was sound for two tests on end and then stepped past the limit is clogged. One that lingered on the
    way for ten tests and a week is worn.
    """
    key, found = f"history {name}", {}
    streak, sound_at, lingered, lingering_from = scene.recall(key, 0, 0, 0, 0)
    judged = np.flatnonzero(~np.isnan(off))
    for spell, time, length, gap in zip(
        *(a.tolist() for a in (judged, clock.time[judged], clock.length[judged], off[judged])), strict=True
    ):
        streak = min(streak + length, 2 * test) if gap < _SOUND else 0
        if streak == 2 * test:
            sound_at, lingered, lingering_from = time, 0, 0
        elif _SOUND <= gap <= 1:
            lingered, lingering_from = min(lingered + length, 10 * test), lingering_from or time
        elif gap > 1:
            stepped = time - sound_at < _SLOW and lingered < test
            drifted = lingered == 10 * test and time - lingering_from > _SLOW
            found[spell] = "clogged" if stepped else "worn" if drifted else "off its curve"
    scene.remember(key, (streak, sound_at, lingered, lingering_from))
    return found


def _gaps(seen: MeasuredPoints, expected: ReferencePoints) -> dict[str, Array]:
    """In the order of `TOLERANCE`."""
    head, power = seen.head / expected.head, seen.power / expected.power
    return {
        "less head": 1 - head,
        "less efficiency": 1 - head / power,
        "more power": power - 1,
        "less flow": 1 - seen.drawdown / expected.drawdown,
    }


def _excess(wear: Array, drawn: Array, gaps: dict[str, Array], designed: bool) -> Array:
    """The kW that the gap costs: the ledger's line, or against a baseline its share of what is drawn."""
    by_power = gaps["more power"] / (1 + gaps["more power"])
    return wear if designed else drawn * np.where(np.isnan(gaps["less efficiency"]), by_power, gaps["less efficiency"])


def _row(scene: Scene, time: int) -> int:
    return int(np.searchsorted(scene.observed.time, time, side="right")) - 1


def _baseline(scene: Scene, name: str, seen: MeasuredPoints, spells: Times) -> MeasuredPoints:
    """The baseline's spells so far, pooled by flow."""
    key = f"baseline {name}"
    bands = {int(row[0]): row[1:] for row in np.reshape(scene.recall(key), (-1, 9))}
    values = np.array([seen.flow, seen.head, seen.power, seen.drawdown]).T
    for spell in spells[seen.flow[spells] > 0].tolist():
        hours = np.where(np.isnan(values[spell]), 0.0, seen.hours[spell])
        band = round(np.log(seen.flow[spell]) / _BIN)
        bands[band] = bands.get(band, 0.0) + np.append(hours, np.nan_to_num(values[spell]) * hours)
    sums = np.array([[band, *bands[band]] for band in sorted(bands)]).reshape(-1, 9)
    scene.remember(key, sums.ravel())
    return MeasuredPoints(sums[:, 1], *(sums[:, 5:] / sums[:, 1:5]).T)
