"""Adjusted genotype means with their covariance Ω, and what is said of their differences."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import fdtrc

from stook._arrays import Bools, Floats, Ints
from stook._linear import cholesky, dense, inverse, sparse_if_it_pays
from stook.analyses.trial.entries import Entries
from stook.analyses.trial.terms import GENOTYPE, Terms
from stook.model.codes import match
from stook.reml.fitted import Fitted
from stook.reml.grid import means_grid
from stook.reml.split import split_target
from stook.reml.target import COLUMN, FIXED, Target, combined
from stook.reml.target import Entries as TargetEntries


@dataclass(frozen=True, eq=False)
class Means:
    """The means of some of a trial's entries."""

    entries: Ints
    """Their codes among the fitted plots' entries."""
    estimate: Floats
    omega: Floats | None = None
    """None if nothing is known of the error."""

    @cached_property
    def precision(self) -> Floats:
        """Ω⁻¹."""
        assert self.omega is not None
        return inverse(cholesky(self.omega.copy())[0])

    def only(self, wanted: Bools) -> "Means":
        """Return the means of the entries whose codes are marked."""
        kept = wanted[self.entries]
        if kept.all():
            return self
        omega = None if self.omega is None else self.omega[kept][:, kept]
        return Means(self.entries[kept], self.estimate[kept], omega)

    def of_genotypes(self, entries: Entries) -> "Means":
        """Return the means over the treatments, by the codes of the genotypes that have all."""
        if not entries.has_treatments:
            return self
        average = entries.average(self.entries)
        omega = None if self.omega is None else average.covariance(self.omega)
        return Means(average.units, average.weights @ self.estimate, omega)


@dataclass(frozen=True, eq=False)
class MeanFunctions:
    """The estimable means, as `centre` + K′b.

    b solves the mixed-model equations, whose matrix is C. K has a column for each of `entries`.
    """

    entries: Ints
    centre: Floats | float
    k: Floats
    fitted: Fitted

    @cached_property
    def solved(self) -> Floats:
        """C⁻¹K."""
        return self.fitted.state.solve(self.k)

    @cached_property
    def means(self) -> Means:
        """The BLUEs, and their covariance Ω = K′C⁻¹K."""
        # K is zero but in the rows of the fixed effects, which come first.
        rank = self.fitted.design.fixed.rank
        omega = sparse_if_it_pays(self.k[:rank].T) @ self.solved[:rank]
        estimate = self.centre + self.fitted.state.solution @ self.k
        return Means(self.entries, estimate, 0.5 * (omega + omega.T))

    def weights(self) -> Floats:
        """Return L, entries × plots, such that the means are Ly."""
        no_direct_part = np.zeros((len(self.fitted.design.y), 1))
        return self.fitted.state.weighted_rows(no_direct_part, self.solved).T


def mean_functions(fitted: Fitted, terms: Terms, entries: Entries) -> MeanFunctions:
    """Return the means of a fit with fixed genotypes."""
    fixed = fitted.design.fixed
    if len(fixed.terms) == 1:
        # With no other fixed term, the entries' coefficients are their means.
        identity = np.eye(fitted.likelihood.width, fixed.rank)
        return MeanFunctions(np.arange(fixed.rank), fitted.design.centre, identity, fitted)
    target = _entry_means(fitted, entries)
    if terms.surface:
        target = _averaged_over_plots(fitted, target)
    split = split_target(fitted, target)
    estimable = np.flatnonzero(split.estimable)
    k = dense(split.border[estimable]).T
    return MeanFunctions(estimable, split.centre[estimable], k, fitted)


def _entry_means(fitted: Fitted, entries: Entries) -> Target:
    """Return the means of the entries. A genotype has none under a treatment that it lacks."""
    factors = entries.term.columns
    grid = means_grid(fitted.design, factors)
    if not entries.has_treatments:
        return grid.target
    count = len(entries.names)
    keys = [grid.cells[name].codes for name in factors]
    rows = match(keys, len(grid.target), [entries.genotype, entries.treatment], count)
    return combined(grid.target, count, np.arange(count), rows, np.ones(count))


def _averaged_over_plots(fitted: Fitted, target: Target) -> Target:
    """Return the target with each fixed term that lacks `genotype` at its average over the plots.

    The usual target takes the mean position, at which a curved surface is not at its mean.
    """
    fixed = fitted.design.fixed
    column_means = np.zeros(fixed.width)
    is_of_genotypes = np.zeros(fixed.width, bool)
    for term in fixed.terms:
        if GENOTYPE in term.factors:
            is_of_genotypes[term.first : term.first + term.width] = True
        else:
            sums = np.bincount(term.columns(term.level).ravel(), term.values.ravel(), fixed.width)
            column_means += sums / fixed.size

    # Each mean keeps its entries in the genotypes' columns, and gets one in every other column.
    usual = target.entries[FIXED]
    kept = is_of_genotypes[usual.codes[COLUMN]]
    others = np.flatnonzero(~is_of_genotypes)
    means = len(target)
    rows = np.concatenate([usual.row[kept], np.repeat(np.arange(means), len(others))])
    values = np.concatenate([usual.value[kept], np.tile(column_means[others], means)])
    columns = np.concatenate([usual.codes[COLUMN][kept], np.tile(others, means)])
    return replace(target, entries={FIXED: TargetEntries(rows, values, {COLUMN: columns})})


def f_test(means: Means, error_df: float) -> tuple[float, float]:
    """Return Wald's F for equal means, and its p-value.

    The means m have the sum of squares m′Ω⁻¹m − (1′Ω⁻¹m)² ÷ 1′Ω⁻¹1 about their weighted mean.
    """
    centred = means.estimate - means.estimate.mean()
    weights = means.precision.sum(axis=0)
    sum_of_squares = centred @ means.precision @ centred - (weights @ centred) ** 2 / weights.sum()
    genotype_df = len(centred) - 1
    statistic = max(sum_of_squares, 0.0) / genotype_df
    return float(statistic), float(fdtrc(genotype_df, error_df, statistic))
