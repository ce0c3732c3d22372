"""The variety list, as text for a terminal."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import pyarrow as pa

from stook._errors import InputError
from stook._labels import printable
from stook.analyses.decisions.report import verdict_lines
from stook.analyses.decisions.tables import DECISIONS
from stook.analyses.diagnosis.report.warnings import above_list, below_list
from stook.analyses.publication.tables import FITS, NOTES
from stook.analyses.series.report.list_columns import CHANCE, CHANCE_BELOW, MEAN, MEDIAN, is_by
from stook.analyses.series.report.list_notes import CONTROL, THIN, letters_cut
from stook.analyses.series.report.variety_list import cautions, variety_list
from stook.analyses.series.tables import (
    COMPARISONS,
    MEANS,
    TREATMENT_COMPARISONS,
    TREATMENT_MEANS,
    YEAR_MEANS,
)
from stook.analyses.subject_results import SubjectResults, by_levels, plan_of_lists, split_results
from stook.analyses.traits.tables import TRAITS
from stook.analyses.trial.tables import TRIAL_MEANS, TRIALS
from stook.report.blocks import DASH, Column, Table
from stook.report.rows import Rows
from stook.report.wording import decimals_giving, fixed

_TABLES = (MEANS, COMPARISONS, YEAR_MEANS, TRIAL_MEANS, TRIALS, FITS, NOTES)
_OF_SEASON = (TREATMENT_MEANS, TREATMENT_COMPARISONS, TRAITS, DECISIONS)
"""All that a variety list reads. Results that an earlier Stook stored lack the second group."""
_MOST_SUBJECTS = 20
_MOST_ROWS = 60
_MOST_LEVELS = 8
_DIGITS_OF_MEANS = 5
"""Enough to hold the means against a published table or another program."""
_SIGNS = {CONTROL: CONTROL, THIN: "*"}
"""A terminal may have no dagger."""
_LEGEND = {CONTROL: "a control", THIN: "thin data"}


def ranked_text(result_table: Callable[[str], pa.Table], by: Sequence[str]) -> str:
    """Return a list for each trait, with its warnings; `result_table` gives a table by name."""
    tables = {table.name: result_table(table.name) for table in _TABLES}
    for table in _OF_SEASON:
        with suppress(InputError):
            tables[table.name] = result_table(table.name)
    plan = plan_of_lists(by, alpha=Rows(tables[COMPARISONS.name]).first("alpha"))

    # What holds of the files holds of every list, and is said once.
    notes = Rows(tables[NOTES.name])
    of_files = notes.where(trait=None)
    tables[NOTES.name] = notes.having("trait").table
    lines = _as_warnings([*above_list(of_files), *below_list(of_files)])
    if lines:
        lines.append("")

    subjects, count = split_results(tables, plan, _MOST_SUBJECTS)
    for results in subjects:
        lines += _list_lines(results)
        lines += _as_warnings(below_list(results[NOTES]))
        lines.append("")
    for traits in by_levels(subjects):
        lines += verdict_lines(traits[0])
    further = count - len(subjects)
    if further:
        lines.append(f"{further} more analyses are in means.csv, and their warnings in notes.csv.")
        lines.append("")
    return "\n".join(map(printable, lines))


def _as_warnings(messages: Sequence[str]) -> list[str]:
    return [f"Warning: {message}" for message in messages]


def _list_lines(results: SubjectResults) -> Iterator[str]:
    table = variety_list(results)
    title = f"{table.title}: {table.lead}"
    kind = results.overall.first("kind")
    yield f"{title} The means are {kind}s." if kind else title
    yield from cautions(results)
    if not table.columns:
        return

    lines = _aligned_lines(table)
    first_footer = len(lines) - len(table.footers)
    yield from lines[:first_footer]
    if len(results.overall) > _MOST_ROWS:
        yield f"{len(results.overall) - _MOST_ROWS} more varieties are in means.csv."
    yield from lines[first_footer:]
    yield from letters_cut(results)
    marks = "".join(table.marks[:_MOST_ROWS])
    legend = [f"{_SIGNS[sign]}: {words}" for sign, words in _LEGEND.items() if sign in marks]
    if legend:
        yield "; ".join(legend) + "."


def _aligned_lines(table: Table) -> list[str]:
    """Return the headings, the first rows and the footers."""
    padded_columns = []
    for column in _shown_columns(table):
        cells = [printable(cell) for cell in [column.heading, *_cells(table, column)]]
        width = max(map(len, cells))
        pad = str.rjust if column.numeric else str.ljust
        padded_columns.append([pad(cell, width) for cell in cells])
    lines = []
    for row in range(len(padded_columns[0])):
        lines.append("  ".join(cells[row] for cells in padded_columns).rstrip())
    return lines


def _shown_columns(table: Table) -> list[Column]:
    """Return what fits a terminal's width: no chance, no sites or years, and a few other levels."""
    columns = []
    for column in table.columns:
        if column.group or column.heading in (CHANCE, CHANCE_BELOW):
            continue
        columns.append(_with_more_digits(column) if column.heading in (MEAN, MEDIAN) else column)
    treatments = [column for column in table.columns if is_by(column, "treatment")]
    zones = [column for column in table.columns if is_by(column, "zone")]
    return columns + (treatments + zones)[:_MOST_LEVELS]


def _with_more_digits(column: Column) -> Column:
    sizes = [abs(value) for value in column.values if value and math.isfinite(value)]
    decimals = decimals_giving(_DIGITS_OF_MEANS, max(sizes, default=1.0))
    return replace(column, decimals=max(column.decimals, decimals))


def _cells(table: Table, column: Column) -> list[str]:
    """Return a column's first rows and then its footers, as text."""
    values = column.values[:_MOST_ROWS]
    if column.style == "name":
        cells = list(map(_with_signs, values, table.marks))
        footers = list(table.footers)
    elif column.numeric:
        cells = [fixed(value, column.decimals) or _with_hyphens(column.absent) for value in values]
        decimals = column.of_footers.decimals
        footers = ["" if x is None else fixed(x, decimals) for x in column.footer]
    else:
        cells = [_with_hyphens(label or "") for label in values]
        footers = ["" for _ in table.footers]
    return cells + footers


def _with_signs(name: str, marks: str) -> str:
    return " ".join([name, *(_SIGNS[mark] for mark in marks)])


def _with_hyphens(words: str) -> str:
    return words.replace(DASH, "-")
