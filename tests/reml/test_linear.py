"""Short cuts in the linear algebra, against the plain products."""

import numpy as np
import pytest

from stook import _lapack
from stook._linear import (
    NotPositiveDefinite,
    cholesky,
    inverse,
    row_dots,
    times_folded,
    triangular_inverse,
)


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize(("rows", "columns"), [(7, 7), (9, 4), (3, 8), (5, 1), (4, 0)])
def test_a_folded_product_keeps_every_quadratic_form(rows, columns, order):
    rng = np.random.default_rng([rows, columns])
    left = np.asarray(rng.normal(size=(rows, columns)), order=order)
    square = rng.normal(size=(columns, columns))
    symmetric = np.asarray(square + square.T, order=order)
    whole = left @ symmetric @ left.T
    vector = rng.normal(size=rows)

    right = times_folded(left, symmetric)

    assert row_dots(left, right) == pytest.approx(whole.diagonal())
    assert vector @ left @ right.T @ vector == pytest.approx(vector @ whole @ vector)
    assert np.array_equal(symmetric, square + square.T)


@pytest.mark.parametrize("size", [1, 95, 96, 127, 128, 257, 600])
def test_factors_and_inverses_at_each_size_that_takes_another_path(size):
    root = np.random.default_rng(size).normal(size=(size, 2 * size + 3))
    matrix = root @ root.T
    factor, log_determinant = cholesky(np.triu(matrix))
    assert np.allclose(factor, np.linalg.cholesky(matrix))
    assert log_determinant == pytest.approx(np.linalg.slogdet(matrix)[1])
    assert np.allclose(triangular_inverse(factor) @ factor, np.eye(size))
    assert np.allclose(inverse(factor) @ matrix, np.eye(size))

    matrix[-1, -1] = -1.0
    with pytest.raises(NotPositiveDefinite):
        cholesky(matrix)


def test_a_read_only_matrix_is_not_overwritten():
    matrix = 4 * np.eye(130)
    matrix.flags.writeable = False
    assert cholesky(matrix)[0][0, 0] == 2
    assert matrix[0, 0] == 4


@pytest.mark.parametrize(("rows", "columns"), [(5, 3), (1, 4), (4, 1), (1, 1)])
def test_lapack_changes_only_the_part_that_it_is_given(rows, columns):
    rng = np.random.default_rng(rows)
    whole = np.asfortranarray(rng.normal(size=(9, 9)))
    lower = np.asfortranarray(np.tril(rng.normal(size=(columns, columns))) + 3 * np.eye(columns))
    part = np.s_[2 : 2 + rows, 3 : 3 + columns]
    expected = whole.copy()
    expected[part] = whole[part] @ np.linalg.inv(lower).T
    _lapack.divide(whole[part], lower, "right", transposed=True)
    assert np.allclose(whole, expected)


@pytest.mark.parametrize(
    "matrix", [np.eye(3), np.eye(3, dtype=np.float32).T, np.eye(6).T[::2, ::2], np.ones((3, 2)).T]
)
def test_lapack_is_not_given_what_it_would_misread(matrix):
    with pytest.raises(ValueError, match="matrix"):
        _lapack.factor(matrix)
