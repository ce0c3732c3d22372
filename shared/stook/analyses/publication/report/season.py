"""The table that agencies publish: varieties by traits, with units, LSDs, notes and verdicts."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from stook._labels import natural
from stook._notes import listing
from stook.analyses.decisions.report import FRAGILE_NOTE, outcome_column, rules_of, verdicts_of
from stook.analyses.plan import description
from stook.analyses.publication.tables import NOTES
from stook.analyses.series.report.list_columns import percent_column, treatment_column, with_footers
from stook.analyses.series.report.list_notes import CONTROL, classes_in_words
from stook.analyses.series.report.variety_list import cautions, lead_of
from stook.analyses.series.tables import MEANS
from stook.analyses.subject_results import SubjectResults
from stook.analyses.trial.scale import Scale
from stook.analyses.trial.tables import TRIALS
from stook.report.blocks import DASH, MOST_ROWS, Column, Table, filled
from stook.report.wording import counted, decimals_giving

_MOST_CAUTIONS = 3
_ARROWS = {"low": " ↓"}


def season_table(traits: Sequence[SubjectResults]) -> Table:
    """Return the traits of one level of `by` side by side. The first is taken as the main one."""
    main = traits[0]
    all_names = variety_order(traits)
    names = all_names[:MOST_ROWS]
    columns = [Column("Variety", names, "name"), *_verdict_column(main, names)]
    columns.append(Column("Years", main.overall.lookup("genotype", names, "years"), "fixed"))
    for results in traits:
        columns += _trait_columns(results, names, is_main=results is main)

    controls = _controls(traits)
    notes = list(_notes(traits))
    if len(all_names) > len(names):
        notes.append(f"Only the first {MOST_ROWS:,} varieties are here; means.csv has all.")
    table = Table(
        ", ".join(["All traits", *main.named_levels]),
        [columns[0], *filled(*columns[1:])],
        lead=f"{counted(len(traits), 'trait')}. For {main.trait}: {lead_of(main)}",
        notes=notes,
        marks=[CONTROL if name in controls else "" for name in names],
    )
    return with_footers(main, table)


def variety_order(traits: Sequence[SubjectResults]) -> list[str]:
    """Return every variety: the controls first, and then by rank in the main trait."""
    ranked = traits[0].overall.texts("genotype")
    others = {name for results in traits for name in results.overall.texts("genotype")}
    others.update(verdicts_of(traits[0]).texts("genotype"))
    names = [*ranked, *sorted(others.difference(ranked), key=natural)]
    controls = _controls(traits)
    return sorted(names, key=lambda name: name not in controls)


def season_cautions(traits: Sequence[SubjectResults]) -> list[str]:
    """Return the first of the lists' warnings. Excluded trials stand under the table instead."""
    traits_of: dict[str, list[str]] = {}
    for results in traits:
        notes = results[NOTES].excluding("reason", "trial_excluded")
        for words in cautions(replace(results, tables={**results.tables, NOTES.name: notes})):
            traits_of.setdefault(words, []).append(results.trait)

    def with_traits(words: str) -> str:
        names = traits_of[words]
        return words if len(names) == len(traits) else f"{listing(names, 5)}: {words}"

    ordered = list(traits_of)
    shown = [with_traits(words) for words in ordered[:_MOST_CAUTIONS]]
    further = ordered[_MOST_CAUTIONS:]
    if further:
        names = listing(dict.fromkeys(name for words in further for name in traits_of[words]), 30)
        shown.append(f"{counted(len(further), 'more warning')}: see the lists of {names}.")
    return shown


def least_difference(results: SubjectResults, lsd: float | None) -> float | None:
    """Return an LSD on the scale of the data. After a transformation it holds near the average."""
    if lsd is None or not results.scale:
        return lsd
    middle = np.nanmean(results.overall.numbers("estimate"))
    lower, upper = scale_of(results).back(middle + np.array([-lsd, lsd]) / 2)
    return float(upper - lower)


def scale_of(results: SubjectResults) -> Scale:
    """Return the scale of a trait's means."""
    trials = results.used_trials
    return Scale(
        trials.first("scale") or "original",
        trials.first("box_cox_lambda"),
        trials.first("box_cox_centre"),
        None if results.plan.stage1.family != "gaussian" else _range(results),
    )


def controls_level(results: SubjectResults) -> float | None:
    """Return the controls' mean on the scale of the data."""
    mean = results.overall_comparison.first("controls_mean")
    if mean is None or not results.scale:
        return mean
    return float(scale_of(results).back(np.array(mean)))


