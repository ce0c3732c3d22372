"""The genotypes under each treatment, and their responses to it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stook._arrays import Ints
from stook.analyses.series.data import GENOTYPE, ZONE, Series, levels
from stook.analyses.series.fit import SeriesFit
from stook.analyses.series.listing import (
    Comparer,
    Listing,
    constant_df,
    satterthwaite_df,
    with_own_errors,
)
from stook.analyses.series.lone_trial import trial_means, trial_responses
from stook.analyses.series.targets import Group, groups, layers
from stook.analyses.treatment import TREATMENT, treatment_of
from stook.reml.predict import Prediction
from stook.reml.target import Target, combined, stacked


@dataclass(frozen=True)
class TreatmentListing:
    """The means under one treatment, overall or in a zone."""

    treatment: str
    means: Listing
    response: Prediction | None
    """The differences from the reference treatment. None for that one, or if it has no data."""

    @property
    def place(self) -> dict[str, str]:
        return {**self.means.place, TREATMENT: self.treatment}


def treatment_groups(fit: SeriesFit) -> list[Group]:
    """Return what is predicted under each treatment: overall, and then in each zone."""
    if treatment_of(fit.fitted.design.frame) is None:
        return []
    by_layer = [factors for factors in layers(fit) if factors in ((), (ZONE,))]
    return [group for factors in by_layer for group in groups(fit, (*factors, TREATMENT))]


def treatment_lists(
    fit: SeriesFit,
    every_group: Sequence[Group],
    predictions: Sequence[Prediction],
    codes: Ints,
    comparer: Comparer,
) -> list[TreatmentListing]:
    """Return the lists of the `treatment_groups`. `codes` places the fit's genotypes."""
    responses = _responses(fit, every_group, comparer.reference)
    lists = []
    for index, (group, means) in enumerate(zip(every_group, predictions, strict=True)):
        place = dict(group.place)
        treatment = place.pop(TREATMENT)
        df = satterthwaite_df(fit, group.target)
        listing = comparer.listing(tuple(place), place, codes[group.genotypes], means, df)
        lists.append(TreatmentListing(treatment, listing, responses.get(index)))
    return lists


def _responses(
    fit: SeriesFit, every_group: Sequence[Group], reference: str | None
) -> dict[int, Prediction]:
    """Return, by each group's index, its differences from the reference treatment."""
    differences = {}
    for index, group in enumerate(every_group):
        for other in every_group:
            if other is not group and other.place == {**group.place, TREATMENT: reference}:
                differences[index] = _difference(group, other)
    return {index: with_own_errors(fit, target) for index, target in differences.items()}


def _difference(group: Group, reference: Group) -> Target:
    count = len(group.genotypes)
    both = stacked([group.target, reference.target])
    genotype = np.tile(np.arange(count), 2)
    signs = np.repeat([1.0, -1.0], count)
    return combined(both, count, genotype, np.arange(2 * count), signs)


def treatment_lists_of_trial(series: Series, comparer: Comparer) -> list[TreatmentListing]:
    """Return the lists of a lone trial, from its means and their Ω."""
    treatment = treatment_of(series.frame)
    if treatment is None:
        return []
    codes = np.arange(levels(series.frame, GENOTYPE))
    reference = comparer.reference

    lists = []
    for label in treatment.labels:
        means = trial_means(series, label)
        listing = comparer.listing((), {}, codes, means, constant_df(series.error_df))
        response = None
        if reference is not None and reference != label and reference in treatment.labels:
            response = trial_responses(series, label, reference)
        lists.append(TreatmentListing(label, listing, response))
    return lists
