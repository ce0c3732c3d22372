"""Three heritabilities of genotype means, from the fit with random genotypes.

With G the genetic covariance and C that of the BLUPs' errors, M = I − G⁻¹C = Z′PZG. Its trace, the
genotypes' effective dimension, is Σθₖ·tr(PVₖ) over the genetic variances θₖ, which the last
gradient holds. For independent genotypes M·1 = 0, so Cullis's measure is tr M ÷ (genotypes − 1),
and no BLUP is needed.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from stook._arrays import Bools
from stook._errors import FitError
from stook.analyses.trial.candidate import Candidate
from stook.analyses.trial.effects import covariance_times, mean_difference_variance, projected_form
from stook.analyses.trial.entries import Entries
from stook.analyses.trial.journal import Journal
from stook.analyses.trial.means import Means
from stook.analyses.trial.terms import GENOTYPE, Terms
from stook.model.model import Key
from stook.reml.fitted import Fitted
from stook.reml.random_lead import refit_with_random_lead

_TOLERANCE = 2e-6
"""Ends within about 0.002 standard errors of the optimum, and saves two iterations in five."""
_LEAST_START = 0.01
"""As a share of v̄(BLUE). It keeps the start of σ²g positive."""


@dataclass(frozen=True)
class Heritability:
    """v̄ is the mean variance of a difference between two genotypes."""

    cullis: float = np.nan
    """1 − v̄(BLUP) ÷ 2σ²g."""
    piepho: float = np.nan
    """σ²g ÷ (σ²g + v̄(BLUE)/2)."""
    oakey: float = np.nan
    """The mean of M's eigenvalues that are not zero."""


def heritability(
    chosen: Candidate, fixed: Fitted, means: Means, tested: Bools, journal: Journal
) -> Heritability:
    """Return the heritabilities of the `tested` entries' genotypes, over the treatments.

    `fixed` is the chosen model's fit with fixed genotypes.
    """
    problem = chosen.problem
    terms = chosen.terms
    entries = problem.entries
    means = means.of_genotypes(entries)
    if means.omega is None or len(means.estimate) < 2:
        return Heritability()
    if not problem.is_replicated and not terms.has_related_genotypes:
        return Heritability()
    blue_variance = mean_difference_variance(means.omega)
    moment_estimate = float(means.estimate.var(ddof=1)) - blue_variance / 2
    start = max(moment_estimate, _LEAST_START * blue_variance)

    # With no fillers and no other term of the genotypes, the fixed fit's equations serve again.
    has_other_terms = terms.grouping or terms.genetic or entries.has_treatments
    if tested.all() and not (problem.deregress or has_other_terms):
        refit = refit_with_random_lead(fixed, start, _TOLERANCE)
        if refit is not None:
            cullis = max(refit.effective_dimension, 0.0) / (len(tested) - 1)
            piepho = refit.variance / (refit.variance + blue_variance / 2)
            return Heritability(cullis, piepho, oakey=cullis)

    random = chosen.fitted if problem.deregress else _fit_random_genotypes(chosen, fixed, start)
    if random is None or not random.converged:
        clause = "it has no heritability, as the fit with random genotypes did not converge"
        journal.note("info", "no_heritability", clause)
        return Heritability()
    return _from_random_fit(random, fixed, chosen, tested, blue_variance)


def _fit_random_genotypes(chosen: Candidate, fixed: Fitted, variance: float) -> Fitted | None:
    """Estimate every variance again or, where that fails, the genetic ones with the others held."""
    problem = chosen.problem
    # A variance function's weights are made of the genotype means, so the effects that it scales
    # would, if free, stand in for the genotypes.
    if problem.relative_sd is None:
        start = fixed.values | {Key(GENOTYPE): variance}
        with suppress(FitError):
            free = problem.fit(chosen.terms, start, random_genotypes=True, tolerance=_TOLERANCE)
            if free.converged:
                return free
    with suppress(FitError):
        return problem.fit(chosen.terms, fixed.values, random_genotypes=True, hold=True)
    return None


def _from_random_fit(
    random: Fitted, fixed: Fitted, chosen: Candidate, tested: Bools, blue_variance: float
) -> Heritability:
    terms = chosen.terms
    entries = chosen.problem.entries
    parameters = random.design.parameters
    is_genetic = parameters.is_variance & [terms.is_genetic(key.term) for key in parameters.keys]
    derivatives = random.optimum.derivatives
    # The gradient of −2LL is tr(PVₖ) − y′PVₖPy.
    traces = derivatives.gradient + derivatives.quadratic
    effective_dimension = max(float((random.theta * traces)[is_genetic].sum()), 0.0)

    if terms.genetic or entries.has_treatments:
        genetic_variance, blup_variance = _difference_variances(random, terms, entries, tested)
        cullis = blup_variance / genetic_variance if effective_dimension else 0.0
    else:
        genetic_variance = 2 * float(random.theta[is_genetic].sum())
        cullis = effective_dimension / (int(tested.sum()) - 1)
    piepho = genetic_variance / (genetic_variance + blue_variance)
    contrasts = fixed.design.fixed.rank - random.design.fixed.rank
    oakey = effective_dimension / contrasts if contrasts > 0 else np.nan
    return Heritability(cullis, piepho, oakey)


def _difference_variances(
    random: Fitted, terms: Terms, entries: Entries, tested: Bools
) -> tuple[float, float]:
    """Return the mean variance of a difference between genetic values, and between their BLUPs."""
    # One plot of each entry stands for it.
    average = entries.average(np.flatnonzero(tested))
    weights = np.zeros((len(average.units), len(entries.of_plot)))
    weights[:, entries.first_plot[tested]] = average.weights
    zg = covariance_times(random, terms.is_genetic, weights).T
    of_genetic_values = mean_difference_variance(weights @ zg)
    of_blups = mean_difference_variance(projected_form(random, zg))
    return of_genetic_values, of_blups