def _range(results: SubjectResults) -> tuple[float, ...] | None:
    return description(results.plan, results.trait).range


def _controls(traits: Sequence[SubjectResults]) -> set[str]:
    marked = (results.overall.where(is_control=True).texts("genotype") for results in traits)
    return {name for names in marked for name in names}


def _verdict_column(results: SubjectResults, names: list[str]) -> list[Column]:
    verdicts = verdicts_of(results)
    if not verdicts:
        return []
    words = dict(zip(verdicts.texts("genotype"), outcome_column("", verdicts).values, strict=True))
    return [Column("Verdict", [words.get(name) for name in names])]


def _trait_columns(results: SubjectResults, names: list[str], is_main: bool) -> Iterator[Column]:
    """Yield a trait's means, its percentages if they count, and its notes."""
    means = results.overall
    comparison = results.overall_comparison
    name = f"{results.trait}{_ARROWS.get(results.better or '', '')}"
    lsds = [least_difference(results, comparison.first(key)) for key in ("lsd", "controls_lsd")]
    yield Column(
        f"{name}, {results.unit}" if results.unit else name,
        means.lookup("genotype", names, results.level),
        "fixed",
        results.level_decimals,
        strong=is_main,
        absent=DASH,
        footer=[controls_level(results), *lsds],
        footer_decimals=decimals_giving(2, lsds[0]) if lsds[0] else 0,
    )
    if is_main or _is_judged_in_percent(results):
        percentages = means.lookup("genotype", names, "percent_of_controls")
        column = percent_column(f"{results.trait}, % of controls", percentages, comparison)
        yield replace(column, absent=DASH)
    for treatment in results.treatments if is_main else ():
        column = treatment_column(results, treatment, names)
        heading = f"{results.trait}, {treatment}"
        yield replace(column, heading=heading, group="", relative=None)
    if results.has(MEANS, "class"):
        notes = means.lookup("genotype", names, "class")
        yield Column(f"{results.trait}, note", notes, "fixed", absent=DASH)


def _is_judged_in_percent(results: SubjectResults) -> bool:
    return any(rule.of == "percent_of_controls" for rule in rules_of(results))


def _notes(traits: Sequence[SubjectResults]) -> Iterator[str]:
    if _controls(traits):
        yield f"{CONTROL}: a control variety."
    if any(results.better == "low" for results in traits):
        yield "↓: lower is better."
    verdicts = verdicts_of(traits[0])
    if verdicts:
        rules = listing((rule.name for rule in traits[0].plan.rules or ()), 30)
        yield f"Verdict: whether the variety meets every rule ({rules}). {FRAGILE_NOTE}"
    yield "LSD: least significant difference, on average. A smaller difference may well be chance."
    transformed = [results.trait for results in traits if results.scale]
    if transformed:
        yield (
            f"Medians: {listing(transformed, 30)}, taken back from another scale. "
            "Their LSDs hold near the average variety."
        )
    apart = [results.trait for results in traits if results.has_sets]
    if apart:
        yield f"Sets: no trial joins some varieties in {listing(apart, 30)}. See their lists."

    with_classes: dict[str, list[str]] = {}
    for results in traits:
        if results.has(MEANS, "class"):
            with_classes.setdefault(classes_in_words(results), []).append(results.trait)
    for words, names in with_classes.items():
        yield f"Note: for {listing(names, 30)}, {words}."
    yield from _exclusions(traits)


def _exclusions(traits: Sequence[SubjectResults]) -> Iterator[str]:
    """Yield each trial that was rejected by hand, and how many others each trait has lost."""
    rejected: dict[tuple[str, str], list[str]] = {}
    counts = []
    for results in traits:
        others = 0
        for trial in results[TRIALS].where(status="excluded").texts("trial"):
            reason = results.plan.stage1.for_trial(trial).exclude
            if reason is None:
                others += 1
            else:
                rejected.setdefault((trial, reason), []).append(results.trait)
        if others:
            counts.append(f"{others} for {results.trait}")

    for (trial, reason), names in rejected.items():
        which = "" if len(names) == len(traits) else f" for {listing(names)}"
        yield f"Rejected: trial {trial}{which}, {reason.rstrip('.')}."
    if counts:
        yield f"Trials excluded: {listing(counts, 30)}. Each trait's trials give the reasons."
