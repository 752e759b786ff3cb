"""Fitting the station's model to the samples by weighted least squares, with some faults left free."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from pumpscope.readings import Array
from pumpscope_analytics.diagnosis.hypotheses import Hypothesis
from pumpscope_analytics.diagnosis.measurement_model import (
    Equation,
    HydraulicState,
    Key,
    LookUp,
    MeasurementModel,
    look_up,
)
from pumpscope_analytics.diagnosis.samples import Samples

_STEP = 1e-5
"""Of the finite differences, in each value's own unit or, for an unknown, as a share of its spread."""
_SHORT_BIN = 0.25
"""In hours. A bin as short as this has twice the variance of a long one."""


@dataclass(frozen=True, eq=False)
class Explanation:
    """Some faults with their sizes, and the small errors of every other parameter that go with them."""

    faults: tuple[Hypothesis, ...] = ()
    sizes: tuple[Array, ...] = ()
    """For each fault, how far it goes in each of its directions."""
    usual: Array | None = None
    """Each parameter's error, in its own standard deviations."""
    score: float = 0.0
    """−2 times the logarithm of its probability, apart from a constant: χ², plus the price of each freedom."""
    covariance: Array | None = None
    """Of `usual` followed by `sizes`."""

    def _covariance_with(self, fault: Hypothesis) -> tuple[Array, float]:
        """The covariance of every value with a fault's size, and that size's standard deviation."""
        assert self.usual is not None and self.covariance is not None, "it has been fitted"
        row = len(self.usual) + sum(len(one.directions) for one in self.faults[: self.faults.index(fault)])
        return self.covariance[row], float(self.covariance[row, row] ** 0.5)

    def size_of(self, fault: Hypothesis) -> tuple[float, float]:
        """How far a fault moves the first of its parameters, and the standard deviation of that."""
        per = next(iter(fault.directions[0].values()))
        return float(self.sizes[self.faults.index(fault)][0] * per), self._covariance_with(fault)[1] * abs(per)

    def at_end_of_range(self, fault: Hypothesis) -> "Explanation":
        """With a fault's size at one end of its 95 % range, and every other value where it then fits best."""
        assert self.usual is not None, "it has been fitted"
        covariance, error = self._covariance_with(fault)
        values = np.concatenate([self.usual, *self.sizes]) + 2 * covariance / error
        usual, *sizes = np.split(values, np.cumsum([len(self.usual), *map(len, self.sizes)])[:-1])
        return replace(self, usual=usual, sizes=tuple(sizes))

    def has(self, kind: str, pump: str | None = None) -> bool:
        return any(one.kind == kind and (pump is None or pump in one.pumps) for one in self.faults)


@dataclass(frozen=True, eq=False)
class Linearised:
    """The weighted equations about one state. Each array's first axis is the sample, and its second the equation."""

    keys: list[Key]
    residuals: Array
    by_parameter: Array
    by_unknown: Array
    parameters: Array
    """Where they were taken, with a column for each parameter."""
    gain: Array
    """The unknowns' least-squares response to a change in the residuals."""

    def eliminated(self) -> tuple[Array, Array]:
        """A and y, such that A·parameters − y are the residuals once each sample's unknowns have been fitted."""
        return self._eliminated

    @cached_property
    def _eliminated(self) -> tuple[Array, Array]:
        y = np.einsum("sep,sp->se", self.by_parameter, self.parameters) - self.residuals
        both = np.concatenate([self.by_parameter, y[:, :, None]], axis=2)
        both -= self.by_unknown @ (self.gain @ both)
        return both[:, :, :-1], both[:, :, -1]


