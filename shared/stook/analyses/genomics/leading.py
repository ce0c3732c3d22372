"""A few leading eigenvalues of a large symmetric matrix, in O(n²) by Lanczos's method."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg

from stook._arrays import Floats

_TOLERANCE = 1e-12
"""The largest |Av − λv| of a converged pair, relative to the largest eigenvalue."""
_TIE = 1e-8
"""Eigenvalues that are this close, relative to the largest, count as equal."""
_STEPS_BETWEEN_CHECKS = 10

Product = Callable[[Floats], Floats]
"""Returns A·vector."""


class Eigenpairs(NamedTuple):
    """Eigenvalues in ascending order, with a column of `vectors` for each."""

    values: Floats
    vectors: Floats


def leading_eigenpairs(times: Product, size: int, count: int) -> Eigenpairs | None:
    """Return the `count` largest of a positive semi-definite A, or None if they are in doubt.

    One start finds a repeated eigenvalue only once. So a second start looks for the largest that
    is left, and the pairs stand only if that is smaller than them all, and no two are equal.
    """
    rng = np.random.default_rng(0)
    found = _lanczos(times, rng.normal(size=size), count)
    if found is None:
        return None

    def times_rest(vector: Floats) -> Floats:
        return times(vector) - found.vectors @ (found.values * (vector @ found.vectors))

    following = _lanczos(times_rest, rng.normal(size=size), 1)
    if following is None:
        return None
    gaps = np.diff(np.concatenate([following.values, found.values]))
    return found if gaps.min() > _TIE * found.values[-1] else None


def _lanczos(times: Product, start: Floats, count: int) -> Eigenpairs | None:
    """Return the largest Ritz pairs once they converge, or None if that takes n/2 steps.

    On an orthonormal basis of start, A·start, A²·start, …, A is tridiagonal. By n/2 steps the basis
    has cost about as much as a dense decomposition.
    """
    basis = np.empty((len(start) // 2, len(start)))
    diagonal: list[float] = []
    beside: list[float] = []
    vector = start / np.linalg.norm(start)
    for steps in range(1, len(basis) + 1):
        basis[steps - 1] = vector
        so_far = basis[:steps]
        product = times(vector)
        diagonal.append(float(vector @ product))
        # Once leaves too much rounding error when most of the product cancels.
        for _ in range(2):
            product = product - (so_far @ product) @ so_far
        norm = float(np.linalg.norm(product))
        is_exhausted = norm <= _TOLERANCE * max(diagonal)
        if steps >= count and (is_exhausted or steps % _STEPS_BETWEEN_CHECKS == 0):
            wanted = (steps - count, steps - 1)
            values, vectors = linalg.eigh_tridiagonal(
                np.array(diagonal), np.array(beside), select="i", select_range=wanted
            )
            if norm * np.abs(vectors[-1]).max() <= _TOLERANCE * values[-1]:
                return Eigenpairs(values, so_far.T @ vectors)
        if is_exhausted:
            return None
        beside.append(norm)
        vector = product / norm
    return None
