"""The fits of a series as tasks are given them, in the main analysis and in a fold alike."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import pyarrow as pa

from stook.analyses.plan import Plan, term_columns, term_wrappers
from stook.analyses.relationships import Relationships, for_model
from stook.analyses.series.counts import linearised
from stook.analyses.series.data import Series
from stook.analyses.series.fit import SeriesFit, fit_means, fit_plots, with_inference
from stook.analyses.series.options import SeriesOptions, from_plan
from stook.analyses.series.tasks.counts import counted_trials
from stook.analyses.series.tasks.inputs import FittedTrials, put_further_columns
from stook.analyses.series.tasks.plots import all_plots, read_fields
from stook.analyses.series.tasks.stage_options import (
    first_options,
    third_options,
    uses_relationships,
)
from stook.analyses.series.third_stage import for_weights
from stook.analyses.subjects import Subject
from stook.analyses.trial.tasks.fits import trial_data
from stook.analyses.trial.tasks.records import TrialData
from stook.model.model import Inference
from stook.model.terms import COVARIATES, Term
from stook.pipeline.graph import Graph
from stook.pipeline.stored import Stored


@dataclass(frozen=True)
class SingleStage:
    """What a fit of the plots needs beyond the trials' fits."""

    plots: Stored[pa.Table]
    pooled: tuple[Term, ...]
    """The trials' terms that share their variance over trials."""


@dataclass(frozen=True)
class SecondStage:
    """The fit that combines the trials: stage 2, or the single stage in its place."""

    options: SeriesOptions
    columns: Stored[pa.Table] | None
    """Those that the terms use beyond genotypes and places."""
    relationships: Stored[Relationships] | None
    single_stage: SingleStage | None
    inference: Inference
    counts: Sequence[TrialData] = ()
    """The plots of each trial, if they hold counts."""

    def series(self, trials: FittedTrials) -> Series:
        """Return the means to combine. Those of counts are linearised at the series' own fit."""
        series = trials.series(self.columns)
        if not self.counts or len(trials.fits) < 2:
            return series
        counted = list(counted_trials(trials, self.counts))
        if not counted:
            return series
        options = self.options.model_copy(update={"weights": "full", "residual": None})
        combine = partial(fit_means, options=options, relationships=for_model(self.relationships))
        return linearised(series, counted, combine, self.inference)

    def fit(self, trials: FittedTrials, series: Series) -> SeriesFit:
        fit = self._fit(trials, series)
        return with_inference(replace(fit, notes=(*series.notes, *fit.notes)), self.inference)

    def _fit(self, trials: FittedTrials, series: Series) -> SeriesFit:
        relationships = for_model(self.relationships)
        if self.single_stage is None:
            return fit_means(series, self.options, relationships)
        plots = self.single_stage.plots.load()
        fields, notes = read_fields(plots, trials, self.single_stage.pooled)
        if fields.models:
            fit = fit_plots(series, fields, self.options, relationships)
        else:
            fit = fit_means(series, self.options, relationships)
        return replace(fit, notes=(*notes, *fit.notes))


@dataclass(frozen=True)
class ThirdStage:
    """The fit of the second stage's predictions."""

    options: SeriesOptions
    relationships: Stored[Relationships] | None
    inference: Inference

    def fit(self, cells: Series) -> SeriesFit:
        weighted = for_weights(cells, self.options.weights)
        fit = fit_means(weighted, self.options, for_model(self.relationships))
        return with_inference(fit, self.inference)


@dataclass(frozen=True)
class Stages:
    """A plan's fits after stage 1."""

    second: SecondStage
    third: ThirdStage | None
    seconds: float
    """The rough cost of each."""


def stages_of(
    graph: Graph, subject: Subject, plan: Plan, relationships: Stored[Relationships] | None = None
) -> Stages:
    """Return the plan's fits, and store the inputs that they need."""
    options = first_options(plan)
    names = term_columns(options)
    third = None
    options3 = third_options(plan)
    if options3 is not None:
        names += term_columns(options3)
        needed = relationships if uses_relationships(options3) else None
        third = ThirdStage(options3, needed, plan.inference)
    columns = put_further_columns(graph, subject, names)

    seconds = 4e-5 * len(subject.table)
    single_stage = None
    if plan.method == "single-stage":
        options = options.model_copy(update={"weights": "full", "residual": None})
        pooled = from_plan(sorted(plan.stage1.pooled))
        single_stage = SingleStage(graph.put(all_plots(subject)), pooled)
        seconds *= 4
    if term_wrappers(options).difference(COVARIATES):
        seconds *= 4
    needed = relationships if uses_relationships(options) else None
    counts: list[TrialData] = []
    if plan.stage1.family != "gaussian":
        counts = trial_data(graph, subject, plan.stage1, relationships)
        seconds += 0.05 * len(counts)
    second = SecondStage(options, columns, needed, single_stage, plan.inference, counts)
    return Stages(second, third, 0.02 + seconds)
