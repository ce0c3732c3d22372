"""Sums over some of a fit's random effects.

V is the covariance of the plots, R that of their errors, and P = V⁻¹ − V⁻¹X(X′V⁻¹X)⁻¹X′V⁻¹.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from stook._arrays import Floats
from stook._linear import cholesky, inverse
from stook.model.codes import rows_by_code
from stook.model.model import RESIDUAL
from stook.model.terms import UNITS
from stook.reml.effect import Effect
from stook.reml.fitted import Fitted

TermFilter = Callable[[str], bool]
"""Says whether to include a random term, given the name that the fit has for it."""

_RIDGE = 1e-10
"""The share added to R's diagonal, so that it can be factorised at a correlation near 1."""


def is_error(name: str) -> bool:
    """Return whether the term of this name is part of the plot error."""
    return name in (RESIDUAL, UNITS)


class _FittedEffect(NamedTuple):
    effect: Effect
    matrices: list[Floats]
    """Those of its structures, at the estimates."""
    variance: Floats | float
    """What multiplies it on each plot."""


def _fitted_effects(fitted: Fitted, include: TermFilter) -> Iterator[_FittedEffect]:
    for effect, origin in zip(fitted.design.effects, fitted.design.origins, strict=True):
        if include(origin.name):
            variance = 1.0 if effect.at.variance is None else fitted.theta[effect.at.variance]
            yield _FittedEffect(effect, effect.matrices(fitted.theta), variance)


def covariance_times(fitted: Fitted, include: TermFilter, vectors: Floats) -> Floats:
    """Return the included terms' share of V times each row of `vectors`."""
    products = np.zeros(vectors.shape)
    for effect, matrices, variance in _fitted_effects(fitted, include):
        for product, vector in zip(products, vectors, strict=True):
            product += variance * effect.correlate(effect.at, matrices, vector)
    return products


def blup(fitted: Fitted, include: TermFilter) -> Floats:
    """Return the BLUP of the included terms' sum on each plot: their share of V, times Py."""
    return covariance_times(fitted, include, fitted.state.py[None])[0]


def error_variances(fitted: Fitted) -> Floats:
    """Return the variance of each plot's error, without any known part."""
    total = np.zeros(len(fitted.design.y))
    for effect, matrices, variance in _fitted_effects(fitted, is_error):
        on_plots = variance * effect.at.weight**2
        for matrix, level in zip(matrices, effect.at.levels, strict=True):
            on_plots = on_plots * matrix.diagonal()[level]
        total += on_plots
    return total


def conditional_variances(fitted: Fitted, variances: Floats) -> Floats:
    """Return each error's variance given all the others, 1 ÷ diag R⁻¹. `variances` is diag R."""
    precisions = fitted.state.error_precisions()
    if precisions is not None:
        return 1 / precisions
    conditional = variances.copy()
    for effect, matrices, variance in _fitted_effects(fitted, lambda name: name == RESIDUAL):
        if not effect.parts:
            continue
        at = effect.at
        deviations = at.weight * np.sqrt(variance)
        # R has a block for each group of correlated plots.
        for plots in rows_by_code(at.group, 0):
            block = np.outer(deviations[plots], deviations[plots])
            for matrix, level in zip(matrices, at.levels, strict=True):
                block *= matrix[level[plots]][:, level[plots]]
            np.fill_diagonal(block, variances[plots] * (1 + _RIDGE))
            conditional[plots] = 1 / inverse(cholesky(block)[0]).diagonal()
    return conditional


def projected_form(fitted: Fitted, columns: Floats) -> Floats:
    """Return Q′PQ for `columns` Q."""
    gram, cross = fitted.state.cross(columns)
    return gram - cross.T @ fitted.state.solve(cross)


def mean_difference_variance(covariance: Floats) -> float:
    """Return the mean variance of the differences between pairs."""
    size = len(covariance)
    if size < 2:
        return np.nan
    return float(2 * (covariance.trace() - covariance.sum() / size) / (size - 1))
