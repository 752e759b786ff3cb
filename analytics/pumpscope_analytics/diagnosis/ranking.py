"""Searching for the sets of faults that best explain the samples: gross-error detection by likelihood ratio.

About one state the model is nearly linear, so one Jacobian serves every candidate, and each set of faults is scored in
closed form.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import TypeAlias

import numpy as np
from threadpoolctl import threadpool_limits

from pumpscope.constants import WHOLE_STATION
from pumpscope.readings import Array, Times
from pumpscope_analytics.diagnosis.fitting import Explanation, LeastSquares, Linearised
from pumpscope_analytics.diagnosis.hypotheses import ALWAYS, Hypothesis, hypotheses
from pumpscope_analytics.diagnosis.measurement_model import Key, MeasurementModel
from pumpscope_analytics.diagnosis.samples import Samples, binned, even_cuts

MARGIN = 6.0
"""An explanation whose score is within this of the best is kept. It is then at least a twentieth as likely."""
_BEAM, _MOST_FAULTS, _MOST_KEPT, _ROUNDS = 5, 8, 24, 7
_REGULATES = 3.0
"""A valve whose loss scatters this many times more than its noise is being moved."""
_MOST_FOR_DATING = 600
"""Samples."""

Chosen: TypeAlias = tuple[int, ...]
"""Places among the candidates, in rising order."""


class _Scores:
    """The linear problem, with the samples' unknowns and the parameters' usual errors integrated out."""

    def __init__(
        self, fit: LeastSquares, about: Linearised, candidates: Sequence[Hypothesis], cuts: Sequence[int]
    ) -> None:
        self.candidates = candidates
        self._names: dict[Chosen, frozenset[tuple[str, str]] | None] = {}
        matrix, y = about.eliminated()
        count = matrix.shape[2]
        # Between two cuts every fault is constant, so each stretch's rows can be reduced to a triangle.
        part = np.searchsorted(np.array(cuts, np.int64), fit.samples.time, side="right")
        rows = np.concatenate([matrix, y[:, :, None]], axis=2)
        stretches = [
            (int(fit.samples.time[part == one][0]), rows[part == one].reshape(-1, count + 1)) for one in np.unique(part)
        ]
        triangles = [(time, np.asarray(np.linalg.qr(block[block.any(axis=1)], mode="r"))) for time, block in stretches]
        directions = np.array([fit.direction(one) for fault in candidates for one in fault.directions]).T
        spans = np.array([fault.span for fault in candidates for _ in fault.directions]).T
        self._usual = np.concatenate([one[:, :-1] for _, one in triangles]) * fit.spreads
        self._faults = np.concatenate(
            [one[:, :-1] @ directions * ((time >= spans[0]) & (time < spans[1])) for time, one in triangles]
        )
        self._y = np.concatenate([one[:, -1] for _, one in triangles])
        left, singular, _ = np.linalg.svd(self._usual, full_matrices=False)
        absorbed = 1 - 1 / np.hypot(1, singular)
        both = np.column_stack([self._faults, self._y])
        both -= left @ (absorbed[:, None] * (left.T @ both))
        self._columns, rest = np.ascontiguousarray(both[:, :-1]), both[:, -1]
        columns = self._columns
        self._products = cache(lambda place: columns[:, place] @ columns)
        """One column's products with all. The search asks for the same few again and again."""
        self._pulls, self._misfit = self._columns.T @ rest, float(rest @ rest)
        ends = np.cumsum([len(fault.directions) for fault in candidates])
        self.columns_of = [
            np.arange(end - len(fault.directions), end) for fault, end in zip(candidates, ends, strict=True)
        ]
        self._penalties = np.array([fault.penalty for fault in candidates])
        self._one_way = np.array([fault.one_way for fault in candidates])
        self._groups = []
        for size in {len(one) for one in self.columns_of}:
            places = np.array([place for place, one in enumerate(self.columns_of) if len(one) == size])
            own = np.array([self.columns_of[place] for place in places])
            vectors = columns.T[own]
            self._groups.append((places, own, vectors @ vectors.transpose(0, 2, 1) + np.eye(size)))

    def names_of(self, chosen: Chosen) -> frozenset[tuple[str, str]] | None:
        """The names of some faults, or None if one of them is also a part of another."""
        if chosen not in self._names:
            faults = [self.candidates[place] for place in chosen]
            parts = frozenset(part.name for fault in faults for part in fault.parts)
            twice = any(fault.name in parts for fault in faults)
            self._names[chosen] = None if twice else parts | {fault.name for fault in faults if not fault.parts}
        return self._names[chosen]

    def _picked(self, chosen: Chosen) -> Times:
        return np.concatenate([np.empty(0, np.int64), *(self.columns_of[place] for place in chosen)])

    def with_one_more(self, chosen: Chosen) -> tuple[float, Array]:
        """The score of some faults, and that with each candidate added. It is infinite where one runs the wrong way."""
        picked = self._picked(chosen)
        cross = np.array([self._products(place) for place in picked.tolist()]).reshape(-1, len(self._pulls))
        own = cross[:, picked] + np.eye(len(picked))
        inverse = np.linalg.inv(own)
        sizes, response = inverse @ self._pulls[picked], inverse @ cross
        score = (
            self._misfit - sizes @ self._pulls[picked] + np.linalg.slogdet(own)[1] + self._penalties[list(chosen)].sum()
        )
        firsts = np.cumsum([0, *(len(self.columns_of[place]) for place in chosen)])[:-1][self._one_way[list(chosen)]]
        scores, pulls = np.empty(len(self.candidates)), self._pulls - sizes @ cross
        for places, columns, blocks in self._groups:
            left = blocks - cross.T[columns] @ response.T[columns].transpose(0, 2, 1)
            found, log_determinants = _solved(left, pulls[columns])
            others = sizes[firsts] - np.einsum("fcd,cd->cf", response[firsts][:, columns], found)
            wrong = (self._one_way[places] & (found[:, 0] <= 0)) | (others <= 0).any(axis=1)
            gain = (found * pulls[columns]).sum(axis=1) - log_determinants - self._penalties[places]
            scores[places] = np.where(wrong, np.inf, score - gain)
        scores[list(chosen)] = np.inf
        return float(score) if (sizes[firsts] > 0).all() else np.inf, scores

    def explanation(self, chosen: Chosen, score: float) -> Explanation:
        matrix = np.column_stack([self._usual, self._faults[:, self._picked(chosen)]])
        covariance = np.linalg.inv(matrix.T @ matrix + np.eye(matrix.shape[1]))
        values, count = covariance @ (matrix.T @ self._y), self._usual.shape[1]
        places = np.split(np.arange(count, len(values)), np.cumsum([len(self.columns_of[one]) for one in chosen]))
        found = [
            (part, own)
            for one, own in zip(chosen, places, strict=False)
            for part in self.candidates[one].parts or [self.candidates[one]]
        ]
        rows = np.concatenate([np.arange(count), *(own for _, own in found)])
        faults, sizes = tuple(fault for fault, _ in found), tuple(values[own] for _, own in found)
        return Explanation(faults, sizes, values[:count], score, covariance[np.ix_(rows, rows)])


