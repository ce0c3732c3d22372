"""The covariance V = Ω + ΣθₖGₖ of the error contrasts, as dense matrices or as diagonal ones.

The residual's G is the identity, which is never formed.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.linalg import blas

from stook._arrays import Floats
from stook._linear import (
    NotPositiveDefinite,
    cholesky,
    diagonal_view,
    from_inverse_factor,
    solve,
    triangular_inverse,
)
from stook.model.model import RESIDUAL

_BLOCK_SIZE = 192
"""Columns of V⁻¹ that are found at once: enough for a product to run at its full rate."""


class Factor(Protocol):
    """V factored at one θ."""

    log_determinant: float

    def solve(self, right: Floats) -> Floats:
        """Return V⁻¹·right."""

    def traces(self) -> Floats:
        """Return tr(V⁻¹Gₖ) for each term. This may use up the factor, so it is asked last."""


class Covariance(Protocol):
    """V as a function of θ."""

    @property
    def terms(self) -> tuple[str, ...]:
        """The term of each θₖ."""

    def traces(self) -> tuple[Floats, float]:
        """Return each tr Gₖ, and tr Ω."""

    def times(self, vector: Floats) -> Floats:
        """Return Gₖ·vector, a column for each term."""

    def factor(self, theta: Floats) -> Factor:
        """Factor V, or raise `NotPositiveDefinite`."""


@dataclass(frozen=True)
class DenseCovariance:
    """Any relationships and any Ω. Each θ costs n³/3 for the factor, and 2n³/3 for the traces."""

    relationships: Mapping[str, Floats]
    has_residual: bool
    omega: Floats | None

    @property
    def terms(self) -> tuple[str, ...]:
        if self.has_residual:
            return (*self.relationships, RESIDUAL)
        return tuple(self.relationships)

    @property
    def size(self) -> int:
        return len(next(iter(self.relationships.values())))

    def traces(self) -> tuple[Floats, float]:
        traces = [np.trace(matrix) for matrix in self.relationships.values()]
        if self.has_residual:
            traces.append(self.size)
        return np.array(traces), 0.0 if self.omega is None else float(np.trace(self.omega))

    def times(self, vector: Floats) -> Floats:
        columns: list[Floats] = [matrix @ vector for matrix in self.relationships.values()]
        if self.has_residual:
            columns.append(vector)
        return np.column_stack(columns)

    def factor(self, theta: Floats) -> "DenseFactor":
        v = np.zeros((self.size, self.size)) if self.omega is None else self.omega.copy()
        for variance, matrix in zip(theta, self.relationships.values(), strict=False):
            # In place, where `v += variance * matrix` would make another matrix.
            blas.daxpy(matrix.ravel(), v.ravel(), a=variance)
        if self.has_residual:
            diagonal_view(v)[:] += theta[-1]
        return DenseFactor(self, v)


class DenseFactor:
    """V = LL′, in the memory that V had."""

    def __init__(self, covariance: DenseCovariance, v: Floats) -> None:
        self._covariance = covariance
        self._lower, self.log_determinant = cholesky(v)

    def solve(self, right: Floats) -> Floats:
        return solve(self._lower, right)

    def quadratic_forms(self, columns: Floats) -> Floats:
        """Return c′V⁻¹c = |L⁻¹c|² for each column c."""
        whitened = blas.dtrsm(1.0, self._lower, columns, lower=1)
        return np.einsum("ij,ij->j", whitened, whitened)

    def traces(self) -> Floats:
        precision = _invert_in_place(self._lower).T
        del self._lower
        traces = [np.vdot(precision, matrix) for matrix in self._covariance.relationships.values()]
        if self._covariance.has_residual:
            traces.append(np.trace(precision))
        return np.array(traces)


def _invert_in_place(matrix: Floats) -> Floats:
    """Overwrite the Cholesky factor L with P = (LL′)⁻¹, from the last columns to the first.

    With 1 for a block of columns, 2 for those after it, and M = L₂₁L₁₁⁻¹, Takahashi's equations are
    P₂₁ = −P₂₂M and P₁₁ = (L₁₁L₁₁′)⁻¹ − M′P₂₁. They take LAPACK's arithmetic, but as large products.
    """
    for start in reversed(range(0, len(matrix), _BLOCK_SIZE)):
        block = slice(start, start + _BLOCK_SIZE)
        after = slice(start + _BLOCK_SIZE, None)
        inverse_factor = triangular_inverse(matrix[block, block])
        multipliers = matrix[after, block] @ inverse_factor
        below = -(matrix[after, after] @ multipliers)
        corner = from_inverse_factor(inverse_factor) - multipliers.T @ below
        matrix[block, block] = (corner + corner.T) / 2
        matrix[after, block] = below
        matrix[block, after] = below.T
    return matrix


@dataclass(frozen=True)
class DiagonalCovariance:
    """Terms that one rotation has made diagonal, and no Ω. Each θ costs O(n)."""

    terms: tuple[str, ...]
    diagonals: Floats
    """Contrasts × terms."""

    def traces(self) -> tuple[Floats, float]:
        return self.diagonals.sum(axis=0), 0.0

    def times(self, vector: Floats) -> Floats:
        return self.diagonals * vector[:, None]

    def factor(self, theta: Floats) -> Factor:
        return _DiagonalFactor(self.diagonals, self.diagonals @ theta)


class _DiagonalFactor:
    def __init__(self, diagonals: Floats, v: Floats) -> None:
        if not v.min() > 0:
            raise NotPositiveDefinite
        self._diagonals = diagonals
        self._v = v
        self.log_determinant = float(np.log(v).sum())

    def solve(self, right: Floats) -> Floats:
        return (right.T / self._v).T

    def traces(self) -> Floats:
        return (1 / self._v) @ self._diagonals
