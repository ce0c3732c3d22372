"""Two ways to find ∂v/∂θ for an error variance v, as Satterthwaite's formula needs it.

`gradients_by_weights` is exact and takes any target, but passes over the data for each of its rows.
`gradient_by_equations` takes a sum of many variances at once, such as that over all differences
between genotypes, but only of functions of the border's coefficients.
"""

from collections.abc import Mapping

import numpy as np

from stook._arrays import Floats
from stook._linear import row_dots
from stook.reml.effect import Effect, Placement
from stook.reml.fitted import Fitted
from stook.reml.split import placement
from stook.reml.target import Entries

_RELATIVE_STEP = 1e-4
"""Of a forward difference, in standard errors or in the parameter's usual size if that is less."""


def gradients_by_weights(
    fitted: Fitted, weights: Floats, by_effect: Mapping[int, Entries]
) -> Floats:
    """Return ∂v/∂θ for the error variance of each prediction, as predictions × θ.

    The error of a prediction is a′y − t, with a as a column of `weights`, and t's random part in
    `by_effect`. The weights are the best, so to first order only the joint covariance of (y, t)
    moves v. Thus ∂v/∂θₖ is a quadratic form in (a, −1) with the derivative of that covariance.
    """
    theta = fitted.theta
    count = weights.shape[1]
    gradients = np.zeros((count, len(theta)))
    for index, effect in enumerate(fitted.design.effects):
        matrices = effect.matrices(theta)
        entries = by_effect.get(index)
        predicted = None if entries is None else placement(fitted, index, entries)
        for row in range(count):
            at = effect.at
            vector = weights[effect.rows, row]
            if entries is not None and predicted is not None:
                in_row = np.flatnonzero(entries.row == row)
                at = at.followed_by(predicted.take(in_row))
                vector = np.concatenate([vector, -np.ones(len(in_row))])
            gradients[row] += _quadratic_forms(effect, at, theta, matrices, vector)
    return gradients


def _quadratic_forms(
    effect: Effect, at: Placement, theta: Floats, matrices: list[Floats], vector: Floats
) -> Floats:
    """Return vector′·(∂cov/∂θₖ)·vector for each k, where cov is the effect's on the placed rows."""
    forms = np.zeros(len(theta))
    if at.variance is not None:
        by_row = vector * effect.correlate(at, matrices, vector)
        forms += np.bincount(at.variance, by_row, len(theta))
    for parameters, products in effect.derivative_products(at, theta, matrices, vector):
        forms[parameters] += vector @ products
    return forms


def gradient_by_equations(
    fitted: Fitted, k: Floats, solved: Floats, scales: Mapping[int, float]
) -> dict[int, float]:
    """Return ∂v/∂θ for v = tr(K′C⁻¹K), given `solved` = C⁻¹K.

    `scales` has the positions in θ that are wanted, each with the square root of its information.
    Where no closed form serves, a forward difference factors C again. That may raise
    `NotPositiveDefinite`.
    """
    parameters = fitted.design.parameters
    variance = float(np.vdot(k, solved))
    gradient = _in_closed_form(fitted, solved, variance)
    for index, scale in scales.items():
        if index not in gradient:
            theta = fitted.theta.copy()
            room = parameters.upper[index] - theta[index]
            step = min(_RELATIVE_STEP / scale, _RELATIVE_STEP * parameters.unit[index], room / 2)
            theta[index] += step
            moved = np.vdot(k, fitted.likelihood(theta).solve(k))
            gradient[index] = float((moved - variance) / step)
    return {index: gradient[index] for index in scales}


def _in_closed_form(fitted: Fitted, solved: Floats, variance: float) -> dict[int, float]:
    """Return ∂v/∂θₖ where it needs no further factoring, if each effect has one variance to itself.

    For an effect in the border, θₖ·∂v/∂θₖ is the sum of squares of its rows of C⁻¹K. As v is
    proportional to V, these shares sum to v over all the variances, which gives the last of them.
    """
    design = fitted.design
    variance_of_effect = [
        int(origin.variances[0])
        for origin in design.origins
        if origin.variances is not None and len(origin.variances) == 1
    ]
    if len(set(variance_of_effect)) < len(design.effects):
        return {}
    squares = row_dots(solved, solved)
    shares = {}
    for effect, first in fitted.likelihood.offsets.items():
        rows = slice(first, first + design.effects[effect].width)
        shares[variance_of_effect[effect]] = float(squares[rows].sum())
    others = [index for index in variance_of_effect if index not in shares]
    if len(others) == 1 and not design.known:
        shares[others[0]] = variance - sum(shares.values())
    theta = fitted.theta.tolist()
    return {index: share / theta[index] for index, share in shares.items() if theta[index] > 0}
