"""The series' section: variance components, residuals, genetic correlations and connectivity."""

from collections.abc import Iterator

import numpy as np

from stook._labels import natural
from stook.analyses.diagnosis.report.residuals import residual_blocks
from stook.analyses.publication.report.variances import convergence_alert, variance_blocks
from stook.analyses.publication.report.wording import (
    factors_of,
    is_genetic,
    levels_in_words,
    stage_name,
)
from stook.analyses.publication.tables import CORRELATIONS
from stook.analyses.series.report.classes import class_blocks
from stook.analyses.series.report.methods import SERIES_STAGES
from stook.analyses.series.tables import CONNECTIVITY, LOADINGS, OVERLAP
from stook.analyses.subject_results import SubjectResults
from stook.analyses.trial.tables import TRIALS
from stook.report.blocks import Block, Column, Heatmap, Room, Table, Text, number, text
from stook.report.rows import Rows
from stook.report.wording import decimals_for

_MOST_CORRELATED_LEVELS = 200
_MOST_UNFOLDED_LOADINGS = 30
_EVEN_OVERLAP = 0.9
"""If every pair has this share of the most varieties in common, a map of them is of one colour."""
_GENETIC_CORRELATION = (
    "Near 1, varieties rank alike in the two; near 0, one says nothing about the other."
)


def series_blocks(results: SubjectResults, room: Room) -> Iterator[Block]:
    """Yield the section. It is empty for a single trial."""
    for stage in SERIES_STAGES:
        yield from variance_blocks(results, stage)
    yield from residual_blocks(results)
    yield from _correlation_blocks(results, room)
    for term, loadings in results[LOADINGS].groups("term").items():
        yield _loadings_table(term, loadings)
        yield from class_blocks(results, term, room)
    if len(results[CONNECTIVITY]) > 1:
        yield from _connectivity_blocks(results, room)


def _correlation_blocks(results: SubjectResults, room: Room) -> Iterator[Block]:
    matrices = results[CORRELATIONS].split(["stage", "term"])
    if not matrices:
        return
    all_genetic = all(is_genetic(term) for _, term in matrices)
    yield Text("Genetic correlations" if all_genetic else "Correlations", "heading")
    for stage in dict.fromkeys(stage for stage, _ in matrices):
        yield from convergence_alert(results, stage)
    for (stage, term), correlations in matrices.items():
        title = f"From {term} ({stage_name(stage).lower()})"
        levels = correlations.levels("level_1")
        if len(levels) <= _MOST_CORRELATED_LEVELS and room.take_cells(len(levels) ** 2):
            caption = _GENETIC_CORRELATION if is_genetic(term) else ""
            matrix = correlations.grid(("level_1", levels), ("level_2", levels), "correlation")
            yield Heatmap(title, caption, levels, matrix, "correlation")
        else:
            no_room = f"this page has no room for the {len(levels)} levels. See correlations.csv."
            yield Text(f"{title}: {no_room}", "aside")


def _loadings_table(term: str, loadings: Rows) -> Table:
    levels = loadings.levels("level")
    decimals = decimals_for(loadings.numbers("loading"))
    columns = [Column(factors_of(term)[0].capitalize(), levels, "name")]
    explained = np.zeros(len(levels))
    for axis, of_axis in loadings.groups("axis").items():
        values = of_axis.lookup("level", levels, "loading")
        columns.append(Column(f"Factor {axis}", values, "fixed", decimals))
        explained += of_axis.lookup("level", levels, "percent_explained")
    columns.append(Column("Variance explained, %", explained, "fixed", 1))
    lead = "How strongly each follows the common factors."
    return Table(f"Loadings of {term}", columns, lead, folded=len(levels) > _MOST_UNFOLDED_LOADINGS)


def _connectivity_blocks(results: SubjectResults, room: Room) -> Iterator[Block]:
    trials = results[CONNECTIVITY]
    group_count = len(set(trials.texts("component")))
    columns = [
        text("Trial", trials, "trial", "name"),
        number("Varieties", trials, "genotypes"),
        number("Also in another trial", trials, "shared"),
    ]
    yield Text("Connectivity", "heading")
    if group_count > 1:
        yield Text(f"The trials fall into {group_count} groups with no variety in common.", "alert")
        columns.append(number("Group", trials, "component"))
    else:
        yield Text(
            "All trials are linked by the varieties that they have in common. "
            f"The least connected shares {trials.numbers('shared').min():.0f} with the others."
        )
    yield from _overlap_maps(results, room)
    yield Table("Connectivity of each trial", columns, folded=group_count == 1)


def _overlap_maps(results: SubjectResults, room: Room) -> Iterator[Heatmap]:
    """Yield the varieties common to two years, sites or trials, where a map would tell anything."""
    for term, overlap in reversed(results[OVERLAP].groups("term").items()):
        levels = overlap.levels("level_1")
        if term == "site" and len(levels) == len(results[CONNECTIVITY]):
            continue  # Each site has one trial, so this would repeat the trials' map.
        if term == "trial":
            levels = _in_order_of_years(levels, results[TRIALS])
        counts = overlap.grid(("level_1", levels), ("level_2", levels), "genotypes")
        is_uneven = counts.min() < _EVEN_OVERLAP * counts.max()
        if is_uneven and room.take_cells(counts.size):
            noun = levels_in_words(term)
            caption = f"Varieties grown in both. Comparisons across {noun} rest on these."
            yield Heatmap(f"Varieties common to two {noun}", caption, levels, counts, "count")


def _in_order_of_years(labels: list[str], trials: Rows) -> list[str]:
    year_of = dict(zip(trials.texts("trial"), trials.texts("year"), strict=True))
    return sorted(labels, key=lambda trial: natural(year_of[trial] or ""))
