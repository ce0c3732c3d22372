"""Stages 2 and 3 and the single stage: a task for each."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from stook._errors import FitError
from stook._notes import Note
from stook.analyses.diagnosis.tasks.after_fits import Reported, diagnose_means, diagnose_trials
from stook.analyses.plan import Plan
from stook.analyses.relationships import Relationships
from stook.analyses.series.data import Series
from stook.analyses.series.fit import SeriesFit, fit_means
from stook.analyses.series.genotype_terms import genotype_kind, with_fixed_genotypes
from stook.analyses.series.options import SeriesOptions, for_plan
from stook.analyses.series.tasks.connectivity_tables import connectivity_tables
from stook.analyses.series.tasks.fit_tables import STAGE_NAMES, Stage, fit_tables
from stook.analyses.series.tasks.fits import SecondStage, Stages, ThirdStage, stages_of
from stook.analyses.series.tasks.inputs import FittedTrials
from stook.analyses.series.tasks.list_options import ListOptions
from stook.analyses.series.tasks.lists import list_tables
from stook.analyses.series.tasks.planning import check_series, is_zoned
from stook.analyses.series.tasks.records import Blues, Cells, Combined
from stook.analyses.series.tasks.stage_options import uses_relationships
from stook.analyses.series.third_stage import predictions_as_data
from stook.analyses.subjects import Subject
from stook.analyses.trial.tasks.records import TrialFit
from stook.pipeline.graph import Graph
from stook.pipeline.stored import Stored
from stook.pipeline.tables import Output, Published
from stook.pipeline.task import method

if TYPE_CHECKING:
    from stook.analyses.genomics.tasks.records import Markers


@dataclass(frozen=True)
class SeriesTasks:
    """One series as the graph has it after stage 1: what every later analysis starts from."""

    subject: Subject
    plan: Plan
    trials: Sequence[Stored[TrialFit]]
    """In the order of `subject.trials`."""
    reported: Reported
    markers: "Markers | None"

    @property
    def relationships(self) -> Stored[Relationships] | None:
        """Those between all the genotypes in the plots, if a term uses them."""
        return self.markers.for_terms if self.markers else None


@dataclass(frozen=True)
class Combine:
    """A request for stage 2 or the single stage, and for what to make of the fit."""

    trials: Sequence[Stored[TrialFit]]
    stage: SecondStage
    variety_list: ListOptions | None = None
    reported: Reported | None = None
    """What was found before the fits. None for no diagnosis."""
    wants_blues: bool = False
    wants_cells: bool = False


@dataclass(frozen=True)
class FitCells:
    """A request for stage 3."""

    trials: Sequence[Stored[TrialFit]]
    second: Stored[Combined]
    stage: ThirdStage
    variety_list: ListOptions


def add_series(graph: Graph, series: SeriesTasks) -> None:
    """Add the tasks that give the variety list."""
    subject = series.subject
    plan = series.plan
    graph.publish_notes(check_series(subject, plan), subject.labels)
    stages = stages_of(graph, subject, plan, series.relationships)
    options = ListOptions.of(subject, plan)
    if stages.third is None:
        wants_blues = plan.markers is not None and _gives_blues(subject, plan)
        request = Combine(series.trials, stages.second, options, series.reported, wants_blues)
        graph.publish(_add_second(graph, request, stages), subject.labels)
        return
    request = Combine(series.trials, stages.second, reported=series.reported, wants_cells=True)
    second = _add_second(graph, request, stages)
    graph.publish(second, subject.labels)
    third = graph.add(
        stage3, FitCells(series.trials, second, stages.third, options), stages.seconds
    )
    graph.publish(third, subject.labels)


def add_genotype_blues(
    graph: Graph,
    subject: Subject,
    plan: Plan,
    trials: Sequence[Stored[TrialFit]],
    reported: Reported | None = None,
) -> Stored[Combined]:
    """Add a task that gives the genotypes' BLUEs, and publish nothing.

    Given what was `reported` to the variety list, this is the list's own task if that has BLUEs.
    """
    check_series(subject, plan)
    if _gives_blues(subject, plan):
        stages = stages_of(graph, subject, plan)
        options = ListOptions.of(subject, plan)
        request = Combine(trials, stages.second, options, reported, wants_blues=True)
    else:
        fixed = with_fixed_genotypes(plan.stage2, is_zoned(subject))
        stages = stages_of(
            graph, subject, plan.model_copy(update={"stage2": fixed, "stage3": None})
        )
        request = Combine(trials, stages.second, wants_blues=True)
    return _add_second(graph, request, stages)


def _gives_blues(subject: Subject, plan: Plan) -> bool:
    kind = genotype_kind(plan.stage2, "random" if is_zoned(subject) else "fixed")
    return kind == "fixed" and plan.stage3 is None and not uses_relationships(plan.stage2)


def _add_second(graph: Graph, request: Combine, stages: Stages) -> Stored[Combined]:
    task = stage2 if request.stage.single_stage is None else single_stage
    return graph.add(task, request, stages.seconds)


@method("stage2", version=5)
def stage2(request: Combine) -> Combined:
    """Combine the trials' means."""
    return _combine(request, "2")


