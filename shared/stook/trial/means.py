"""Adjusted genotype means with their covariance Ω, and what is said of their differences."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import fdtrc

from stook._arrays import Bools, Floats, Ints
from stook.reml.estimates import sampling
from stook.reml.fitted import Fitted
from stook.reml.grid import means_grid
from stook.reml.linear import NotPositiveDefinite, cholesky, dense, inverse
from stook.reml.predict import split_target
from stook.reml.target import COLUMN, FIXED, Entries, Target
from stook.trial.effects import mean_difference_variance
from stook.trial.terms import GENOTYPE, Terms


@dataclass(frozen=True, eq=False)
class Means:
    """`genotypes` are codes of the fitted plots' genotypes. `omega` is None if nothing is known of the error."""

    genotypes: Ints
    estimate: Floats
    omega: Floats | None = None

    @cached_property
    def precision(self) -> Floats:
        """Ω⁻¹."""
        assert self.omega is not None
        return inverse(cholesky(self.omega.copy())[0])

    def only(self, wanted: Bools) -> "Means":
        """Return those of the genotypes whose codes are marked."""
        kept = wanted[self.genotypes]
        if kept.all():
            return self
        return Means(
            self.genotypes[kept], self.estimate[kept], None if self.omega is None else self.omega[kept][:, kept]
        )


@dataclass(frozen=True, eq=False)
class Functions:
    """The estimable means as `centre` + K′·(the solver's coefficients)."""

    genotypes: Ints
    centre: Floats | float
    k: Floats

    def means(self, fitted: Fitted) -> Means:
        """Return the BLUEs and Ω = (X′V⁻¹X)⁻¹ for them."""
        omega = self.k.T @ fitted.state.solve(self.k)
        return Means(self.genotypes, self.centre + fitted.state.solution @ self.k, 0.5 * (omega + omega.T))

    def weights(self, fitted: Fitted) -> Floats:
        """Return L, genotypes × plots, such that the means are Ly."""
        return fitted.state.spread(np.zeros((len(fitted.design.y), 1)), fitted.state.solve(self.k)).T


def mean_functions(fitted: Fitted, terms: Terms) -> Functions:
    """Return the means of a fit with fixed genotypes."""
    fixed = fitted.design.fixed
    if len(fixed.terms) == 1:
        return Functions(np.arange(fixed.rank), fitted.design.centre, np.eye(fitted.likelihood.width, fixed.rank))
    target = means_grid(fitted.design, [GENOTYPE]).target
    split = split_target(fitted, _over_plots(fitted, target) if terms.surface else target)
    kept = np.flatnonzero(split.estimable)
    return Functions(kept, split.centre[kept], dense(split.border[kept]).T)


def _over_plots(fitted: Fitted, target: Target) -> Target:
    """Average the terms without genotypes over the plots. At its mean position a curved surface is not at its mean."""
    fixed, own, size = fitted.design.fixed, target.entries[FIXED], len(target)
    average, is_genetic = np.zeros(fixed.width), np.zeros(fixed.width, bool)
    for term in fixed.terms:
        if GENOTYPE in term.factors:
            is_genetic[term.first : term.first + term.width] = True
        else:
            average += np.bincount(term.columns(term.level).ravel(), term.values.ravel(), fixed.width) / fixed.size
    kept, others = is_genetic[own.codes[COLUMN]], np.flatnonzero(~is_genetic)
    entries = Entries(
        np.concatenate([own.row[kept], np.repeat(np.arange(size), len(others))]),
        np.concatenate([own.value[kept], np.tile(average[others], size)]),
        {COLUMN: np.concatenate([own.codes[COLUMN][kept], np.tile(others, size)])},
    )
    return replace(target, entries={FIXED: entries})


def error_freedom(fitted: Fitted, functions: Functions, means: Means, estimated: Fitted) -> float:
    """Return Satterthwaite's degrees of freedom 2v² ÷ var v̂ of the mean variance v of a difference.

    `estimated` is the fit that the variances come from, which under de-regression is not `fitted`.
    """
    if means.omega is None or len(means.estimate) < 2:
        return np.nan
    k = functions.k[:, np.isin(functions.genotypes, means.genotypes, kind="table")]
    k = (k - k.mean(axis=1)[:, None]) * np.sqrt(2 / (k.shape[1] - 1))
    variance, covariance = mean_difference_variance(means.omega), sampling(estimated)
    own = {key: index for index, key in enumerate(fitted.design.parameters.keys)}
    slopes = np.zeros(len(covariance.free))
    for number, (free, scale) in enumerate(zip(covariance.free, covariance.scale, strict=True)):
        if (index := own.get(estimated.design.parameters.keys[free])) is not None:
            theta, parameters = fitted.theta.copy(), fitted.design.parameters
            step = min(1e-5 / scale, 1e-4 * parameters.unit[index], (parameters.upper[index] - theta[index]) / 2)
            theta[index] += step
            try:
                slopes[number] = (np.vdot(k, fitted.likelihood(theta).solve(k)) - variance) / step
            except NotPositiveDefinite:
                return float(max(estimated.residual_df, 1))
    spread = float(np.sum((slopes @ covariance.root) ** 2))
    most = len(fitted.design.y) if fitted.design.known else estimated.residual_df
    return float(np.clip(2 * variance**2 / max(spread, 1e-12 * variance**2), 1, most))


def f_test(means: Means, freedom: float) -> tuple[float, float]:
    """Return Wald's F for equal means, and its p-value."""
    ones, centred = means.precision.sum(axis=0), means.estimate - means.estimate.mean()
    statistic = max(centred @ means.precision @ centred - (ones @ centred) ** 2 / ones.sum(), 0.0) / (len(ones) - 1)
    return float(statistic), float(fdtrc(len(ones) - 1, freedom, statistic))
