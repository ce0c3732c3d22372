"""Summing up the rules of all traits in a verdict for each genotype."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from stook._labels import natural
from stook.analyses.decisions.options import VERDICT
from stook.analyses.decisions.tables import DECISIONS, REVERSALS
from stook.pipeline.stored import Stored
from stook.pipeline.tables import Output, Published
from stook.pipeline.task import method


@dataclass(frozen=True)
class SumUp:
    rules: tuple[str, ...]
    """Their names, in the plan's order."""
    judged: Sequence[Stored[Output]]


@method("results", version=1)
def sum_up(request: SumUp) -> Output:
    """Return the rows of the rule `all`. Its value is the number of rules that are met."""
    judged = Published.joined(output.load().published for output in request.judged)
    decisions: dict[str, dict[str, Mapping[str, Any]]] = defaultdict(dict)
    for row in judged[DECISIONS].to_pylist():
        decisions[row["genotype"]][row["rule"]] = row

    # For each genotype and trial, the rules whose decisions that trial's absence would reverse.
    reversed_rules: dict[str, dict[str, set[str]]] = defaultdict(lambda: defaultdict(set))
    for row in judged[REVERSALS].to_pylist() if REVERSALS in judged else ():
        reversed_rules[row["genotype"]][row["trial"]].add(row["rule"])

    verdicts = []
    reversals = []
    for genotype, by_rule in decisions.items():
        failed = [rule for rule in request.rules if not by_rule[rule]["met"]]
        reversing = _reversing_trials(set(failed), reversed_rules[genotype])
        for trial, failures in reversing.items():
            value = len(request.rules) - failures
            reversals.append(
                {"rule": VERDICT, "genotype": genotype, "trial": trial, "value": value}
            )
        is_known = any(row["reversing_trials"] is not None for row in by_rule.values())
        verdict = {
            "rule": VERDICT,
            "genotype": genotype,
            "value": len(request.rules) - len(failed),
            "limit": len(request.rules),
            "met": not failed,
            "probability": _least_probability(list(by_rule.values())),
            "reason": "; ".join(failed) or None,
            "reversing_trials": len(reversing) if is_known else None,
        }
        verdicts.append(verdict)
    return Output(Published.joined([DECISIONS.from_rows(verdicts), REVERSALS.from_rows(reversals)]))


def _reversing_trials(failed: set[str], reversed_rules: Mapping[str, set[str]]) -> dict[str, int]:
    """Return the trials that would reverse a verdict, with the number of rules then failed."""
    reversing = {}
    for trial in sorted(reversed_rules, key=natural):
        then_failed = failed ^ reversed_rules[trial]
        if bool(then_failed) != bool(failed):
            reversing[trial] = len(then_failed)
    return reversing


def _least_probability(decisions: Sequence[Mapping[str, Any]]) -> float:
    """Return that of the weakest rule, which bounds that of all; NaN if any is unknown.

    The traits are fitted one at a time, so nothing is known of how their errors go together.
    """
    return float(np.array([row["probability"] for row in decisions], float).min())
