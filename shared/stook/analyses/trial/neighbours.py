"""Means adjusted by neighbouring plots: the methods of Papadakis, Bartlett, Wilkinson, Schwarzbach.

Let Ly be the unadjusted means, D the plots' genotypes, and B = Σβₖ·Nₖ, where Nₖ averages a plot's
neighbours in direction k and centres the result. One step from the means τ gives
L·(y − B(y − Dτ)). Each method takes one step from Ly, or solves for the τ that a step leaves
unchanged.

Given β, the result is an unbiased linear function Ay, so Ω = AVA′ for the covariance V of a spatial
model. The error of the analysis of covariance would be wrong, as its covariate is made of the same
yields.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from stook._arrays import Floats, Ints, Matrix
from stook._errors import FitError
from stook.analyses.trial.effects import covariance_times, projected_form
from stook.analyses.trial.entries import Entries
from stook.analyses.trial.field import Field
from stook.analyses.trial.means import Means, mean_functions
from stook.analyses.trial.terms import Terms
from stook.model.model import Key
from stook.reml.estimates import Estimate
from stook.reml.fitted import Fitted
from stook.reml.rows import fixed_values


@dataclass(frozen=True)
class _Method:
    beta: float | None
    """A given β applies to arithmetic means, along the field's longer lines of plots.

    With None, a β for each direction is estimated, and applies to the non-spatial model's means.
    """
    solves: bool
    """Whether it solves for the means that a step leaves unchanged."""

    @property
    def iterates(self) -> bool:
        """Whether β is estimated again from the adjusted means, until they settle."""
        return self.solves and self.beta is None


_METHODS = {
    "papadakis": _Method(beta=None, solves=False),
    "bartlett": _Method(beta=None, solves=True),
    "wilkinson": _Method(beta=1.0, solves=True),
    "schwarzbach": _Method(beta=0.75, solves=False),
}
NEIGHBOUR_METHODS = tuple(_METHODS)
_MOST_ROUNDS = 200
_SETTLED = 1e-8
"""The rounds end when no mean moves by this many residual standard deviations."""
_WORST_CONDITION = 1e4
"""Past this condition number, the neighbours leave some difference of means undetermined."""


@dataclass(frozen=True, eq=False)
class Adjustment:
    """The means of all genotypes, the weights A that make them, and each β."""

    estimate: Floats
    weights: Floats
    coefficients: tuple[Estimate, ...]

    def means(self, spatial: Fitted) -> Means:
        """Return the means with Ω under the covariance of a fit with fixed genotypes."""
        omega = covariance_times(spatial, lambda name: True, self.weights) @ self.weights.T
        return Means(np.arange(len(omega)), self.estimate, 0.5 * (omega + omega.T))


def adjust_by_neighbours(
    name: str, non_spatial: Fitted, terms: Terms, field: Field, entries: Entries
) -> Adjustment:
    """Adjust the means of a fit with fixed genotypes by the named method, or raise a `FitError`."""
    method = _METHODS[name]
    design = non_spatial.design
    genotype = entries.of_plot
    replication = np.bincount(genotype)
    functions = mean_functions(non_spatial, terms, entries)
    if len(functions.entries) < len(replication):
        raise FitError("some of its means are not estimable", "NOT_ESTIMABLE")
    tau = functions.means.estimate
    # The values, less any fixed effects but the genotypes'.
    y = design.y + design.centre - fixed_values(non_spatial) + tau[genotype]

    if method.beta is None:
        axes = list(field.positions)
        unadjusted = functions.weights()
    else:
        axes = [field.long_axis]
        unadjusted = (genotype == np.arange(len(replication))[:, None]) / replication[:, None]
    averages = [_averaging_matrix(field.neighbours(axis)) for axis in axes]
    if not any(average.nnz for average in averages):
        raise FitError("no two of its plots are next to each other", "BAD_POSITION")
    corrections = [_unit_correction(unadjusted, average) for average in averages]
    incidence = sparse.csr_array((np.ones(len(y)), (np.arange(len(y)), genotype)))

    for _ in range(_MOST_ROUNDS):
        residuals = y - tau[genotype]
        residuals -= residuals.mean()
        if method.beta is None:
            covariates = np.column_stack([average @ residuals for average in averages])
            betas = _regression(non_spatial, covariates)
        else:
            betas = [method.beta]
        correction = np.zeros(unadjusted.shape)
        for beta, unit_correction in zip(betas, corrections, strict=True):
            correction += beta * unit_correction
        weights = _adjusted_weights(method, unadjusted, correction, incidence)
        previous = tau
        tau = weights @ y
        if not method.iterates or np.abs(tau - previous).max() < _SETTLED * residuals.std():
            coefficients = tuple(
                Estimate(Key(name, f"beta[{axis}]"), beta, np.nan, False)
                for axis, beta in zip(axes, betas, strict=True)
            )
            return Adjustment(tau, weights, coefficients)
    raise FitError(f"its means were still changing after {_MOST_ROUNDS} rounds", "NOT_CONVERGED")


def _averaging_matrix(neighbours: Ints) -> Matrix:
    """Return the plots × plots matrix that averages each plot's neighbours."""
    side, plot = np.nonzero(neighbours >= 0)
    shares = 1 / np.bincount(plot)[plot]
    size = neighbours.shape[1]
    return sparse.csr_array((shares, (plot, neighbours[side, plot])), shape=(size, size))


def _unit_correction(unadjusted: Floats, average: Matrix) -> Floats:
    """Return LNₖ, which turns residuals into the means' correction for βₖ = 1."""
    correction = (unadjusted - 1 / unadjusted.shape[1]) @ average
    # Centring the residuals keeps the level out of a plot that has no neighbours.
    return correction - correction.mean(axis=1)[:, None]


def _adjusted_weights(
    method: _Method, unadjusted: Floats, correction: Floats, incidence: Matrix
) -> Floats:
    """Return A from L, LB and D. A step from τ gives (L − LB)y + LBDτ."""
    direct = unadjusted - correction
    feedback = correction @ incidence
    if not method.solves:
        return direct + feedback @ unadjusted
    system = np.eye(len(feedback)) - feedback
    if np.linalg.cond(system) < _WORST_CONDITION:
        return np.linalg.solve(system, direct)
    raise FitError("the neighbours do not connect its genotypes", "SINGULAR")


def _regression(fitted: Fitted, covariates: Floats) -> list[float]:
    """Return the covariates' coefficients in the analysis of covariance, at the fit's variances."""
    information = projected_form(fitted, covariates)
    betas = np.linalg.lstsq(information, fitted.state.py @ covariates, rcond=1e-10)[0]
    return list(betas.tolist())
