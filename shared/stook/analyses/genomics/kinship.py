"""What follows from the additive relationships: epistasis and principal components."""

from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.linalg import blas

from stook._arrays import Floats
from stook.analyses.genomics.leading import Eigenpairs, leading_eigenpairs
from stook.model.kinship import Kinship

_LEAST_EIGENVALUE = 1e-6
"""Relative to the mean diagonal. A smaller one is rounding error."""
_LANCZOS_FROM = 1000
"""With fewer genotypes, a dense decomposition is as quick."""


class Components(NamedTuple):
    """The leading principal components, the largest first."""

    eigenvalues: Floats
    scores: Floats
    """Genotypes × components: each eigenvector times the root of its eigenvalue."""
    total: float
    """The sum of all the eigenvalues, those left out included."""


def epistatic(additive: Kinship) -> Kinship:
    """Return K∘K, the additive × additive relationships, scaled to a mean diagonal of 1."""
    scale = np.mean(additive.square.diagonal() ** 2)
    return Kinship(additive.labels, additive.columns**2 / scale, additive.diagonal**2 / scale)


def principal_components(matrix: Floats, count: int) -> Components:
    """Return at most `count` components of the centred matrix: those with positive eigenvalues.

    Each is signed so that its largest score is positive.
    """
    size = len(matrix)
    total = float(np.trace(matrix) - matrix.sum() / size)
    eigenvalues, vectors = _leading_of_centred(matrix, count)
    is_positive = eigenvalues > _LEAST_EIGENVALUE * np.trace(matrix) / size
    descending = np.flatnonzero(is_positive)[::-1]
    eigenvalues = eigenvalues[descending]
    vectors = vectors[:, descending]
    # Of entries that tie but for rounding error, the first decides the sign.
    largest_row = np.abs(vectors).round(9).argmax(axis=0)
    signs = np.sign(vectors[largest_row, np.arange(len(descending))])
    return Components(eigenvalues, vectors * signs * np.sqrt(eigenvalues), total)


def _leading_of_centred(matrix: Floats, count: int) -> Eigenpairs:
    """Return the largest eigenvalues of the matrix less its row and column means."""
    size = len(matrix)
    by_columns = np.asfortranarray(matrix.T)

    def times_centred(vector: Floats) -> Floats:
        product = blas.dsymv(1.0, by_columns, vector - vector.mean())
        return product - product.mean()

    if size >= _LANCZOS_FROM:
        found = leading_eigenpairs(times_centred, size, count)
        if found is not None:
            return found
    means = matrix.mean(axis=0)
    centred = matrix - means
    centred -= (means - means.mean())[:, None]
    leading = (max(size - count, 0), size - 1)
    return Eigenpairs(*linalg.eigh(centred.T, subset_by_index=leading, overwrite_a=True))
