"""One fold: predicting every genotype from some of the trials."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import nan

import numpy as np

from stook._arrays import Floats, Ints
from stook._errors import FitError
from stook.analyses.series.data import GENOTYPE, ZONE, Series
from stook.analyses.series.fit import SeriesFit
from stook.analyses.series.over_treatments import over_treatments
from stook.analyses.series.targets import groups, layers
from stook.analyses.series.tasks.fits import SecondStage, ThirdStage
from stook.analyses.series.tasks.inputs import FittedTrials
from stook.analyses.series.third_stage import predictions_as_data
from stook.analyses.treatment import TREATMENT, treatment_factors, treatment_of
from stook.analyses.trial.tasks.records import TrialFit
from stook.model.frame import Frame
from stook.model.kinship import positions
from stook.model.model import Key
from stook.pipeline.stored import Stored
from stook.pipeline.task import method
from stook.reml.predict import estimate_only


@dataclass(frozen=True)
class FitFold:
    trials: Sequence[Stored[TrialFit]]
    second: SecondStage
    third: ThirdStage | None


@dataclass(frozen=True)
class Predicted:
    """A prediction for each of some genotypes."""

    genotypes: tuple[str, ...]
    estimate: Floats

    @staticmethod
    def of(labels: Sequence[str], codes: Ints, estimate: Floats) -> "Predicted":
        return Predicted(tuple(labels[code] for code in codes.tolist()), estimate)

    def for_genotypes(self, labels: Sequence[str]) -> Floats:
        """Return the predictions of these genotypes; NaN for one that has none."""
        return np.append(self.estimate, nan)[positions(labels, self.genotypes)]


@dataclass(frozen=True)
class InPlace:
    """The predictions for a zone, a treatment, or both."""

    place: Mapping[str, str]
    predicted: Predicted


@dataclass(frozen=True)
class Fold:
    """A fold's predictions, or the `failure` that left it without any."""

    overall: Predicted | None
    by_place: Sequence[InPlace] = ()
    """From the coarsest to the finest."""
    converged: bool = True
    genetic_variance: float = nan
    failure: str | None = None


@method("cv", version=4)
def fit_fold(request: FitFold) -> Fold:
    """Predict each genotype, overall and by zone and treatment.

    No start comes from any other trial.
    """
    trials = FittedTrials.load(request.trials)
    try:
        series = trials.series(request.second.columns)
        if len(trials.fits) == 1:
            return _of_one_trial(series)
        fit = request.second.fit(trials, series)
        converged = fit.fitted.converged
        if request.third is not None:
            fit = request.third.fit(predictions_as_data(fit, series))
            converged = converged and fit.fitted.converged
        return _predictions(fit, converged)
    except FitError as error:
        return Fold(None, failure=error.message)


def _of_one_trial(series: Series) -> Fold:
    def as_they_are(frame: Frame, y: Floats) -> Predicted:
        genotype = frame.factor(GENOTYPE)
        return Predicted.of(genotype.labels, genotype.codes, y)

    by_place = []
    treatment = treatment_of(series.frame)
    if treatment is not None:
        for code, label in enumerate(treatment.labels):
            rows = treatment.codes == code
            predicted = as_they_are(series.frame.take(rows), series.y[rows])
            by_place.append(InPlace({TREATMENT: label}, predicted))
    averaged = over_treatments(series).series
    return Fold(as_they_are(averaged.frame, averaged.y), by_place)


def _predictions(fit: SeriesFit, converged: bool) -> Fold:
    labels = fit.fitted.design.frame.factor(GENOTYPE).labels
    (whole,) = groups(fit, ())
    overall = Predicted.of(labels, whole.genotypes, estimate_only(fit.fitted, whole.target))
    treatment = tuple(treatment_factors(fit.fitted.design.frame))
    finer = [treatment] if treatment else []
    if (ZONE,) in layers(fit):
        finer.append((ZONE, *treatment))
    by_place = []
    for factors in finer:
        for group in groups(fit, factors):
            estimate = estimate_only(fit.fitted, group.target)
            by_place.append(InPlace(group.place, Predicted.of(labels, group.genotypes, estimate)))
    variances = [fit.fitted.values.get(Key(term), 0.0) for term in (GENOTYPE, "genotype:zone")]
    return Fold(overall, by_place, converged, float(sum(variances)))
