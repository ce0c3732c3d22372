"""Scoring the strategies' folds against the trials that each left out."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import nan

import numpy as np
import pyarrow as pa

from stook._arrays import Floats, Ints
from stook._notes import Note, listing
from stook.analyses.series.comparisons import ranks
from stook.analyses.series.data import GENOTYPE, TRIAL, Series, rows_in
from stook.analyses.series.tasks.inputs import FittedTrials
from stook.analyses.treatment import within_treatments
from stook.analyses.trial.tasks.records import TrialFit
from stook.analyses.validation.scores import relevance, score
from stook.analyses.validation.tables import CV, UNCONVERGED_FOLDS
from stook.analyses.validation.tasks.agreement import Labelled, agreement_rows
from stook.analyses.validation.tasks.folds import Fold
from stook.model.codes import rows_by_code
from stook.model.frame import Factor
from stook.pipeline.stored import Stored
from stook.pipeline.tables import TEXT, Output, Published
from stook.pipeline.task import method


@dataclass(frozen=True)
class ScoreStrategies:
    trials: Sequence[Stored[TrialFit]]
    factor: str
    """What is left out: `site` or `year`."""
    folds: Mapping[str, Mapping[str, Stored[Fold]]]
    """For each strategy, its fit without each level of the factor."""
    reference: Stored[Fold] | None
    """If there are several strategies, the fit that gives the genotypes' variance."""


@dataclass(frozen=True)
class CompareMeans:
    fits: Mapping[str, Stored[Fold]]
    """Each strategy's fit of all the trials."""


@method("cv", version=2)
def compare_means(request: CompareMeans) -> Output:
    """Correlate the strategies' overall means. One that has none is passed over."""
    means = {}
    for name, fit in request.fits.items():
        overall = fit.load().overall
        if overall is not None:
            means[name] = Labelled(pa.array(overall.genotypes, TEXT), overall.estimate)
    return Output(agreement_rows("means", means))


@method("cv", version=3)
def score_strategies(request: ScoreStrategies) -> Output:
    """Score the strategies on the trial means that all of them predict."""
    trials = FittedTrials.load(request.trials)
    if not trials.fits:
        return Output(Published())
    series = trials.series()
    factor = series.frame.factor(request.factor if request.factor in series.frame else TRIAL)
    notes: list[Note] = []
    predictions = []
    unconverged = []
    for name, stored in request.folds.items():
        folds = {level: fold.load() for level, fold in stored.items() if level in factor.labels}
        notes += _fold_notes(name, folds)
        predictions.append(_held_out_predictions(folds, factor, series))
        unconverged.append(sum(not fold.converged for fold in folds.values()))
    predicted = np.array(predictions)
    is_scored = np.isfinite(predicted).any(axis=1)
    is_common = np.isfinite(predicted[is_scored]).all(axis=0)
    if not is_common.all():
        message = (
            f"The cross-validation leaves out {(~is_common).sum()} of {len(series.y)} trial "
            f"means: without their {request.factor}, the genotype has no data or some strategy "
            "cannot estimate it."
        )
        notes.append(Note("info", "means_not_validated", message))

    # Genotypes are compared under the same treatment.
    trial = within_treatments(series.frame, TRIAL)[is_common]
    scores = np.full((len(predicted), 4), nan)
    for strategy in np.flatnonzero(is_scored):
        result = score(trial, series.y[is_common], predicted[strategy, is_common])
        scores[strategy] = result.msep, result.pearson, result.spearman, result.pairs
    msep, pearson, spearman, pairs = scores.T
    metrics = {"msep": msep, "rank": ranks(-msep)}
    if request.reference is not None:
        metrics["relevance_percent"] = relevance(msep, request.reference.load().genetic_variance)
    metrics |= {"pearson": pearson, "spearman": spearman, "pairs": pairs}

    names = list(request.folds)
    rows = []
    for strategy in np.argsort(metrics["rank"], kind="stable"):
        values = {metric: by_strategy[strategy] for metric, by_strategy in metrics.items()}
        if unconverged[strategy]:
            values[UNCONVERGED_FOLDS] = unconverged[strategy]
        for metric, value in values.items():
            rows.append({"strategy": names[strategy], "metric": metric, "value": value})
    return Output(Published(CV.from_rows(rows).tables, notes))


def _held_out_predictions(folds: Mapping[str, Fold], factor: Factor, series: Series) -> Floats:
    """Return a strategy's prediction of each trial mean; only NaN if it fails in any fold."""
    predicted = np.full(len(series.y), nan)
    if any(fold.failure for fold in folds.values()):
        return predicted
    rows = rows_by_code(factor.codes, len(factor.labels))
    rows_of_level = dict(zip(factor.labels, rows, strict=True))
    for level, fold in folds.items():
        left_out = rows_of_level[level]
        predicted[left_out] = _looked_up(fold, series, left_out)
    return predicted


def _looked_up(fold: Fold, series: Series, rows: Ints) -> Floats:
    """Return the prediction for each row's zone and treatment, as far as the fold has one."""
    assert fold.overall is not None
    genotype = series.frame.factor(GENOTYPE)
    codes = genotype.codes[rows]
    predicted = fold.overall.for_genotypes(genotype.labels)[codes]
    for finer in fold.by_place:
        is_there = rows_in(series.frame, finer.place)[rows]
        predicted[is_there] = finer.predicted.for_genotypes(genotype.labels)[codes[is_there]]
    return predicted


def _fold_notes(strategy: str, folds: Mapping[str, Fold]) -> Iterator[Note]:
    failed = [level for level, fold in folds.items() if fold.failure]
    if failed:
        cause = folds[failed[0]].failure
        message = f"Strategy {strategy} has no score: it fails without {listing(failed)}. {cause}"
        yield Note("warning", "fold_failed", message)
    unconverged = [level for level, fold in folds.items() if not fold.converged]
    if unconverged:
        message = (
            f"Strategy {strategy} did not converge without {listing(unconverged)}; "
            "its score uses the last iteration."
        )
        yield Note("warning", "not_converged", message)
