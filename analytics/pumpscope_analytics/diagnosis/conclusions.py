"""From the ranked explanations to what is reported: which one the figures follow, and what is certain."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from pumpscope.display import Display, listed, local_time
from pumpscope.readings import WHOLE_STATION, Results
from pumpscope.results import LEDGER_LINES, aggregate
from pumpscope.station import Station
from pumpscope_analytics.diagnosis.corrections import (
    changes_figures,
    corrected_results,
    corrected_station,
    recirculation_saving,
)
from pumpscope_analytics.diagnosis.fitting import Explanation
from pumpscope_analytics.diagnosis.hypotheses import ALWAYS, Hypothesis
from pumpscope_analytics.diagnosis.measurement_model import FLOWS, POWERS, MeasurementModel
from pumpscope_analytics.diagnosis.ranking import Ranking, rank
from pumpscope_analytics.diagnosis.samples import DRAWDOWN, interval_samples, steady_rows
from pumpscope_analytics.diagnosis.wording import fault_text, shown_size, unit_of
from pumpscope_analytics.plant import Plant
from pumpscope_analytics.summary.diagnosis_model import (
    Diagnosis,
    Evidence,
    EvidencePoint,
    InstrumentCheck,
    Rival,
    Suspect,
)
from pumpscope_analytics.summary.model import Figures, Finding, Range

_CONFIRMED = 0.06
"""An instrument is confirmed, and a pump sound, if the other signals would have shown an error of this share."""
_SOUND = 0.1
_WORST_SCATTER = 10.0
"""If readings scatter this many times more than their noise about the best explanation, the model does not apply."""
_MOST_FOR_RANGES, _SAMPLE_FOR_RANGES = 5, 150
_TOTALS = ("energy_kwh", "volume_m3", "cost", *(f"{line}_kwh" for line in LEDGER_LINES))


@dataclass(frozen=True, eq=False)
class Diagnosed:
    """A period's diagnosis, with the station and the results that the figures are to rest on."""

    record: Diagnosis | None
    station: Station
    results: Results
    shifts: Mapping[tuple[str, str], Range] | None = None
    """By pump or station and by column: how far down and up the rival explanations would move a total."""
    ranking: Ranking | None = None
    followed: Explanation | None = None


def can_diagnose(plant: Plant) -> bool:
    """The model is of plain pumps in parallel, so it leaves out jet pumps, turbines and cooling-water stations."""
    plain = all(not (one.pump.jet or one.model.turbine or one.model.settings) for one in plant.pumps.values())
    return bool(plant.pumps) and plain and plant.station.condenser is None


@np.errstate(divide="ignore", invalid="ignore")
def diagnose(station: Station, results: Results, display: Display) -> Diagnosed:
    """`results` has a table for the station and each pump on common rows, and `station` has no dated change in them."""
    plant = Plant.of(station)
    if not can_diagnose(plant):
        return Diagnosed(None, station, results)
    samples = interval_samples(plant, results, steady_rows(plant, results))
    telling = [
        key
        for key in samples.readings
        if key.rpartition(".")[2] in (*FLOWS, *POWERS, "head", "area") or "pressure" in key
    ]
    if not any((~np.isnan(samples.readings[key]) & samples.running.any(axis=0)).any() for key in telling):
        text = "No steady running was seen with a flow, power or pressure, so nothing could be checked."
        unclear = dict.fromkeys(station.pumps, "unclear")
        return Diagnosed(Diagnosis(status="too_few_signals", text=text, pumps=unclear), station, results)
    ranking = rank(MeasurementModel(plant, samples), samples)
    if _does_not_fit(ranking):
        text = (
            "No explanation that was tried fits the readings, so they and the station file are taken as they stand. "
            "Check the signals' units and tags, and that the pumps work side by side into one header."
        )
        unclear = dict.fromkeys(station.pumps, "unclear")
        return Diagnosed(Diagnosis(status="no_fit", text=text, pumps=unclear), station, results)
    followed = _followed(ranking)
    record, shifts = _record(ranking, followed, display), _shifts(ranking, followed, results)
    if record.corrected:
        station, results = corrected_station(ranking.fit.model, followed), corrected_results(ranking, followed, results)
    return Diagnosed(record, station, results, shifts, ranking, followed)