@method("single", version=4)
def single_stage(request: Combine) -> Combined:
    """Fit the plots of all trials at once."""
    return _combine(request, "single")


@method("stage3", version=4)
def stage3(request: FitCells) -> Output:
    """Fit the predictions of the stage before."""
    trials = FittedTrials.load(request.trials)
    options = request.variety_list
    try:
        if len(trials.fits) == 1:
            return Output(list_tables(options, trials, trials.series(), None))
        cells = request.second.load().cells
        if cells is None:
            return Output(Published())
        fit = request.stage.fit(cells.series())
        tables = list_tables(options, trials, trials.series(), fit, cells.converged)
        return Output(Published.joined([fit_tables(fit, "3"), tables]))
    except FitError as error:
        return Output(_not_fitted(error, "3"))


def _combine(request: Combine, stage: Stage) -> Combined:
    trials = FittedTrials.load(request.trials)
    parts = []
    fit = None
    blues = None
    cells = None
    try:
        series = trials.series(request.stage.columns)
        if len(trials.fits) > 1:
            parts.append(connectivity_tables(series))
            fit = request.stage.fit(trials, series)
            parts.append(fit_tables(fit, stage))
        elif stage == "single" or request.wants_cells or request.stage.options != SeriesOptions():
            message = (
                "With a single trial there is no later stage: "
                "the means are stage 1's, whatever the plan's model."
            )
            parts.append(Published(notes=[Note("info", "single_trial", message)]))
        if request.reported is not None:
            parts.append(_diagnosis(request.stage, request.reported, trials, series, fit))
        if request.variety_list is not None:
            parts.append(list_tables(request.variety_list, trials, series, fit))
        if request.wants_blues:
            blues = Blues.of(series, fit)
        if request.wants_cells and fit is not None:
            cells = Cells.of(predictions_as_data(fit, series), fit.fitted.converged)
    except FitError as error:
        parts.append(_not_fitted(error, stage))
        return Combined(Published.joined(parts), refusal=error.message)
    return Combined(Published.joined(parts), blues, cells)


def _diagnosis(
    stage: SecondStage,
    reported: Reported,
    trials: FittedTrials,
    series: Series,
    fit: SeriesFit | None,
) -> Published:
    pooled = for_plan(stage.single_stage.pooled) if stage.single_stage else None
    of_trials = diagnose_trials(trials, reported, pooled)
    if fit is None:
        return of_trials
    if stage.single_stage is not None:
        # A fit of plots has no residual for a mean, so the default stage 2 judges them.
        try:
            fit = fit_means(series, SeriesOptions(), {})
        except FitError:
            return of_trials
    return Published.joined([of_trials, diagnose_means(trials, series, fit, reported)])


def _not_fitted(error: FitError, stage: Stage) -> Published:
    message = f"There are no means from {STAGE_NAMES[stage]}. {error.message}"
    return Published(notes=[Note("warning", "series_not_fitted", message)])
