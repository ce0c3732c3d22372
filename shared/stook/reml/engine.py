"""Fitting a model: the engine's one entry."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, partial

import numpy as np

from stook._arrays import Floats
from stook._errors import FitError
from stook.model.frame import Frame
from stook.model.model import Key, Model
from stook.reml.absorbed import AbsorbedLikelihood, can_absorb
from stook.reml.banded import is_banded
from stook.reml.contrasts import ContrastLikelihood, contrast_seconds
from stook.reml.design import Design, build_design
from stook.reml.factor_analytic import factor_orders, fit_factor_analytic
from stook.reml.fitted import Fitted
from stook.reml.likelihood import Likelihood
from stook.reml.moments import moment_start
from stook.reml.nested.solver import NestedLikelihood
from stook.reml.optimiser import MAX_ITERATIONS, TOLERANCE, maximise, tolerance_for
from stook.reml.shortcut import WithShortcut
from stook.reml.singles import banded_likelihood

_ROUGH = 0.02
"""The tolerance of a fit that only serves as a start."""
_CLEARLY_LESS = 0.7
"""The contrasts must save this much, as the general solver is still needed for predictions."""
_SMALL_FIELD_SECONDS = 1.5e-3
"""A spatial model this cheap is not worth the general solver's setting up, to compare costs."""


def likelihood_of(design: Design) -> Likelihood:
    """Return the solver that suits a design."""
    if can_absorb(design):
        return AbsorbedLikelihood(design)
    general = cache(partial(_general_solver, design))
    seconds = contrast_seconds(design)
    is_small_field = seconds < _SMALL_FIELD_SECONDS and not design.parameters.is_variance.all()
    if is_small_field or seconds < _CLEARLY_LESS * general().seconds:
        return WithShortcut(design, ContrastLikelihood(design), general)
    return general()


def _general_solver(design: Design) -> Likelihood:
    return banded_likelihood(design) if is_banded(design) else NestedLikelihood(design)


def fit_model(
    frame: Frame,
    y: Floats,
    model: Model,
    max_iterations: int = MAX_ITERATIONS,
    tolerance: float = TOLERANCE,
) -> Fitted:
    """Fit by REML.

    A model that these data cannot support is a `FitError`. One that does not converge says so.
    """

    def fit(model: Model, orders: Mapping[str, int], rough: bool = False) -> Fitted:
        design = build_design(frame, y, model, orders)
        likelihood = likelihood_of(design)
        start = None if model.start else moment_start(design)
        asked = max(tolerance, _ROUGH) if rough else tolerance
        optimum = maximise(likelihood, start, tolerance_for(design.size, asked), max_iterations)
        return Fitted(likelihood, optimum)

    with _numerical_guard():
        orders = factor_orders(model)
        return fit_factor_analytic(model, orders, fit) if orders else fit(model, {})


def refit(
    fitted: Fitted, start: Mapping[Key, float], max_iterations: int, tolerance: float
) -> Fitted:
    """Fit the same model from another start, without setting it up again."""
    design = fitted.design
    theta = design.parameters.starting_at(start)
    with _numerical_guard():
        asked = tolerance_for(design.size, tolerance)
        return replace(fitted, optimum=maximise(fitted.likelihood, theta, asked, max_iterations))


@contextmanager
def _numerical_guard() -> Iterator[None]:
    try:
        # A trial step may overflow; its likelihood is then not finite, and the step is refused.
        with np.errstate(all="ignore"):
            yield
    except (ArithmeticError, np.linalg.LinAlgError) as error:
        raise FitError("The model is numerically singular on these data.", "SINGULAR") from error
