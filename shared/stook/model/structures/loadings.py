"""`fa(f, k)`, `us(f)` and `unr(f)`: covariances as ΛΛ′, which no step can make indefinite."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import combinations
from typing import Literal

import numpy as np

from stook._arrays import Floats, Ints
from stook._errors import FitError
from stook._linear import positive_part
from stook.model.kinds import Arguments, Kind
from stook.model.structures.base import Context, Parameter, Structure, Summand, above_zero
from stook.model.terms import Piece

MOST_UNSTRUCTURED_LEVELS = 40
SPECIFIC = "specific"
"""The name of the variances in Ψ."""
_VANISHED = 1e-4
"""A column of Λ has all but vanished if removing it would lower −2LL by less than this."""
_LEAST_ALIGNMENT = 0.05
"""Below this cosine between such a column and ∂f/∂G times it, its curvature would be unstable."""
_ZERO_EIGENVALUE = 1e-6
"""Relative to the largest eigenvalue of G."""


def loading_name(label: str, factor: int) -> str:
    """Return the name of a level's loading on a factor, counted from 0."""
    return f"loading[{label}, {factor + 1}]"


def is_loading(parameter: str) -> bool:
    """Return whether a parameter's name is one that `loading_name` gives."""
    return parameter.startswith("loading[")


@dataclass(frozen=True, eq=False)
class Loadings(Structure):
    """G = ΛΛ′ with a free q × k matrix Λ. θ lists Λ row by row.

    No entry is fixed at zero to stop Λ from rotating: that would tie the search to the order of the
    levels. Steps are taken across the rotations instead, and Λ is reported on its principal axes.
    """

    labels: tuple[str, ...]
    factors: int
    shown_as: Literal["loading", "covariance", "rho"]
    scaled = True

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        size = len(self.labels)
        # With as many factors as levels, this gives variances of 1 and correlations of 0.5.
        start = np.sqrt(0.5) * (np.eye(size, self.factors) + (np.sqrt(size + 1) - 1) / size)
        return tuple(
            Parameter(loading_name(label, k), start[j, k], power=1)
            for j, label in enumerate(self.labels)
            for k in range(self.factors)
        )

    def _loadings(self, theta: Floats) -> Floats:
        return theta.reshape(len(self.labels), self.factors)

    def matrix(self, theta: Floats) -> Floats:
        return self._loadings(theta) @ self._loadings(theta).T

    def derivatives(self, theta: Floats) -> Iterable[Floats]:
        for indicator in np.eye(len(self.labels)):
            for column in self._loadings(theta).T:
                yield np.outer(indicator, column) + np.outer(column, indicator)

    def moved(self, theta: Floats, step: Floats) -> Floats:
        """An unstructured matrix is linear in its covariances, so it lacks the step's square."""
        matrix = self.matrix(theta + step)
        return matrix if self.shown_as == "loading" else matrix - self.matrix(step)

    def rank(self, levels: int) -> int:
        return self.factors

    def root(self, theta: Floats) -> Floats:
        axes, lengths, _ = np.linalg.svd(self._loadings(theta), full_matrices=False)
        return axes * above_zero(lengths)

    def gradient(self, theta: Floats, adjoint: Floats) -> Floats:
        return 2 * (adjoint @ self._loadings(theta)).ravel()

    def curvature(self, theta: Floats, adjoint: Floats) -> Floats | None:
        """Return the part of the curvature that lies within Λ's span.

        It is zero at an inner optimum. As a column of Λ vanishes, so does its average information,
        and this part alone then keeps the steps short.
        """
        axes, lengths, columns = np.linalg.svd(self._loadings(theta), full_matrices=False)
        within_span = axes @ positive_part(axes.T @ adjoint @ axes) @ axes.T
        curvature = np.kron(within_span, np.eye(self.factors))
        if self.factors == len(self.labels):
            return 2 * curvature
        for axis, length, column in zip(axes.T, lengths, columns, strict=True):
            # A column that has all but vanished needs curvature outside the span too, where only
            # the adjoint times its axis is known.
            product = adjoint @ axis
            along_axis = axis @ product
            has_vanished = along_axis * length**2 < _VANISHED
            if has_vanished and along_axis > _LEAST_ALIGNMENT * np.linalg.norm(product):
                rank_one = np.outer(product, product / along_axis)
                curvature += np.kron(rank_one - within_span, np.outer(column, column))
        return 2 * curvature

    def symmetries(self, theta: Floats) -> Iterable[Floats]:
        """Yield the rotation in the plane of each two principal axes."""
        for first, second in combinations(self.rotation(theta).T, 2):
            turn = np.outer(first, second) - np.outer(second, first)
            yield (self._loadings(theta) @ turn).ravel()

    def products(self, theta: Floats, vectors: Floats, index: Ints, level: Ints) -> Floats:
        loadings = self._loadings(theta)
        result = vectors[index][:, :, None] * loadings[level][:, None, :]
        result[np.arange(len(level)), level] += (vectors @ loadings)[index]
        return result.reshape(len(level), -1)

    def rotation(self, theta: Floats) -> Floats:
        """Return the k × k rotation to principal axes, each with loadings that sum to 0 or more."""
        loadings = self._loadings(theta)
        _, _, transposed = np.linalg.svd(loadings, full_matrices=False)
        sums = (loadings @ transposed.T).sum(axis=0)
        return transposed.T * np.where(sums < 0, -1.0, 1.0)

    def rotated(self, theta: Floats) -> Floats:
        """Return Λ on its principal axes."""
        return self._loadings(theta) @ self.rotation(theta)

    def report(self, theta: Floats) -> Mapping[str, float] | None:
        if self.shown_as == "loading":
            names = [parameter.name for parameter in self.parameters]
            return dict(zip(names, self.rotated(theta).ravel().tolist(), strict=True))
        matrix = self.matrix(theta)
        shown = {f"variance[{label}]": matrix[j, j] for j, label in enumerate(self.labels)}
        if self.shown_as == "rho":
            deviations = above_zero(np.sqrt(np.diag(matrix)))
            matrix = matrix / np.outer(deviations, deviations)
        return shown | {name: matrix[cell] for name, cell in self._pairs.items()}

    def reported_correlations(self) -> Collection[str]:
        return self._pairs.keys() if self.shown_as == "rho" else ()

    @cached_property
    def _pairs(self) -> dict[str, tuple[int, int]]:
        """Each entry above G's diagonal, by the name that it is shown under."""
        return {
            f"{self.shown_as}[{self.labels[i]}, {self.labels[j]}]": (i, j)
            for i, j in combinations(range(len(self.labels)), 2)
        }

    def deficiency(self, theta: Floats, usual_variance: float) -> int:
        eigenvalues = np.linalg.svd(self._loadings(theta), compute_uv=False) ** 2
        largest = max(eigenvalues[0], 0.01 * usual_variance)
        return int((eigenvalues < _ZERO_EIGENVALUE * largest).sum())

    def redundancy(self, theta: Floats, usual_variance: float) -> int:
        rank = self.factors - self.deficiency(theta, usual_variance)
        rotations = rank * (rank - 1) // 2
        return len(theta) - (len(self.labels) * rank - rotations)


