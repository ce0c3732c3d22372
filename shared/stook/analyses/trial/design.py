"""The randomisation model, read off a trial's data."""

from collections.abc import Sequence

import numpy as np

from stook._arrays import Bools, Ints
from stook.analyses.treatment import TREATMENT_TERM, treatment_of, within_treatments
from stook.analyses.trial.journal import Journal
from stook.analyses.trial.terms import GENOTYPE, GENOTYPE_BY_TREATMENT, GENOTYPE_TERM, REP_TERM
from stook.model.codes import combine, determines
from stook.model.frame import Frame
from stook.model.terms import Term

_BLOCK_TERM = Term.of("block")
_NESTED_BLOCK_TERM = REP_TERM.cross(_BLOCK_TERM)
_SINGLES_IN_ONE_REP = 0.9
"""Short of all, since an entry that lost a plot is single too, and may be in any replicate."""
_FILLED_IF_COMPLETE = 0.7
"""Blocks that hold more than this share of the genotypes are complete ones with missing plots."""


def has_values(frame: Frame, name: str) -> bool:
    """Return whether any of the plots has a label in this column."""
    return name in frame and bool(frame.factor(name).labels)


def levels_of(term: Term, frame: Frame) -> Ints:
    """Return each plot's combination of the term's columns, numbered from 0."""
    levels, _ = combine([frame.factor(name).codes for name in term.columns], frame.size)
    return levels


def randomisation_terms(frame: Frame, journal: Journal | None = None) -> list[Term]:
    """Return the random terms of the replicates, main plots and blocks that the plots support.

    With treatments, incomplete blocks lie within their main plots.
    """
    terms = _blocking_terms(frame, journal)
    if treatment_of(frame) is None or not terms:
        return terms
    replicates, *blocks = terms
    within_main_plots = [replicates.cross(TREATMENT_TERM).cross(_BLOCK_TERM) for _ in blocks]
    return _distinct_strata([replicates, *main_plot_terms(frame), *within_main_plots], frame)


def main_plot_terms(frame: Frame) -> list[Term]:
    """Return the errors of a split plot either way round, and so of a strip plot.

    A main plot is a treatment, or a genotype, in a replicate. Without `rep`, `block` stands for it.
    """
    blocking = [] if treatment_of(frame) is None else _blocking_terms(frame, None)
    if not blocking:
        return []
    replicates = blocking[0]
    candidates = [replicates, replicates.cross(TREATMENT_TERM), replicates.cross(GENOTYPE_TERM)]
    return [term for term in _distinct_strata(candidates, frame) if term != replicates]


def _distinct_strata(terms: Sequence[Term], frame: Frame) -> list[Term]:
    """Return the terms whose variances can be told from the entries, the errors and each other."""
    entry = levels_of(GENOTYPE_BY_TREATMENT, frame)
    kept: dict[Term, Ints] = {}
    for term in terms:
        levels = levels_of(term, frame)
        is_repeated = any(
            determines(levels, other) and determines(other, levels) for other in kept.values()
        )
        has_one_plot_a_level = levels.max() == frame.size - 1
        if not (is_repeated or has_one_plot_a_level or determines(entry, levels)):
            kept[term] = levels
    return list(kept)


def _blocking_terms(frame: Frame, journal: Journal | None) -> list[Term]:
    """Return those of the random terms `rep` and `rep:block` (or `block`) that the plots support.

    A `journal` is told why any is dropped.
    """
    terms = []
    replicates = 1

    def drop(term: Term, why: str) -> None:
        if journal is not None:
            journal.term_dropped(term, why)

    if has_values(frame, "rep"):
        levels, plots = _count_levels(REP_TERM, frame)
        if _rep_counts_occurrences(frame):
            drop(REP_TERM, "it only counts the checks' plots, and the blocks cut across it")
        elif 1 < levels < plots:
            terms.append(REP_TERM)
            replicates = levels
        else:
            drop(REP_TERM, _why_unsupported(levels, replicates))
    if has_values(frame, "block"):
        blocks = _NESTED_BLOCK_TERM if terms else _BLOCK_TERM
        levels, plots = _count_levels(blocks, frame)
        if replicates < levels < plots:
            terms.append(blocks)
        else:
            drop(blocks, _why_unsupported(levels, replicates))
    return terms


def _count_levels(term: Term, frame: Frame) -> tuple[int, int]:
    """Return the number of a term's levels, and of the plots that are in them."""
    codes = [frame.factor(name).codes for name in term.columns]
    # A plot without a label, such as a filler, is no further replicate or block.
    labelled = np.flatnonzero(codes[-1] >= 0)
    _, levels = combine([column[labelled] for column in codes], len(labelled))
    return levels, len(labelled)


def _why_unsupported(levels: int, replicates: int) -> str:
    if levels == 1:
        return "it has one level"
    if levels <= replicates:
        return "it has the levels of rep"
    return "it has one plot a level"


def _rep_counts_occurrences(frame: Frame) -> bool:
    """Return whether `rep` numbers each genotype's plots, as in some augmented trials.

    Blocks within such a `rep` would part the unreplicated entries from the checks that adjust them.
    """
    if "block" not in frame:
        return False
    genotype = within_treatments(frame, GENOTYPE)
    is_single = np.bincount(genotype + 1)[genotype + 1] == 1
    if not is_single.any():
        return False
    rep = frame.factor("rep").codes
    if np.bincount(rep[is_single] + 1).max() < _SINGLES_IN_ONE_REP * is_single.sum():
        return False
    # Nesting is at fault if it parts many entries from the checks, and blocks alone far fewer.
    parted_if_nested = _share_without_checks(levels_of(_NESTED_BLOCK_TERM, frame), is_single)
    parted_by_blocks = _share_without_checks(levels_of(_BLOCK_TERM, frame), is_single)
    return parted_if_nested > 1 / 3 and parted_by_blocks < parted_if_nested / 2


def _share_without_checks(block: Ints, is_single: Bools) -> float:
    """Return the share of the unreplicated entries whose block has no replicated genotype."""
    check_plots = np.bincount(block, ~is_single)
    return float(np.mean(check_plots[block[is_single]] == 0))


def design_name(frame: Frame) -> str:
    """Return the kind of design in words, for plots that all have a value."""
    treatment = treatment_of(frame)
    if treatment is not None:
        of_first = design_name(frame.take(treatment.codes == 0))
        return f"{of_first}, {len(treatment.labels)} treatments"

    genotype = frame.factor(GENOTYPE).codes
    replication = np.bincount(genotype)
    if replication.max(initial=0) < 2:
        return "unreplicated"
    genotypes = np.sum(replication > 0)
    if 2 * np.sum(replication == 1) >= genotypes:
        return "partly replicated"
    terms = randomisation_terms(frame)
    if not terms:
        return "completely randomised"
    block = levels_of(terms[-1], frame)
    _, filled_cells = combine([block, genotype], frame.size)
    all_cells = (block.max() + 1) * genotypes
    if filled_cells / all_cells > _FILLED_IF_COMPLETE:
        return "complete blocks"
    return "incomplete blocks"
