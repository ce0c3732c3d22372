"""Laying out the cross-validation: every strategy's fits without each site or year."""

from collections.abc import Sequence

from stook._errors import InputError
from stook._notes import Note
from stook.analyses.plan import Plan
from stook.analyses.series.options import SeriesOptions
from stook.analyses.series.tasks.fits import Stages, stages_of
from stook.analyses.series.tasks.planning import check_series, strategy_plans
from stook.analyses.series.tasks.stages import SeriesTasks
from stook.analyses.subjects import Subject
from stook.analyses.trial.options import Stage1Options
from stook.analyses.trial.tasks.fits import add_stage1
from stook.analyses.trial.tasks.records import TrialFit
from stook.analyses.validation.tasks.folds import FitFold, Fold, fit_fold
from stook.analyses.validation.tasks.scoring import (
    CompareMeans,
    ScoreStrategies,
    compare_means,
    score_strategies,
)
from stook.pipeline.graph import Graph
from stook.pipeline.stored import Stored

MOST_FOLD_FITS = 20_000


def add_tasks(graph: Graph, series: SeriesTasks) -> None:
    """Add the cross-validation. Every strategy is held to the means of the plan's own stage 1."""
    subject = series.subject
    plan = series.plan
    assert plan.cv is not None
    if plan.cv.scheme == "k-fold":
        # Its folds are of genotypes, and the genomic analysis fits them.
        return
    factor = "year" if plan.cv.scheme == "leave-year-out" else "site"
    if factor == "year" and factor not in subject.table.column_names:
        message = "The plan leaves out years, but the data have no year column."
        raise InputError(message, "NO_SUCH_COLUMN")
    level_of_trial = [trial.place.get(factor, trial.label) for trial in subject.trials]
    levels = list(dict.fromkeys(level_of_trial))
    if len(levels) < 2:
        message = f"There is no cross-validation: it needs at least two {factor}s."
        graph.publish_notes([Note("warning", "no_cross_validation", message)], subject.labels)
        return
    strategies = strategy_plans(plan)
    _check_size(len(levels) * len(strategies))

    trials_by_options = {_identity(plan.stage1): series.trials}
    folds: dict[str, dict[str, Stored[Fold]]] = {}
    on_all_trials = {}
    for name, strategy in strategies.items():
        _check_strategy(graph, series, name, strategy)
        identity = _identity(strategy.stage1)
        if identity not in trials_by_options:
            trials_by_options[identity] = add_stage1(
                graph, subject, strategy.stage1, series.relationships, False, plan.alpha
            )
        trials = trials_by_options[identity]
        stages = stages_of(graph, subject, strategy, series.relationships)
        folds[name] = {}
        for left_out in levels:
            pairs = zip(trials, level_of_trial, strict=True)
            training = [trial for trial, level in pairs if level != left_out]
            folds[name][left_out] = _add_fold(graph, stages, training)
        if len(strategies) > 1:
            on_all_trials[name] = _add_fold(graph, stages, trials)

    reference = None
    if len(strategies) > 1:
        graph.publish(graph.add(compare_means, CompareMeans(on_all_trials), 0.01), subject.labels)
        reference = _add_reference(graph, series)
    request = ScoreStrategies(series.trials, factor, folds, reference)
    seconds = 0.002 * len(levels) * len(strategies)
    graph.publish(graph.add(score_strategies, request, seconds), subject.labels)


def _identity(options: Stage1Options) -> str:
    """Return what is equal for options that give the same fits of stage 1."""
    return options.model_dump_json(exclude={"pooled"})


def _add_fold(graph: Graph, stages: Stages, trials: Sequence[Stored[TrialFit]]) -> Stored[Fold]:
    return graph.add(fit_fold, FitFold(trials, stages.second, stages.third), stages.seconds)


def _add_reference(graph: Graph, series: SeriesTasks) -> Stored[Fold]:
    """Add the default fit with random genotypes, whose variance the errors are set against."""
    changes = {"method": "stage-wise", "stage2": SeriesOptions(genotypes="random"), "stage3": None}
    stages = stages_of(graph, series.subject, series.plan.model_copy(update=changes))
    return _add_fold(graph, stages, series.trials)


def _check_size(fits: int) -> None:
    if fits > MOST_FOLD_FITS:
        message = f"The cross-validation has {fits:,} fits, and the limit is {MOST_FOLD_FITS:,}."
        raise InputError(message, "LIMIT_EXCEEDED", limit=MOST_FOLD_FITS)


def _check_strategy(graph: Graph, series: SeriesTasks, name: str, strategy: Plan) -> None:
    """Refuse a strategy that cannot apply, and publish the notes that only it gives."""
    subject = series.subject
    plan = series.plan
    try:
        of_plan = check_series(subject, plan)
        of_strategy = check_series(subject, strategy)
        has_own_stage1 = strategy.stage1 is not plan.stage1
        if has_own_stage1 and _scales(subject, strategy) != _scales(subject, plan):
            message = "Its means are on another scale than the plan's, so they cannot be compared."
            raise InputError(message, "BAD_PLAN")
    except InputError as error:
        message = f"The strategy '{name}' cannot apply. {error.message}"
        raise InputError(message, error.reason, strategy=name) from None
    notes = [
        Note(note.level, note.reason, f"Strategy {name}: {note.message}")
        for note in of_strategy
        if note not in of_plan
    ]
    graph.publish_notes(notes, subject.labels)


def _scales(subject: Subject, plan: Plan) -> set[tuple[str, str, bool]]:
    """Return each family and transformation that some trial has, and whether λ is estimated."""
    by_trial = [plan.stage1.for_trial(trial.label) for trial in subject.trials]
    return {
        (options.family, options.transform, options.variance == "box-cox") for options in by_trial
    }
