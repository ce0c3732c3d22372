"""Kenward and Roger's (1997) allowance for the estimation of θ.

The errors of some predictions are a′y − t, and Φ is their covariance at θ̂. The weights a depend on
θ̂, which adds Λ to that covariance, and Φ(θ̂) is itself too small by about Λ − ½S. So

    Φ_A = Φ + 2Λ − ½S,  with Λ = Σ u_d′Pu_d and S = Σ ∂²Φ/∂d² at fixed weights.

The sums are over directions d in θ whose outer products add up to var θ̂. With Σ the joint
covariance of (y, t), u_d is the data's part of (∂Σ/∂d)·(a, −1). S is zero if V is linear in θ.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from math import inf, prod

import numpy as np

from stook._arrays import Floats, Ints
from stook._errors import FitError
from stook._linear import assemble, dense, require_memory
from stook.reml.effect import Effect, Placement, kronecker_times
from stook.reml.fitted import Fitted
from stook.reml.inference import Information, SamplingCovariance, sampling_covariance
from stook.reml.predict import data_weights
from stook.reml.quadratic import inverse_form
from stook.reml.split import placement
from stook.reml.target import Entries, Target

MOST_PARAMETERS = 200
"""Each costs a factoring, and a pass over the data for each prediction."""

_STEP = 1e-3
"""Of the central differences: in standard errors, or as a share of a parameter if that is less."""


@dataclass(frozen=True)
class _Exposure:
    """How the errors depend on one effect."""

    effect: Effect
    cells: Floats
    """Z′(a, −1), as groups × the levels of each part × predictions."""
    cell_of_row: Ints
    variance: Ints | None
    """The position in θ of each group's variance."""

    @staticmethod
    def of(effect: Effect, at: Placement, coefficients: Floats) -> "_Exposure":
        """`at` places the effect's rows and then the target's entries, as does `coefficients`."""
        shape = (int(at.group.max()) + 1, *(part.size for part in effect.parts))
        cell = np.ravel_multi_index((at.group, *at.levels), shape)
        incidence = assemble(cell, np.arange(len(cell)), at.weight, (prod(shape), len(cell)))
        cells = dense(incidence @ coefficients).reshape(*shape, -1)
        variance = None
        if at.variance is not None:
            variance = np.zeros(shape[0], np.intp)
            variance[at.group] = at.variance
        return _Exposure(effect, cells, cell[: len(effect.rows)], variance)

    @property
    def is_linear(self) -> bool:
        return not any(len(part.parameters) for part in self.effect.parts)

    @cached_property
    def _correlated(self) -> Floats:
        """The cells times the covariance at unit variance, where that has no parameters."""
        return kronecker_times(self.cells, self.effect.matrices(np.zeros(0)))

    def slope(self, theta: Floats, direction: Floats, step: float) -> Floats:
        """Return the cells times the first derivative of the effect's covariance."""
        if self.is_linear:
            return self._flat(self._scaled(self._correlated, direction))
        change = self._times(theta, step * direction) - self._times(theta, -step * direction)
        return change / (2 * step)

    def curvature(self, theta: Floats, direction: Floats, step: float) -> Floats:
        """Return the cells times the second derivative."""
        ends = self._times(theta, step * direction) + self._times(theta, -step * direction)
        return (ends - 2 * self._times(theta, 0 * direction)) / step**2

    def form(self, products: Floats) -> Floats:
        """Return the quadratic form of which `products` is the right half."""
        return self._flat(self.cells).T @ products

    def _times(self, theta: Floats, step: Floats) -> Floats:
        matrices = [
            part.structure.moved(theta[part.parameters], step[part.parameters])
            for part in self.effect.parts
        ]
        return self._flat(self._scaled(kronecker_times(self.cells, matrices), theta + step))

    def _scaled(self, cells: Floats, variances: Floats) -> Floats:
        if self.variance is None:
            return cells
        return (cells.T * variances[self.variance]).T

    def _flat(self, cells: Floats) -> Floats:
        return cells.reshape(-1, cells.shape[-1])