def unstructured(
    piece: Piece, context: Context, shown_as: Literal["covariance", "rho"]
) -> list[Summand]:
    """Build `us(f)` or `unr(f)`."""
    factor = context.frame.factor(piece.columns[0])
    size = len(factor.labels)
    if size > MOST_UNSTRUCTURED_LEVELS:
        message = f"{piece} has {size} levels, and the limit is {MOST_UNSTRUCTURED_LEVELS}."
        raise FitError(f"{message} Use fa({piece.columns[0]}, k).", "LIMIT_EXCEEDED")
    structure = Loadings(factor.labels, size, shown_as)
    return [Summand(factor.codes, size, structure, labels=factor.labels, tabulated=True)]


def factor_analytic(piece: Piece, context: Context) -> list[Summand]:
    """Build `fa(f, k)`: ΛΛ′ and the specific variances. With no factors it is `diag(f)`."""
    factor = context.frame.factor(piece.columns[0])
    size = len(factor.labels)
    (factors,) = piece.orders
    if factors >= size:
        raise FitError(
            f"{piece} needs more than {factors} levels, and the data have {size}.", "TOO_FEW_LEVELS"
        )
    specific = Summand(
        factor.codes,
        size,
        independent=True,
        variance=SPECIFIC,
        labels=factor.labels,
        tabulated=True,
    )
    if factors == 0:
        return [specific]
    structure = Loadings(factor.labels, factors, "loading")
    return [Summand(factor.codes, size, structure, labels=factor.labels, tabulated=True), specific]


KINDS = (
    Kind(
        "us",
        partial(unstructured, shown_as="covariance"),
        words="unstructured covariance",
        correlates_levels=True,
    ),
    Kind(
        "unr",
        partial(unstructured, shown_as="rho"),
        words="unstructured covariance",
        correlates_levels=True,
    ),
    Kind(
        "fa",
        factor_analytic,
        Arguments(("f, k", "f, auto"), least_orders=(1,)),
        words="factor-analytic",
        correlates_levels=True,
        has_factors=True,
    ),
)
