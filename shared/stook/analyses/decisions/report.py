"""The decisions' part of the report: the verdicts, and each rule's values."""

from collections.abc import Iterator, Sequence

import numpy as np

from stook._notes import listing
from stook.analyses.decisions.options import Rule
from stook.analyses.decisions.tables import DECISIONS, REVERSALS
from stook.analyses.series.report.list_notes import control_marks
from stook.analyses.subject_results import SubjectResults
from stook.report.blocks import Block, Column, Room, Table, Text, filled, first_rows, number, text
from stook.report.rows import Rows
from stook.report.wording import counted

FRAGILE = "‡"
FRAGILE_NOTE = f"{FRAGILE}: leaving out a single trial would reverse this."

_MOST_NAMED_TRIALS = 3
_MOST_NAMED_VARIETIES = 30
_QUANTITIES = {
    "percent_of_controls": "in percent of the controls",
    "difference": "as a difference from the controls",
    "mean": "as a mean",
}


def blocks(results: SubjectResults, room: Room) -> Iterator[Block]:
    """Yield the verdicts, and the rules of this trait."""
    if rules_of(results):
        yield from season_blocks([results])


def season_blocks(traits: Sequence[SubjectResults]) -> Iterator[Block]:
    """Yield the verdicts, and the rules of all these traits."""
    verdicts = verdicts_of(traits[0])
    if verdicts:
        yield Text("Verdicts", "heading")
        yield _verdicts_table(traits[0], verdicts)
    for results in traits:
        for rule in rules_of(results):
            yield Text(f"Rule: {rule.name}", "heading")
            yield _rule_table(results, rule)


def methods(results: SubjectResults) -> Iterator[str]:
    """Yield the rules of this trait."""
    rules = rules_of(results)
    for rule in rules:
        yield f"The rule “{rule.name}” asked for {rule_in_words(rule)}."
    if rules:
        yield "The probability that the true value reaches a rule's limit is by Student's t."


def verdicts_of(results: SubjectResults) -> Rows:
    """Return the rows of the rule `all`."""
    decisions = results[DECISIONS]
    return decisions.where(trait=None) if decisions else decisions


def verdict_lines(results: SubjectResults) -> list[str]:
    """Return the verdicts as a terminal shows them."""
    verdicts = verdicts_of(results)
    if not verdicts:
        return []
    passed = verdicts.where(met=True).texts("genotype")
    where = "".join(f", {level}" for level in results.named_levels)
    names = f": {listing(passed, _MOST_NAMED_VARIETIES)}" if passed else ""
    lines = [f"Verdicts{where}: every rule is met by {len(passed)} of {len(verdicts)}{names}."]
    fragile = verdicts.take(verdicts.numbers("reversing_trials") > 0).texts("genotype")
    if fragile:
        names = listing(fragile, _MOST_NAMED_VARIETIES)
        lines.append(f"One trial would reverse the verdict on {names}: see reversals.csv.")
    return [*lines, ""]


def rule_in_words(rule: Rule) -> str:
    """Return "grain of at least 102, in percent of the controls, from 2 years or more"."""
    bound = "at least" if rule.side > 0 else "at most"
    parts = [f"{rule.trait} of {bound} {rule.limit:g}", _QUANTITIES[rule.of]]
    if rule.zone is not None:
        parts.append(f"in the zone {rule.zone}")
    if rule.treatment is not None:
        parts.append(f"under the treatment {rule.treatment}")
    least = {"year": rule.min_years, "trial": rule.min_trials}
    evidence = [counted(count, noun) for noun, count in least.items() if count is not None]
    if evidence:
        parts.append(f"from at least {listing(evidence)}")
    return ", ".join(parts)


def outcome_column(heading: str, decisions: Rows) -> Column:
    """Return "met" or "not met", with a mark where one trial would reverse it."""
    is_fragile = decisions.numbers("reversing_trials") > 0
    words = []
    for is_met, fragile in zip(decisions.texts("met"), is_fragile, strict=True):
        word = "✓ met" if is_met else "✕ not met"
        words.append(f"{word} {FRAGILE}" if fragile else word)
    return Column(heading, words)


def reversed_by(results: SubjectResults, decisions: Rows) -> Column:
    """Return the trials without which each decision would go the other way."""
    trials = results[REVERSALS].split(["rule", "genotype"])
    keys = zip(decisions.texts("rule"), decisions.texts("genotype"), strict=True)
    cells = [
        listing(trials[key].texts("trial"), _MOST_NAMED_TRIALS) if key in trials else None
        for key in keys
    ]
    return Column("Reversed without", cells, "prose")


def value_decimals(results: SubjectResults, rule: Rule) -> int:
    """Return one more than the list has, so that rounding seldom seems to reach a limit."""
    return 2 if rule.of == "percent_of_controls" else results.level_decimals + 1


def rules_of(results: SubjectResults) -> list[Rule]:
    """Return the rules of this trait."""
    return [rule for rule in results.plan.rules or () if rule.trait == results.trait]


def _verdicts_table(results: SubjectResults, verdicts: Rows) -> Table:
    best_first = verdicts.take(np.argsort(-verdicts.numbers("value"), kind="stable"))
    rows, notes = first_rows(best_first, DECISIONS.file_name)
    columns = filled(
        text("Variety", rows, "genotype", "name"),
        outcome_column("All rules", rows),
        Column("Chance of weakest rule, %", 100 * rows.numbers("probability"), "chance"),
        text("Rules not met", rows, "reason", "prose"),
        reversed_by(results, rows),
    )
    lead = f"{len(verdicts.where(met=True))} of {len(verdicts)} varieties meet every rule."
    return Table("", columns, lead, [FRAGILE_NOTE, *notes], marks=control_marks(results, rows))


def _rule_table(results: SubjectResults, rule: Rule) -> Table:
    decisions = results[DECISIONS].where(rule=rule.name)
    best_first = decisions.take(np.argsort(-rule.side * decisions.numbers("value"), kind="stable"))
    rows, notes = first_rows(best_first, DECISIONS.file_name)
    columns = filled(
        text("Variety", rows, "genotype", "name"),
        number("Value", rows, "value", value_decimals(results, rule)),
        outcome_column("Rule", rows),
        Column("Chance, %", 100 * rows.numbers("probability"), "chance"),
        text("Why not", rows, "reason", "prose"),
        reversed_by(results, rows),
    )
    notes += [
        "Chance: the probability that the variety's true value reaches the limit.",
        FRAGILE_NOTE,
    ]
    lead = f"It asks for {rule_in_words(rule)}."
    return Table("", columns, lead, notes, marks=control_marks(results, rows))
