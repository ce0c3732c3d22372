"""The dense and sparse linear algebra that the solvers share."""

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from stook import _lapack
from stook._arrays import Floats, Ints, Matrix
from stook._errors import FitError
from stook._model_size import model_gib, reserve_gib
from stook.model.codes import totals

FLOPS = 3.5e10
"""A nominal rate for weighing arithmetic against other costs. It is fixed, so choices repeat."""
SMALL_MATRIX = 30_000
"""Up to this many entries, a dense matrix is quicker than a sparse one however empty it is."""
_SMALL_ORDER = 128
"""Below this order the time goes on calls, and SciPy's wrappers are quicker than `_lapack`."""
_LEAST_HALVED = 96
"""From this order, a triangular matrix is inverted faster by halves."""
_IDENTITY = np.eye(_SMALL_ORDER, order="F")
_ABOVE_THE_DIAGONAL = np.tri(256, k=-1, dtype=bool).T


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
    factor, failed = _factored(matrix.T)
    log_determinant = np.nan if failed else 2 * float(np.log(factor.diagonal()).sum())
    if not np.isfinite(log_determinant):
        raise NotPositiveDefinite
    return factor, log_determinant


def _factored(matrix: Floats) -> tuple[Floats, bool]:
    if len(matrix) < _SMALL_ORDER:
        return lapack.dpotrf(matrix, lower=1, overwrite_a=1)
    factor = np.require(matrix, np.float64, ["F_CONTIGUOUS", "WRITEABLE"])
    failed = not _lapack.factor(factor)
    _clear_upper_triangle(factor)
    return factor, failed


def _clear_upper_triangle(matrix: Floats) -> None:
    size = len(matrix)
    if size <= len(_ABOVE_THE_DIAGONAL):
        np.copyto(matrix, 0.0, where=_ABOVE_THE_DIAGONAL[:size, :size])
        return
    half = size // 2
    matrix[:half, half:] = 0.0
    _clear_upper_triangle(matrix[:half, :half])
    _clear_upper_triangle(matrix[half:, half:])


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
    if len(inverse_factor) < _SMALL_ORDER:
        lower_half, _ = lapack.dlauum(inverse_factor, lower=1, overwrite_c=1)
    else:
        lower_half = np.asfortranarray(inverse_factor)
        _lapack.square(lower_half)
    if out is None:
        out = np.empty(lower_half.shape)
    np.add(lower_half, lower_half.T, out=out)
    diagonal_view(out)[:] *= 0.5
    return out


def triangular_inverse(factor: Floats) -> Floats:
    """Return L⁻¹."""
    if len(factor) < _SMALL_ORDER:
        # At this size, solving for the identity is quicker than LAPACK's inversion.
        return blas.dtrsm(1.0, factor, _IDENTITY[: len(factor), : len(factor)], lower=1)
    result = factor.copy(order="F")
    _invert_by_halves(result)
    return result


def _invert_by_halves(lower: Floats) -> None:
    """Halving L turns most of the work into products, which run far faster."""
    if len(lower) < _LEAST_HALVED:
        _lapack.invert(lower)
        return
    half = len(lower) // 16 * 8
    first = lower[:half, :half]
    second = lower[half:, half:]
    below = lower[half:, :half]
    _invert_by_halves(first)
    _invert_by_halves(second)
    _lapack.multiply(below, first, "right", scale=-1.0)
    _lapack.multiply(below, second, "left")


def positive_part(matrix: Floats) -> Floats:
    """Return a symmetric matrix without its negative eigenvalues."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, 0)) @ vectors.T


def assemble(
    rows: Ints, columns: Ints, values: Floats, shape: tuple[int, int], small: int = SMALL_MATRIX
) -> Matrix:
    """Return the sum of these entries: dense if it is small or fairly full, else sparse by rows."""
    size = shape[0] * shape[1]
    if size <= max(small, 12 * len(values)):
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
    product = left.copy(order="C")
    _lapack.multiply(product.T, halved_diagonal.T, "left", scale=2.0)
    return product
