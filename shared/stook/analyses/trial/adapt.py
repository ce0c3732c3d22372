"""From the plan's terms to those that one trial's plots support."""

from collections.abc import Iterable

from stook._notes import listing
from stook.analyses.treatment import TREATMENT, TREATMENT_ROLE
from stook.analyses.trial.design import has_values, levels_of, main_plot_terms, randomisation_terms
from stook.analyses.trial.field import AXES
from stook.analyses.trial.identifiable import identifiable
from stook.analyses.trial.journal import Journal
from stook.analyses.trial.options import PlannedTerms, TrialOptions
from stook.analyses.trial.plots import Sample
from stook.analyses.trial.positions import positions_suffice
from stook.analyses.trial.terms import (
    GENOTYPE,
    GENOTYPE_TERM,
    Terms,
    completed,
    distinct,
    is_on_numbers,
)
from stook.analyses.trial.trends import with_trend
from stook.model.codes import determines
from stook.model.frame import Frame
from stook.model.terms import UNITS, UNITS_TERM, Term

_FACTORS_OF_THE_FIELD = ("rep", "block", "plot", UNITS, *AXES)


def trial_terms(
    sample: Sample, planned: PlannedTerms, options: TrialOptions, journal: Journal
) -> tuple[Terms, bool]:
    """Return the plan's model as far as it applies, and whether spatial methods may be used."""
    terms = _by_role(sample, planned, journal)
    may_be_spatial = positions_suffice(terms, sample.frame, sample.field, options, journal)
    if not may_be_spatial:
        terms = terms.without_spatial()
    elif sample.field is not None:
        terms = with_trend(terms, sample.field, options.trend)
    if not options.plain:
        terms = identifiable(completed(terms), sample.frame, journal)
    return terms, may_be_spatial


def _by_role(sample: Sample, planned: PlannedTerms, journal: Journal) -> Terms:
    """Return the terms that apply, with those of the genotypes apart from those of the plots."""
    frame = sample.frame
    genetic = []
    if planned.random is None:
        random = randomisation_terms(frame, journal)
    else:
        random = _applicable(planned.random, sample, journal)
        random = [term for term in random if not _is_of_treatment(term, frame, journal)]
        genetic = [term for term in random if _describes_genotypes(term, frame)]

        random = _with_main_plots(random, frame, journal)
    fixed = _applicable(planned.fixed, sample, journal)
    fixed = [term for term in fixed if not _is_in_entries(term, frame)]
    grouping = [term for term in fixed if _describes_genotypes(term, frame)]

    residual = None
    if planned.residual is not None:
        residual = _adapted(planned.residual, sample, journal)
    return Terms(
        fixed=tuple(term for term in fixed if term not in grouping),
        random=tuple(term for term in random if term not in genetic),
        residual=residual or UNITS_TERM,
        genetic=tuple(term for term in genetic if term != GENOTYPE_TERM),
        grouping=tuple(grouping),
    )


def _is_in_entries(term: Term, frame: Frame) -> bool:
    """Return whether a term is genotype, the treatment or their interaction."""
    factors = {GENOTYPE, TREATMENT} if TREATMENT_ROLE in frame else {GENOTYPE}
    return term.is_plain and set(term.bare_factors) <= factors


def _is_of_treatment(term: Term, frame: Frame, journal: Journal) -> bool:
    """Return whether a random term is one that the entries' means hold, and note it if so."""
    if term == GENOTYPE_TERM or not _is_in_entries(term, frame):
        return False
    journal.term_dropped(term, "each genotype has a mean under each treatment")
    return True


def _with_main_plots(random: list[Term], frame: Frame, journal: Journal) -> list[Term]:
    """Return the plan's random terms, with those of a split plot if the plan has none."""
    of_plots = [term for term in random if not _describes_genotypes(term, frame)]
    if any({GENOTYPE, TREATMENT}.intersection(term.columns) for term in of_plots):
        return random
    added = main_plot_terms(frame)
    if added:
        clause = f"the plan's random terms get {listing(added)}, for the errors of any main plots"
        journal.note("info", "term_added", clause)
    return [*random, *added]


def _describes_genotypes(term: Term, frame: Frame) -> bool:
    """Return whether a term is the same on all the plots of each genotype.

    The field's own factors never count. Where each genotype has one plot, so that every column
    goes with the genotypes, a covariate is taken to describe the plots.
    """
    for piece in term.pieces:
        if any(name in _FACTORS_OF_THE_FIELD for name in piece.columns):
            return False
    genotype = frame.factor(GENOTYPE)
    is_unreplicated = len(genotype.labels) == frame.size
    if is_unreplicated and any(is_on_numbers(piece) for piece in term.pieces):
        return False
    return determines(genotype.codes, levels_of(term, frame))


def _applicable(terms: Iterable[Term], sample: Sample, journal: Journal) -> list[Term]:
    adapted = [_adapted(term, sample, journal) for term in terms]
    return list(distinct(term for term in adapted if term is not None))


def _adapted(term: Term, sample: Sample, journal: Journal) -> Term | None:
    """Return a term in the columns that this trial has, or None if it cannot be fitted.

    A factor that the trial lacks counts as having one level.
    """
    absent = [name for name in term.columns if not has_values(sample.frame, name)]
    kept = tuple(piece for piece in term.pieces if set(piece.columns).isdisjoint(absent))
    loses_a_function = any(not piece.is_bare for piece in term.pieces if piece not in kept)
    if not kept or loses_a_function:
        clause = f"the term {term} is dropped, as the trial has no values of {absent[0]}"
        journal.note("warning", "term_dropped", clause)
        return None

    adapted = Term(kept)
    within = None if sample.field is None else sample.field.within
    is_on_grid = any(piece.kind.on_positions and set(piece.columns) & set(AXES) for piece in kept)
    if is_on_grid and within and within not in term.columns:
        adapted = Term.of(within).cross(adapted)
    if adapted == term:
        return term

    if absent:
        why = f"the trial has no values of {absent[0]}"
    else:
        why = "positions start again in each replicate"
    journal.note("info", "term_changed", f"the term {term} is fitted as {adapted}, as {why}")
    return adapted
