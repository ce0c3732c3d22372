"""Repeated k-fold validation of genomic prediction. Each fold re-estimates the variances."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from stook._arrays import Floats
from stook._errors import FitError
from stook._notes import Note
from stook.analyses.genomics.folds import FEWEST_IN_A_FOLD, FoldScore, deal, score
from stook.analyses.genomics.gblup import predict_held_out
from stook.analyses.genomics.tables import GENOMIC_FOLDS, HELD_OUT
from stook.analyses.genomics.tasks.fits import WeightedMeans
from stook.analyses.genomics.tasks.prediction import by_term
from stook.analyses.genomics.variances import ADDITIVE
from stook.analyses.plan import Plan
from stook.analyses.relationships import Relationships
from stook.analyses.validation.tables import CV, UNCONVERGED_FOLDS
from stook.model.kinship import positions
from stook.pipeline.graph import Graph
from stook.pipeline.stored import Stored
from stook.pipeline.tables import Output, Published
from stook.pipeline.task import method


@dataclass(frozen=True)
class HeldOut:
    """One fold's genotypes, predicted from the others."""

    genotypes: Sequence[str]
    observed: Floats
    predicted: Floats
    converged: bool
    errors_are_known: bool
    lacks_weights: bool
    """Whether the plan asked for weights, and there were none."""


@dataclass(frozen=True)
class Fold:
    """A fold's predictions, or the `failure` that left it without any."""

    held_out: HeldOut | None
    failure: str | None = None


@dataclass(frozen=True)
class FitFold:
    means: WeightedMeans
    relationships: Stored[Relationships]
    folds: int
    seed: int
    repeat: int
    fold: int
    stand_in: Stored[Fold] | None
    """The same fold of another weighting, which serves if the means' errors are unknown."""


Repeats = Sequence[Sequence[Stored[Fold]]]
"""The folds of each repeat."""


@dataclass(frozen=True)
class ScoreFolds:
    strategy: str
    repeats: Repeats


def add_folds(
    graph: Graph,
    plan: Plan,
    means: WeightedMeans,
    relationships: Stored[Relationships],
    genotypes: int,
    stand_ins: Repeats | None,
) -> Repeats:
    """Add one strategy's folds."""
    assert plan.cv is not None
    seconds = 0.01 + 2e-10 * genotypes**3
    repeats = []
    for repeat in range(plan.cv.repeats):
        folds = []
        for fold in range(plan.cv.folds):
            stand_in = stand_ins[repeat][fold] if stand_ins else None
            request = FitFold(
                means, relationships, plan.cv.folds, plan.seed, repeat, fold, stand_in
            )
            folds.append(graph.add(fit_fold, request, seconds))
        repeats.append(folds)
    return repeats


def add_scores(graph: Graph, strategy: str, repeats: Repeats) -> Stored[Output]:
    """Add the task that scores one strategy's folds."""
    fits = sum(map(len, repeats))
    return graph.add(score_folds, ScoreFolds(strategy, repeats), seconds=0.002 * fits)


@method("cv", version=3)
def fit_fold(request: FitFold) -> Fold:
    """Predict one fold from the others."""
    means = request.means
    same = request.stand_in.load().held_out if request.stand_in else None
    if same is not None and not same.errors_are_known:
        return Fold(replace(same, lacks_weights=means.weights != "none"))
    kinships = by_term(request.relationships)
    if not kinships:
        return Fold(None, "There are no means with relationships.")
    genotypes = kinships[ADDITIVE].labels[: len(kinships[ADDITIVE].square)]
    if len(genotypes) < FEWEST_IN_A_FOLD * request.folds:
        return Fold(None, f"{len(genotypes)} genotypes are too few for {request.folds} folds.")
    fold_of = deal(genotypes, request.folds, request.seed, request.repeat)
    training = np.flatnonzero(fold_of != request.fold)
    held = np.flatnonzero(fold_of == request.fold)
    matrices = {term: kinship.square for term, kinship in kinships.items()}
    blues = means.load()
    loaded = sum(kinship.columns.size for kinship in kinships.values())
    try:
        cut_down = len(matrices) * len(training) ** 2
        means.require_memory(blues, len(training), len(matrices), held=loaded + cut_down)
        response = means.response(blues, [genotypes[row] for row in training])
        predicted, fitted = predict_held_out(response, matrices, training, held)
    except FitError as error:
        return Fold(None, error.message)
    held_genotypes = [genotypes[row] for row in held]
    held_out = HeldOut(
        held_genotypes,
        observed=blues.estimate[positions(held_genotypes, blues.genotypes)],
        predicted=predicted,
        converged=fitted.variances.failure is None,
        errors_are_known=blues.covariance is not None,
        lacks_weights=means.weights_used(response) != means.weights,
    )
    return Fold(held_out)


@method("cv", version=3)
def score_folds(request: ScoreFolds) -> Output:
    """Return each fold's scores, their means, and each genotype's mean held-out prediction."""
    strategy = request.strategy
    folds = []
    rows = []
    for repeat, stored_folds in enumerate(request.repeats, start=1):
        for number, stored in enumerate(stored_folds, start=1):
            fold = stored.load()
            if fold.held_out is None:
                message = f"The strategy '{strategy}' cannot be cross-validated. {fold.failure}"
                return Output(Published(notes=[Note("warning", "no_validation", message)]))
            held = fold.held_out
            folds.append(held)
            scores = score(held.observed, held.predicted)._asdict()
            place = {"strategy": strategy, "repeat": repeat, "fold": number}
            rows.append({**place, "genotypes": len(held.genotypes), **scores})
    means = [
        {"strategy": strategy, "metric": metric, "value": np.mean([row[metric] for row in rows])}
        for metric in FoldScore._fields
    ]
    unconverged = sum(not fold.converged for fold in folds)
    if unconverged:
        means.append({"strategy": strategy, "metric": UNCONVERGED_FOLDS, "value": unconverged})
    flat = sum(row["pearson"] == 0 for row in rows)
    parts = [
        CV.from_rows(means),
        GENOMIC_FOLDS.from_rows(rows),
        _held_out_rows(strategy, folds),
        Published(notes=list(_fold_notes(strategy, folds, flat, unconverged))),
    ]
    return Output(Published.joined(parts))


def _held_out_rows(strategy: str, folds: Sequence[HeldOut]) -> Published:
    labels = [genotype for fold in folds for genotype in fold.genotypes]
    genotypes, first, code = np.unique(labels, return_index=True, return_inverse=True)
    observed = np.concatenate([fold.observed for fold in folds])
    predicted = np.concatenate([fold.predicted for fold in folds])
    return HELD_OUT.from_columns(
        len(genotypes),
        strategy=strategy,
        genotype=[labels[row] for row in first],
        observed=observed[first],
        predicted=np.bincount(code, predicted) / np.bincount(code),
    )


def _fold_notes(
    strategy: str, folds: Sequence[HeldOut], flat: int, unconverged: int
) -> Iterator[Note]:
    def some(count: int) -> str:
        return f"Strategy '{strategy}': {count} of {len(folds)} folds"

    if flat:
        remark = "predict the same for every genotype, and count with correlations of 0"
        yield Note("info", "flat_predictions", f"{some(flat)} {remark}.")
    if unconverged:
        yield Note("warning", "not_converged", f"{some(unconverged)} did not converge.")
    unweighted = sum(fold.lacks_weights for fold in folds)
    if unweighted:
        message = f"{some(unweighted)} are unweighted, as the errors are unknown."
        yield Note("info", "no_weights", message)
