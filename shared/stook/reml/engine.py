"""Fitting a model: the engine's one entry."""

from collections.abc import Mapping

import numpy as np

from stook._arrays import Floats
from stook._errors import FitError
from stook.model.frame import Frame
from stook.model.model import Model
from stook.reml.absorbed import AbsorbedLikelihood, can_absorb
from stook.reml.banded import is_banded
from stook.reml.design import Design, build_design
from stook.reml.factor_analytic import factor_orders, fit_factor_analytic
from stook.reml.fitted import Fitted
from stook.reml.likelihood import Likelihood
from stook.reml.moments import moment_start
from stook.reml.nested.solver import NestedLikelihood
from stook.reml.optimiser import MAX_ITERATIONS, TOLERANCE, maximise, tolerance_for
from stook.reml.singles import banded_likelihood

_ROUGH = 0.02
"""The tolerance of a fit that only serves as a start."""


def likelihood_of(design: Design) -> Likelihood:
    """Return the solver that suits a design."""
    if can_absorb(design):
        return AbsorbedLikelihood(design)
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

    try:
        # A trial step may overflow; its likelihood is then not finite, and the step is refused.
        with np.errstate(all="ignore"):
            orders = factor_orders(model)
            return fit_factor_analytic(model, orders, fit) if orders else fit(model, {})
    except (ArithmeticError, np.linalg.LinAlgError) as error:
        raise FitError("The model is numerically singular on these data.", "SINGULAR") from error
