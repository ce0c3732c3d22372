"""Crossing a series' model with the treatment."""

from collections.abc import Sequence

from stook.analyses.series.data import GENOTYPE, crossed, levels
from stook.analyses.series.groupings import separable
from stook.analyses.treatment import TREATMENT, TREATMENT_TERM
from stook.model.frame import Frame
from stook.model.terms import COVARIATES, Term


def names_treatment(terms: Sequence[Term]) -> bool:
    """Return whether some terms say for themselves how the treatment acts."""
    return any(TREATMENT in term.columns for term in terms)


def fixed_with_treatment(frame: Frame, fixed: Sequence[Term]) -> list[Term]:
    """Return the fixed terms, the treatment, and their interactions.

    A fixed interaction with a place that lacks a treatment would leave no mean estimable, so
    `random_interactions` takes that one up.
    """
    interactions = [
        term.cross(TREATMENT_TERM)
        for term in fixed
        if term.is_plain and _has_every_treatment(frame, term)
    ]
    return [*fixed, TREATMENT_TERM, *interactions]


def random_interactions(frame: Frame, fixed: Sequence[Term], random: Sequence[Term]) -> list[Term]:
    """Return the treatment's interactions with the model's factors that the model lacks.

    They have no covariance structure: `fa(site, 2):genotype` gives `site:genotype:treatment`.
    """
    candidates = [
        Term.of(*term.columns, TREATMENT)
        for term in (*fixed, *random)
        if _is_of_factors(term) and TREATMENT not in term.columns
    ]
    in_model = [term for term in random if term.is_plain and term.columns]
    return separable(frame, candidates, fixed, in_model)


def _is_of_factors(term: Term) -> bool:
    return bool(term.columns) and all(piece.wrapper not in COVARIATES for piece in term.pieces)


def _has_every_treatment(frame: Frame, term: Term) -> bool:
    places = [name for name in term.columns if name != GENOTYPE]
    _, place_count = crossed(frame, places)
    _, with_treatments = crossed(frame, [*places, TREATMENT])
    return with_treatments == place_count * levels(frame, TREATMENT)
