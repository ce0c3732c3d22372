"""The model without a marker, and the rotation that makes every marker's fit O(n).

The model is y = Xβ + g + r + e, with var(g) = σ²ₐK, var(r) = σ²ᵣI and, if the means are weighted,
var(e) = Ω. One eigendecomposition makes V diagonal for every size of the genetic variance.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from stook._arrays import Floats
from stook._errors import FitError
from stook._linear import diagonal_view
from stook.analyses.genomics.contrasts import Contrasts
from stook.analyses.genomics.covariance import DenseCovariance, DiagonalCovariance
from stook.analyses.genomics.quality import working_type
from stook.analyses.genomics.variances import ADDITIVE, Problem, Response, Variances, fit_variances
from stook.model.model import RESIDUAL

SPACING = 0.25
"""Of the grid in u. Interpolating over it moves log p by less than 10⁻⁶."""
STENCIL = 7
"""How many neighbouring points of the grid an interpolation uses."""
_LEAST_EIGENVALUE = 1e-6
"""Relative to the mean. It keeps V invertible where K is singular and σ²ᵣ is zero."""
_HEADROOM = 1000
"""The grid reaches this multiple of the null fit's genetic variance, or of the means' whole one."""


@dataclass(frozen=True)
class Rotation:
    """T with TX = 0, such that the entries of z = Ty are independent at any genetic variance.

    Entry i has the variance 1 + (eᵘ − 1)·dᵢ, so u is the log of the largest, and u = 0 is no
    genetic variance. The likelihood is analytic within π of the real line in u, which is why a
    coarse grid interpolates so well.
    """

    matrix: Floats
    """T′, genotypes × contrasts."""
    z: Floats
    eigenvalues: Floats
    """d, rescaled to lie between 0 and 1."""
    grid: Floats
    """Equally spaced values of u; just the null fit's, if the variances are not re-estimated."""
    estimates_scale: bool
    """Whether the variances have an unknown common factor, which each marker's fit estimates."""


def fit_null(
    response: Response, kinship: Floats, contrasts: Contrasts, exact: bool
) -> tuple[Variances, Rotation]:
    """Fit the model and diagonalise it. An `exact` scan re-estimates the variances by marker."""
    problem = Problem.of(response, {ADDITIVE: kinship}, contrasts)
    if problem.covariance.omega is None:
        variances, rotation = _unweighted(problem, exact)
    else:
        variances, rotation = _weighted(problem, exact)
    # So far the rotation applies to the contrasts, and the markers come by genotype.
    matrix = np.ascontiguousarray(contrasts.back(rotation.matrix), working_type(len(kinship)))
    return variances, replace(rotation, matrix=matrix)


def _unweighted(problem: Problem[DenseCovariance], exact: bool) -> tuple[Variances, Rotation]:
    """Diagonalise V = σ²ₐK + σ²ᵣI. The grid runs from σ²ₐ = 0 to σ²ᵣ = 0, both included."""
    kinship = problem.covariance.relationships[ADDITIVE]
    eigenvalues, vectors = linalg.eigh(kinship.T, driver="evd", overwrite_a=True)
    eigenvalues = np.maximum(eigenvalues, _LEAST_EIGENVALUE * eigenvalues.mean())
    z = problem.z @ vectors
    diagonals = np.column_stack([eigenvalues, np.ones(len(eigenvalues))])
    covariance = DiagonalCovariance((ADDITIVE, RESIDUAL), diagonals)
    variances = fit_variances(Problem(z, covariance, problem.constant))

    smallest = eigenvalues[0]
    largest = eigenvalues[-1]
    rescaled = (eigenvalues - smallest) / max(largest - smallest, 1e-300)
    if exact:
        grid = _grid(np.log(largest / smallest))
        return variances, Rotation(vectors, z, rescaled, grid, estimates_scale=True)
    least_variance = variances[ADDITIVE] * smallest + variances[RESIDUAL]
    most_variance = variances[ADDITIVE] * largest + variances[RESIDUAL]
    grid = np.log([most_variance / least_variance])
    unit = least_variance**0.5
    return variances, Rotation(vectors / unit, z / unit, rescaled, grid, estimates_scale=False)


def _weighted(problem: Problem[DenseCovariance], exact: bool) -> tuple[Variances, Rotation]:
    """Diagonalise V = tG + Ω, in which a marker's fit may change t.

    G = σ²ₐK + σ²ᵣI from the null fit, which is then at t = 1. If that G is zero, G = K and t = 0.
    """
    omega = problem.covariance.omega
    assert omega is not None
    variances = fit_variances(problem)
    # The problem's matrices have served, so G and the decomposition take their memory.
    genetic = problem.covariance.relationships[ADDITIVE]
    null_t = 0.0
    if variances.state.theta.any():
        null_t = 1.0
        genetic *= variances[ADDITIVE]
        diagonal_view(genetic)[:] += variances[RESIDUAL]
    try:
        eigenvalues, vectors = linalg.eigh(genetic.T, omega.T, overwrite_a=True, overwrite_b=True)
    except linalg.LinAlgError:
        message = "The covariance matrix of the genotype means is singular."
        raise FitError(message, "SINGULAR") from None
    eigenvalues = np.maximum(eigenvalues, 0)
    z = problem.z @ vectors

    largest = eigenvalues[-1]
    if exact:
        t_if_all_genetic = z @ z / eigenvalues.sum()
        grid = _grid(np.log1p(_HEADROOM * largest * max(null_t, t_if_all_genetic)))
    else:
        grid = np.log1p([null_t * largest])
    return variances, Rotation(vectors, z, eigenvalues / largest, grid, estimates_scale=False)


def _grid(top: float) -> Floats:
    points = int(np.ceil(top / SPACING)) + 1
    return np.linspace(0, top, max(points, STENCIL))