@dataclass(eq=False)
class LeastSquares:
    """A model with its samples, and the unknowns that fit them."""

    model: MeasurementModel
    samples: Samples
    widening: Mapping[Key, float] = field(default_factory=dict)
    """By how many times an equation scatters more than its usual noise, as that of a valve that regulates does."""

    def __post_init__(self) -> None:
        self.places = {key: place for place, key in enumerate(self.model.spreads)}
        self.spreads = np.array(list(self.model.spreads.values()))
        self.unknown_places = {key: place for place, key in enumerate(self.model.unknowns)}
        self._first, self._latitude = self.model.start(self.samples)
        self.unknowns = self._first.copy()

    def direction(self, direction: Mapping[Key, float]) -> Array:
        vector = np.zeros(len(self.places))
        vector[[self.places[key] for key in direction]] = list(direction.values())
        return vector

    def gradient(self, explanation: Explanation, by_parameter: Array) -> Array:
        """A total's derivatives by `usual` and `sizes`, from each sample's by the parameters."""
        time, parts = self.samples.time, [by_parameter.sum(axis=0) * self.spreads]
        for fault in explanation.faults:
            within = by_parameter[(time >= fault.span[0]) & (time < fault.span[1])].sum(axis=0)
            parts.append(np.array([self.direction(one) @ within for one in fault.directions]))
        return np.concatenate(parts)

    def parameters(self, explanation: Explanation) -> Array:
        """The parameters' values, with a row for each parameter and a column for each sample."""
        time, values = self.samples.time, np.zeros((len(self.places), len(self.samples)))
        if explanation.usual is not None:
            values += (explanation.usual * self.spreads)[:, None]
        for fault, sizes in zip(explanation.faults, explanation.sizes, strict=True):
            change = sizes @ np.array([self.direction(one) for one in fault.directions])
            values += change[:, None] * ((time >= fault.span[0]) & (time < fault.span[1]))
        return values

    def look_ups(self, parameters: Array) -> tuple[LookUp, LookUp]:
        return look_up(self.places, parameters), look_up(self.unknown_places, self.unknowns)

    def equations(self, parameters: Array) -> list[Equation]:
        return self.model.equations(self.samples, *self.look_ups(parameters))

    def hydraulics(self, parameters: Array) -> HydraulicState:
        return self.model.hydraulics(self.samples, *self.look_ups(parameters))

    def linearised(self, parameters: Array, by_parameter: bool = True) -> Linearised:
        """Every derivative comes from one run of the model, on arrays with a layer for each value that is nudged."""
        count, moved = len(self.unknowns), len(parameters) if by_parameter else 0
        nudges = np.eye(1 + count + moved)[:, :, None]
        steps = _STEP * np.minimum(self._latitude, 1.0)
        unknowns = [self.unknowns[place] + nudges[:, 1 + place] * steps[place] for place in range(count)]
        sizes = _STEP * np.maximum(self.spreads, 1.0)
        values = [row + nudges[:, 1 + count + at] * sizes[at] if moved else row for at, row in enumerate(parameters)]
        equations = self.model.equations(
            self.samples, look_up(self.places, values), look_up(self.unknown_places, unknowns)
        )
        equations = [one for one in equations if not np.isnan(one.seen).all()]
        weight = np.sqrt(self.samples.repeats * (1 + _SHORT_BIN / np.maximum(self.samples.hours, _SHORT_BIN / 8)))
        rows = [(one.expected - one.seen) / (one.noise * weight * self.widening.get(one.key, 1.0)) for one in equations]
        # The first guesses count very little, and only keep an unknown that nothing measures in its place.
        rows += [(value - first) / far for value, first, far in zip(unknowns, self._first, self._latitude, strict=True)]
        layers = np.empty((len(rows), *rows[-1].shape))
        for layer, row in zip(layers, rows, strict=True):
            layer[:] = np.where(np.isfinite(row), row, 0.0)
        layers = layers.transpose(2, 0, 1)
        slopes = layers[:, :, 1:] - layers[:, :, :1]
        by_unknown = slopes[:, :, :count] / steps.T[:, None, :]
        gain = np.asarray(np.linalg.solve(by_unknown.mT @ by_unknown, by_unknown.mT), np.float64)
        keys = [one.key for one in equations]
        return Linearised(keys, layers[:, :, 0], slopes[:, :, count:] / sizes[:moved], by_unknown, parameters.T, gain)

    def move_unknowns(self, about: Linearised, parameters: Array) -> float:
        """One Gauss–Newton step of the unknowns, for other parameters. Gives the most that a flow moved, as a share."""
        residuals = about.residuals
        if about.by_parameter.shape[2]:
            residuals = residuals + np.einsum("sep,sp->se", about.by_parameter, parameters.T - about.parameters)
        steps = -np.einsum("sue,se->us", about.gain, residuals)
        flows = [self.unknown_places[pump.name, "flow"] for pump in self.model.pumps]
        sizes = np.array([[pump.flow] for pump in self.model.pumps])
        moved = np.abs(steps[flows] / sizes).max(axis=0)
        self.unknowns += steps * np.minimum(0.25 / np.maximum(moved, 1e-9), 1.0)
        self.unknowns[flows] = np.clip(self.unknowns[flows], 0.0, [[pump.curve.flows[-1]] for pump in self.model.pumps])
        return float(moved.max())

    def reconcile(self, parameters: Array) -> Array:
        """Fit the unknowns alone, and give each sample's χ²."""
        for _ in range(6):
            about = self.linearised(parameters, by_parameter=False)
            if self.move_unknowns(about, parameters) < 0.002:
                break
        left = about.residuals - np.einsum(
            "seu,su->se", about.by_unknown, np.einsum("sue,se->su", about.gain, about.residuals)
        )
        return np.asarray((left**2).sum(axis=1))

    def widen(self, about: Linearised, parameters: Array, only: str | None = None) -> None:
        """Estimate each equation's scatter from its residuals and their redundancy, as in Helmert's method.

        `only` names the one kind of equation to do it for.
        """
        matrix, y = about.eliminated()
        squares = (np.einsum("sep,ps->se", matrix, parameters) - y) ** 2
        redundancy = 1 - np.einsum("seu,sue->se", about.by_unknown, about.gain)
        redundancy[~np.any(about.by_unknown != 0, axis=2) & (about.residuals == 0)] = 0.0
        # Bins of one state share its weight, so together they count as one observation of the scatter.
        shared = redundancy / self.samples.repeats[:, None]
        scatter = np.sqrt(squares.sum(axis=0) / np.maximum(shared.sum(axis=0), 0.05))
        self.widening = {
            key: max(self.widening.get(key, 1.0) * float(found), 1.0)
            for key, found in zip(about.keys, scatter, strict=False)
            if only in (None, key[1])
        }
