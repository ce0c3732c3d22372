"""The genotypes under each treatment, and their responses to it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from stook._arrays import Ints
from stook.analyses.series.data import GENOTYPE, ZONE, Series, levels
from stook.analyses.series.fit import SeriesFit
from stook.analyses.series.listing import (
    Comparer,
    Listing,
    compared_means,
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


def treatment_lists(fit: SeriesFit, codes: Ints, comparer: Comparer) -> list[TreatmentListing]:
    """Return the lists of a fit. `codes` places its genotypes among the series'."""
    if treatment_of(fit.fitted.design.frame) is None:
        return []
    lists: list[TreatmentListing] = []
    for factors in layers(fit):
        if factors in ((), (ZONE,)):
            lists += _of_layer(fit, groups(fit, (*factors, TREATMENT)), codes, comparer)
    return lists


def _of_layer(
    fit: SeriesFit, layer: Sequence[Group], codes: Ints, comparer: Comparer
) -> Iterator[TreatmentListing]:
    responses = _responses(fit, layer, comparer.reference)
    predictions = compared_means(fit, [group.target for group in layer])
    for index, (group, means) in enumerate(zip(layer, predictions, strict=True)):
        place = dict(group.place)
        treatment = place.pop(TREATMENT)
        df = satterthwaite_df(fit, group.target)
        listing = comparer.listing(tuple(place), place, codes[group.genotypes], means, df)
        yield TreatmentListing(treatment, listing, responses.get(index))


def _responses(
    fit: SeriesFit, layer: Sequence[Group], reference: str | None
) -> dict[int, Prediction]:
    """Return, by each group's place in the layer, its differences from the reference treatment."""
    differences = {}
    for index, group in enumerate(layer):
        for other in layer:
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
