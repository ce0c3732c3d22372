"""The part of the diagnosis that needs no fit, which `check` and `run` share."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa

from stook._arrays import Bools, Ints
from stook._notes import Note
from stook.analyses.diagnosis.entries import (
    misspellings,
    never_harvested,
    not_measured,
    without_values,
)
from stook.analyses.diagnosis.gross import gross_values
from stook.analyses.diagnosis.levels import other_scales
from stook.analyses.diagnosis.plots import SeriesPlots
from stook.analyses.lines import Lines
from stook.analyses.subjects import RESPONSE, Subject
from stook.analyses.treatment import TREATMENT_ROLE
from stook.analyses.trial.options import Stage1Options
from stook.model.frame import Factor


@dataclass(frozen=True)
class FileFindings:
    """What holds of the plots whatever the trait. The notes have their lines."""

    notes: list[Note]
    never_harvested: list[str]


@dataclass(frozen=True)
class TraitFindings:
    """What one trait's values show. A note's plots are rows in its trial's table."""

    notes: list[Note]
    removed: Mapping[str, Sequence[int]] = field(default_factory=dict)
    """The gross plots of each trial whose outliers the plan removes."""
    suspects: Mapping[str, Sequence[int]] = field(default_factory=dict)
    """The gross plots that stay in."""
    other_scale: Sequence[str] = ()
    """The trials that are on another scale."""


def diagnose_file(table: pa.Table, traits: Sequence[str]) -> FileFindings:
    """Look over the entries' names."""
    entries = table.filter(_is_entry(table))
    trial = Factor.from_arrow(entries["trial"])
    genotype = Factor.from_arrow(entries["genotype"])
    has_value = np.any([~np.isnan(entries[trait].to_numpy()) for trait in traits], axis=0)
    lost = without_values(genotype, has_value)
    lines = Lines(entries)
    notes = [*map(lines.added_to, misspellings(trial, genotype)), *never_harvested(lost)]
    return FileFindings(notes, lost)


def diagnose_trait(
    subject: Subject, options: Stage1Options, lost: Collection[str]
) -> TraitFindings:
    """Look over one trait's values. `lost` are the genotypes that have no value of any trait."""
    table = subject.table
    is_entry = _is_entry(table)
    value = table[RESPONSE].to_numpy()
    genotype = Factor.from_arrow(table["genotype"])
    rows = np.flatnonzero(is_entry & ~np.isnan(value))
    if not len(rows):
        return TraitFindings([])
    absent = without_values(genotype.take(is_entry), ~np.isnan(value[is_entry]))
    notes = list(not_measured([name for name in absent if name not in lost]))
    if options.family != "gaussian":
        # Counts are far from their trial's median by nature, and their model knows it.
        return TraitFindings(notes)

    is_judged = ~subject.is_in_trials(options.rejected)
    # A treatment may well halve a yield or remove a disease, so each is judged on its own.
    groups = [is_judged]
    if subject.treatments:
        treatment = table[TREATMENT_ROLE].to_numpy()
        groups = [is_judged & (treatment == level) for level in subject.treatments]
    parts = [_of_plots(subject, options, rows[in_group[rows]]) for in_group in groups]
    return TraitFindings(
        notes=[*(note for part in parts for note in part.notes), *notes],
        removed=_merged(part.removed for part in parts),
        suspects=_merged(part.suspects for part in parts),
        other_scale=[trial for part in parts for trial in part.other_scale],
    )


def _of_plots(subject: Subject, options: Stage1Options, rows: Ints) -> TraitFindings:
    """Look over some of the subject's rows that have a value."""
    if not len(rows):
        return TraitFindings([])
    sizes = [len(trial.table) for trial in subject.trials]
    labels = tuple(trial.label for trial in subject.trials)
    trial_of_plot = Factor(np.repeat(np.arange(len(sizes)), sizes), labels)
    starts = np.repeat([trial.start for trial in subject.trials], sizes)
    plots = SeriesPlots(
        trial=trial_of_plot.take(rows),
        genotype=Factor.from_arrow(subject.table["genotype"].take(rows)),
        value=subject.table[RESPONSE].to_numpy()[rows],
        row=rows - starts[rows],
    )

    scales = [] if _follows_pressure(subject, options) else list(other_scales(plots))
    gross = gross_values(plots)
    removes = np.array(
        [options.for_trial(label).outliers == "remove" for label in plots.trial.labels]
    )
    removed = replace(gross, is_gross=gross.removable & removes[plots.trial.codes])
    kept = replace(gross, is_gross=gross.is_gross & ~removed.is_gross)
    doubted = [note.trial for note in scales if note.trial is not None]
    return TraitFindings([*scales, *kept.notes()], removed.rows(), kept.rows(), doubted)


def _follows_pressure(subject: Subject, options: Stage1Options) -> bool:
    """Return whether the plan describes a disease or the like, which a trial may all but lack."""
    described = subject.description
    is_bounded_harm = described.better == "low" and described.range is not None
    return is_bounded_harm or options.min_mean is not None


def _merged(parts: Iterable[Mapping[str, Sequence[int]]]) -> dict[str, list[int]]:
    merged: dict[str, list[int]] = {}
    for part in parts:
        for trial, rows in part.items():
            merged.setdefault(trial, []).extend(rows)
    return merged


def _is_entry(table: pa.Table) -> Bools:
    """Return which plots have a genotype that is more than a filler."""
    is_entry = table["genotype"].is_valid().to_numpy()
    if "entry_type" in table.column_names:
        is_entry = is_entry & (table["entry_type"].to_numpy() != "filler")
    return np.asarray(is_entry, bool)
