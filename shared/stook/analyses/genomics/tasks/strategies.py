"""One series' genomics: the plan's own analyses, and the same again for each strategy."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeVar

from stook.analyses.genomics.planning import in_prediction, is_k_fold, needs_means
from stook.analyses.genomics.tasks.agreement import (
    CompareBlues,
    CompareOutputs,
    compare_blues,
    compare_p_values,
    compare_predictions,
)
from stook.analyses.genomics.tasks.components import add_components
from stook.analyses.genomics.tasks.fits import WeightedMeans
from stook.analyses.genomics.tasks.folds import Repeats, add_folds, add_scores
from stook.analyses.genomics.tasks.prediction import (
    add_marker_effects,
    add_prediction,
    add_rival_prediction,
)
from stook.analyses.genomics.tasks.records import Markers
from stook.analyses.genomics.tasks.relationships import Related, relate_analysed
from stook.analyses.genomics.tasks.scan import CompareScans, add_scan, compare_scans
from stook.analyses.plan import Plan
from stook.analyses.series.tasks.planning import strategy_plans
from stook.analyses.series.tasks.records import Combined
from stook.analyses.series.tasks.stages import SeriesTasks, add_genotype_blues
from stook.analyses.trial.tasks.fits import add_stage1
from stook.pipeline.graph import Graph
from stook.pipeline.stored import Stored
from stook.pipeline.tables import Output

_WEIGHTINGS = ("full", "smith", "none")
_COMPARISON_SECONDS = 0.01

_Work = TypeVar("_Work")


@dataclass(frozen=True)
class _Tasks:
    """One strategy's tasks. What two strategies have in common is one task."""

    means: WeightedMeans
    related: Related
    scan: Stored[Output] | None
    prediction: Stored[Output] | None


def add_tasks(graph: Graph, series: SeriesTasks) -> None:
    """Add and publish all that the plan asks of the markers."""
    plan = series.plan
    markers = series.markers
    if markers is None or not needs_means(plan):
        return
    main = _add_main(graph, series, markers)
    strategies = _strategies(plan)
    has_rivals = len(strategies) > 1 and (plan.gwas is not None or plan.prediction is not None)
    if not has_rivals and not is_k_fold(plan):
        return
    by_means = {main.means: main}
    by_strategy = {}
    for name, strategy in strategies.items():
        means = WeightedMeans.of(_blues_of(graph, series, strategy, main.means.source), strategy)
        if means not in by_means:
            stand_in = _stand_in(series, means, by_means)
            by_means[means] = _add_rival(graph, strategy, markers, means, stand_in)
        by_strategy[name] = by_means[means]
    if is_k_fold(plan):
        _add_validation(graph, series, markers, by_strategy)
    for comparison in _add_comparisons(graph, plan, main, by_strategy):
        graph.publish(comparison, series.subject.labels)


def _add_main(graph: Graph, series: SeriesTasks, markers: Markers) -> _Tasks:
    """Add and publish the plan's own analyses."""
    plan = series.plan
    blues = add_genotype_blues(graph, series.subject, plan, series.trials, series.reported)
    means = WeightedMeans.of(blues, plan)
    related = _add_related(graph, plan, markers, means)
    outputs: list[Stored[Output] | None] = [
        related.panel,
        related.relationships,
        add_components(graph, plan, markers, related),
    ]
    scan = None
    if plan.gwas is not None:
        null, scan = add_scan(graph, plan, markers, means, related)
        outputs += [null, scan]
    prediction = None
    if plan.prediction is not None:
        better = series.subject.description.better
        prediction = add_prediction(graph, markers, means, related, better)
        outputs += [prediction, add_marker_effects(graph, markers, related, prediction)]
    for output in outputs:
        if output is not None:
            graph.publish(output, series.subject.labels)
    return _Tasks(means, related, scan, prediction)


