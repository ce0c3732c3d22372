"""The figures that sum up a trial: its mean, its precision and its heritability."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from stook.analyses.trial.effects import mean_difference_variance
from stook.analyses.trial.means import f_test
from stook.analyses.trial.outcome import MeansKind, Outcome
from stook.analyses.trial.scale import Scale

_DF_OF_KNOWN_ERRORS = 1e9
"""Standard errors that come with the data are taken as exact."""


@dataclass
class TrialFigures:
    """Each is named as its column in `trials.csv`, and is None if the analysis cannot give it."""

    mean: float
    """Of the tested genotypes' plots, on the scale of the data."""
    cv_percent: float = np.nan
    error_sd: float | None = None
    sed: float | None = None
    lsd: float | None = None
    f_value: float | None = None
    f_p: float | None = None
    f_df: int | None = None
    error_df: float | None = None
    heritability: float | None = None
    heritability_piepho: float | None = None
    heritability_oakey: float | None = None


def figures_of(outcome: Outcome, scale: Scale, alpha: float) -> TrialFigures:
    """Return a trial's figures, which are of the genotypes' means over its treatments.

    `alpha` is the level of its LSD.
    """
    sample = outcome.sample
    means = outcome.means.of_genotypes(sample.entries)
    is_tested = sample.tested[sample.entries.of_plot]
    figures = TrialFigures(mean=float(sample.observed[is_tested].mean()))
    if means.omega is None:
        return figures

    if outcome.residuals is not None:
        figures.error_sd = outcome.residuals.error_sd
        if figures.mean > 0 and sample.counts is None:
            figures.cv_percent = _cv_percent(figures.error_sd, figures.mean, scale)
    if len(means.estimate) > 1:
        df = _DF_OF_KNOWN_ERRORS if outcome.kind is MeansKind.GIVEN else outcome.error_df.overall
        figures.sed = float(np.sqrt(mean_difference_variance(means.omega)))
        figures.lsd = float(-stdtrit(df, alpha / 2) * figures.sed)
        figures.f_value, figures.f_p = f_test(means, df)
        figures.f_df = len(means.estimate) - 1
        figures.error_df = outcome.error_df.overall
    figures.heritability = outcome.heritability.cullis
    figures.heritability_piepho = outcome.heritability.piepho
    figures.heritability_oakey = outcome.heritability.oakey
    return figures


def _cv_percent(error_sd: float, mean: float, scale: Scale) -> float:
    """The delta method takes the error back to the scale of the data."""
    return float(100 * error_sd / scale.derivative(np.array(mean)) / mean)
