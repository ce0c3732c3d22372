"""The solver for a few hundred rows with correlated effects, as in a spatial model of most trials.

It forms V whole, so R = V and W = X. At this size a few large LAPACK calls are quicker than the
many small steps that would exploit V's pattern.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import blas

from stook._arrays import Floats, Ints, Matrix
from stook._linear import cholesky, dense, inverse, solve
from stook.model.codes import pairs, totals
from stook.reml.design import Design
from stook.reml.effect import Effect
from stook.reml.likelihood import LOG_2PI, Derivatives, Likelihood
from stook.reml.working import working_variates

_MOST_ROWS = 300


def is_small(design: Design) -> bool:
    """Return whether this solver fits the design, and is the quicker one."""
    if design.size > _MOST_ROWS or any(block.covariance.ndim > 1 for block in design.known):
        return False
    parts = [part for effect in design.effects for part in effect.parts]
    if any(part.structure.scaled for part in parts):
        return False
    return any(len(part.parameters) for part in parts)


@dataclass(frozen=True)
class _Entries:
    """An effect's entries on and above V's diagonal."""

    place: Ints
    """In the flattened V."""
    value: Floats
    """At unit variance, and without the parts that have parameters."""
    counted: Floats
    """That value, doubled off the diagonal for the entry below it."""
    variance: Ints
    """The position in θ of each one's variance."""
    in_parts: dict[int, Ints]
    """For each part that has parameters, the places in its flattened G."""

    @staticmethod
    def of(effect: Effect, size: int) -> "_Entries":
        at = effect.at
        assert at.variance is not None
        first, second = pairs(at.group, at.group)
        is_upper = effect.rows[first] <= effect.rows[second]
        first = first[is_upper]
        second = second[is_upper]

        value = at.weight[first] * at.weight[second]
        in_parts: dict[int, Ints] = {}
        for k, (part, level) in enumerate(zip(effect.parts, at.levels, strict=True)):
            in_part = level[first] * part.size + level[second]
            if len(part.parameters):
                in_parts[k] = in_part
            else:
                value = value * part.structure.matrix(np.zeros(0)).take(in_part)
        place = effect.rows[first] * size + effect.rows[second]
        counted = np.where(first == second, value, 2 * value)
        return _Entries(place, value, counted, at.variance[first], in_parts)


class SmallLikelihood(Likelihood):
    """All that does not depend on θ."""

    def __init__(self, design: Design) -> None:
        super().__init__(design, border=[])
        self.entries = [_Entries.of(effect, self.size) for effect in design.effects]
        rows, columns, values = design.fixed.entries(np.arange(self.size))
        self.x_and_y = np.zeros((self.size, self.width + 1), order="F")
        self.x_and_y[:, -1] = design.y
        self.x = self.x_and_y[:, :-1]
        self.x[rows, columns] = values
        self.known = np.zeros((self.size, self.size))
        for block in design.known:
            self.known[block.rows, block.rows] += block.covariance

    def __call__(self, theta: Floats) -> "SmallState":
        return SmallState(self, theta)


class SmallState:
    """The equations at one θ. A step that is refused needs V's factor, and not its inverse."""

    def __init__(self, likelihood: SmallLikelihood, theta: Floats) -> None:
        self._model = likelihood
        self.theta = theta
        design = likelihood.design
        self._matrices = [effect.matrices(theta) for effect in design.effects]

        v = likelihood.known.copy()
        self._correlations: list[dict[int, Floats]] = []
        for entries, matrices in zip(likelihood.entries, self._matrices, strict=True):
            by_part = {k: matrices[k].take(places) for k, places in entries.in_parts.items()}
            self._correlations.append(by_part)
            values = entries.value * theta.take(entries.variance)
            for correlations in by_part.values():
                values *= correlations
            v.ravel()[entries.place] += values

        self._v_factor, log_v = cholesky(v)
        whitened = blas.dtrsm(1.0, self._v_factor, likelihood.x_and_y, lower=1)
        x = whitened[:, :-1]
        y = whitened[:, -1]
        self._cholesky_factor, log_c = cholesky(x.T @ x)
        self.solution = self.solve(y @ x)
        residual = y - x @ self.solution
        self.py = blas.dtrsv(self._v_factor, residual, lower=1, trans=1)
        constant = (design.size - design.fixed.rank) * LOG_2PI
        self.minus2ll = float(log_v + log_c + residual @ residual + constant)

    @cached_property
    def _precision(self) -> Floats:
        return inverse(self._v_factor)

    @cached_property
    def _weighted_x(self) -> Floats:
        return self._precision @ self._model.x

    @cached_property
    def _p(self) -> Floats:
        coefficients = self._weighted_x @ inverse(self._cholesky_factor)
        return self._precision - coefficients @ self._weighted_x.T

    def derivatives(self) -> Derivatives:
        design = self._model.design
        theta = self.theta
        trace = np.zeros(len(theta))
        for index, entries in enumerate(self._model.entries):
            on_entries = self._p.take(entries.place) * entries.counted
            correlations = self._correlations[index]
            for k, in_part in entries.in_parts.items():
                weights = on_entries * theta.take(entries.variance)
                for other in correlations.keys() - {k}:
                    weights *= correlations[other]
                part = design.effects[index].parts[k]
                adjoint = totals(in_part, weights, part.size**2).reshape(part.size, -1)
                trace[part.parameters] += part.structure.gradient(theta[part.parameters], adjoint)
            for of_part in correlations.values():
                on_entries *= of_part
            trace += np.bincount(entries.variance, on_entries, len(theta))

        working = dense(working_variates(design, theta, self._matrices, self.py, True))
        quadratic = self.py @ working
        return Derivatives(trace - quadratic, working.T @ (self._p @ working), quadratic)

    def solve(self, right: Floats) -> Floats:
        return solve(self._cholesky_factor, right)

    def cross(self, columns: Matrix) -> tuple[Floats, Matrix]:
        columns = dense(columns)
        return columns.T @ (self._precision @ columns), self._weighted_x.T @ columns

    def weighted_rows(self, data: Floats, coefficients: Floats) -> Floats:
        return self._precision @ (data + self._model.x @ coefficients)

    def p_diagonal(self) -> Floats:
        return self._p.diagonal().copy()
