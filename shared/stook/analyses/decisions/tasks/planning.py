"""Laying out the rules' tasks, and refusing a rule that cannot apply."""

from collections import defaultdict
from collections.abc import Sequence

from stook._errors import InputError, suggestion
from stook._notes import Note, listing
from stook.analyses.decisions.options import Rule
from stook.analyses.decisions.tasks.rules import JudgeTrait, judge_trait
from stook.analyses.decisions.tasks.verdicts import SumUp, sum_up
from stook.analyses.series.tasks.list_options import check_treatment
from stook.analyses.series.tasks.refit import list_fit
from stook.analyses.series.tasks.stages import SeriesTasks
from stook.analyses.subjects import Subject, reported_genotypes
from stook.pipeline.graph import Graph
from stook.pipeline.stored import Stored
from stook.pipeline.tables import Output


def add_tasks(graph: Graph, every_series: Sequence[SeriesTasks]) -> None:
    """Add the rules of each trait, and the verdicts at each level of `by`."""
    plan = every_series[0].plan
    rules = plan.rules or ()
    _check_names(rules)

    judged: dict[tuple[str, ...], list[Stored[Output]]] = defaultdict(list)
    for series in every_series:
        trait, *levels = series.subject.labels.values()
        of_trait = [rule for rule in rules if rule.trait == trait]
        if of_trait:
            judged[tuple(levels)].append(_add_rules(graph, series, of_trait))

    unjudged = [f"'{rule.name}'" for rule in rules if rule.trait not in (plan.traits or ())]
    if unjudged:
        message = (
            f"There are no verdicts, as the traits of these rules are not analysed: "
            f"{listing(unjudged)}."
        )
        graph.publish_notes([Note("warning", "no_verdicts", message)], {})
        return
    names = tuple(rule.name for rule in rules)
    for of_levels, outputs in judged.items():
        verdicts = graph.add(sum_up, SumUp(names, outputs), seconds=0.01)
        graph.publish(verdicts, dict(zip(plan.by, of_levels, strict=True)))


def _add_rules(graph: Graph, series: SeriesTasks, rules: Sequence[Rule]) -> Stored[Output]:
    subject = series.subject
    for rule in rules:
        _check_rule(rule, subject)
    fit, seconds = list_fit(graph, series)
    request = JudgeTrait(fit, tuple(rules), tuple(reported_genotypes(subject.table)))
    judged = graph.add(judge_trait, request, 2 * seconds)
    graph.publish(judged, subject.labels)
    return judged


def _check_names(rules: Sequence[Rule]) -> None:
    names = [rule.name for rule in rules]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"The plan has two rules named '{name}'.", "BAD_PLAN", key="rules")


def _check_rule(rule: Rule, subject: Subject) -> None:
    def refusal(cause: str) -> InputError:
        return InputError(f"The rule '{rule.name}' {cause}", "BAD_PLAN", key="rules")

    if rule.of != "mean" and not subject.controls:
        raise refusal("compares with the controls, but there are none. Name them in `controls`.")
    if rule.min_years is not None and "year" not in subject.table.column_names:
        raise refusal("counts years, but the data have no year column.")
    zones = {trial.place["zone"] for trial in subject.trials if "zone" in trial.place}
    if rule.zone is not None and rule.zone not in zones:
        hint = suggestion(rule.zone, zones)
        raise refusal(f"is for the zone '{rule.zone}', which the trials lack.{hint}")
    if rule.treatment is not None:
        check_treatment(subject, rule.treatment, f"rule '{rule.name}'")
