"""One trial's traits in one model, which gives their means with an Ω across traits.

Each trait keeps the terms of its own analysis, with variances of its own. The errors of a plot have
an unstructured covariance between the traits.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stook._arrays import Floats, Ints
from stook._errors import FitError
from stook.analyses.series.single_stage import TrialModel
from stook.analyses.series.trial_effects import fixed_columns, stacked_covariates
from stook.model.codes import combine
from stook.model.frame import Column, Factor, Frame
from stook.model.model import Model, RandomTerm
from stook.model.terms import UNITS_TERM, Term
from stook.reml.engine import fit_model
from stook.reml.grid import means_grid
from stook.reml.predict import predict
from stook.reml.target import some_rows

# No column of a user's starts with an underscore.
_TRAIT = "_trait"
_PLOT = "_plot"
_MEAN = "_mean"
_MOST_ITERATIONS = 100
_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Measured:
    """One trait on the plots that its own analysis fitted."""

    frame: Frame
    y: Floats
    plot: Ints
    """Each row's plot, numbered alike for all traits."""
    entry: Ints
    """Each row's entry. Those with means come first, in the order of the means."""
    means: int
    """How many entries have means."""
    error_sd: float
    model: TrialModel


def joint_means(traits: Sequence[Measured], plots: Frame) -> tuple[Floats, Floats]:
    """Return the means, trait after trait, and their Ω, or raise a `FitError`.

    `plots` has the columns of all the traits' terms, with a row for each plot.
    """
    trait = np.repeat(np.arange(len(traits)), [len(one.y) for one in traits])
    plot = np.concatenate([one.plot for one in traits])
    entry = np.concatenate([one.entry for one in traits])
    mean, count = combine([trait, entry], len(trait))
    covariates = _covariates(traits, trait)
    own: dict[str, Column] = {
        _TRAIT: _numbered(trait),
        _PLOT: _numbered(plot),
        _MEAN: _numbered(mean),
    }
    frame = plots.take(plot).adding(own | covariates)

    # On one scale, the traits share the engine's starts and tolerances.
    centres = np.array([one.y.mean() for one in traits])
    units = np.array([one.error_sd for one in traits])
    y = (np.concatenate([one.y for one in traits]) - centres[trait]) / units[trait]
    slopes = [Term.of(_TRAIT).cross(Term.wrapped("lin", name)) for name in covariates]
    errors = RandomTerm(Term.wrapped("us", _TRAIT).cross(Term.of(_PLOT)))
    model = Model([Term.of(_MEAN), *slopes], _random_terms(traits, trait), [errors])
    fitted = fit_model(frame, y, model, _MOST_ITERATIONS, _TOLERANCE)
    if not fitted.converged:
        raise FitError(f"its fit did not converge, as {fitted.optimum.failure}", "NOT_FITTED")

    trait_of_mean = np.zeros(count, np.intp)
    trait_of_mean[mean] = trait
    has_mean = entry < np.array([one.means for one in traits])[trait]
    wanted = np.unique(mean[has_mean])
    means = predict(fitted, some_rows(means_grid(fitted.design, [_MEAN]).target, wanted))
    assert means.covariance is not None
    if np.isnan(means.estimate).any():
        raise FitError("some of its means are not estimable", "NOT_ESTIMABLE")
    unit = units[trait_of_mean[wanted]]
    estimate = centres[trait_of_mean[wanted]] + unit * means.estimate
    return estimate, means.covariance * np.outer(unit, unit)


def _numbered(codes: Ints) -> Factor:
    return Factor(codes, tuple(map(str, range(int(codes.max()) + 1))))


def _random_terms(traits: Sequence[Measured], trait: Ints) -> list[RandomTerm]:
    """Return each trait's own terms. A structured residual is one, beside the plot's errors."""
    terms = []
    for code, one in enumerate(traits):
        for term in (*one.model.random, one.model.residual):
            if term != UNITS_TERM:
                terms.append(RandomTerm(term, trait == code, scope=str(code)))
    return terms


def _covariates(traits: Sequence[Measured], trait: Ints) -> dict[str, Floats]:
    """Return the traits' fixed effects as numbers, to be crossed with trait."""
    parts = []
    for code, one in enumerate(traits):
        if not one.model.fixed:
            continue
        columns = fixed_columns(one.frame, one.model.fixed, np.zeros(len(one.y), bool))
        parts.append((np.flatnonzero(trait == code), columns))
    return stacked_covariates(parts, len(trait))