def _solved(matrices: Array, vectors: Array) -> tuple[Array, Array]:
    """The solutions of some linear systems, and the logarithms of their determinants. Most have a single unknown."""
    if vectors.shape[1] == 1:
        return vectors / matrices[:, 0], np.log(np.abs(matrices[:, 0, 0]))
    solutions = np.asarray(np.linalg.solve(matrices, vectors[:, :, None]), np.float64)
    return solutions[:, :, 0], np.linalg.slogdet(matrices)[1]


def _search(scores: _Scores) -> dict[Chosen, float]:
    """A beam search that adds one fault at a time, and then tries the best sets with each one left out or replaced."""
    found: dict[Chosen, float] = {}
    tried: set[Chosen] = set()

    def extend(chosen: Chosen) -> None:
        if chosen not in tried:
            tried.add(chosen)
            found[chosen], more = scores.with_one_more(chosen)
            best = [place for place in np.argsort(more)[:_MOST_KEPT].tolist() if more[place] < np.inf]
            found.update({tuple(sorted((*chosen, place))): float(more[place]) for place in best})

    def best(count: int, size: int | None = None) -> list[Chosen]:
        return _distinct(scores, {one: score for one, score in found.items() if size in (None, len(one))})[:count]

    extend(())
    for size in range(1, _MOST_FAULTS):
        beam = best(_BEAM, size)
        if not beam or found[beam[0]] > min(found.values()) + MARGIN:
            break
        for chosen in beam:
            extend(chosen)
    for _ in range(_MOST_FAULTS):
        before = len(tried)
        for chosen in best(2):
            for left_out in range(len(chosen) + (len(chosen) < _MOST_FAULTS)):
                extend(chosen[:left_out] + chosen[left_out + 1 :])
        if len(tried) == before:
            break
    return found


