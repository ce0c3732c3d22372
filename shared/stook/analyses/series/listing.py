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
from stook.reml.inference import degrees_of_freedom
from stook.reml.predict import Prediction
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
        return np.fmin(degrees_of_freedom(fit.fitted, target, variances), fit.most_df)

    return of_contrasts


def constant_df(df: float) -> DegreesOfFreedom:
    """Return the same degrees of freedom for every contrast."""
    return lambda contrasts, variances: np.full(len(variances), df)
