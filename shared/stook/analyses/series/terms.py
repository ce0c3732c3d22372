"""The terms of a series' model: those that the plan gives, and defaults for the rest."""

from collections.abc import Sequence
from dataclasses import dataclass

from stook._notes import Note
from stook.analyses.series.data import GENOTYPE, SITE, TRIAL, YEAR, ZONE, levels
from stook.analyses.series.genotype_terms import (
    GENOTYPE_TERM,
    GenotypeKind,
    carries_genotypes,
    fixes_genotypes,
    genotype_kind,
    has_relationship,
)
from stook.analyses.series.groupings import Grouping, separable
from stook.analyses.series.options import SeriesOptions, StatedTerms
from stook.analyses.series.treatment_terms import (
    fixed_with_treatment,
    names_treatment,
    random_interactions,
)
from stook.analyses.treatment import TREATMENT_TERM, treatment_factors, treatment_of
from stook.model.codes import determines
from stook.model.frame import Frame
from stook.model.terms import UNITS_TERM, Term

ZONE_TERM = Term.of(ZONE)
_GENOTYPE_BY_ZONE = Term.of(GENOTYPE, ZONE)
_PLACE_TERMS = (
    Term.of(SITE),
    Term.of(YEAR),
    Term.of(SITE, YEAR),
    Term.of(ZONE, YEAR),
    Term.of(TRIAL),
)
"""Of two that coincide in the data, the earlier is kept."""


@dataclass(frozen=True)
class Terms:
    """A series' model, with every default filled in."""

    genotypes: GenotypeKind
    fixed: tuple[Term, ...]
    random: tuple[Term, ...]
    residual: Term | None
    """Only where no error is known."""
    predict: tuple[str, ...]
    """The factors, other than genotype, whose levels get predictions."""
    notes: tuple[Note, ...]


def choose_terms(frame: Frame, options: SeriesOptions, unweighted: bool) -> Terms:
    """Return the model for means with these labels.

    If they are `unweighted`, the residual takes the place of a term with a level for each mean.
    """
    stated = StatedTerms.of(options)
    zoned = levels(frame, ZONE) > 1
    kind = genotype_kind(options, "random" if zoned else "fixed")
    fixed = _fixed_terms(stated, kind, zoned)
    has_treatment = treatment_of(frame) is not None
    # A plan that names the treatment has said how it acts, in the keys that it gives.
    keeps_stated = names_treatment([*(stated.fixed or ()), *(stated.random or ())])
    if has_treatment and (stated.fixed is None or not keeps_stated):
        fixed = _without_random(fixed_with_treatment(frame, fixed), stated)
    if has_treatment and not names_treatment(fixed):
        fixed.append(TREATMENT_TERM)

    if stated.random is None:
        random = separable(frame, _random_candidates(frame, kind), fixed)
    else:
        random = list(stated.random)
    if options.genotypes == "random" and not any(map(carries_genotypes, random)):
        random.insert(0, GENOTYPE_TERM)
    if has_treatment and (stated.random is None or not keeps_stated):
        random += random_interactions(frame, fixed, random)

    notes: list[Note] = []
    residual = None
    if unweighted:
        residual = stated.residual or UNITS_TERM
        random, notes = _beside_residual(frame, random, are_stated=stated.random is not None)
    if TRIAL in frame and not _separates_trials(frame, fixed, random):
        message = (
            "No term of the model has a level for each trial, so differences between trials may "
            "be taken for differences between genotypes. Add `trial` to `fixed` or `random`."
        )
        notes.append(Note("warning", "no_trial_term", message))
    predict = _predicted_factors(frame, stated.predict)
    return Terms(kind, tuple(fixed), tuple(random), residual, predict, tuple(notes))


def _fixed_terms(stated: StatedTerms, kind: GenotypeKind, zoned: bool) -> list[Term]:
    """Return the plan's fixed terms, with genotype if that is fixed; or else the default ones."""
    if stated.fixed is None:
        return _without_random(_default_fixed(kind, zoned), stated)
    if kind == "fixed" and not fixes_genotypes(stated.fixed):
        return [GENOTYPE_TERM, *stated.fixed]
    return list(stated.fixed)


def _without_random(fixed: Sequence[Term], stated: StatedTerms) -> list[Term]:
    """Return the terms but for those defaults that the plan makes random."""
    made_random = [set(term.columns) for term in stated.random or ()]
    in_plan = stated.fixed or ()
    return [term for term in fixed if term in in_plan or set(term.columns) not in made_random]


def _default_fixed(kind: GenotypeKind, zoned: bool) -> list[Term]:
    terms = []
    if kind == "fixed":
        terms.append(GENOTYPE_TERM)
    if zoned:
        terms.append(ZONE_TERM)
    if kind == "fixed" and zoned:
        terms.append(_GENOTYPE_BY_ZONE)
    return terms


def _random_candidates(frame: Frame, kind: GenotypeKind) -> list[Term]:
    """Return the places that vary in the data, and their interactions with genotype."""
    candidates = []
    if kind == "random":
        candidates.append(GENOTYPE_TERM)
    if _varies(frame, ZONE_TERM):
        candidates += [_GENOTYPE_BY_ZONE, ZONE_TERM]
    places = [term for term in _PLACE_TERMS if _varies(frame, term)]
    interactions = [GENOTYPE_TERM.cross(place) for place in places]
    return [*candidates, *places, *interactions]


def _varies(frame: Frame, term: Term) -> bool:
    return all(levels(frame, name) > 1 for name in term.columns)


def _beside_residual(
    frame: Frame, random: Sequence[Term], are_stated: bool
) -> tuple[list[Term], list[Note]]:
    """Return the random terms without those that are the residual under another name."""
    kept = []
    notes = []
    for term in random:
        is_per_row = term == UNITS_TERM or Grouping.of(frame, term).levels == frame.size
        if is_per_row and term.is_plain:
            if are_stated:
                message = f"The means have no known errors, so the term {term} is the residual."
                notes.append(Note("info", "term_is_residual", message))
            continue
        kept.append(term)
        if is_per_row and not has_relationship(term):
            message = (
                f"The means have no known errors, so {term} cannot be told from the residual. "
                "Its variances, and predictions that include it, depend on an arbitrary split "
                "between the two."
            )
            notes.append(Note("warning", "term_confounded", message))
    return kept, notes


def _separates_trials(frame: Frame, fixed: Sequence[Term], random: Sequence[Term]) -> bool:
    """Return whether some term can take up the differences between trials."""
    trial = frame.factor(TRIAL).codes
    of_places = [term for term in random if GENOTYPE not in term.columns]
    return any(determines(Grouping.of(frame, term).codes, trial) for term in [*fixed, *of_places])


def _predicted_factors(frame: Frame, predict: Term | None) -> tuple[str, ...]:
    """Return the factors to predict by. One with a single level would repeat the overall means.

    The treatment has its means in any case.
    """
    names = (ZONE,) if predict is None else predict.columns
    given = (GENOTYPE, *treatment_factors(frame))
    return tuple(name for name in names if name not in given and levels(frame, name) > 1)
