"""The variety list, as agencies publish it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from stook._arrays import Bools
from stook._notes import listing
from stook.analyses.diagnosis.report.warnings import above_list
from stook.analyses.publication.tables import NOTES
from stook.analyses.series.report.list_columns import (
    FEW_SITES,
    MOST_COLUMNS,
    NOTE,
    chance_column,
    letters_column,
    overall_columns,
    percent_column,
    site_column,
    treatment_column,
    with_footers,
    year_column,
    zone_column,
    zones_of,
)
from stook.analyses.series.report.list_notes import CONTROL, THIN, column_notes, sign_notes
from stook.analyses.series.tables import MEANS, YEAR_MEANS
from stook.analyses.subject_results import SubjectResults
from stook.analyses.trial.tables import TRIAL_MEANS, TRIALS
from stook.report.blocks import Column, Table, filled, first_rows, number, text
from stook.report.rows import Rows
from stook.report.wording import counted

_ENOUGH_TRIALS = 3
"""A variety in fewer has thin data, unless no variety is in so many."""
_FEW_YEARS = 6
"""Of more years than this the latest come first, where they are in view."""


@dataclass(frozen=True)
class _Evidence:
    """How much data each variety has."""

    counts: list[Column]
    is_thin: Bools
    thin_rule: str
    """What counts as thin here, such as "one year only"."""


def variety_list(results: SubjectResults) -> Table:
    """Return the list. Its footers are the controls' mean and the LSDs, as far as they exist."""
    means, cut_notes = first_rows(results.overall, MEANS.file_name)
    if not means:
        return Table(results.title, [], lead_of(results))
    if len(results.used_trials) == 1:
        evidence = _evidence_of_plots(results[TRIAL_MEANS], means)
    else:
        evidence = _evidence_of_trials(means)
    zones = zones_of(results)
    years = results[YEAR_MEANS].levels("year")
    columns = filled(
        *_set_column(results, means),
        *leading_columns(results, means, results.overall_comparison),
        *evidence.counts,
        *_level_columns(results, means.texts("genotype"), zones, years),
    )
    marks = _marks(means.equals("is_control", True), evidence.is_thin)
    notes = [*sign_notes(marks, evidence.thin_rule), *column_notes(results, columns), *cut_notes]
    if len(years) > MOST_COLUMNS or len(zones) > MOST_COLUMNS:
        notes.append(
            f"At most {MOST_COLUMNS} years and zones have a column; "
            "year_means.csv and means.csv have all."
        )
    return with_footers(
        results, Table(results.title, columns, lead_of(results), notes, marks=marks)
    )


def cautions(results: SubjectResults) -> Iterator[str]:
    """Yield what must be known before the list is read."""
    if not results.overall:
        yield "No means could be estimated. The notes give the reasons."
    if results[MEANS].equals("converged", False).any():
        yield "A fit behind these means did not converge. Treat every figure here as provisional."
    unconverged = results.unconverged_fits("1").levels("trial")
    if unconverged:
        trials = counted(len(unconverged), "trial")
        yield f"The means include {trials} whose fit did not converge: {listing(unconverged, 5)}."
    for message in above_list(results[NOTES]):
        yield f"Warning: {message}"
    yield from results[NOTES].where(level="info", reason="these_sites_only").texts("message")


def lead_of(results: SubjectResults) -> str:
    """Return "12 varieties in 8 trials at 4 sites, 2021 to 2022.", or the like."""
    trials = results.used_trials
    sites = trials.levels("site")
    zones = trials.levels("zone")
    years = trials.levels("year")

    lead = counted(len(trials), "trial")
    if results.overall:
        lead = f"{counted(len(results.overall), 'variety')} in {lead}"
    if len(sites) == 1:
        lead += f" at {sites[0]}"
    elif sites:
        lead += f" at {counted(len(sites), 'site')}"
    if len(zones) > 1:
        lead += f" in {len(zones)} zones"
    if len(years) == 1:
        lead += f", {years[0]}"
    elif years:
        lead += f", {years[0]} to {years[-1]}"
    if results.treatments:
        lead += f", averaged over {len(results.treatments)} treatments"
    elif results.has(TRIAL_MEANS, "treatment"):
        lead += f", under the treatment {results[TRIAL_MEANS].first('treatment')}"
    lead += "."
    if results.unit:
        lead += f" Unit: {results.unit}."
    excluded = len(results[TRIALS]) - len(trials)
    if excluded:
        lead += f" {counted(excluded, 'further trial')} excluded."
    return lead


def _set_column(results: SubjectResults, means: Rows) -> list[Column]:
    return [number("Set", means, "set")] if results.has_sets else []


def leading_columns(results: SubjectResults, means: Rows, comparison: Rows) -> list[Column]:
    """Return the columns from the rank to the letters and the note."""
    percentages = means.numbers("percent_of_controls")
    columns = [
        number("Rank", means, "rank"),
        text("Variety", means, "genotype", "name"),
        *overall_columns(results, means, comparison),
        number("SE", means, "se", results.error_decimals),
        percent_column("% of controls", percentages, comparison),
        chance_column(results, means),
        letters_column(means.texts("letters")),
    ]
    if results.has(MEANS, "class"):
        columns.append(number(NOTE, means, "class"))
    return columns


def _level_columns(
    results: SubjectResults, names: list[str], zones: list[str], years: list[str]
) -> list[Column]:
    """Return a column for each treatment, each zone, each site if they are few, and each year."""
    columns = [treatment_column(results, level, names) for level in results.treatments]
    columns += [zone_column(results, zone, names) for zone in zones[:MOST_COLUMNS]]
    sites = results[MEANS].levels("site")
    if len(sites) <= FEW_SITES:
        columns += [site_column(results, site, names) for site in sites]
    if len(years) > _FEW_YEARS:
        years = years[::-1]
    columns += [year_column(results, year, names) for year in years[:MOST_COLUMNS]]
    return columns


def _evidence_of_plots(trial_means: Rows, means: Rows) -> _Evidence:
    """In a single trial a variety's data are thin if it has one plot, and others have more."""
    row = trial_means.index_in("genotype", means.texts("genotype"))
    is_listed = row >= 0
    plots = np.bincount(row[is_listed], trial_means.numbers("plots")[is_listed], len(means))
    is_thin = (plots == 1) & (plots > 1).any()
    return _Evidence([Column("Plots", plots, "fixed")], is_thin, "a single plot")


def _evidence_of_trials(means: Rows) -> _Evidence:
    """In a series they are thin with few trials, or with one year where others have more."""
    trials = np.nan_to_num(means.numbers("trials"))
    years = means.numbers("years")
    half_the_usual = math.ceil(np.median(trials) / 2)
    enough = max(min(_ENOUGH_TRIALS, int(trials.max())), half_the_usual)
    has_few_trials = trials < enough
    has_one_year = (years == 1) & (years > 1).any()
    rules = []
    if has_few_trials.any():
        rules.append(f"fewer than {enough} trials")
    if has_one_year.any():
        rules.append("one year only")
    counts = [number("Trials", means, "trials"), number("Years", means, "years")]
    return _Evidence(counts, has_few_trials | has_one_year, ", or ".join(rules))


def _marks(is_control: Bools, is_thin: Bools) -> list[str]:
    marks = ["" for _ in is_control]
    for index in np.flatnonzero(is_control):
        marks[index] += CONTROL
    for index in np.flatnonzero(is_thin):
        marks[index] += THIN
    return marks
