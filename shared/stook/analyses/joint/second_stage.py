"""The trials' means of all traits in one model."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from stook._arrays import Floats
from stook._errors import FitError
from stook.analyses.series.data import GENOTYPE, TRIAL, Series, crossed
from stook.analyses.series.genotype_terms import GENOTYPE_TERM
from stook.analyses.series.options import SeriesOptions
from stook.analyses.series.terms import choose_terms
from stook.model.codes import group_means, representatives
from stook.model.frame import Factor, Frame
from stook.model.model import Known, Model, RandomTerm
from stook.model.statement import Statement
from stook.model.structures.relationship import Relationship
from stook.model.terms import UNITS_TERM, Term
from stook.reml.engine import fit_model
from stook.reml.fitted import Fitted

TRAIT = "trait"
KINSHIP_TERM = Term.wrapped("kin", GENOTYPE)
_TRAIT_IN_TRIAL = "_trait_in_trial"
_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class JointFit:
    """The fit of the traits, each divided by its entry in `units`."""

    fitted: Fitted
    units: Floats
    terms: Mapping[Term, str]
    """The genotypes' terms, each with the name that the fit has for it crossed with trait."""
    statement: Statement
    kinship: Relationship | None

    @property
    def frame(self) -> Frame:
        return self.fitted.design.frame

    @property
    def traits(self) -> tuple[str, ...]:
        return self.frame.factor(TRAIT).labels


def fit_traits(series: Series, factors: int | None, kinship: Relationship | None) -> JointFit:
    """Fit means that have a `trait`, with a matrix between the traits in each genotype term."""
    cell, cells = crossed(series.frame, [TRAIT, TRIAL])
    frame = series.frame.adding({_TRAIT_IN_TRIAL: Factor(cell, tuple(map(str, range(cells))))})
    trait = frame.factor(TRAIT)
    deviations = series.y - group_means(cell, series.y)[cell]
    units = np.sqrt(group_means(trait.codes, deviations**2))
    if not units.all():
        constant = trait.labels[int(np.argmin(units))]
        raise FitError(
            f"The genotypes' means of {constant} do not differ in any trial.", "CONSTANT"
        )
    unit = units[trait.codes]

    structure = Term.wrapped("us", TRAIT)
    if factors is not None and factors < len(trait.labels):
        structure = Term.wrapped("fa", TRAIT, orders=(factors,))
    terms = _genotype_terms(series, kinship is not None)
    random = tuple(structure.cross(term) for term in terms)
    statement = Statement((Term.of(TRAIT, TRIAL),), random, weights="full")
    residual = []
    if not series.omegas:
        errors = Term.wrapped("us", TRAIT).cross(Term.of(GENOTYPE, TRIAL))
        residual.append(RandomTerm(errors))
        statement = Statement(statement.fixed, random, (errors,), weights="none")
    elif not series.has_omega.all():
        errors = Term.wrapped("diag", TRAIT).cross(UNITS_TERM)
        residual.append(RandomTerm(errors, ~series.has_omega))

    known = [
        Known(omega.rows, omega.covariance / np.outer(unit[omega.rows], unit[omega.rows]))
        for omega in series.omegas
    ]
    model = Model(
        [Term.of(_TRAIT_IN_TRIAL)],
        [RandomTerm(term) for term in random],
        residual,
        known,
        relationships={} if kinship is None else {"kin": kinship},
    )
    fitted = fit_model(frame, series.y / unit, model, tolerance=_TOLERANCE)
    return JointFit(
        fitted, units, dict(zip(terms, map(str, random), strict=True)), statement, kinship
    )


def _genotype_terms(series: Series, has_kinship: bool) -> list[Term]:
    """Return those of one trait's default model, with random genotypes."""
    frame = series.frame
    of_one_trait = frame.take(representatives(*crossed(frame, [TRIAL, GENOTYPE])))
    default = choose_terms(of_one_trait, SeriesOptions(genotypes="random"), not series.omegas)
    terms = [term for term in default.random if GENOTYPE in term.columns]
    if has_kinship:
        terms.insert(0, KINSHIP_TERM)
    elif GENOTYPE_TERM not in terms:
        message = "No genotype is replicated, so genetic variances cannot be told from the errors."
        raise FitError(message, "NO_DATA")
    return terms
