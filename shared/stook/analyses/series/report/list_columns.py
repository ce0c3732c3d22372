"""The variety list's columns of means, percentages and letters, and their footers.

A column of means has three footers: the controls' mean, the LSD between two varieties, and the LSD
against the controls. `with_footers` drops those that no column fills.
"""

from dataclasses import replace
from string import ascii_letters

import numpy as np

from stook._arrays import Floats
from stook.analyses.series.tables import (
    COMPARISONS,
    MEANS,
    TREATMENT_COMPARISONS,
    TREATMENT_MEANS,
    YEAR_MEANS,
)
from stook.analyses.subject_results import SubjectResults
from stook.report.blocks import DASH, Column, Table
from stook.report.rows import Rows

# The headings by which the notes and the terminal find a column.
MEAN = "Mean"
MEDIAN = "Median"
CHANCE = "Chance above controls, %"
CHANCE_BELOW = "Chance below controls, %"
NOTE = "Note"
LETTERS = "Letters"

MOST_COLUMNS = 30
"""Of years, and of zones."""
FEW_SITES = 12
"""More sites than this get a table of their own."""
_FEW_LETTERS = 6
"""If a variety has more, runs of letters are shortened in the whole column."""
_SHORTEST_RUN = 4
"""A range such as "a–c" is no shorter than its letters."""


def zones_of(results: SubjectResults) -> list[str]:
    """Return the zones that have means of their own."""
    return results[MEANS].where(site=None).levels("zone")


def is_by(column: Column, factor: str) -> bool:
    """Return whether a column is that of one zone, site, treatment or year."""
    return column.group in (_group(MEAN, factor), _group(MEDIAN, factor))


def overall_columns(results: SubjectResults, means: Rows, comparison: Rows) -> list[Column]:
    """Return the overall mean. On a transformed scale the median leads, and the mean follows."""
    mean = Column(
        MEAN,
        means.numbers("estimate"),
        "fixed",
        results.decimals,
        absent="not estimable",
        footer=_footer(comparison),
        footer_decimals=results.error_decimals,
    )
    if not results.scale:
        return [replace(mean, strong=True)]
    return [
        Column(MEDIAN, means.numbers("median"), "fixed", results.level_decimals, strong=True),
        replace(mean, heading=f"{MEAN}, {results.scale} scale"),
    ]


def percent_column(heading: str, percentages: Floats, comparison: Rows | None) -> Column:
    """Return percentages of the controls, with the LSDs of `comparison` on that scale."""
    footer = [100.0, None, None]
    if comparison is not None:
        footer = [100.0, comparison.first("lsd_percent"), comparison.first("controls_lsd_percent")]
    return Column(heading, percentages, "fixed", 1, footer=footer)


def zone_column(results: SubjectResults, zone: str, names: list[str]) -> Column:
    """Return the means of the varieties `names` in one zone."""
    means = results[MEANS].where(zone=zone, site=None)
    comparison = results[COMPARISONS].where(zone=zone, site=None)
    return _level_column(results, "zone", zone, means, names, comparison)


def site_column(results: SubjectResults, site: str, names: list[str]) -> Column:
    """Return the means of the varieties `names` at one site."""
    means = results[MEANS].where(site=site)
    comparison = results[COMPARISONS].where(site=site)
    return _level_column(results, "site", site, means, names, comparison)


def treatment_column(results: SubjectResults, treatment: str, names: list[str]) -> Column:
    """Return the means of the varieties `names` under one treatment."""
    means = results[TREATMENT_MEANS].where(treatment=treatment, zone=None)
    comparison = results[TREATMENT_COMPARISONS].where(treatment=treatment, zone=None)
    return _level_column(results, "treatment", treatment, means, names, comparison)


def chance_column(results: SubjectResults, means: Rows) -> Column:
    """Return the chance of being better than the controls."""
    heading = CHANCE_BELOW if results.better == "low" else CHANCE
    return Column(heading, 100 * means.numbers("beats_controls"), "chance")


