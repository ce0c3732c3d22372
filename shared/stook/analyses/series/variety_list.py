"""The variety list of a series: the means in each place, compared."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from stook._arrays import Floats, Ints
from stook.analyses.series.data import GENOTYPE, Series
from stook.analyses.series.fit import SeriesFit
from stook.analyses.series.listing import (
    MOST_COVARIANCE_ROWS,
    Comparer,
    Listing,
    compared_means,
    constant_df,
    has_own_columns,
    own_df,
    satterthwaite_df,
    with_own_errors,
)
from stook.analyses.series.lone_trial import trial_means
from stook.analyses.series.targets import Group, groups, layers
from stook.analyses.series.treatment_lists import (
    TreatmentListing,
    treatment_groups,
    treatment_lists,
    treatment_lists_of_trial,
)
from stook.reml.predict import Prediction
from stook.reml.target import stacked

MOST_PLACES_WITH_OWN_DF = 30
"""Degrees of freedom are costly. More places than this all take those of the overall means."""


@dataclass(frozen=True)
class VarietyList:
    """The overall listing comes first, then the zones', then any finer ones."""

    listings: list[Listing]
    covariance: Floats | None
    """That of the first `covered` listings together."""
    covered: int
    by_treatment: list[TreatmentListing] = field(default_factory=list)
    """Overall, and then in each zone."""


def variety_list(fit: SeriesFit, codes: Ints, comparer: Comparer) -> VarietyList:
    """Return every prediction that the plan asks for.

    The listings' genotypes are over the series' labels; `codes` places the fit's among them.
    """
    by_layer = [groups(fit, factors) for factors in layers(fit)]
    every_group = [group for layer in by_layer for group in layer]
    covered = _with_joint_covariance(by_layer)
    compared = [group for group in every_group if has_own_columns(group.factors)]
    # All are predicted in one call, since each call repeats the averaging's factorings.
    treated = treatment_groups(fit)
    predictions, covariance = _predictions(fit, covered, [*compared[len(covered) :], *treated])
    by_treatment = treatment_lists(fit, treated, predictions[len(compared) :], codes, comparer)
    mean_df = own_df(fit, [group.target for group in compared], predictions[: len(compared)])

    listings: list[Listing] = []
    for layer in by_layer:
        for group in layer:
            index = len(listings)
            is_compared = index < len(compared)
            means = predictions[index] if is_compared else with_own_errors(fit, group.target)
            df = satterthwaite_df(fit, group.target)
            if len(layer) > MOST_PLACES_WITH_OWN_DF and listings[0].comparison is not None:
                df = constant_df(listings[0].comparison.pairs.df)
            genotypes = codes[group.genotypes]
            listing = comparer.listing(group.factors, group.place, genotypes, means, df)
            listings.append(replace(listing, df=mean_df[index]) if is_compared else listing)
    return VarietyList(listings, covariance, len(covered), by_treatment)


def _predictions(
    fit: SeriesFit, covered: Sequence[Group], others: Sequence[Group]
) -> tuple[list[Prediction], Floats | None]:
    """Return the means of all these groups, and the covariance of the `covered` together."""
    targets = [group.target for group in others]
    if not covered:
        return compared_means(fit, targets), None
    joint, *rest = compared_means(fit, [stacked([group.target for group in covered]), *targets])
    return [*_split(joint, covered), *rest], joint.covariance


def single_trial_list(
    series: Series, overall_df: float, mean_df: Mapping[str, float], comparer: Comparer
) -> VarietyList:
    """Return the means of a lone trial as they are, or averaged over its treatments."""
    means = trial_means(series)
    genotypes = np.arange(len(means.estimate))
    listing = comparer.listing((), {}, genotypes, means, constant_df(overall_df))
    labels = series.frame.factor(GENOTYPE).labels
    listing = replace(listing, df=np.array([mean_df.get(label, np.nan) for label in labels]))
    covered = 0 if means.covariance is None else 1
    by_treatment = treatment_lists_of_trial(series, comparer)
    return VarietyList([listing], means.covariance, covered, by_treatment)


def _with_joint_covariance(by_layer: Sequence[Sequence[Group]]) -> list[Group]:
    """Return the groups of as many of the first layers as `MOST_COVARIANCE_ROWS` can hold."""
    covered = []
    rows = 0
    for layer in by_layer:
        rows += sum(len(group.target) for group in layer)
        if rows <= MOST_COVARIANCE_ROWS:
            covered += [group for group in layer if has_own_columns(group.factors)]
    return covered


def _split(joint: Prediction, parts: Sequence[Group]) -> Iterator[Prediction]:
    """Yield each group's share of their joint prediction."""
    start = 0
    for group in parts:
        rows = slice(start, start + len(group.target))
        covariance = None if joint.covariance is None else joint.covariance[rows, rows]
        yield Prediction(
            joint.estimate[rows], joint.variance[rows], covariance, joint.is_random[rows]
        )
        start = rows.stop
