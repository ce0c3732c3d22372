"""The data from which the page draws one variety, when the reader opens it."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from stook._arrays import Floats
from stook._labels import natural
from stook.analyses.decisions.options import Rule
from stook.analyses.decisions.report import (
    FRAGILE_NOTE,
    outcome_column,
    reversed_by,
    rule_in_words,
    rules_of,
    value_decimals,
    verdicts_of,
)
from stook.analyses.decisions.tables import DECISIONS
from stook.analyses.influence.report import CHANGE_NOTE
from stook.analyses.influence.tables import INFLUENCE, ZONE_WEIGHTS
from stook.analyses.publication.report.season import controls_level, least_difference, variety_order
from stook.analyses.series.report.list_columns import MOST_COLUMNS, zones_of
from stook.analyses.series.tables import MEANS, TREATMENT_MEANS, YEAR_MEANS
from stook.analyses.subject_results import SubjectResults
from stook.analyses.trial.tables import TRIAL_MEANS
from stook.model.codes import combine, group_means
from stook.report.blocks import DASH, Column, Room, Table, filled, text
from stook.report.rows import Rows
from stook.report.wording import fixed


@dataclass(frozen=True)
class Part:
    """A table over all varieties, from which the page picks the rows of one."""

    variety: Column
    """Each row's."""
    table: Table


@dataclass(frozen=True)
class VarietyPages:
    parts: list[Part]
    is_whole: bool
    """False if the page had no room for some of them."""


def variety_pages(traits: Sequence[SubjectResults], room: Room) -> VarietyPages:
    """Return the pages of one level of `by`, as far as there is room."""
    names = variety_order(traits)
    if not names or not room.take_variety_rows(2 * len(names) * len(traits)):
        return VarietyPages([], is_whole=False)
    parts = [*_rules(traits), _against_controls(traits, names), *_by_level(traits, names)]
    parts += [_zone_weights(traits[0])] if traits[0][ZONE_WEIGHTS] else []

    is_whole = True
    for results in traits:
        if not results[TRIAL_MEANS]:
            continue
        if room.take_variety_rows(len(results[TRIAL_MEANS])):
            parts.append(_trials(results, is_folded=results is not traits[0]))
        else:
            is_whole = False
    return VarietyPages(parts, is_whole)


def _stacked(heading: str, by_trait: Sequence[Floats], decimals: Sequence[int]) -> Column:
    """Return the traits' values one below the other, each with its own decimals."""
    pairs = zip(by_trait, decimals, strict=True)
    cells = [fixed(value, places) or None for values, places in pairs for value in values.tolist()]
    return Column(heading, cells, "figure", absent=DASH)


def _trait_names(traits: Sequence[SubjectResults], count: int) -> Column:
    names = [f"{one.trait}, {one.unit}" if one.unit else one.trait for one in traits]
    return Column("Trait", [name for name in names for _ in range(count)], "name")


def _against_controls(traits: Sequence[SubjectResults], names: list[str]) -> Part:
    def of_each(column: str) -> Floats:
        return np.concatenate([one.overall.lookup("genotype", names, column) for one in traits])

    def for_all_varieties(values: Sequence[float | None]) -> list[Floats]:
        return [np.full(len(names), np.nan if value is None else value) for value in values]

    decimals = [results.level_decimals for results in traits]
    finer = [places + 1 for places in decimals]
    levels = [results.overall.lookup("genotype", names, results.level) for results in traits]
    controls = for_all_varieties([controls_level(results) for results in traits])
    differences = [level - base for level, base in zip(levels, controls, strict=True)]
    lsds = [least_difference(one, one.overall_comparison.first("controls_lsd")) for one in traits]
    columns = [
        _trait_names(traits, len(names)),
        replace(_stacked("Variety", levels, decimals), strong=True),
        _stacked("Controls", controls, decimals),
        _stacked("Difference", differences, finer),
        _stacked(f"LSD ({traits[0].significance_level})", for_all_varieties(lsds), finer),
        Column("% of controls", of_each("percent_of_controls"), "fixed", 1),
        Column("Chance better, %", 100 * of_each("beats_controls"), "chance"),
        Column("Rank", of_each("rank"), "fixed"),
        Column("Trials", of_each("trials"), "fixed"),
        Column("Years", of_each("years"), "fixed"),
    ]
    if any(results.has(MEANS, "class") for results in traits):
        columns.append(Column("Note", of_each("class"), "fixed"))
    notes = ["Chance better: higher than the controls, unless the plan says that lower is better."]
    table = Table("Every trait against the controls", filled(*columns), notes=notes)
    return Part(Column("", names * len(traits)), table)


def _by_level(traits: Sequence[SubjectResults], names: list[str]) -> Iterator[Part]:
    """Yield the means by year, by zone and by treatment, with the responses."""
    by_factor = {
        "year": [results[YEAR_MEANS].groups("year") for results in traits],
        "zone": [
            {zone: results[MEANS].where(zone=zone, site=None) for zone in zones_of(results)}
            for results in traits
        ],
        "treatment": [
            {
                one: results[TREATMENT_MEANS].where(treatment=one, zone=None)
                for one in results.treatments
            }
            for results in traits
        ],
    }
    for factor, by_trait in by_factor.items():
        levels = list(dict.fromkeys(level for means in by_trait for level in means))
        if factor == "year":
            levels.sort(key=natural)
        columns = []
        for level in levels[-MOST_COLUMNS:]:
            columns += _level_columns(
                traits, [means.get(level) for means in by_trait], names, level
            )
        if columns:
            table = Table(f"By {factor}", [_trait_names(traits, len(names)), *columns])
            yield Part(Column("", names * len(traits)), table)


