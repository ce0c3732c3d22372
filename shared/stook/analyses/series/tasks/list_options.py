"""What a variety list needs beyond its fit."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc

from stook._arrays import Bools, Ints
from stook._errors import InputError, suggestion
from stook.analyses.plan import Plan
from stook.analyses.series.connectivity import connectivity
from stook.analyses.series.data import GENOTYPE, TRIAL, Series
from stook.analyses.series.fit import SeriesFit
from stook.analyses.series.listing import Comparer
from stook.analyses.subjects import RESPONSE, Subject
from stook.analyses.traits.options import Better, ClassesOf


@dataclass(frozen=True)
class ListOptions:
    controls: tuple[str, ...]
    controls_by_year: Mapping[str, tuple[str, ...]]
    alpha: float
    reference: str | None
    """The treatment from which responses are measured."""
    better: Better
    classes: tuple[float, ...] | None
    classes_of: ClassesOf
    range: tuple[float, ...] | None
    is_never_negative: bool
    """Whether no plot has a value below zero."""

    @staticmethod
    def of(subject: Subject, plan: Plan) -> "ListOptions":
        described = subject.description
        _check_classes(subject)
        return ListOptions(
            controls=tuple(sorted(subject.controls)),
            controls_by_year=plan.controls_by_year,
            alpha=plan.alpha,
            reference=_reference(subject, plan),
            better=described.better,
            classes=described.classes,
            classes_of=described.classes_of,
            range=described.range,
            is_never_negative=not pc.any(pc.less(subject.table[RESPONSE], 0)).as_py(),
        )

    def comparer(self, series: Series, fit: SeriesFit | None) -> Comparer:
        is_control = are_among(series, self.controls)
        return Comparer(is_control, _sets(series, fit), self.alpha, self.better, self.reference)


def are_among(series: Series, names: tuple[str, ...]) -> Bools:
    """Return which of the series' genotypes have one of these names."""
    return np.array([label in names for label in series.frame.factor(GENOTYPE).labels])


def check_treatment(subject: Subject, level: str, key: str) -> None:
    """Refuse a treatment that a key of the plan names, if the plots lack it."""
    if level in subject.treatments:
        return
    if subject.treatments:
        cause = f"the data lack it.{suggestion(level, subject.treatments)}"
    else:
        cause = (
            "no column is the treatment. Name one in [columns] treatment, and leave it out of `by`."
        )
    message = f"The plan's {key} names the treatment '{level}', but {cause}"
    raise InputError(message, "UNKNOWN_TREATMENT", treatment=level)


def _reference(subject: Subject, plan: Plan) -> str | None:
    if plan.reference_treatment is None:
        return next(iter(subject.treatments), None)
    check_treatment(subject, plan.reference_treatment, "reference_treatment")
    return plan.reference_treatment


def _check_classes(subject: Subject) -> None:
    described = subject.description
    if described.classes_of == "mean" or (described.classes and subject.controls):
        return
    needed = "controls" if described.classes else "the limits in `classes`"
    message = f"The classes of {subject.labels['trait']} in percent of controls need {needed}."
    raise InputError(message, "BAD_PLAN", key="classes_of")


def _sets(series: Series, fit: SeriesFit | None) -> Ints:
    """Return each genotype's connected set. Relationships connect those that no trial does."""
    genotype = series.frame.factor(GENOTYPE)
    trial = series.frame.factor(TRIAL)
    sets = np.ones(len(genotype.labels), np.intp)
    if fit is not None and not fit.has_relationships:
        sets[genotype.codes] = connectivity(genotype, trial).component[trial.codes]
    return sets
