"""A trial's error degrees of freedom: Satterthwaite's, for the mean variance of a difference."""

from collections.abc import Sequence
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
    k = functions.k if kept.all() else functions.k[:, kept]
    solved = functions.solved if kept.all() else functions.solved[:, kept]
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
    k = _scaled_deviations(k, compared)
    solved = _scaled_deviations(solved, compared)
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


def _scaled_deviations(columns: Floats, groups: Sequence[Ints]) -> Floats:
    """Return deviations from each group's mean, scaled so that a group's variances sum to v.

    v is the mean variance of a difference between two of its columns.
    """
    parts = []
    for group in groups:
        part = columns.take(group, axis=1)
        part -= part.mean(axis=1)[:, None]
        part *= (2 / (len(group) - 1)) ** 0.5
        parts.append(part)
    return parts[0] if len(parts) == 1 else np.hstack(parts)
