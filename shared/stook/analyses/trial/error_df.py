"""A trial's error degrees of freedom: Satterthwaite's, for the mean variance of a difference."""

from dataclasses import dataclass

import numpy as np

from stook._arrays import Floats, Ints
from stook._linear import NotPositiveDefinite
from stook.analyses.trial.plots import Sample
from stook.analyses.trial.uncertainty import Uncertainty
from stook.model.codes import rows_by_code
from stook.reml.inference import satterthwaite
from stook.reml.variance_gradients import gradient_by_equations


@dataclass(frozen=True)
class ErrorDf:
    """Those of the differences between the tested genotypes. In a split plot the two differ."""

    overall: float = np.nan
    """Of their means over the treatments."""
    within_treatments: float = np.nan


def error_degrees_of_freedom(uncertainty: Uncertainty, sample: Sample) -> ErrorDf:
    """Return those of a trial's comparisons: at least 1, and no more than the plots can give."""
    functions = uncertainty.functions
    kept = sample.tested[functions.entries]
    entries = functions.entries[kept]
    k = functions.k[:, kept]
    solved = functions.solved[:, kept]
    within = _of_differences(uncertainty, k, solved, sample.entries.treatment[entries])
    if not sample.entries.has_treatments:
        return ErrorDf(within, within)

    weights = sample.entries.average(entries).weights.T
    together = np.zeros(weights.shape[1], np.intp)
    return ErrorDf(_of_differences(uncertainty, k @ weights, solved @ weights, together), within)


def _of_differences(uncertainty: Uncertainty, k: Floats, solved: Floats, group: Ints) -> float:
    """Return those of the mean variance of a difference within groups of the means K′b."""
    compared = [columns for columns in rows_by_code(group, 0) if len(columns) > 1]
    if not compared:
        return np.nan
    k = np.hstack([_scaled_deviations(k[:, columns]) for columns in compared])
    solved = np.hstack([_scaled_deviations(solved[:, columns]) for columns in compared])
    variance = np.array([np.vdot(k, solved)])

    fitted = uncertainty.functions.fitted
    covariance = uncertainty.covariance
    scales = dict(zip(covariance.free.tolist(), covariance.scale.tolist(), strict=True))
    gradient = np.zeros((1, len(fitted.theta)))
    try:
        for index, derivative in gradient_by_equations(fitted, k, solved, scales).items():
            gradient[0, index] = derivative
    except NotPositiveDefinite:
        return float(max(uncertainty.estimated.residual_df, 1))
    (df,) = satterthwaite(variance, gradient, covariance, bounds=(1, uncertainty.most_df))
    return float(df)


def _scaled_deviations(columns: Floats) -> Floats:
    """Return deviations from the mean, scaled so that their variances sum to v.

    v is the mean variance of a difference between two columns.
    """
    size = columns.shape[1]
    return (columns - columns.sum(axis=1)[:, None] / size) * (2 / (size - 1)) ** 0.5
