"""A random effect as the solvers see it: codes and parameters, and no column names."""

from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np

from stook._arrays import Floats, Ints
from stook._linear import row_products
from stook.model.codes import totals
from stook.model.structures.base import TINY, Structure


@dataclass(frozen=True)
class Part:
    """A structure in an effect, its number of levels, and the positions of its parameters in θ."""

    structure: Structure
    size: int
    parameters: Ints


@dataclass(frozen=True)
class Placement:
    """Where some rows, or some predictions, stand in an effect."""

    group: Ints
    """Effects of different groups are independent."""
    levels: tuple[Ints, ...]
    """The level in each part."""
    variance: Ints | None
    """The position in θ of the variance, the same within a group. None if a part has the scale."""
    weight: Floats

    def take(self, index: Ints) -> "Placement":
        """Return the placement of some of the rows."""
        variance = None if self.variance is None else self.variance[index]
        levels = tuple(level[index] for level in self.levels)
        return Placement(self.group[index], levels, variance, self.weight[index])

    def followed_by(self, other: "Placement") -> "Placement":
        """Return the placement of these rows and then the other's."""
        group = np.concatenate([self.group, other.group])
        levels = tuple(np.concatenate(pair) for pair in zip(self.levels, other.levels, strict=True))
        variance = None
        if self.variance is not None and other.variance is not None:
            variance = np.concatenate([self.variance, other.variance])
        return Placement(group, levels, variance, np.concatenate([self.weight, other.weight]))


@dataclass(frozen=True, eq=False)
class Effect:
    """A random effect on some `rows`, whose covariance is a product over its parts k:

    cov(i, j) = [groupᵢ = groupⱼ] · variance · weightᵢ · weightⱼ · Πₖ Gₖ[levelᵢₖ, levelⱼₖ].
    """

    rows: Ints
    at: Placement
    groups: int
    parts: tuple[Part, ...]
    is_residual: bool

    @cached_property
    def rank(self) -> int:
        """The number of independent standard normal variables that make up one group's effects."""
        return prod(part.structure.rank(part.size) for part in self.parts)

    @property
    def width(self) -> int:
        """The number of those variables over all groups: the effect's columns in W."""
        return self.groups * self.rank

    @property
    def has_correlations(self) -> bool:
        """Whether it has parameters beyond its variances."""
        return any(len(part.parameters) for part in self.parts)

    @property
    def variance_index(self) -> int:
        """The position in θ of its variance, if all its rows share one."""
        assert self.at.variance is not None
        return int(self.at.variance[0])

    def unit_root_values(self, parameters: int) -> Floats:
        """Return `root_values` on its rows at unit variances, if it has no correlations."""
        return self.root_values(self.at, np.ones(parameters), self.roots(np.zeros(0)))

    def matrices(self, theta: Floats) -> list[Floats]:
        """Return each part's G."""
        return [part.structure.matrix(theta[part.parameters]) for part in self.parts]

    def roots(self, theta: Floats) -> list[Floats]:
        """Return each part's L, with LL′ = G."""
        return [part.structure.root(theta[part.parameters]) for part in self.parts]

    def root_columns(self, at: Placement) -> Ints:
        """Return which standard normal variables each row depends on, as rows × `rank`."""
        return at.group[:, None] * self.rank + np.arange(self.rank)

    def root_values(self, at: Placement, deviations: Floats, roots: list[Floats]) -> Floats:
        """Return the entries of ZL at `root_columns`. `deviations` is √θ."""
        scale = at.weight if at.variance is None else at.weight * deviations[at.variance]
        values = scale[:, None]
        for root, level in zip(roots, at.levels, strict=True):
            values = row_products(values, root[level])
        return values

    def gathered(self, at: Placement, vector: Floats) -> Floats:
        """Return Z′·vector as an array of groups × the levels of each part."""
        shape = (int(at.group.max()) + 1, *(part.size for part in self.parts))
        cell = np.ravel_multi_index((at.group, *at.levels), shape) if self.parts else at.group
        return totals(cell, vector * at.weight, prod(shape)).reshape(shape)

    def correlate(self, at: Placement, matrices: list[Floats], vector: Floats) -> Floats:
        """Return the covariance matrix of the placed rows, at unit variance, times `vector`."""
        cells = kronecker_times(self.gathered(at, vector), matrices)
        return cells[at.group, *at.levels] * at.weight

    def derivative_products(
        self, at: Placement, theta: Floats, matrices: list[Floats], vector: Floats
    ) -> list[tuple[Ints, Floats]]:
        """Return, for each part, its parameters' positions k and the columns (∂cov/∂θₖ)·vector."""
        by_part = []
        scale = at.weight if at.variance is None else at.weight * theta[at.variance]
        for k, part in enumerate(self.parts):
            if not len(part.parameters):
                continue
            cells = kronecker_times(self.gathered(at, vector), matrices, skip=k)
            cells = np.moveaxis(cells, k + 1, -1)
            other_levels = at.levels[:k] + at.levels[k + 1 :]
            index = np.ravel_multi_index((at.group, *other_levels), cells.shape[:-1])
            vectors = cells.reshape(-1, part.size)
            products = part.structure.products(theta[part.parameters], vectors, index, at.levels[k])
            products *= scale[:, None]
            by_part.append((part.parameters, products))
        return by_part


def standard_deviations(theta: Floats, units: Floats) -> Floats:
    """Return √θ, meaningful for the variances among θ, and never quite zero."""
    return np.sqrt(np.maximum(theta, TINY**2 * units))


def kronecker_times(cells: Floats, matrices: list[Floats], skip: int | None = None) -> Floats:
    """Multiply an array of groups × levels by each part's matrix along that part's axis."""
    for k, matrix in enumerate(matrices):
        if k != skip:
            cells = np.moveaxis(np.moveaxis(cells, k + 1, -1) @ matrix, -1, k + 1)
    return cells
