"""Averaging the errors of BLUPs over what the data say of the variances that shrink them.

A BLUP's error variance falls to zero with the estimate of its term's variance, whatever the truth.
Its squared error is better taken as E[PEV(θ) + (û(θ) − û(θ̂))²], over the restricted likelihood with
equal weight for all standard deviations.

The integral is a normal rule on the quantiles of a likelihood that is exact for balanced
data. Each node is then weighted by the true likelihood over that one.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy.special import ndtr

from stook._arrays import Floats, Ints
from stook.reml.fitted import Fitted
from stook.reml.inference import Information, sampling_covariance
from stook.reml.predict import Prediction, predict
from stook.reml.target import Target

MOST_AVERAGED = 6
_NODES = {1: 7, 2: 5}
"""Gauss–Hermite's, for each of so many variances."""

_WELL_KNOWN = 5.0
"""A variance that is this many standard errors above zero has 50 degrees of freedom. Averaging
then adds nothing to Satterthwaite's allowance."""
_LARGEST = 1e3
"""How far the integral reaches, in multiples of the mean square."""
_GRID = 2000


@dataclass(frozen=True)
class _Balanced:
    """The likelihood of σ² from a mean square on `df` degrees of freedom, of mean σ² + `noise`."""

    mean_square: float
    df: float
    noise: float

    def minus2ll(self, variance: Floats) -> Floats:
        expected = variance + self.noise
        return self.df * (np.log(expected) + self.mean_square / expected)

    def quantiles(self, shares: Floats) -> Floats:
        """Return values of σ², with the likelihood as the density of σ."""
        reach = np.sqrt(_LARGEST * max(self.mean_square / self.noise, 1.0))
        grid = np.linspace(0, np.arcsinh(reach), _GRID)
        deviations = np.sqrt(self.noise) * np.sinh(grid)
        minus2ll = self.minus2ll(deviations**2)
        density = np.exp(-0.5 * (minus2ll - minus2ll.min())) * np.cosh(grid)
        cumulative = np.append(0.0, np.cumsum(density[1:] + density[:-1]))
        return np.interp(shares, cumulative / cumulative[-1], deviations) ** 2


@dataclass(frozen=True)
class Quadrature:
    """Values of some variances, with the others as estimated."""

    fitted: Fitted
    positions: Ints
    """Theirs in θ."""
    nodes: Floats
    """Nodes × variances."""
    log_weights: Floats
    """Of each node, before its true likelihood."""
    medians: Floats

    @staticmethod
    def over(fitted: Fitted, positions: Ints) -> "Quadrature":
        """Return the rule for at most `MOST_AVERAGED` variances."""
        scores, weights = _normal_rule(len(positions))
        log_weights = np.log(weights)
        nodes = np.empty(scores.shape)
        medians = np.empty(len(positions))
        for k, marginal in enumerate(_balanced_likelihoods(fitted, positions)):
            nodes[:, k] = marginal.quantiles(ndtr(scores[:, k]))
            (medians[k],) = marginal.quantiles(np.array([0.5]))
            log_weights += 0.5 * marginal.minus2ll(nodes[:, k])
        return Quadrature(fitted, positions, nodes, log_weights, medians)

    def fit_at(self, variances: Floats) -> Fitted:
        theta = self.fitted.theta.copy()
        theta[self.positions] = variances
        likelihood = self.fitted.likelihood
        return Fitted(likelihood, replace(self.fitted.optimum, state=likelihood(theta)))

    def averaged(
        self, targets: Sequence[Target], estimated: Sequence[Prediction]
    ) -> list[Prediction]:
        """Return the `estimated` predictions of the targets, with their errors averaged."""
        squares = [np.zeros_like(_errors(one, one)) for one in estimated]
        log_total = -np.inf
        for variances, log_weight in zip(self.nodes, self.log_weights, strict=True):
            node = self.fit_at(variances)
            log_weight -= 0.5 * node.minus2ll
            log_total = np.logaddexp(log_total, log_weight)
            share = np.exp(log_weight - log_total)
            for mean, target, used in zip(squares, targets, estimated, strict=True):
                at_node = predict(node, target, covariance=used.covariance is not None)
                mean *= 1 - share
                mean += share * _errors(used, at_node)
        return [one.with_errors(mean) for one, mean in zip(estimated, squares, strict=True)]


def uncertain(fitted: Fitted, candidates: Ints) -> Ints:
    """Return those of some variances in θ that are estimated, and not well."""
    covariance = sampling_covariance(fitted, Information.AVERAGE)
    errors = np.sqrt(covariance.variances(np.eye(len(fitted.theta))[candidates]))
    is_estimated = ~(fitted.design.parameters.held | fitted.optimum.inert)[candidates]
    has_information = fitted.optimum.derivatives.average_information.diagonal()[candidates] > 0
    is_poor = fitted.at_zero[candidates] | (fitted.theta[candidates] < _WELL_KNOWN * errors)
    return candidates[is_estimated & has_information & is_poor]


def _normal_rule(count: int) -> tuple[Floats, Floats]:
    """Return nodes × `count` standard normal scores, and the nodes' weights.

    Each node costs a factoring. So past two variances the rule has only points on the axes and at
    the corners of a cube, placed so that it is exact up to the fifth degree (Stroud).
    """
    if count not in _NODES:
        axes = np.sqrt((count + 2) / 2) * np.eye(count)
        corners = np.sqrt((count + 2) / (count - 2)) * np.array(
            list(product((-1, 1), repeat=count))
        )
        weights = np.repeat([4, (count - 2) ** 2 / len(corners)], [2 * count, len(corners)])
        return np.vstack([axes, -axes, corners]), weights
    scores, weights = np.polynomial.hermite_e.hermegauss(_NODES[count])
    places = np.array(list(product(range(len(scores)), repeat=count)))
    return scores[places], weights[places].prod(axis=1)


def _errors(used: Prediction, at_node: Prediction) -> Floats:
    """Return the expected squares, or products, of the errors of `used` if the node is true."""
    shift = at_node.estimate - used.estimate
    if at_node.covariance is None:
        return at_node.variance + shift**2
    return at_node.covariance + np.outer(shift, shift)


def _balanced_likelihoods(fitted: Fitted, positions: Ints) -> list[_Balanced]:
    """Return for each variance the balanced likelihood that has the fit's derivatives.

    There tr(PVₖ) = ν/e, y′PVₖPy = νs/e² and the average information is νs/e³, for a mean square s
    with the expectation e.
    """
    derivatives = fitted.optimum.derivatives
    information = derivatives.average_information.diagonal()[positions]
    trace = derivatives.trace[positions]
    quadratic = derivatives.quadratic[positions]
    expected = quadratic / information
    mean_square = expected * quadratic / trace
    df = trace * expected
    noise = np.maximum(expected - fitted.theta[positions], 1e-8 * expected)
    return [_Balanced(*values) for values in zip(mean_square, df, noise, strict=True)]
