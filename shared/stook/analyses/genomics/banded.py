"""V = σ²ₐK + σ²ᵣI, after one rotation that leaves K tridiagonal in blocks.

The rotation is Householder's reduction, stopped at a band. Its 4n³/3 operations are
all in large products, so it takes about as long as one dense iteration, and a quarter as long as
an eigendecomposition. After it no θ costs more than O(n²).
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, lapack

from stook._arrays import Floats
from stook._linear import cholesky, inverse, solve
from stook.analyses.genomics.covariance import DenseCovariance, Factor

BLOCK_SIZE = 128
"""Smaller blocks slow the reduction's products, and larger ones each iteration."""


@dataclass(frozen=True)
class _Reflections:
    """The orthogonal matrix H = I − YTY′, a product of Householder reflections."""

    y: Floats
    t: Floats

    @staticmethod
    def of(panel: Floats) -> tuple["_Reflections", Floats]:
        """Return H, and the top rows of H′·panel. Its other rows are zero."""
        count = min(panel.shape)
        packed, t, _ = lapack.dgeqrt(count, panel)
        y = np.asfortranarray(np.tril(packed[:, :count], -1))
        np.fill_diagonal(y, 1.0)
        return _Reflections(y, np.triu(t)), np.triu(packed[:count])

    def on_both_sides(self, lower: Floats) -> Floats:
        """Return H′AH = A − YW′ − WY′ for a symmetric A. Only lower triangles are read and set."""
        matrix = np.array(lower, order="F")
        w = blas.dsymm(1.0, matrix, self.y, lower=1) @ self.t
        w -= self.y @ (self.t.T @ (self.y.T @ w) / 2)
        return blas.dsyr2k(-1.0, self.y, w, beta=1.0, c=matrix, lower=1, overwrite_c=1)

    def apply(self, columns: Floats, *, transposed: bool) -> None:
        """Multiply the last rows of `columns` by H or H′, in place."""
        rows = columns[-len(self.y) :]
        t = self.t.T if transposed else self.t
        rows -= self.y @ (t @ (self.y.T @ rows))


class BandedCovariance:
    """K = UBU′, where U is orthogonal and B has blocks only on and beside its diagonal."""

    def __init__(self, dense: DenseCovariance) -> None:
        """`dense` has one relationship matrix and a residual, and no Ω."""
        (kinship,) = dense.relationships.values()
        self._dense = dense
        self._reflections: list[_Reflections] = []
        self.diagonal: list[Floats] = []
        self.below: list[Floats] = []
        """The block under each of `diagonal` but the last."""
        rest = kinship.T
        while len(rest) > BLOCK_SIZE:
            reflections, below = _Reflections.of(rest[BLOCK_SIZE:, :BLOCK_SIZE])
            self._reflections.append(reflections)
            self.diagonal.append(_symmetric(rest[:BLOCK_SIZE, :BLOCK_SIZE]))
            self.below.append(below)
            rest = reflections.on_both_sides(rest[BLOCK_SIZE:, BLOCK_SIZE:])
        self.diagonal.append(_symmetric(rest))

    @property
    def terms(self) -> tuple[str, ...]:
        return self._dense.terms

    def traces(self) -> tuple[Floats, float]:
        return self._dense.traces()

    def times(self, vector: Floats) -> Floats:
        return self._dense.times(vector)

    def factor(self, theta: Floats) -> Factor:
        return _BandedFactor(self, additive=theta[0], residual=theta[1])

    def rotated(self, columns: Floats) -> list[Floats]:
        """Return U′·columns, cut into the rows of each block."""
        columns = columns.copy()
        for reflections in self._reflections:
            reflections.apply(columns, transposed=True)
        return np.split(columns, range(BLOCK_SIZE, len(columns), BLOCK_SIZE))

    def rotated_back(self, blocks: list[Floats]) -> Floats:
        """Undo `rotated`."""
        columns = np.concatenate(blocks)
        for reflections in reversed(self._reflections):
            reflections.apply(columns, transposed=False)
        return columns


class _BandedFactor:
    """U′VU, eliminated block by block.

    Sⱼ is the Schur complement of block j, and Cⱼ the block under it. `_factors` holds the Cholesky
    factor of each Sⱼ, and `_multipliers` each Mⱼ = Sⱼ⁻¹Cⱼ′.
    """

    def __init__(self, band: BandedCovariance, additive: float, residual: float) -> None:
        self._band = band
        self._factors: list[Floats] = []
        self._multipliers: list[Floats] = []
        self.log_determinant = 0.0
        for j, block in enumerate(band.diagonal):
            complement = additive * block + residual * np.eye(len(block))
            if j:
                below = additive * band.below[j - 1]
                self._multipliers.append(solve(self._factors[-1], below.T))
                complement -= below @ self._multipliers[-1]
            factor, log_determinant = cholesky(complement)
            self._factors.append(factor)
            self.log_determinant += log_determinant

    def solve(self, right: Floats) -> Floats:
        blocks = self._band.rotated(right)
        for j, multiplier in enumerate(self._multipliers):
            blocks[j + 1] -= multiplier.T @ blocks[j]
        blocks = [solve(factor, rows) for factor, rows in zip(self._factors, blocks, strict=True)]
        for j in reversed(range(len(self._multipliers))):
            blocks[j] -= self._multipliers[j] @ blocks[j + 1]
        return self._band.rotated_back(blocks)

    def traces(self) -> Floats:
        """Return tr(V⁻¹K) and tr V⁻¹, which need the inverse P only within the band.

        From the last block back, Pⱼ,ⱼ₊₁ = −MⱼPⱼ₊₁,ⱼ₊₁ and Pⱼⱼ = Sⱼ⁻¹ − Pⱼ,ⱼ₊₁Mⱼ′.
        """
        precision = inverse(self._factors[-1])
        additive = np.vdot(precision, self._band.diagonal[-1])
        residual = np.trace(precision)
        for j in reversed(range(len(self._multipliers))):
            beside = -self._multipliers[j] @ precision
            precision = inverse(self._factors[j]) - beside @ self._multipliers[j].T
            additive += np.vdot(precision, self._band.diagonal[j])
            additive += 2 * np.vdot(beside, self._band.below[j].T)
            residual += np.trace(precision)
        return np.array([additive, residual])


def _symmetric(lower: Floats) -> Floats:
    """Return the symmetric matrix that has this lower triangle."""
    return np.tril(lower) + np.tril(lower, -1).T
