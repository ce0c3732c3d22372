"""A trial's error degrees of freedom: Satterthwaite's, for the mean variance of a difference."""

from dataclasses import dataclass

import numpy as np

from stook._arrays import Floats, Ints
from stook._linear import NotPositiveDefinite
from stook.analyses.trial.means import MeanFunctions
from stook.analyses.trial.plots import Sample
from stook.model.codes import rows_by_code
from stook.reml.fitted import Fitted
from stook.reml.inference import Information, sampling_covariance, satterthwaite
from stook.reml.variance_gradients import gradient_by_equations


@dataclass(frozen=True)
class ErrorDf:
    """Those of the differences between the tested genotypes. In a split plot the two differ."""

    overall: float = np.nan
    """Of their means over the treatments."""
    within_treatments: float = np.nan


def error_degrees_of_freedom(
    functions: MeanFunctions, sample: Sample, estimated: Fitted
) -> ErrorDf:
    """Return the degrees of freedom of a trial's comparisons.

    The variance parameters come from `estimated`, which under de-regression is another fit than
    that of the means. The result is at least 1, and no more than the plots can give.
    """
    kept = sample.tested[functions.entries]
    entries = functions.entries[kept]
    k = functions.k[:, kept]
    solved = functions.solved[:, kept]
    treatment = sample.entries.treatment[entries]
    within = _of_differences(functions.fitted, k, solved, treatment, estimated)
    if not sample.entries.has_treatments:
        return ErrorDf(within, within)

    weights = sample.entries.average(entries).weights.T
    together = np.zeros(weights.shape[1], np.intp)
    overall = _of_differences(functions.fitted, k @ weights, solved @ weights, together, estimated)
    return ErrorDf(overall, within)


def _of_differences(
    fitted: Fitted, k: Floats, solved: Floats, group: Ints, estimated: Fitted
) -> float:
    """Return those of the mean variance of a difference within groups of the means K′b."""
    compared = [columns for columns in rows_by_code(group, 0) if len(columns) > 1]
    if not compared:
        return np.nan
    k = np.hstack([_scaled_deviations(k[:, columns]) for columns in compared])
    solved = np.hstack([_scaled_deviations(solved[:, columns]) for columns in compared])
    variance = np.vdot(k, solved)
    # Every trial needs this, and the observed information would cost about as much as its fit.
    covariance = sampling_covariance(estimated, Information.AVERAGE)

    # The two fits share some parameters, at different positions in θ.
    position = {key: index for index, key in enumerate(fitted.design.parameters.keys)}
    in_estimated = {}
    scales = {}
    for free, scale in zip(covariance.free.tolist(), covariance.scale.tolist(), strict=True):
        index = position.get(estimated.design.parameters.keys[free])
        if index is not None:
            in_estimated[index] = free
            scales[index] = scale
    gradient = np.zeros((1, len(estimated.theta)))
    try:
        for index, derivative in gradient_by_equations(fitted, k, solved, scales).items():
            gradient[0, in_estimated[index]] = derivative
    except NotPositiveDefinite:
        return float(max(estimated.residual_df, 1))

    most = fitted.design.size if fitted.design.known else estimated.residual_df
    (df,) = satterthwaite(np.array([variance]), gradient, covariance, bounds=(1, most))
    return float(df)


def _scaled_deviations(columns: Floats) -> Floats:
    """Return deviations from the mean, scaled so that their variances sum to v.

    v is the mean variance of a difference between two columns.
    """
    size = columns.shape[1]
    return (columns - columns.sum(axis=1)[:, None] / size) * (2 / (size - 1)) ** 0.5
