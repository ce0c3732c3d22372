"""Each trial's design, read off its plots."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stook._notes import Note, listing
from stook.analyses.plan import Plan
from stook.analyses.series.connectivity import connectivity
from stook.analyses.subjects import FILLER, RESPONSE, Subject, TrialPlots
from stook.analyses.treatment import within_treatments
from stook.analyses.trial.design import design_name, randomisation_terms
from stook.analyses.trial.field import Field, find_field
from stook.api.check.faults import trial_faults
from stook.model.codes import combine
from stook.model.frame import Frame
from stook.model.terms import Term


@dataclass(frozen=True)
class Link:
    """How a trial is tied to the others."""

    shared: int = 0
    """How many of its genotypes are in another trial too."""
    component: int = 0
    """Trials that shared genotypes join have the same number; 0 for a trial without values."""


@dataclass(frozen=True)
class Layout:
    """The design of a trial's plots that have a value of some trait."""

    trial: str
    plots: int
    unmeasured: int
    genotypes: int
    replicates: int
    blocks: int
    design: str
    terms: tuple[str, ...]
    field: Field | None
    link: Link
    is_replicated: bool
    """Whether a genotype has several plots under one treatment."""


def layouts_of(subject: Subject, plan: Plan) -> tuple[list[Layout], list[Note]]:
    """Return the layout of each of the subject's trials, and the faults in them."""
    links, notes = _links(subject)
    layouts = []
    for trial in subject.trials:
        layout, faults = _layout(subject, trial, plan, links.get(trial.label, Link()))
        layouts.append(layout)
        notes += faults
    unreplicated = [layout.trial for layout in layouts if layout.design.startswith("unreplicated")]
    if unreplicated:
        message = (
            f"No genotype is replicated in trial {listing(unreplicated)}, "
            "and there are no standard errors."
        )
        notes.append(Note("warning", "unreplicated", message))
    return layouts, notes


def _links(subject: Subject) -> tuple[dict[str, Link], list[Note]]:
    frame = Frame.from_arrow(subject.measured().select(["genotype", "trial"]))
    if not frame.size:
        return {}, []
    trial = frame.factor("trial")
    ties = connectivity(frame.factor("genotype"), trial)
    links = {
        label: Link(int(ties.shared[code]), int(ties.component[code]))
        for code, label in enumerate(trial.labels)
    }
    return links, list(ties.notes)


def _layout(
    subject: Subject, trial: TrialPlots, plan: Plan, link: Link
) -> tuple[Layout, list[Note]]:
    all_plots = Frame.from_arrow(trial.table)
    has_value = np.zeros(all_plots.size, bool)
    if RESPONSE in all_plots:
        has_value = ~np.isnan(all_plots.numbers(RESPONSE))
    frame = all_plots.take(has_value)
    field = find_field(frame)
    options = plan.stage1.for_trial(trial.label)
    rows = subject.table.slice(trial.start, len(trial.table)).filter(has_value)
    faults = list(trial_faults(trial.label, frame, field, rows, options.fixed))

    if FILLER in frame:
        frame = frame.take(frame.factor(FILLER).codes < 0)
    terms: list[Term] = []
    design = "no values"
    if frame.size:
        terms = randomisation_terms(frame)
        design = design_name(frame)
    if "se" in frame and design.startswith("unreplicated"):
        design = "means with standard errors"
    layout = Layout(
        trial=trial.label,
        plots=frame.size,
        unmeasured=int((~has_value).sum()),
        genotypes=len(frame.factor("genotype").labels),
        replicates=len(frame.factor("rep").labels) if "rep" in frame else 0,
        blocks=_count_blocks(frame, terms),
        design=design,
        terms=tuple(map(str, terms)) if options.random is None else options.random,
        field=field,
        link=link,
        is_replicated=len(np.unique(within_treatments(frame, "genotype"))) < frame.size,
    )
    return layout, faults


def _count_blocks(frame: Frame, terms: Sequence[Term]) -> int:
    of_blocks = [term for term in terms if term.columns[-1] == "block"]
    blocks = next(iter(of_blocks), None)
    if blocks is None:
        return 0
    has_block = frame.factor("block").codes >= 0
    codes = [frame.factor(name).codes[has_block] for name in blocks.columns]
    _, count = combine(codes, len(codes[0]))
    return count