def _distinct(scores: _Scores, found: dict[Chosen, float]) -> list[Chosen]:
    """The best first, leaving out those that differ from a better one only in their dates, or name a fault twice."""
    by_names: dict[frozenset[tuple[str, str]], Chosen] = {}
    for chosen in sorted(found, key=found.__getitem__):
        if found[chosen] < np.inf and (names := scores.names_of(chosen)) is not None:
            by_names.setdefault(names, chosen)
    return list(by_names.values())


@dataclass(frozen=True, eq=False)
class Ranking:
    fit: LeastSquares
    about: Linearised
    explanations: list[Explanation]
    """All that fit about as well as the best, which is first."""
    bounds: dict[tuple[str, str], tuple[float, float]]
    """For each fault of an instrument and each pump's wear: its size if added to the best, and that size's error."""
    dated: tuple[Explanation, Mapping[Key, float]] | None = None
    """The last round's best explanation that had a date, and the noise it was found with.

    A step between two cuts fits neither, and later rounds may take it for noise until the bins are cut at the step.
    """

    @cached_property
    def inferred_errors(self) -> dict[tuple[str, str], float]:
        """The 95 % error of each pump's fitted "flow" and "head" over the period, as a share."""
        fit, best, about, errors = self.fit, self.explanations[0], self.about, {}
        assert best.covariance is not None, "it has been fitted"
        response, hours = -about.gain @ about.by_parameter, fit.samples.hours[:, None]
        for pump, on in zip(fit.model.pumps, fit.samples.running, strict=True):
            flow, level, header = (
                fit.unknown_places[key]
                for key in ((pump.first, "flow"), (WHOLE_STATION, "level"), (WHOLE_STATION, "header"))
            )
            head = response[:, header] - response[:, level]
            head[:, [fit.places[pump.name, what] for what in ("valve loss", "suction loss")]] += 1
            sizes = {"flow": (response[:, flow], fit.unknowns[flow]), "head": (head, np.full(len(on), pump.head))}
            for what, (slopes, values) in sizes.items():
                gradient = fit.gradient(best, slopes * hours * on[:, None]) / max(
                    (values * hours[:, 0])[on].sum(), 1e-12
                )
                errors[pump.name, what] = 2 * max(float(gradient @ best.covariance @ gradient), 0.0) ** 0.5
        return errors