def _does_not_fit(ranking: Ranking) -> bool:
    widening = ranking.fit.widening.items()
    return any(
        factor > _WORST_SCATTER for (owner, what), factor in widening if what == "reading" and owner != "source.level"
    )


def _followed(ranking: Ranking) -> Explanation:
    """The best explanation; but no meter is corrected while one that believes all of them fits about as well."""
    believing = (one for one in ranking.explanations if all(fault.cause != "instrument" for fault in one.faults))
    return next(believing, ranking.explanations[0])


def _shares_fault(explanation: Explanation, fault: Hypothesis) -> bool:
    """Whether an explanation has the same fault, if perhaps of more pumps or from another date."""
    if fault.cause == "instrument" or not fault.pumps:
        return any(one.name == fault.name for one in explanation.faults)
    return all(explanation.has(fault.kind, pump) for pump in fault.pumps)


def _suspects(ranking: Ranking, explanation: Explanation, display: Display, evidence: bool) -> list[Suspect]:
    model, found = ranking.fit.model, []
    zone = model.plant.station.tzinfo
    for fault in explanation.faults:
        if fault.cause is None:
            continue
        size, error = explanation.size_of(fault)
        since, until = (None if time in ALWAYS else local_time(time, zone) for time in fault.span)
        text = fault_text(model, fault, shown_size(fault, size), display)
        when = f", since {since:%Y-%m-%d}" if since else f", until {until:%Y-%m-%d}" if until else ""
        found.append(
            Suspect(
                kind=fault.kind,
                cause=fault.cause,
                subject=fault.subject,
                pumps=list(fault.pumps),
                size=shown_size(fault, size),
                size_range=(shown_size(fault, size - 2 * error), shown_size(fault, size + 2 * error)),
                unit=unit_of(fault),
                since=since,
                until=until,
                certain=all(_shares_fault(other, fault) for other in ranking.explanations),
                title=text.title + when,
                check=text.check,
                correction=text.correction,
                evidence=_evidence(ranking, explanation, fault) if evidence else None,
            )
        )
    return found


def _evidence(ranking: Ranking, explanation: Explanation, fault: Hypothesis) -> Evidence | None:
    """The signal that a fault moves most, beside what it would read without that fault."""
    fit, model = ranking.fit, ranking.fit.model
    without = replace(
        explanation,
        sizes=tuple(
            sizes * (one is not fault) for one, sizes in zip(explanation.faults, explanation.sizes, strict=True)
        ),
    )
    matrix, y = ranking.about.eliminated()
    misfit = [(np.einsum("sep,ps->se", matrix, fit.parameters(one)) - y) ** 2 for one in (without, explanation)]
    worse = (misfit[0] - misfit[1]).sum(axis=0)
    signals = [
        (found, key) for (key, _), found in zip(ranking.about.keys, worse, strict=False) if key in fit.samples.readings
    ]
    signals = [one for one in signals if not one[1].endswith(("speed", "level"))]
    key = fault.subject if fault.cause == "instrument" else max(signals, default=(0, ""))[1]
    if not key:
        return None
    # The unknowns are fitted to the other signals alone.
    others = replace(fit, widening={**fit.widening, (key, "reading"): 1e3, (key, "at rest"): 1e3})
    others.unknowns, parameters = fit.unknowns.copy(), fit.parameters(without)
    others.reconcile(parameters)
    role, samples = key.rpartition(".")[2], fit.samples
    quantity: Literal["flow", "power", "head"] = (
        "flow" if role in (*FLOWS, "area") else "power" if role in POWERS else "head"
    )
    per = 1e3 if quantity == "power" else 1.0
    points = [
        EvidencePoint(
            pumps=[pump.name for pump, on in zip(model.pumps, samples.running[:, at], strict=True) if on],
            time=local_time(int(samples.time[at]), model.plant.station.tzinfo),
            hours=samples.hours[at],
            expected=equation.expected[at] / per,
            read=equation.seen[at] / per,
        )
        for equation in others.equations(parameters)
        if equation.key[0] == key
        for at in np.flatnonzero(~np.isnan(equation.seen + equation.expected)).tolist()
    ]
    tag = "drawdown" if key == DRAWDOWN else model.channels[key].signal.tag
    return Evidence(signal=key, tag=tag, quantity=quantity, points=sorted(points, key=lambda point: point.time))


