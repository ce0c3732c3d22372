"""The randomisation model, read off a trial's data."""

import numpy as np

from stook._notes import Note
from stook.reml.codes import combine
from stook.reml.frame import Frame


def design_terms(frame: Frame, trial: str) -> tuple[list[str], list[Note]]:
    """Return the random terms `rep` and `rep:block` (or `block`) that these plots support, and why any is not."""
    terms: list[str] = []
    notes, coarser = [], 1
    for name in ("rep", "block"):
        if name not in frame or not frame.factor(name).labels:
            continue
        term = ":".join([*terms, name])
        codes = [frame.factor(factor).codes for factor in term.split(":")]
        # A plot without a label, such as a filler, is no further replicate or block.
        labelled = np.flatnonzero(codes[-1] >= 0)
        levels = combine([own[labelled] for own in codes], len(labelled))[1]
        if coarser < levels < len(labelled):
            terms.append(term)
            coarser = levels
        else:
            why = "one level" if levels == 1 else "the levels of rep" if levels <= coarser else "one plot a level"
            notes.append(term_dropped(trial, term, f"it has {why}"))
    return terms, notes


def term_dropped(trial: str, term: str, why: str) -> Note:
    """Return the note that a trial's model lacks a term."""
    return Note("info", "term_dropped", f"Trial {trial}: the term {term} is dropped, as {why}.", trial)


def design_name(frame: Frame) -> str:
    """Return the kind of design in words, for plots that all have a value."""
    genotype = frame.factor("genotype").codes
    plots = np.bincount(genotype)
    if plots.max(initial=0) < 2:
        return "unreplicated"
    if 2 * np.sum(plots == 1) >= np.sum(plots > 0):
        return "partly replicated"
    terms = design_terms(frame, "")[0]
    if not terms:
        return "completely randomised"
    block, blocks = combine([frame.factor(name).codes for name in terms[-1].split(":")], frame.size)
    filled = combine([block, genotype], frame.size)[1] / (blocks * np.sum(plots > 0))
    return "complete blocks" if filled > 0.7 else "incomplete blocks"
