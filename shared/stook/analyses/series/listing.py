"""The genotypes' means in one place, and how they are compared there."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from stook._arrays import Bools, Floats, Ints
from stook.analyses.series.comparisons import Comparison, DegreesOfFreedom
from stook.analyses.series.data import SITE, ZONE
from stook.analyses.series.fit import SeriesFit
from stook.analyses.series.sets import compare_within_sets, ranks_within_sets
from stook.analyses.traits.options import Better
from stook.reml.intervals import Intervals, affords_own_df
from stook.reml.predict import Prediction, predict
from stook.reml.target import Target, combined

MOST_COVARIANCE_ROWS = 5000
"""The covariance of this many means takes 200 MB."""


@dataclass(frozen=True)
class Listing:
    """The genotypes' means in one place."""

    factors: tuple[str, ...]
    place: dict[str, str]
    genotypes: Ints
    sets: Ints
    estimate: Floats
    se: Floats
    rank: Floats
    is_random: bool
    comparison: Comparison | None
    """None with fewer than two means, with unknown errors, or past `MOST_COVARIANCE_ROWS`."""
    df: Floats | None = None
    """Those of each mean's own error."""


@dataclass(frozen=True)
class Comparer:
    """How the genotypes are compared. Arrays are over the series' genotypes."""

    is_control: Bools
    sets: Ints
    """Genotypes are compared only within their connected set, numbered from 1."""
    alpha: float
    better: Better = "high"
    reference: str | None = None
    """The treatment from which responses are measured."""

    def listing(
        self,
        factors: tuple[str, ...],
        place: dict[str, str],
        genotypes: Ints,
        means: Prediction,
        df: DegreesOfFreedom,
    ) -> Listing:
        """Return the means in one place, compared if `means.csv` has columns for that place."""
        sets = self.sets[genotypes]
        merit = -means.estimate if self.better == "low" else means.estimate
        comparison = None
        if means.covariance is not None and has_own_columns(factors):
            comparison = compare_within_sets(
                merit, means.covariance, self.is_control[genotypes], sets, self.alpha, df
            )
        if comparison is not None and self.better == "neither":
            comparison = replace(comparison, beats_controls=np.full(len(sets), np.nan))

        rank = ranks_within_sets(merit, sets)
        is_random = bool(means.is_random.any())
        return Listing(
            factors, place, genotypes, sets, means.estimate, means.se, rank, is_random, comparison
        )


def has_own_columns(factors: Sequence[str]) -> bool:
    """Return whether the table `means` has a column for each of these factors."""
    return set(factors) <= {ZONE, SITE}


def satterthwaite_df(fit: SeriesFit, means: Target) -> DegreesOfFreedom:
    """Return the degrees of freedom of contrasts among some of a fit's predictions."""

    def of_contrasts(contrasts: Floats, variances: Floats) -> Floats:
        contrast, mean = np.nonzero(contrasts)
        target = combined(means, len(contrasts), contrast, mean, contrasts[contrast, mean])
        return np.fmin(fit.intervals.df(target, variances), fit.most_df)

    return of_contrasts


def compared_means(fit: SeriesFit, targets: Sequence[Target]) -> list[Prediction]:
    """Return the means of each target, with the covariance that their comparisons take.

    A target past `MOST_COVARIANCE_ROWS` gets none. The variances, which give the means' own `se`,
    are not averaged over the genetic variances, unless the inference is Kenward and Roger's.
    """
    estimated = [
        predict(fit.fitted, target, covariance=len(target) <= MOST_COVARIANCE_ROWS)
        for target in targets
    ]
    if fit.inference == "kenward-roger":
        return fit.intervals.widened(targets, estimated)

    compared = [index for index, means in enumerate(estimated) if means.covariance is not None]
    widened = fit.intervals.widened(
        [targets[index] for index in compared], [estimated[index] for index in compared]
    )
    for index, means in zip(compared, widened, strict=True):
        estimated[index] = replace(estimated[index], covariance=means.covariance)
    return estimated


def with_own_errors(fit: SeriesFit, target: Target) -> Prediction:
    """Return predictions with the `se` that `compared_means` would give, and no covariance."""
    if fit.inference == "kenward-roger":
        return fit.intervals.predict(target, covariance=False)
    return predict(fit.fitted, target, covariance=False)


def own_df(fit: SeriesFit, targets: Sequence[Target], means: Sequence[Prediction]) -> list[Floats]:
    """Return the degrees of freedom of each mean's `se`; NaN if they are too dear."""
    if not affords_own_df(fit.fitted.design.size, sum(map(len, targets)), fit.inference):
        return [np.full(len(target), np.nan) for target in targets]

    of_se = fit.intervals
    if fit.inference != "kenward-roger" and of_se.adjusts:
        of_se = Intervals(fit.fitted)
    by_target = []
    for target, predicted in zip(targets, means, strict=True):
        df = np.clip(of_se.df(target, predicted.variance), 1.0, max(fit.most_df, 1.0))
        by_target.append(np.where(np.isfinite(df), df, np.nan))
    return by_target


def constant_df(df: float) -> DegreesOfFreedom:
    """Return the same degrees of freedom for every contrast."""
    return lambda contrasts, variances: np.full(len(variances), df)