def _instruments(ranking: Ranking, followed: Explanation) -> Iterator[InstrumentCheck]:
    model = ranking.fit.model
    for key, channel in model.channels.items():
        errors = [
            (abs(size) + 2 * error) / (model.head if kind == "offset" else 1.0)
            for (kind, subject), (size, error) in ranking.bounds.items()
            if subject == key and (kind == "offset" or ("offset", key) not in ranking.bounds)
        ]
        if not errors:
            continue
        blamed = sum(
            np.exp((followed.score - one.score) / 2)
            for one in ranking.explanations
            if any(f.subject == key and f.cause for f in one.faults)
        )
        every = sum(np.exp((followed.score - one.score) / 2) for one in ranking.explanations)
        verdict: Literal["confirmed", "suspect", "unchecked"] = (
            "confirmed" if errors[0] < _CONFIRMED and not blamed else "unchecked"
        )
        if any(fault.subject == key and fault.cause for fault in followed.faults) or blamed > every / 2:
            verdict = "suspect"
        within = errors[0] if verdict == "confirmed" else None
        yield InstrumentCheck(signal=key, tag=channel.signal.tag, pump=channel.pump, verdict=verdict, within=within)


def _condition(ranking: Ranking, pump: str) -> Literal["sound", "worn", "unclear"]:
    """As the period ends. A pump is sound only if wear would have shown."""
    worn = [
        any(fault.kind == "wear" and pump in fault.pumps and fault.span[1] == ALWAYS[1] for fault in one.faults)
        for one in ranking.explanations
    ]
    if all(worn):
        return "worn"
    size, error = ranking.bounds["wear", f"pumps.{pump}"]
    learnt = next(one.is_learnt for one in ranking.fit.model.pumps if one.name == pump)
    return "sound" if not any(worn) and not learnt and 2 * error - size < _SOUND else "unclear"


def _record(ranking: Ranking, followed: Explanation, display: Display) -> Diagnosis:
    model, suspects = ranking.fit.model, _suspects(ranking, followed, display, evidence=True)
    rivals: dict[frozenset[tuple[str, str]], Rival] = {}
    for other in ranking.explanations:
        named = _suspects(ranking, other, display, evidence=False)
        rivals.setdefault(
            frozenset((one.kind, one.subject) for one in named),
            Rival(suspects=named, odds=np.exp((followed.score - other.score) / 2)),
        )
    del rivals[frozenset((one.kind, one.subject) for one in suspects)]
    instruments, corrected = list(_instruments(ranking, followed)), changes_figures(model, followed)
    pumps = {pump.name: _condition(ranking, pump.name) for pump in model.pumps}
    status: Literal["consistent", "explained", "ambiguous", "too_few_signals"]
    if suspects and all(one.certain for one in suspects):
        status, text = "explained", "The readings are explained, and no other explanation that was tried fits as well."
    elif suspects:
        status, text = "ambiguous", "The readings have several explanations, which these signals cannot tell apart."
    elif any(one.verdict == "confirmed" for one in instruments) or "sound" in pumps.values():
        status, text = "consistent", "The signals, the curves and the station file agree within their usual errors."
    else:
        status, text = (
            "too_few_signals",
            "There are too few signals to check one against another. That shows no pump to be sound or worn.",
        )
    if corrected:
        text += " The figures are corrected for what is named here, and the stored readings are unchanged."
    return Diagnosis(
        status=status,
        text=text,
        suspects=suspects,
        rivals=list(rivals.values()),
        instruments=instruments,
        pumps=pumps,
        corrected=corrected,
        recirculation_saving_share=recirculation_saving(ranking, followed),
    )


