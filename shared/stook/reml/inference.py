"""How uncertain the variance parameters are, and the degrees of freedom that follow from that.

The error variance v of a prediction or a contrast is itself estimated. Satterthwaite's degrees of
freedom are ν = 2v² ÷ var v̂, where var v̂ = (∂v/∂θ)′·var θ̂·(∂v/∂θ) by the delta method.
"""

from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from stook._arrays import Floats, Ints
from stook._linear import NotPositiveDefinite
from stook.reml.fitted import Fitted

_MOST_ROWS_FOR_OBSERVED = 600
_MOST_PARAMETERS_FOR_OBSERVED = 30
_FLAT = 1e-8
"""The likelihood is flat along an eigenvector of the scaled information with a smaller value."""


class Information(Enum):
    """The Hessian of −2LL that stands for the precision of θ̂."""

    AVERAGE = auto()
    """The optimiser's own, which costs nothing more."""
    OBSERVED = auto()
    """The true Hessian, which costs a factoring for each parameter. The average information serves
    in its place if either is not positive definite."""


@dataclass(frozen=True)
class SamplingCovariance:
    """The asymptotic covariance of the free parameters: twice the inverse of an information."""

    free: Ints
    """The positions in θ of those that were estimated, have an effect, and are not on a bound."""
    root: Floats
    """covariance = root · root′, leaving out the flat directions."""
    scale: Floats
    """The square root of the information's diagonal."""
    flat_directions: Floats
    """Orthonormal directions, after scaling by `scale`, that the data say nothing about."""

    def variances(self, jacobian: Floats) -> Floats:
        """Return the variances of functions whose derivatives by θ are the rows of `jacobian`."""
        return ((jacobian[:, self.free] @ self.root) ** 2).sum(axis=1)

    def directions(self, size: int) -> Floats:
        """Return directions in a θ of this size, as rows, whose outer products sum to var θ̂."""
        directions = np.zeros((self.root.shape[1], size))
        directions[:, self.free] = self.root.T
        return directions

    def standard_errors(self, jacobian: Floats) -> Floats:
        """Return their square roots; NaN for a function that changes along a flat direction."""
        scaled = jacobian[:, self.free] / self.scale
        along_flat = np.linalg.norm(scaled @ self.flat_directions, axis=1)
        is_determined = along_flat < 1e-3 * np.linalg.norm(scaled, axis=1)
        return np.where(is_determined, np.sqrt(self.variances(jacobian)), np.nan)


def sampling_covariance(fitted: Fitted, information: Information) -> SamplingCovariance:
    """Return var θ̂."""
    average = _inverted(fitted, fitted.optimum.derivatives.average_information)
    if information is Information.AVERAGE or average.flat_directions.size:
        return average
    try:
        observed = _inverted(fitted, _observed_information(fitted, average))
    except NotPositiveDefinite:
        return average
    return average if observed.flat_directions.size else observed


def affordable_covariance(fitted: Fitted) -> SamplingCovariance:
    """Return var θ̂ from the observed information if the fit is small, or else from the average."""
    free = len(fitted.free)
    is_small = (
        fitted.design.size <= _MOST_ROWS_FOR_OBSERVED and free <= _MOST_PARAMETERS_FOR_OBSERVED
    )
    return sampling_covariance(fitted, Information.OBSERVED if is_small else Information.AVERAGE)


def satterthwaite(
    variance: Floats,
    gradients: Floats,
    covariance: SamplingCovariance,
    bounds: tuple[float, float] | None = None,
) -> Floats:
    """Return ν for each v in `variance`, whose ∂v/∂θ is a row of `gradients`.

    ν is infinite for a v that no free parameter moves, unless `bounds` give the least and the most
    that it may be. If they conflict, the least holds.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        df = 2 * variance**2 / covariance.variances(gradients)
    if bounds is None:
        return df
    least, most = bounds
    return np.maximum(np.minimum(df, most), least)


def _inverted(fitted: Fitted, information: Floats) -> SamplingCovariance:
    free = fitted.free
    matrix = information[free][:, free]
    least = 1e-24 / fitted.design.parameters.unit[free] ** 2
    scale = np.sqrt(np.maximum(matrix.diagonal(), least))
    values, vectors = np.linalg.eigh(np.nan_to_num(matrix / (scale * scale[:, None])))
    is_curved = values > _FLAT
    root = vectors[:, is_curved] * np.sqrt(2 / values[is_curved]) / scale[:, None]
    return SamplingCovariance(free, root, scale, vectors[:, ~is_curved])


def _observed_information(fitted: Fitted, average: SamplingCovariance) -> Floats:
    """Return the Hessian of −2LL in the free parameters, by forward differences of the gradient."""
    theta = fitted.theta
    room = fitted.design.parameters.upper - theta
    gradient = fitted.optimum.derivatives.gradient
    hessian = np.zeros((len(theta), len(theta)))
    for index, scale in zip(average.free, average.scale, strict=True):
        step = min(1e-5 / scale, room[index] / 2)
        moved = theta.copy()
        moved[index] += step
        hessian[index] = (fitted.likelihood(moved).derivatives().gradient - gradient) / step
    return (hessian + hessian.T) / 2
