"""`stook check`: what the files hold and what looks wrong in them, without a fit."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from stook._errors import InputError
from stook._notes import Note
from stook.analyses.choices import select_years
from stook.analyses.diagnosis.tasks.before_fits import diagnose_file, diagnose_trait
from stook.analyses.expand import Source, expand_plots, read_for_plan
from stook.analyses.lines import Lines
from stook.analyses.plan import Plan, for_trait
from stook.analyses.subjects import Subject, split
from stook.api.check.faults import series_faults, trait_faults
from stook.api.check.layouts import Layout, layouts_of
from stook.pipeline.scratch import ScratchStore
from stook.readers.plots import InputFile, Plots

_ANY_TRAIT = "_any"
"""A trait that has a value on each plot where some trait has."""


@dataclass(frozen=True)
class Checked:
    """All that a check finds."""

    plots: Plots
    plan: Plan
    """With the traits, controls and columns that the data gave it."""
    layouts: Mapping[str, Sequence[Layout]]
    """By the levels of `by`, in words; the one key is "" if there are none."""
    notes: Sequence[Note]
    refusal: InputError | None
    """Why `stook run` would refuse the plan."""


def check(sources: Sequence[Source], plan: Plan, files: Mapping[str, InputFile]) -> Checked:
    """Read and look over the plots. An error is raised only if there is nothing to describe."""
    plots, plan = read_for_plan(sources, plan)
    table, year_notes = select_years(plots.table, plan)
    in_file = diagnose_file(table, plots.traits)
    notes = [*plots.notes, *year_notes, *in_file.notes]

    layouts = {}
    for subject in split(_with_any_trait(table, plots.traits), [_ANY_TRAIT], plan):
        levels = _levels(subject)
        layouts[levels], faults = layouts_of(subject, plan)
        notes += _about(levels, [*faults, *series_faults(subject, plan)])

    for subject in split(table, plots.traits, plan):
        levels = _levels(subject)
        trait = subject.labels["trait"]
        findings = diagnose_trait(subject, for_trait(plan, trait).stage1, in_file.never_harvested)
        faults = [*_trait_faults(subject, layouts[levels]), *_located(subject, findings.notes)]
        notes += _about(f"{trait}, {levels}" if levels else trait, faults)
    return Checked(replace(plots, table=table), plan, layouts, notes, _refusal(plots, plan, files))


def _with_any_trait(table: pa.Table, traits: Sequence[str]) -> pa.Table:
    has_value = np.any([~np.isnan(table[trait].to_numpy()) for trait in traits], axis=0)
    return table.append_column(_ANY_TRAIT, pa.array(np.ones(len(table)), mask=~has_value))


def _trait_faults(subject: Subject, layouts: Sequence[Layout]) -> list[Note]:
    return trait_faults(
        subject,
        empty={layout.trial for layout in layouts if not layout.plots},
        replicated={layout.trial for layout in layouts if layout.is_replicated},
        components=max(layout.link.component for layout in layouts),
    )


def _refusal(plots: Plots, plan: Plan, files: Mapping[str, InputFile]) -> InputError | None:
    """Lay out the tasks, as a run would, to learn whether it would refuse."""
    try:
        with closing(ScratchStore()) as store:
            expand_plots(plots, plan, files, store, tables_only=True)
    except InputError as error:
        return error
    return None


def _located(subject: Subject, notes: Sequence[Note]) -> list[Note]:
    starts: dict[str | None, int] = {trial.label: trial.start for trial in subject.trials}
    lines = Lines(subject.table)
    return [lines.added_to(note, starts.get(note.trial, 0)) for note in notes]


def _levels(subject: Subject) -> str:
    return ", ".join(f"{name} {level}" for name, level in subject.labels.items() if name != "trait")


def _about(title: str, notes: Sequence[Note]) -> list[Note]:
    if not title:
        return list(notes)
    return [replace(note, message=f"{title}: {note.message}") for note in notes]