def _shifts(ranking: Ranking, followed: Explanation, results: Results) -> dict[tuple[str, str], Range]:
    """Each rival's totals less those that are reported, from an even sample of the intervals."""
    model = ranking.fit.model
    rivals = [
        one
        for one in ranking.explanations
        if one is not followed and (changes_figures(model, one) or changes_figures(model, followed))
    ]
    if not rivals:
        return {}
    count = len(results[WHOLE_STATION])
    rows = np.sort(np.random.default_rng(0).choice(count, min(count, _SAMPLE_FOR_RANGES), replace=False))
    sample = {part: table.rows(np.isin(np.arange(count), rows)) for part, table in results.items()}

    def totals(explanation: Explanation) -> dict[tuple[str, str], float]:
        tables = (
            corrected_results(ranking, explanation, sample, True) if changes_figures(model, explanation) else sample
        )
        found = {(part, name): aggregate(table, name) for part, table in tables.items() for name in _TOTALS}
        return {key: total * count / len(rows) for key, total in found.items() if total is not None}

    reported, others = totals(followed), [totals(one) for one in rivals[:_MOST_FOR_RANGES]]
    moves = {
        key: [other.get(key, 0.0 if key[1] == "recirculation_kwh" else total) - total for other in others]
        for key, total in reported.items()
    }
    return {key: (min(0.0, *moved), max(0.0, *moved)) for key, moved in moves.items()}


def covering_rivals(figures: Figures, part: str, diagnosed: Diagnosed) -> dict[str, object]:
    """The update to a pump's or station's figures that widens their ranges to take in every rival explanation."""

    def widened(bounds: Range | None, name: str) -> Range | None:
        down, up = (diagnosed.shifts or {}).get((part, name), (0.0, 0.0))
        return bounds and (bounds[0] + down, bounds[1] + up)

    ranges, estimated = figures.ranges, list(figures.estimated)
    update = {name: widened(getattr(ranges, name), name) for name in ("energy_kwh", "volume_m3", "cost")}
    lines = {line: widened(bounds, f"{line}_kwh") for line, bounds in ranges.ledger_kwh.items()}
    for suspect in diagnosed.record.suspects if diagnosed.record and diagnosed.record.corrected else ():
        role = suspect.subject.rpartition(".")[2]
        if suspect.kind == "gain" and (part == WHOLE_STATION or part in suspect.pumps):
            estimated += (
                ["volume_m3", "kwh_per_m3"]
                if role in FLOWS
                else ["energy_kwh", "cost", "kwh_per_m3"]
                if role in POWERS
                else []
            )
        estimated += ["ledger_kwh"] if suspect.cause != "plant" else []
    known = [key for key in dict.fromkeys(estimated) if getattr(figures, key) is not None]
    return {"ranges": ranges.model_copy(update={**update, "ledger_kwh": lines}), "estimated": known}


def diagnosis_findings(diagnosis: Diagnosis | None, figures: Figures) -> Iterator[Finding]:
    """Wear, throttling and fouling have findings of their own, from the ledger."""
    for suspect in diagnosis.suspects if diagnosis else ():
        assert diagnosis is not None
        if suspect.kind in ("wear", "throttling", "fouling"):
            continue
        others = [
            one.title
            for rival in diagnosis.rivals
            for one in rival.suspects
            if not one.certain and one.title != suspect.title
        ]
        rivals = "; ".join(list(dict.fromkeys(others))[:3]) or "nothing is wrong"
        doubt = "" if suspect.certain else f" It is not certain, since these fit about as well: {rivals}."
        lines = listed([f"`{line}`" for line in (suspect.correction or "").splitlines()])
        loses = suspect.cause == "plant"
        yield Finding(
            kind="recirculation"
            if loses
            else "suspect_instrument"
            if suspect.cause == "instrument"
            else "suspect_station_file",
            topic="energy" if loses else "data",
            pump=suspect.pumps[0] if len(suspect.pumps) == 1 else None,
            signals=[suspect.subject] if suspect.cause == "instrument" else [],
            title=suspect.title,
            text=f"{suspect.check}{doubt}"
            + (f" If it is confirmed, write {lines} in the station file." if lines else ""),
            kwh=figures.ledger_kwh.get("recirculation") if loses else None,
            cost=figures.ledger_cost.get("recirculation") if loses else None,
        )