def _level_columns(
    traits: Sequence[SubjectResults], means: Sequence[Rows | None], names: list[str], level: str
) -> list[Column]:
    def of_each(column: str | None) -> list[Floats]:
        """Without a column, each trait's means on the scale of its data."""
        values = []
        for results, rows in zip(traits, means, strict=True):
            name = column or results.level
            if (
                rows is None
                or name not in rows.table.column_names
                or (name.startswith("response") and results.scale)
            ):
                values.append(np.full(len(names), np.nan))
            else:
                values.append(rows.lookup("genotype", names, name))
        return values

    decimals = [results.level_decimals for results in traits]
    columns = filled(
        _stacked("Mean", of_each(None), decimals),
        Column("% of controls", np.concatenate(of_each("percent_of_controls")), "fixed", 1),
        _stacked("Response", of_each("response"), decimals),
        _stacked("SE", of_each("response_se"), [places + 1 for places in decimals]),
    )
    return [replace(column, group=level) for column in columns]


def _rules(traits: Sequence[SubjectResults]) -> Iterator[Part]:
    """Yield the verdict, followed by each rule."""
    sections: list[tuple[SubjectResults, Rule | None, Rows]] = []
    if verdicts_of(traits[0]):
        sections.append((traits[0], None, verdicts_of(traits[0])))
    for results in traits:
        for own in rules_of(results):
            sections.append((results, own, results[DECISIONS].where(rule=own.name)))

    cells: dict[str, list[str | None]] = defaultdict(list)
    chances = []
    for results, rule, rows in sections:
        count = len(rows)
        values = np.full(count, np.nan) if rule is None else rows.numbers("value")
        decimals = 0 if rule is None else value_decimals(results, rule)
        cells["variety"] += rows.texts("genotype")
        cells["rule"] += ["All rules" if rule is None else rule.name] * count
        cells["asks"] += [None if rule is None else rule_in_words(rule)] * count
        cells["value"] += _stacked("", [values], [decimals]).values
        cells["outcome"] += outcome_column("", rows).values
        cells["reason"] += rows.texts("reason")
        cells["reversed"] += reversed_by(results, rows).values
        chances.append(100 * rows.numbers("probability"))
    if not cells["variety"]:
        return
    columns = [
        Column("Rule", cells["rule"], "name"),
        Column("Outcome", cells["outcome"]),
        Column("Value", cells["value"], "figure"),
        Column("Chance, %", np.concatenate(chances), "chance"),
        Column("It asks for", cells["asks"], "prose"),
        Column("Why not", cells["reason"]),
        Column("Reversed without", cells["reversed"], "prose"),
    ]
    yield Part(Column("", cells["variety"]), Table("Rules", columns, notes=[FRAGILE_NOTE]))


def _zone_weights(results: SubjectResults) -> Part:
    weights = results[ZONE_WEIGHTS]
    zones = weights.levels("zone")
    first = weights.where(source_zone=zones[0])
    columns = [text("Prediction for", first, "zone", "name")]
    for zone in zones[:MOST_COLUMNS]:
        shares = 100 * weights.where(source_zone=zone).numbers("weight")
        columns.append(Column(zone, shares, "fixed", 0, "Weight of its results in, %"))
    return Part(text("", first, "genotype"), Table(f"The zones' weights: {results.trait}", columns))


def _trials(results: SubjectResults, is_folded: bool) -> Part:
    """Return a variety's own means, each against the controls beside it."""
    means = results[TRIAL_MEANS]
    values = means.numbers(results.level)
    keys = ["trial", "treatment"] if results.treatments else ["trial"]
    field, count = combine([means.index_in(key, means.levels(key)) for key in keys], len(means))
    controls = results.overall.where(is_control=True).texts("genotype")
    is_base = means.index_in("genotype", controls) >= 0 if controls else np.ones(len(means), bool)
    base = group_means(field[is_base], values[is_base], count)[field]

    def compact(heading: str, numbers: Floats, decimals: int) -> Column:
        return Column(heading, numbers.astype(np.float32), "fixed", decimals)

    against = "the controls" if controls else "the trial's mean"
    columns = [text(key.capitalize(), means, key) for key in keys]
    columns.append(compact("Mean", values, results.level_decimals))
    columns.append(compact(f"Less {against}", values - base, results.level_decimals))
    notes = []
    influence = results[INFLUENCE]
    if influence:
        names = influence.levels("genotype")
        trials = influence.levels("trial")
        cell = (means.index_in("genotype", names), means.index_in("trial", trials))
        sides = (("genotype", names), ("trial", trials))
        columns.append(
            compact("Trial's weight, %", 100 * influence.grid(*sides, "weight")[cell], 1)
        )
        scale = f", {results.scale} scale" if results.scale else ""
        changes = influence.grid(*sides, "change")[cell]
        columns.append(compact(f"Change{scale}", changes, results.error_decimals + 1))
        notes = ["Trial's weight: that of all its results there in its overall mean.", CHANGE_NOTE]
    table = Table(
        f"The trials that carry it: {results.trait}", columns, notes=notes, folded=is_folded
    )
    return Part(text("", means, "genotype"), table)