def _add_rival(
    graph: Graph, plan: Plan, markers: Markers, means: WeightedMeans, stand_in: _Tasks | None
) -> _Tasks:
    """Add a strategy's analyses, which are only compared."""
    related = _add_related(graph, plan, markers, means)
    scan = None
    if plan.gwas is not None:
        same_scan = stand_in.scan if stand_in else None
        _, scan = add_scan(graph, plan, markers, means, related, same_scan)
    prediction = None
    if plan.prediction is not None:
        same_prediction = stand_in.prediction if stand_in else None
        prediction = add_rival_prediction(graph, markers, means, related, same_prediction)
    return _Tasks(means, related, scan, prediction)


def _add_related(graph: Graph, plan: Plan, markers: Markers, means: WeightedMeans) -> Related:
    predicts = plan.prediction is not None
    functions = in_prediction(plan)
    return relate_analysed(graph, markers, means.source, functions, with_candidates=predicts)


def _add_validation(
    graph: Graph, series: SeriesTasks, markers: Markers, by_strategy: Mapping[str, _Tasks]
) -> None:
    """Add each strategy's folds, and publish their scores."""
    by_means: dict[WeightedMeans, Repeats] = {}
    for name, tasks in by_strategy.items():
        means = tasks.means
        if means not in by_means:
            stand_ins = _stand_in(series, means, by_means)
            by_means[means] = add_folds(
                graph, series.plan, means, tasks.related.relationships, markers.genotypes, stand_ins
            )
        graph.publish(add_scores(graph, name, by_means[means]), series.subject.labels)


def _stand_in(
    series: SeriesTasks, means: WeightedMeans, earlier: Mapping[WeightedMeans, _Work]
) -> _Work | None:
    """Return the work of another weighting of the same BLUEs, if their errors may be unknown.

    All weightings are then one fit. That happens with a lone trial, and shows only after stage 1.
    The strategies of a longer series need not wait for each other.
    """
    if len(series.trials) > 1:
        return None
    return next((work for other, work in earlier.items() if other.source == means.source), None)


def _blues_of(
    graph: Graph, series: SeriesTasks, strategy: Plan, of_plan: Stored[Combined]
) -> Stored[Combined]:
    """Return a strategy's BLUEs, which are the plan's unless it changes the earlier stages."""
    plan = series.plan
    if all(getattr(strategy, key) == getattr(plan, key) for key in ("method", "stage1", "stage2")):
        return of_plan
    trials = add_stage1(
        graph,
        series.subject,
        strategy.stage1,
        series.relationships,
        False,
        plan.alpha,
        inference=plan.inference,
    )
    return add_genotype_blues(graph, series.subject, strategy, trials)


def _strategies(plan: Plan) -> dict[str, Plan]:
    """Return the plan's strategies. A k-fold validation that names none compares the weightings."""
    assert plan.markers is not None
    if plan.cv is not None and plan.cv.strategies:
        return strategy_plans(plan)
    strategies = {"plan": plan}
    if is_k_fold(plan):
        for weights in _WEIGHTINGS:
            if weights != plan.markers.weights:
                markers = plan.markers.model_copy(update={"weights": weights})
                strategies[weights] = plan.model_copy(update={"markers": markers})
    return strategies


def _add_comparisons(
    graph: Graph, plan: Plan, main: _Tasks, by_strategy: Mapping[str, _Tasks]
) -> list[Stored[Output]]:
    scans = {name: tasks.scan for name, tasks in by_strategy.items() if tasks.scan}
    predictions = {
        name: tasks.prediction for name, tasks in by_strategy.items() if tasks.prediction
    }
    blues = {name: tasks.means.source for name, tasks in by_strategy.items()}
    # The plan's own scan has published its summary.
    rivals = {name: scan for name, scan in scans.items() if (name, scan) != ("plan", main.scan)}
    added = []
    if rivals:
        added.append(graph.add(compare_scans, CompareScans(rivals), _COMPARISON_SECONDS))
    if len(scans) > 1:
        added.append(graph.add(compare_p_values, CompareOutputs(scans), _COMPARISON_SECONDS))
    if len(predictions) > 1:
        request = CompareOutputs(predictions)
        added.append(graph.add(compare_predictions, request, _COMPARISON_SECONDS))
    if is_k_fold(plan) and len(set(blues.values())) > 1:
        added.append(graph.add(compare_blues, CompareBlues(blues), _COMPARISON_SECONDS))
    return added
