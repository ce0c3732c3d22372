"""One series' genomics: the plan's own analyses, and the same again for each strategy."""

from collections.abc import Mapping
from dataclasses import dataclass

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
from stook.analyses.genomics.tasks.folds import add_folds
from stook.analyses.genomics.tasks.prediction import Prediction, add_marker_effects, add_prediction
from stook.analyses.genomics.tasks.records import Markers
from stook.analyses.genomics.tasks.relationships import Related, relate_analysed
from stook.analyses.genomics.tasks.scan import CompareScans, NullModel, add_scan, compare_scans
from stook.analyses.plan import Plan
from stook.analyses.series.tasks.planning import strategy_plans
from stook.analyses.series.tasks.records import Combined
from stook.analyses.series.tasks.stages import SeriesTasks, add_genotype_blues
from stook.analyses.traits.options import Better
from stook.analyses.trial.tasks.fits import add_stage1
from stook.pipeline.graph import Graph
from stook.pipeline.stored import Stored
from stook.pipeline.tables import Output

_WEIGHTINGS = ("full", "smith", "none")
_COMPARISON_SECONDS = 0.01


@dataclass(frozen=True)
class _Tasks:
    """One strategy's tasks. What two strategies have in common is one task."""

    means: WeightedMeans
    related: Related
    null: Stored[NullModel] | None
    scan: Stored[Output] | None
    prediction: Stored[Prediction] | None


def add_tasks(graph: Graph, series: SeriesTasks) -> None:
    """Add and publish all that the plan asks of the markers."""
    plan = series.plan
    markers = series.markers
    if markers is None or not needs_means(plan):
        return
    blues = add_genotype_blues(graph, series.subject, plan, series.trials, series.reported)
    better = series.subject.description.better
    main = _add_strategy(graph, plan, markers, blues, better)
    effects = None
    if main.prediction is not None:
        effects = add_marker_effects(graph, markers, main.related, main.prediction)
    outputs: list[Stored[Output] | None] = [
        main.related.panel,
        main.related.relationships,
        add_components(graph, plan, markers, main.related),
        main.null,
        main.scan,
        main.prediction,
        effects,
    ]
    for output in outputs:
        if output is not None:
            graph.publish(output, series.subject.labels)

    strategies = _strategies(plan)
    has_rivals = len(strategies) > 1 and (plan.gwas is not None or plan.prediction is not None)
    if not has_rivals and not is_k_fold(plan):
        return
    by_strategy = {}
    for name, strategy in strategies.items():
        its_blues = _blues_of(graph, series, strategy, blues)
        tasks = _add_strategy(graph, strategy, markers, its_blues, better)
        by_strategy[name] = tasks
        if is_k_fold(plan):
            relationships = tasks.related.relationships
            scores = add_folds(graph, plan, name, tasks.means, relationships, markers.genotypes)
            graph.publish(scores, series.subject.labels)
    for comparison in _add_comparisons(graph, plan, main, by_strategy):
        graph.publish(comparison, series.subject.labels)


def _add_strategy(
    graph: Graph, plan: Plan, markers: Markers, blues: Stored[Combined], better: Better
) -> _Tasks:
    means = WeightedMeans.of(blues, plan)
    predicts = plan.prediction is not None
    related = relate_analysed(graph, markers, blues, in_prediction(plan), with_candidates=predicts)
    null = None
    scan = None
    if plan.gwas is not None:
        null, scan = add_scan(graph, plan, markers, means, related)
    prediction = add_prediction(graph, markers, means, related, better) if predicts else None
    return _Tasks(means, related, null, scan, prediction)


def _blues_of(
    graph: Graph, series: SeriesTasks, strategy: Plan, of_plan: Stored[Combined]
) -> Stored[Combined]:
    """Return a strategy's BLUEs, which are the plan's unless it changes the earlier stages."""
    plan = series.plan
    if all(getattr(strategy, key) == getattr(plan, key) for key in ("method", "stage1", "stage2")):
        return of_plan
    trials = add_stage1(
        graph, series.subject, strategy.stage1, series.relationships, False, plan.alpha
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
