"""What a fit says of each plot: the field's trend, what is left, and whether that is too much."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from stook._arrays import Bools, Floats
from stook.reml.fitted import Fitted
from stook.reml.rows import fixed_values, studentised
from stook.trial.effects import conditional_variances, covariance_times, error_variances, is_error
from stook.trial.problem import Candidate
from stook.trial.terms import is_genetic

FALSE_ALARMS = 0.05
"""The chance that a trial with normal errors has a plot flagged."""


@dataclass(frozen=True, eq=False)
class Residuals:
    """Arrays over the fitted plots."""

    error: Floats
    """The plot error, correlated or not."""
    residual: Floats
    """What of it the other plots' errors do not predict: (Py)ᵢ ÷ (R⁻¹)ᵢᵢ."""
    trend: Floats
    """The rest of it, with every effect that is not the genotype's."""
    error_sd: float


def residuals_of(chosen: Candidate) -> Residuals:
    """Split the plots' values by the fit that the variances come from."""
    problem, terms, fitted = chosen.problem, chosen.terms, chosen.fitted
    assert fitted is not None
    py, variances, known = fitted.state.py, error_variances(fitted), 0.0 if problem.known is None else problem.known
    error = residual = (variances + known) * py
    if any(effect.parts for effect in fitted.design.effects if effect.is_residual):
        error = covariance_times(fitted, is_error, py[None])[0] + known * py
        residual = conditional_variances(fitted, variances + known) * py
    trend = error - residual + covariance_times(fitted, lambda n: not (is_error(n) or is_genetic(n)), py[None])[0]
    if texts := [problem.covariates_filled(text) for text in (*terms.fixed, *terms.surface)]:
        share = fixed_values(fitted, texts)
        trend += share - share.mean()
    return Residuals(error, residual, trend, float(np.sqrt(variances.mean())))


def outliers_of(fixed: Fitted) -> tuple[Floats, Bools]:
    """Return the studentised residuals r of a fit with fixed genotypes, and which are outliers.

    With ν = n − rank X, r·√((ν − 1) ÷ (ν − r²)) is about t with ν − 1 degrees of freedom. Bonferroni's rule
    gives the limit. A genotype's only plot has no residual, and is never flagged.
    """
    freedom = fixed.residual_df
    if not freedom:
        return np.full(len(fixed.design.y), np.nan), np.zeros(len(fixed.design.y), bool)
    values = studentised(fixed)
    if freedom < 3:
        return values, np.zeros(len(values), bool)
    t = stdtrit(freedom - 1, FALSE_ALARMS / (2 * np.count_nonzero(~np.isnan(values))))
    return values, values**2 > t**2 * freedom / (freedom - 1 + t**2)
