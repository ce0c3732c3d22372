"""The influence of each trial and the weight of each zone: one task for each series."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from stook._arrays import Floats
from stook._errors import FitError
from stook._notes import Note
from stook.analyses.influence.deletion import MOST_WEIGHTS, Deletions, anchors_of
from stook.analyses.influence.measures import changes_of_differences, own_weights
from stook.analyses.influence.tables import INFLUENCE, ZONE_WEIGHTS
from stook.analyses.series.data import GENOTYPE, TRIAL, ZONE, distinct_counts, levels
from stook.analyses.series.fit import SeriesFit
from stook.analyses.series.targets import Group, groups
from stook.analyses.series.tasks.lists import codes_in_series
from stook.analyses.series.tasks.refit import ListFit, Refitted, list_fit
from stook.analyses.series.tasks.stages import SeriesTasks
from stook.pipeline.graph import Graph
from stook.pipeline.tables import Output, Published
from stook.pipeline.task import method
from stook.reml.predict import data_weights, estimate_only


def add_tasks(graph: Graph, series: SeriesTasks) -> None:
    """Add the task that gives `influence` and `zone_weights`."""
    request, seconds = list_fit(graph, series)
    graph.publish(graph.add(influence, request, 2 * seconds), series.subject.labels)


@method("series", version=1)
def influence(request: ListFit) -> Output:
    """Return what the overall means owe to each trial, and the zones' means to each zone."""
    try:
        refitted = request.refit()
        fit = fit_to_delete_from(refitted)
    except FitError as error:
        message = f"The trials' influence is not given. {error.message}"
        return Output(Published(notes=[Note("warning", "no_influence", message)]))
    return Output(Published.joined([_of_trials(request, refitted, fit), *_of_zones(fit)]))


def fit_to_delete_from(refitted: Refitted) -> SeriesFit:
    """Return the fit whose trials can be left out, or raise a `FitError` that says why none can."""
    if refitted.last is None:
        raise FitError("There is only one trial.", "NO_DATA")
    fit = refitted.of_trials
    if fit is None:
        message = 'With a stage 3 it needs weights = "full" there, and no `fa(…, auto)`.'
        raise FitError(message, "BAD_PLAN")
    frame = fit.fitted.design.frame
    if frame.size * levels(frame, GENOTYPE) > MOST_WEIGHTS:
        message = f"The fit's rows times its genotypes are past the limit of {MOST_WEIGHTS:,}."
        raise FitError(message, "LIMIT_EXCEEDED")
    return fit


def _of_trials(request: ListFit, refitted: Refitted, fit: SeriesFit) -> Published:
    frame = fit.fitted.design.frame
    comparer = request.options.comparer(refitted.series, fit)
    codes = codes_in_series(fit, refitted.series)
    sets = comparer.sets[codes]
    (overall,) = groups(fit, ())
    estimate = estimate_only(fit.fitted, overall.target)
    is_estimable = np.isfinite(estimate)

    weights = data_weights(fit.fitted, overall.target)
    trial_counts = distinct_counts(frame, TRIAL, np.ones(frame.size, bool))
    changes = Deletions.of(fit.fitted).changes(weights, anchors_of(sets, trial_counts, estimate))
    changes[:, ~is_estimable] = np.nan
    is_base = comparer.is_control[codes] & is_estimable

    trial = frame.factor(TRIAL)
    genotype = frame.factor(GENOTYPE)
    own = own_weights(weights, is_estimable, genotype.codes, trial.codes)
    genotypes, trials = np.indices(changes.T.shape).reshape(2, -1)
    return INFLUENCE.from_columns(
        changes.size,
        genotype=pa.array(genotype.labels).take(genotypes),
        trial=pa.array(trial.labels).take(trials),
        change=changes_of_differences(changes, is_base, sets).T.ravel(),
        weight=own.T.ravel(),
    )


def _of_zones(fit: SeriesFit) -> Iterator[Published]:
    frame = fit.fitted.design.frame
    if levels(frame, ZONE) < 2:
        return
    for group in groups(fit, (ZONE,)):
        own = _own_weights_by_zone(fit, group)
        genotypes, sources = np.indices(own.T.shape).reshape(2, -1)
        yield ZONE_WEIGHTS.from_columns(
            own.size,
            genotype=pa.array(frame.factor(GENOTYPE).labels).take(genotypes),
            zone=group.place[ZONE],
            source_zone=pa.array(frame.factor(ZONE).labels).take(sources),
            weight=own.T.ravel(),
        )


def _own_weights_by_zone(fit: SeriesFit, group: Group) -> Floats:
    frame = fit.fitted.design.frame
    is_estimable = np.isfinite(estimate_only(fit.fitted, group.target))
    weights = data_weights(fit.fitted, group.target)
    genotype = frame.factor(GENOTYPE).codes
    return own_weights(weights, is_estimable, genotype, frame.factor(ZONE).codes)