def year_column(results: SubjectResults, year: str, names: list[str]) -> Column:
    """Return the means of the varieties `names` in one year. These have no LSD."""
    means = results[YEAR_MEANS].where(year=year)
    return _level_column(results, "year", year, means, names, comparison=None)


def letters_column(letters: list[str | None]) -> Column:
    """Return the letter display, with runs shortened if it would be wide."""
    if any(cell and len(cell) > _FEW_LETTERS for cell in letters):
        letters = [shortened(cell) if cell else cell for cell in letters]
    return Column(LETTERS, letters)


def shortened(letters: str) -> str:
    """Return "a–f h" for "abcdefh"."""
    runs: list[str] = []
    for letter in letters:
        if runs and _follows(letter, runs[-1][-1]):
            runs[-1] += letter
        else:
            runs.append(letter)
    return " ".join(run if len(run) < _SHORTEST_RUN else f"{run[0]}{DASH}{run[-1]}" for run in runs)


def with_footers(results: SubjectResults, table: Table) -> Table:
    """Return the table with those of the three footers that any column fills."""
    level = results.significance_level
    labels = ["Controls' mean", f"LSD ({level}), two varieties", f"LSD ({level}), against controls"]
    footers = [column.footer for column in table.columns if column.footer]
    kept = [row for row in range(len(labels)) if any(cells[row] is not None for cells in footers)]
    return replace(
        table,
        columns=[_with_footer_rows(column, kept) for column in table.columns],
        footers=[labels[row] for row in kept],
    )


def _with_footer_rows(column: Column, rows: list[int]) -> Column:
    footer = [column.footer[row] if column.footer else None for row in rows]
    relative = None if column.relative is None else _with_footer_rows(column.relative, rows)
    return replace(column, footer=footer, relative=relative)


def _level_column(
    results: SubjectResults,
    factor: str,
    level: str,
    means: Rows,
    names: list[str],
    comparison: Rows | None,
) -> Column:
    """Return the means at one level of a factor, or on a transformed scale the medians."""
    if results.scale:
        # The LSDs stay on the scale of the means, so medians have no footer.
        medians = means.lookup("genotype", names, "median")
        column = Column(level, medians, "fixed", results.level_decimals, _group(MEDIAN, factor))
    else:
        estimates = means.lookup("genotype", names, "estimate")
        footer = [_controls_mean(means), None, None] if comparison is None else _footer(comparison)
        column = Column(
            level, estimates, "fixed", results.decimals, _group(MEAN, factor), footer=footer
        )
    percentages = means.lookup("genotype", names, "percent_of_controls")
    relative = replace(
        percent_column(level, percentages, comparison),
        group=_group("% of controls", factor),
        absent=DASH,
    )
    return replace(
        column,
        absent=DASH,
        footer_decimals=results.error_decimals,
        relative=relative if relative.filled else None,
    )


def _group(quantity: str, factor: str) -> str:
    return f"{quantity} by {factor}"


def _footer(comparison: Rows) -> list[float | None]:
    return [comparison.first(name) for name in ("controls_mean", "lsd", "controls_lsd")]


def _controls_mean(year_means: Rows) -> float | None:
    """Return the controls' mean in a year, adjusted for any that missed the year.

    It is the base of every percentage in that year, so any variety's gives it back.
    """
    with_percentage = year_means.take(np.abs(year_means.numbers("percent_of_controls")) > 0)
    if not with_percentage:
        return None
    return 100 * with_percentage.first("estimate") / with_percentage.first("percent_of_controls")


def _follows(letter: str, previous: str) -> bool:
    """Return whether a letter continues a run. None runs on from "z" to "A"."""
    is_next = ascii_letters.index(letter) == ascii_letters.index(previous) + 1
    return is_next and letter.isupper() == previous.isupper()
