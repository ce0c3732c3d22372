"""Laying out the joint analysis, and refusing one that cannot apply."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow.compute as pc

from stook._arrays import Ints
from stook._errors import InputError, suggestion
from stook._notes import Note, listing
from stook.analyses.joint.options import MOST_TRAITS, JointOptions
from stook.analyses.joint.tasks.series import CombineTraits, combine_traits
from stook.analyses.joint.tasks.trials import FitTraits, TraitInTrial, fit_trial_traits
from stook.analyses.series.tasks.stages import SeriesTasks
from stook.analyses.subjects import Subject, TrialPlots
from stook.pipeline.graph import Graph
from stook.readers.plots import FILE, LINE


def add_tasks(graph: Graph, every_series: Sequence[SeriesTasks]) -> None:
    """Add the joint analysis at each level of `by`."""
    plan = every_series[0].plan
    assert plan.joint is not None
    traits = _checked_traits(plan.joint, plan.traits or ())
    by_levels: dict[tuple[str, ...], dict[str, SeriesTasks]] = defaultdict(dict)
    for series in every_series:
        trait, *levels = series.subject.labels.values()
        by_levels[tuple(levels)][trait] = series

    for of_levels, by_trait in by_levels.items():
        labels = dict(zip(plan.by, of_levels, strict=True))
        chosen = {trait: by_trait[trait] for trait in traits}
        graph.publish_notes(list(_index_notes(plan.joint, chosen)), labels)
        _add_fits(graph, chosen, plan.joint, labels)


def _add_fits(
    graph: Graph, by_trait: dict[str, SeriesTasks], options: JointOptions, labels: dict[str, str]
) -> None:
    first = next(iter(by_trait.values()))
    by_trial = {}
    for number, trial in enumerate(first.subject.trials):
        rows_of_first = _in_order_of_lines(first.subject, trial)
        in_trial = []
        for trait, series in by_trait.items():
            plots = series.subject.trials[number]
            order = np.empty(len(rows_of_first), np.intp)
            order[_in_order_of_lines(series.subject, plots)] = rows_of_first
            stored = graph.put(plots.table)
            in_trial.append(
                TraitInTrial(trait, series.trials[number], stored, tuple(order.tolist()))
            )
        seconds = 0.02 + 1e-4 * len(trial.table) * len(by_trait) ** 2
        by_trial[trial.label] = graph.add(
            fit_trial_traits, FitTraits(in_trial), seconds, trial.label
        )

    trials = {trait: series.trials for trait, series in by_trait.items()}
    request = CombineTraits(trials, by_trial, tuple(by_trait), options, first.relationships)
    seconds = 1e-4 * len(first.subject.table) * len(by_trait) ** 2
    graph.publish(graph.add(combine_traits, request, seconds), labels)


def _in_order_of_lines(subject: Subject, trial: TrialPlots) -> Ints:
    """Return a trial's rows in an order that is the same for every trait."""
    lines = subject.table.slice(trial.start, len(trial.table)).select([FILE, LINE])
    order = pc.sort_indices(lines, [(FILE, "ascending"), (LINE, "ascending")])
    return order.to_numpy().astype(np.intp)


def _checked_traits(options: JointOptions, analysed: Sequence[str]) -> tuple[str, ...]:
    def refusal(key: str, cause: str) -> InputError:
        return InputError(f"In [joint], {cause}", "BAD_PLAN", key=f"joint.{key}")

    traits = options.traits or tuple(analysed)
    for trait in traits:
        if trait not in analysed:
            hint = suggestion(trait, analysed)
            raise refusal("traits", f"'{trait}' is not among the traits that are analysed.{hint}")
    if not 2 <= len(traits) <= MOST_TRAITS:
        cause = f"there must be from 2 to {MOST_TRAITS} traits, and the data have {len(traits)}."
        raise refusal("traits", f"{cause} Name them in `traits`.")
    for trait in options.in_index:
        if trait not in traits:
            key = "weights" if options.weights else "gains"
            hint = suggestion(trait, traits)
            raise refusal(key, f"`{key}` names '{trait}', which is not one of its traits.{hint}")
    if options.factors is not None and options.factors >= len(traits):
        raise refusal("factors", f"`factors` must be fewer than the {len(traits)} traits.")
    return traits


def _index_notes(options: JointOptions, by_trait: dict[str, SeriesTasks]) -> Iterator[Note]:
    wrong_way = []
    transformed = []
    for trait, value in options.in_index.items():
        series = by_trait[trait]
        if series.subject.description.better == "low" and value > 0:
            wrong_way.append(trait)
        stage1 = series.plan.stage1
        if stage1.is_transformed or stage1.family != "gaussian":
            transformed.append(trait)
    if wrong_way:
        message = (
            f"The index rewards more {listing(wrong_way)}, where less is better. "
            "Its weights and gains are taken with their signs."
        )
        yield Note("warning", "index_direction", message)
    if transformed:
        message = (
            f"The index takes {listing(transformed)} on the scale of the analysis, and not in the "
            "unit of the data."
        )
        yield Note("warning", "index_scale", message)
