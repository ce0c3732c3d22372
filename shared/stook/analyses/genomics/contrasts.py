"""Error contrasts: the n − p orthonormal combinations Q′y that the fixed effects leave untouched.

REML is the plain likelihood of these. Working with them removes the fixed effects once for all
markers, and lets V itself be singular, as it is when K is centred and the residual variance is 0.
"""

from typing import Literal

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from stook._arrays import Floats

_LEAST_NEW_SHARE = 1e-4
"""Of a covariate's sum of squares. Membership shares sum to 1, but only to the digits printed."""
_ROUNDING = 1e-28
"""A mean square below this is rounding error."""
_BLOCK_SIZE = 64
"""The most reflections that LAPACK applies at once, which sets its workspace."""


class Contrasts:
    """Q, with Q′X = 0 and Q′Q = I. Held as Householder reflections, a product costs O(n²p)."""

    def __init__(self, size: int, covariates: Floats | None = None) -> None:
        """X is an intercept and those covariates that the columns before them do not span."""
        x, aliased = _fixed_design(size, covariates)
        self.aliased = aliased
        """The positions of the covariates that X leaves out."""
        self.rank = x.shape[1]
        self.size = size - self.rank
        """The number of contrasts."""
        (self._reflections, self._tau), r = linalg.qr(x, mode="raw")
        self.log_determinant = 2 * float(np.log(np.abs(r.diagonal())).sum())
        """log|X′X|, by which log|V| + log|X′V⁻¹X| exceeds log|Q′VQ|."""

    def of(self, columns: Floats) -> Floats:
        """Return Q′·columns."""
        reflected = self._reflect(columns.reshape(len(columns), -1), side="L", transpose=True)
        return reflected[self.rank :].reshape(-1, *columns.shape[1:])

    def covariance(self, matrix: Floats) -> Floats:
        """Return Q′MQ for a symmetric M."""
        # The transposes change nothing but the order in memory, which is Fortran's in LAPACK.
        reflected = self._reflect(matrix.T, side="L", transpose=True)
        reflected = self._reflect(reflected, side="R", transpose=False, overwrite=True)
        return np.array(reflected[self.rank :, self.rank :].T, order="C")

    def back(self, columns: Floats) -> Floats:
        """Return Q·columns."""
        padded = np.zeros((self.rank + self.size, columns.size // self.size), order="F")
        padded[self.rank :] = columns.reshape(self.size, -1)
        reflected = self._reflect(padded, side="L", transpose=False, overwrite=True)
        return reflected.reshape(-1, *columns.shape[1:])

    def _reflect(
        self, matrix: Floats, *, side: Literal["L", "R"], transpose: bool, overwrite: bool = False
    ) -> Floats:
        """Multiply by X's n × n orthogonal factor, whose columns after the first `rank` are Q."""
        workspace = _BLOCK_SIZE * (max(matrix.shape) + _BLOCK_SIZE + 1)
        operation = "T" if transpose else "N"
        reflected, _, _ = lapack.dormqr(
            side, operation, self._reflections, self._tau, matrix, workspace, overwrite_c=overwrite
        )
        return reflected


def _fixed_design(size: int, covariates: Floats | None) -> tuple[Floats, list[int]]:
    """Return X, of full rank, and the positions of the covariates that add nothing to it."""
    x = np.ones((size, 1))
    aliased: list[int] = []
    if covariates is None:
        return x, aliased
    for position, covariate in enumerate(covariates.T):
        centred = covariate - covariate.mean()
        residual = centred - x @ np.linalg.lstsq(x, centred)[0]
        threshold = _LEAST_NEW_SHARE * (centred @ centred)
        varies = threshold > _ROUNDING * size
        if varies and residual @ residual > threshold:
            x = np.column_stack([x, centred])
        else:
            aliased.append(position)
    return x, aliased
