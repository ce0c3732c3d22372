"""The means of a series that has a single trial: they are stage 1's, with their Ω."""

import numpy as np

from stook._arrays import Floats
from stook.analyses.series.data import GENOTYPE, Series, rows_in
from stook.analyses.treatment import TREATMENT, treatment_of
from stook.reml.predict import Prediction


def trial_means(series: Series, treatment: str | None = None) -> Prediction:
    """Return each genotype's mean under a treatment, or else over all that there are."""
    if treatment is not None:
        return _of_means(series, _picks(series, treatment))
    treatments = treatment_of(series.frame)
    if treatments is not None:
        picks = [_picks(series, label) for label in treatments.labels]
        return _of_means(series, np.mean(picks, axis=0))

    size = len(series.y)
    omega = series.omegas[0].covariance if series.omegas else None
    variance = np.full(size, np.nan) if omega is None else omega.diagonal()
    return Prediction(series.y, variance, omega, np.zeros(size, bool))


def trial_responses(series: Series, treatment: str, reference: str) -> Prediction:
    """Return each genotype's difference between two treatments."""
    return _of_means(series, _picks(series, treatment) - _picks(series, reference))


def _picks(series: Series, treatment: str) -> Floats:
    """Return genotypes × rows: 1 at a genotype's mean, or only NaN if it lacks the treatment."""
    genotype = series.frame.factor(GENOTYPE)
    is_own = np.arange(len(genotype.labels))[:, None] == genotype.codes
    picks = is_own & rows_in(series.frame, {TREATMENT: treatment})
    return np.where(picks.any(axis=1)[:, None], picks, np.nan)


def _of_means(series: Series, weights: Floats) -> Prediction:
    is_random = np.zeros(len(weights), bool)
    if not series.omegas:
        return Prediction(weights @ series.y, np.full(len(weights), np.nan), None, is_random)
    covariance = weights @ series.omegas[0].covariance @ weights.T
    return Prediction(weights @ series.y, covariance.diagonal(), covariance, is_random)
