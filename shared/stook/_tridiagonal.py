"""A symmetric matrix that is tridiagonal in square blocks: its factors, and its inverse's band."""

import numpy as np

from stook._arrays import Floats
from stook._linear import cholesky, inverse


class BlockTridiagonal:
    """M = outer ⊗ inner + diag(added), eliminated block by block.

    `outer` is tridiagonal, and is given by its diagonal and the entries beside that. With Sⱼ the
    Schur complement of block j, and Bⱼ the block that links it to the next, `_gains` holds Sⱼ⁻¹Bⱼ.
    """

    def __init__(self, diagonal: Floats, beside: Floats, inner: Floats, added: Floats) -> None:
        """Factor M, or raise `NotPositiveDefinite`. `added` is blocks × their size."""
        blocks, size = added.shape
        self._inverses = np.empty((blocks, size, size))
        self._gains = np.empty((blocks - 1, size, size))
        self.log_determinant = 0.0
        for j in range(blocks):
            complement = diagonal[j] * inner + np.diag(added[j])
            if j:
                complement -= beside[j - 1] * (inner @ self._gains[j - 1])
            factor, log_determinant = cholesky(complement)
            self.log_determinant += log_determinant
            inverse(factor, out=self._inverses[j])
            if j < blocks - 1:
                np.matmul(self._inverses[j], beside[j] * inner, out=self._gains[j])

    def solve_in_place(self, right: Floats) -> None:
        """Overwrite blocks × their size × columns with M⁻¹ times it."""
        for j, gain in enumerate(self._gains):
            right[j + 1] -= gain.T @ right[j]
        right[-1] = self._inverses[-1] @ right[-1]
        for j in reversed(range(len(self._gains))):
            right[j] = self._inverses[j] @ right[j] - self._gains[j] @ right[j + 1]

    def inverse_band(self) -> tuple[Floats, Floats]:
        """Return M⁻¹'s blocks on the diagonal and to the right of it (Takahashi's recursion)."""
        within = self._inverses.copy()
        between = np.empty(self._gains.shape)
        for j in reversed(range(len(self._gains))):
            between[j] = -self._gains[j] @ within[j + 1]
            within[j] -= between[j] @ self._gains[j].T
        return within, between