def _ranked(model: MeasurementModel, samples: Samples, cuts: Sequence[int], between: bool = False) -> Ranking:
    fit, candidates = LeastSquares(model, binned(samples, cuts)), hypotheses(model, cuts, between)
    parameters = fit.parameters(Explanation())
    # Until the residuals show otherwise, each valve may be one that regulates.
    fit.widening = {(pump.name, "balance"): 10.0 for pump in model.pumps if model.has_fixed_valve(pump)}
    factors = [place for (_, what), place in fit.places.items() if what in ("gain", "head", "efficiency", "diameter")]
    chosen: Chosen | None = None
    dated = None
    for turn in range(_ROUNDS):
        about = fit.linearised(parameters)
        scores = _Scores(fit, about, candidates, cuts)
        found = _search(scores)
        order = _distinct(scores, found)
        same, chosen, widening = order[0] == chosen, order[0], fit.widening
        best = scores.explanation(chosen, found[chosen])
        if turn and any(fault.span != ALWAYS for fault in best.faults):
            dated = best, widening
        parameters = fit.parameters(best)
        fit.widen(about, parameters, only=None if turn else "balance")
        settled = all(0.8 < factor / widening.get(key, 1.0) < 1.25 for key, factor in fit.widening.items())
        # A factor enters by its logarithm, so a step of 5 % in it leaves an error of about 0.1 %.
        settled &= bool(np.abs(parameters - about.parameters.T)[factors].max() < 0.05)
        if fit.move_unknowns(about, parameters) < 0.01 and same and settled:
            break
    assert chosen is not None, "there is at least one round"
    kept = [scores.explanation(one, found[one]) for one in order[:_MOST_KEPT] if found[one] <= found[chosen] + MARGIN]
    # An open valve's loss cannot scatter, so a rival that has it open would fit only by that scatter's allowance.
    regulated = [
        pump.name
        for pump in model.pumps
        if kept[0].has("throttling", pump.name) and fit.widening.get((pump.name, "balance"), 1.0) > _REGULATES
    ]
    kept = [one for one in kept if all(one.has("throttling", name) for name in regulated)]
    bounds = {}
    for place, one in enumerate(candidates):
        if (one.cause == "instrument" or one.kind == "wear") and one.span == ALWAYS and not one.parts:
            bounds[one.name] = scores.explanation(tuple(sorted({*chosen, place})), 0.0).size_of(one)
    return Ranking(fit, about, kept, bounds, dated)


def _date_of(ranking: Ranking, samples: Samples, fault: Hypothesis) -> int:
    """The time at which a dated fault best begins or ends, from each sample's misfit with it and without it."""
    assert ranking.dated, "it has a fault with a date"
    best, widening = ranking.dated
    samples = samples.take(np.unique(np.linspace(0, len(samples) - 1, _MOST_FOR_DATING).astype(np.int64)))
    fit, misfits = LeastSquares(ranking.fit.model, samples, widening), []
    for span in ALWAYS, (0, 0):
        faults = tuple(replace(one, span=span) if one is fault else one for one in best.faults)
        misfits.append(fit.reconcile(fit.parameters(replace(best, faults=faults))))
    # A few wild samples must not move the date.
    evidence = misfits[1] - misfits[0]
    evidence = np.cumsum(np.clip(evidence, *[sign * np.percentile(np.abs(evidence), 90) for sign in (-1, 1)]))
    # While its pump rests nothing tells of a fault, so the date is the latest of those that fit alike.
    against = evidence[:-1] if fault.span[0] > ALWAYS[0] else -evidence[:-1]
    last_before = int(np.flatnonzero(against <= against.min() + 1e-6)[-1])
    return int(samples.time[last_before + 1])


def rank(model: MeasurementModel, samples: Samples) -> Ranking:
    """The explanations of a period's samples. If the best has dates, the bins are cut there and fitted again."""
    # On such small matrices, threads only wait for each other.
    with threadpool_limits(limits=1):
        ranking = _ranked(model, samples, even_cuts(samples))
        if ranking.dated:
            dated = [fault for fault in ranking.dated[0].faults if fault.span != ALWAYS]
            ranking = _ranked(model, samples, sorted({_date_of(ranking, samples, fault) for fault in dated[:4]}), True)
    return ranking