class Sensitivity:
    """How the errors of some predictions change along the directions in which θ̂ is uncertain."""

    def __init__(
        self,
        fitted: Fitted,
        directions: Floats,
        weights: Floats,
        by_effect: Mapping[int, Entries],
    ) -> None:
        """Take the directions as rows, a as rows × predictions, and the target's entries."""
        self._fitted = fitted
        self._directions = directions
        self._shape = weights.shape
        self._exposures = []
        for index, effect in enumerate(fitted.design.effects):
            at = effect.at
            coefficients = weights[effect.rows]
            if index in by_effect:
                entries = by_effect[index]
                at = at.followed_by(placement(fitted, index, entries))
                of_target = -1.0 * (entries.row[:, None] == np.arange(weights.shape[1]))
                coefficients = np.vstack([coefficients, of_target])
            self._exposures.append(_Exposure.of(effect, at, coefficients))

    @staticmethod
    def of(fitted: Fitted, directions: Floats, target: Target) -> "Sensitivity":
        what = f"The weights of {len(target):,} predictions"
        require_memory(8.0 * fitted.design.size * len(target), what)
        return Sensitivity(fitted, directions, data_weights(fitted, target), target.entries)

    def adjusted(self, covariance: Floats) -> Floats:
        """Return Φ_A for the covariance Φ, whose NaNs it keeps.

        S is left out if it would make some combination's variance less than half of what Φ says:
        the expansion then does not hold, as happens when a range is all but undetermined.
        """
        first_order = covariance + 2 * self._weights_covariance()
        if all(exposure.is_linear for exposure in self._exposures):
            return first_order
        second_order = first_order - 0.5 * self._curvature()
        known = np.ix_(*[np.flatnonzero(np.isfinite(covariance.diagonal()))] * 2)
        margins = np.linalg.eigvalsh((second_order - 0.5 * covariance)[known])
        holds = margins.min(initial=0.0) >= -1e-9 * margins.max(initial=0.0)
        return second_order if holds else first_order

    def f_test(self, estimates: Floats, covariance: Floats) -> tuple[float, float]:
        """Return the scaled F for the hypothesis that all are zero, and its denominator df."""
        size = len(estimates)
        wald = float(estimates @ np.linalg.solve(self.adjusted(covariance), estimates)) / size
        a1 = 0.0
        a2 = 0.0
        for direction in self._directions:
            change = sum(exposure.form(slope) for exposure, slope in self._slopes(direction))
            relative = np.linalg.solve(covariance, change)
            a1 += float(np.trace(relative)) ** 2
            a2 += float(np.vdot(relative, relative.T))
        scale, df = _matched_f(size, a1, a2)
        return scale * wald, df

    def _slopes(self, direction: Floats) -> Iterator[tuple[_Exposure, Floats]]:
        step = self._step(direction)
        for exposure in self._exposures:
            yield exposure, exposure.slope(self._fitted.theta, direction, step)

    def _step(self, direction: Floats) -> float:
        sizes = np.maximum(np.abs(self._fitted.theta), self._fitted.design.parameters.unit)
        return _STEP / max(1.0, float(np.abs(direction / sizes).max()))

    def _weights_covariance(self) -> Floats:
        """Return Λ."""
        state = self._fitted.state
        total = np.zeros((self._shape[1], self._shape[1]))
        for direction in self._directions:
            u = np.zeros(self._shape)
            for exposure, slope in self._slopes(direction):
                effect = exposure.effect
                u[effect.rows] += slope[exposure.cell_of_row] * effect.at.weight[:, None]
            within_blocks, on_border = state.cross(u)
            total += within_blocks - inverse_form(state, on_border)
        return 0.5 * (total + total.T)

    def _curvature(self) -> Floats:
        """Return S."""
        theta = self._fitted.theta
        total = np.zeros((self._shape[1], self._shape[1]))
        for exposure in self._exposures:
            if exposure.is_linear:
                continue
            for direction in self._directions:
                total += exposure.form(exposure.curvature(theta, direction, self._step(direction)))
        return 0.5 * (total + total.T)


def is_within_limit(fitted: Fitted) -> bool:
    return len(fitted.free) <= MOST_PARAMETERS


def observed_covariance(fitted: Fitted) -> SamplingCovariance:
    """Return var θ̂ from the observed information, or refuse a model that is past the limit."""
    if not is_within_limit(fitted):
        message = f"Kenward–Roger takes at most {MOST_PARAMETERS} variance parameters."
        raise FitError(f'{message} Use inference = "satterthwaite".', "LIMIT_EXCEEDED")
    return sampling_covariance(fitted, Information.OBSERVED)


def _matched_f(size: int, a1: float, a2: float) -> tuple[float, float]:
    """Return the scale and the df that give Wald's statistic the mean and variance of an F.

    With too little information for F to have a variance, they are 1 and the df that are exact in a
    balanced stratum.
    """
    if not a2 > 0:
        return 1.0, inf
    balanced = 1.0, 2 * size / a2
    g = ((size + 1) * a1 - (size + 4) * a2) / ((size + 2) * a2)
    c1, c2, c3 = np.array([g, size - g, size + 2 - g]) / (3 * size + 2 * (1 - g))
    b = (a1 + 6 * a2) / (2 * size)
    if a2 >= size or c2 * b >= 1 or c3 * b >= 1:
        return balanced

    mean = 1 / (1 - a2 / size)
    variance = (2 / size) * (1 + c1 * b) / ((1 - c2 * b) ** 2 * (1 - c3 * b))
    rho = variance / (2 * mean**2)
    if size * rho <= 1:
        return balanced
    df = 4 + (size + 2) / (size * rho - 1)
    return float(df / (mean * (df - 2))), float(df)
