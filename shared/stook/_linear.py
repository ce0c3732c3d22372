"""The dense and sparse linear algebra that the solvers share."""

from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from stook._arrays import Floats, Ints, Matrix
from stook._errors import FitError
from stook._model_size import model_gib, reserve_gib
from stook.model.codes import totals

FLOPS = 3.5e10
"""A nominal rate for weighing arithmetic against other costs. It is fixed, so choices repeat."""
SMALL_MATRIX = 30_000
"""Up to this many entries, a dense matrix is quicker than a sparse one however empty it is."""
_HALVED_SIZES = range(64, 801)
"""The sizes at which a triangular matrix is inverted faster by halves than by LAPACK."""
_SHORTEST_RUN = 25
"""Taking a slice costs as much as gathering about 25 × 25 entries."""


class NotPositiveDefinite(ArithmeticError):
    """A covariance matrix cannot be factored at these parameters."""


def require_memory(floats: float, what: str) -> None:
    """Refuse a step whose arrays would pass the limit on a model's size, before any is made."""
    limit = model_gib()
    needed = floats * 8 / 2**30
    if needed > limit:
        raise FitError(
            f"{what} would need about {needed:.3g} GiB, and the limit is {limit:g} GiB. "
            "Simplify the model, or raise the limit with STOOK_MODEL_GIB.",
            "LIMIT_EXCEEDED",
            limit=limit,
        )
    reserve_gib(needed)


def cholesky(matrix: Floats) -> tuple[Floats, float]:
    """Return the lower Cholesky factor and the log determinant. `matrix` may be overwritten."""
    if not len(matrix):
        return matrix, 0.0
    factor, failed = lapack.dpotrf(matrix.T, lower=1, overwrite_a=1)
    log_determinant = np.nan if failed else 2 * float(np.log(factor.diagonal()).sum())
    if not np.isfinite(log_determinant):
        raise NotPositiveDefinite
    return factor, log_determinant


def solve(factor: Floats, right: Floats) -> Floats:
    """Return A⁻¹·right from A's Cholesky factor."""
    return lapack.dpotrs(factor, right, lower=1)[0] if right.size else right


def inverse(factor: Floats, out: Floats | None = None) -> Floats:
    """Return A⁻¹ from A's Cholesky factor."""
    if not len(factor):
        return factor
    return from_inverse_factor(triangular_inverse(factor), out)


def from_inverse_factor(inverse_factor: Floats, out: Floats | None = None) -> Floats:
    """Return A⁻¹ from the inverse of A's Cholesky factor, which may be overwritten."""
    lower_half, _ = lapack.dlauum(inverse_factor, lower=1, overwrite_c=1)
    if out is None:
        out = np.empty(lower_half.shape)
    np.add(lower_half, lower_half.T, out=out)
    diagonal_view(out)[:] *= 0.5
    return out


def triangular_inverse(factor: Floats) -> Floats:
    """Return L⁻¹. Halving L turns most of the work into products, which run far faster."""
    size = len(factor)
    if size not in _HALVED_SIZES:
        return lapack.dtrtri(factor, lower=1)[0]
    half = size // 16 * 8
    first = triangular_inverse(factor[:half, :half])
    second = triangular_inverse(factor[half:, half:])
    below = blas.dtrmm(-1.0, first, factor[half:, :half], side=1, lower=1)
    result = np.zeros((size, size), order="F")
    result[:half, :half] = first
    result[half:, :half] = blas.dtrmm(1.0, second, below, lower=1, overwrite_b=1)
    result[half:, half:] = second
    return result


def positive_part(matrix: Floats) -> Floats:
    """Return a symmetric matrix without its negative eigenvalues."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, 0)) @ vectors.T


def assemble(rows: Ints, columns: Ints, values: Floats, shape: tuple[int, int]) -> Matrix:
    """Return the sum of these entries: dense if it is small or fairly full, else sparse by rows."""
    size = shape[0] * shape[1]
    if size <= max(SMALL_MATRIX, 12 * len(values)):
        return totals(rows * shape[1] + columns, values, size).reshape(shape)
    return sparse.csr_array((values, (rows, columns)), shape=shape)


def sparse_if_it_pays(matrix: Floats) -> Matrix:
    """Return a matrix in the form that `assemble` would give it."""
    if matrix.size <= SMALL_MATRIX:
        return matrix
    rows, columns = np.nonzero(matrix)
    return assemble(rows, columns, matrix[rows, columns], (len(matrix), matrix.shape[1]))


def summing_matrix(codes: Ints) -> Matrix:
    """Return the sparse matrix, codes × rows, that sums the rows of each code."""
    return sparse.csr_array((np.ones(len(codes)), (codes, np.arange(len(codes)))))


def dense(matrix: Matrix) -> Floats:
    """Return a matrix as an array."""
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def diagonal_view(matrix: Floats) -> Floats:
    """Return the diagonal of a C-contiguous square matrix, as a view that can be written to."""
    return matrix.ravel()[:: len(matrix) + 1]


def row_products(left: Floats, right: Floats) -> Floats:
    """Return the Kronecker product of each row of `left` with the same row of `right`."""
    return (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)


def row_dots(left: Floats, right: Floats) -> Floats:
    """Return the diagonal of left·right′, without forming the rest."""
    return np.einsum("ij,ij->i", left, right)


def times_folded(left: Floats, symmetric: Floats) -> Floats:
    """Return left·T, where T is the triangle that has the same quadratic forms as `symmetric`.

    So `row_dots` with `left` gives the diagonal of left·symmetric·left′, for half the arithmetic.
    """
    if not left.size:
        return left
    halved_diagonal = symmetric.copy()
    diagonal_view(halved_diagonal)[:] *= 0.5
    return blas.dtrmm(2.0, halved_diagonal.T, left.T).T


class Window:
    """The rows `index`, and the same columns, of a square matrix with `size` rows.

    An index made of long runs of consecutive rows is read and written by slices.
    """

    def __init__(self, index: Ints, size: int) -> None:
        self._index = index
        self._size = size
        self._runs = _long_runs(index)

    def add(self, whole: Floats, part: Floats) -> None:
        """Add `part` to the window's entries in `whole`, which is contiguous."""
        if self._runs is None:
            np.add.at(whole.ravel(), self._flat_index().ravel(), part.ravel())
            return
        for part_rows, rows in self._runs:
            for part_columns, columns in self._runs:
                whole[rows, columns] += part[part_rows, part_columns]

    def of(self, whole: Floats) -> Floats:
        """Return the window's entries in `whole`, perhaps as a view."""
        if self._runs is None:
            return whole.take(self._flat_index())
        if len(self._runs) == 1:
            _, rows = self._runs[0]
            return whole[rows, rows]
        part = np.empty((len(self._index), len(self._index)))
        for part_rows, rows in self._runs:
            for part_columns, columns in self._runs:
                part[part_rows, part_columns] = whole[rows, columns]
        return part

    def _flat_index(self) -> Ints:
        return self._index[:, None] * self._size + self._index


def _long_runs(index: Ints) -> list[tuple[slice, slice]] | None:
    """Return each run's place in `index` and its values; None if the runs are too short to pay."""
    breaks = (np.flatnonzero(index[1:] != index[:-1] + 1) + 1).tolist()
    if not len(index) or (breaks and len(index) < _SHORTEST_RUN * (len(breaks) + 1)):
        return None
    runs = []
    for start, end in pairwise([0, *breaks, len(index)]):
        first = int(index[start])
        runs.append((slice(start, end), slice(first, first + end - start)))
    return runs
