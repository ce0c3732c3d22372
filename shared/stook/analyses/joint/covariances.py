"""The fitted covariances between the traits, in the traits' own units."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from stook._arrays import Bools, Floats
from stook.analyses.joint.second_stage import KINSHIP_TERM, TRAIT, JointFit
from stook.analyses.series.data import crossed
from stook.analyses.series.genotype_terms import GENOTYPE_TERM
from stook.model.terms import Term
from stook.reml.between import level_covariances
from stook.reml.inference import Information, sampling_covariance

WHOLE_GENOTYPE = f"{KINSHIP_TERM} + {GENOTYPE_TERM}"
"""The name of the genetic covariances, where markers split them in two."""

_STEP = 1e-6
_NO_VARIANCE = 1e-8
"""As a share of the variance of the trait's means."""
_ON_BOUND = 0.9999


@dataclass(frozen=True)
class TraitCovariance:
    """One term's matrices. NaN marks what the data do not determine."""

    term: str
    covariance: Floats
    correlation: Floats
    se: Floats
    """Of the correlations, by the delta method."""


def by_term(fit: JointFit, theta: Floats | None = None) -> dict[Term, Floats]:
    """Return each genotype term's matrix, at the estimates or at another θ."""
    matrices = {one.term: one.matrix for one in level_covariances(fit.fitted, theta)}
    return {
        term: matrices[name] * np.outer(fit.units, fit.units) for term, name in fit.terms.items()
    }


def genetic_covariance(matrices: Mapping[Term, Floats], own_kinship: float) -> Floats:
    """Return G for a genotype whose relationship with itself is `own_kinship`."""
    shares = {GENOTYPE_TERM: 1.0, KINSHIP_TERM: own_kinship}
    parts = [share * matrices[term] for term, share in shares.items() if term in matrices]
    return np.sum(parts, axis=0)


def own_kinships(fit: JointFit) -> Floats:
    """Return each genotype's relationship with itself; 0 without markers."""
    labels = fit.frame.factor(GENOTYPE_TERM.columns[0]).labels
    if fit.kinship is None:
        return np.zeros(len(labels))
    diagonal = dict(zip(fit.kinship.labels, fit.kinship.matrix.diagonal().tolist(), strict=True))
    return np.array([diagonal[label] for label in labels])


def trait_covariances(fit: JointFit) -> Iterator[TraitCovariance]:
    """Yield the matrices of every term. The first are those of the genotypes' whole effects."""
    mean_kinship = float(own_kinships(fit).mean())
    named = {str(term): term for term in fit.terms}
    if {KINSHIP_TERM, GENOTYPE_TERM} <= set(fit.terms):
        named = {WHOLE_GENOTYPE: GENOTYPE_TERM, **named}

    def matrices(theta: Floats | None) -> Floats:
        of_terms = by_term(fit, theta)
        whole = [genetic_covariance(of_terms, mean_kinship)] if WHOLE_GENOTYPE in named else []
        return np.array([*whole, *of_terms.values()])

    theta = fit.fitted.theta
    steps = _STEP * np.eye(len(theta))
    changes = [_scaled(matrices(theta + step)) - _scaled(matrices(theta - step)) for step in steps]
    jacobian = np.nan_to_num(np.reshape(changes, (len(theta), -1)).T / (2 * _STEP))
    covariances = matrices(None)
    errors = sampling_covariance(fit.fitted, Information.AVERAGE).standard_errors(jacobian)

    parts = zip(named.items(), covariances, errors.reshape(covariances.shape), strict=True)
    for (name, term), covariance, se in parts:
        has_variance = covariance.diagonal() > _NO_VARIANCE * fit.units**2
        is_observed = _measured_together(fit, term)
        is_known = is_observed & np.outer(has_variance, has_variance)
        correlation = np.where(is_known, np.clip(_scaled(covariance), -1, 1), np.nan)
        se = np.where(np.abs(correlation) < _ON_BOUND, se, np.nan)
        yield TraitCovariance(name, np.where(is_observed, covariance, np.nan), correlation, se)


def _scaled(covariances: Floats) -> Floats:
    """Return the correlations of one or of several matrices."""
    with np.errstate(divide="ignore", invalid="ignore"):
        deviations = np.sqrt(np.einsum("...ii->...i", covariances))
        return covariances / (deviations[..., :, None] * deviations[..., None, :])


def _measured_together(fit: JointFit, term: Term) -> Bools:
    """Return which pairs of traits share a level of the term. Relatives may stand in for that."""
    count = len(fit.traits)
    if term == KINSHIP_TERM:
        return np.ones((count, count), bool)
    level, levels = crossed(fit.frame, term.columns)
    has_trait = np.zeros((levels, count))
    has_trait[level, fit.frame.factor(TRAIT).codes] = 1
    return has_trait.T @ has_trait > 0
