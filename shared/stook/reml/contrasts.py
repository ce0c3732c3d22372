"""The likelihood from the error contrasts, for data that have few of them.

REML is the likelihood of contrasts K′y that are free of the fixed effects (Patterson and Thompson
1971). Here each is a row less the first row at its level of the leading fixed term D, usually the
genotypes. Then log|V| + log|D′V⁻¹D| = log|A|, where A = K′VK. That is a small matrix for a small
trial, and for a series in which most genotypes are seen once.

A is linear in the variances, and in a correlated effect's covariance at each lag. Those linear maps
are made once, so an iteration is little more than one dense Cholesky factor. A share of A is kept
*packed*: as one triangle, line after line.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from math import prod

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from stook._arrays import Floats, Ints, Matrix
from stook._linear import (
    FLOPS,
    assemble,
    cholesky,
    dense,
    diagonal_view,
    row_dots,
    triangular_inverse,
)
from stook.model.codes import combine, representatives
from stook.model.model import Known
from stook.reml.design import Design
from stook.reml.effect import Effect
from stook.reml.likelihood import LOG_2PI, Derivatives

_MOST_FLOATS = 30_000_000
"""Of memory, beside the general solver's."""
_MATRICES_OF_A_MAP = 16
"""Making a correlated effect's map takes as much memory as so many of A."""
_SMALL_ROOT = 150_000
"""Up to this many entries, a dense ZL gives its share sooner than a sparse one."""


def contrast_seconds(design: Design) -> float:
    """Return an iteration's nominal cost, which is infinite if this form cannot serve."""
    parameters = design.parameters
    size = design.size - design.fixed.lead.width
    entries = size**2 * len(parameters.keys)
    correlated = sum(effect.has_correlations for effect in design.effects)
    of_maps = _MATRICES_OF_A_MAP * size**2 * correlated
    if entries + of_maps > _MOST_FLOATS:
        return np.inf
    if parameters.held.all() or not all(map(_suits, design.effects)):
        return np.inf
    regressors = design.fixed.rank - design.fixed.lead.width
    arithmetic = size**2 * (size + 4 * regressors) / FLOPS
    correlations = np.count_nonzero(~parameters.is_variance)
    return float(arithmetic + 2e-9 * entries + 4e-9 * size**2 * correlations + 2e-4)


def _suits(effect: Effect) -> bool:
    """Return whether an effect has one variance, and any correlations depend only on lags."""
    if effect.at.variance is None or np.ptp(effect.at.variance):
        return False
    by_lags = all(part.structure.lag_codes is not None for part in effect.parts)
    return by_lags or not effect.has_correlations


@dataclass(frozen=True)
class _Contrasts:
    """K. Contrast i is `row[i]` less `base[i]`."""

    row: Ints
    base: Ints
    rows: int
    """The number of the data's."""

    @staticmethod
    def within(level: Ints, levels: int) -> "_Contrasts":
        first = representatives(level, levels)[level]
        (row,) = np.nonzero(first != np.arange(len(level)))
        return _Contrasts(row, first[row], len(level))

    @cached_property
    def ends(self) -> Ints:
        """The two rows of contrast i, at 2i and 2i + 1."""
        return np.column_stack([self.row, self.base]).ravel()

    @cached_property
    def signs(self) -> Floats:
        """Those of the `ends`."""
        return np.tile([1.0, -1.0], len(self.row))

    @cached_property
    def matrix(self) -> Matrix:
        """K."""
        size = len(self.row)
        return assemble(self.ends, np.arange(2 * size) // 2, self.signs, (self.rows, size))

    def of(self, data: Matrix) -> Matrix:
        """Return K′·data."""
        return data[self.row] - data[self.base]

    def of_known(self, blocks: Sequence[Known]) -> Floats:
        """Return the known errors' share of A."""
        share = np.zeros((len(self.row), len(self.row)))
        for block in blocks:
            k = self.matrix[block.rows]
            (touched,) = np.nonzero(abs(k).sum(axis=0))
            k = k[:, touched]
            is_diagonal = block.covariance.ndim == 1
            half = k.T * block.covariance if is_diagonal else k.T @ block.covariance
            share[np.ix_(touched, touched)] += dense(half @ k)
        return share

    def of_effect(self, effect: Effect, parameters: int) -> Floats:
        """Return an effect's share of A at unit variance, if it has no other parameter."""
        values = effect.unit_root_values(parameters)
        rows = np.repeat(effect.rows, effect.rank)
        columns = effect.root_columns(effect.at).ravel()
        shape = (self.rows, effect.width)
        root = self.of(assemble(rows, columns, values.ravel(), shape, _SMALL_ROOT))
        return dense(root @ root.T)


class _Correlated:
    """A correlated effect's share of A, as a linear map of its lag covariances."""

    def __init__(self, effect: Effect, contrasts: _Contrasts) -> None:
        self._effect = effect
        self.variance_index = effect.variance_index
        size = len(contrasts.row)

        # A contrast has two ends, so an entry of A is a signed sum of four covariances.
        place = np.full(contrasts.rows, -1)
        place[effect.rows] = np.arange(len(effect.rows))
        ends = place[contrasts.ends]
        at = effect.at.take(ends)
        weight = at.weight * contrasts.signs
        first, second, entry = _pairs_of_ends(size)
        if effect.groups > 1 or len(effect.rows) < contrasts.rows:
            covary = (at.group[:, None] == at.group) & (ends >= 0) & (ends >= 0)[:, None]
            (kept,) = covary[first, second].nonzero()
            first = first[kept]
            second = second[kept]
            entry = entry[kept]

        cells = []
        codes = []
        for part, level in zip(effect.parts, at.levels, strict=True):
            assert part.structure.lag_codes is not None
            cells.append((level * part.size)[first] + level[second])
            codes.append(part.structure.lag_codes.take(cells[-1]))
        lag, lags = combine(codes, len(entry))
        shown = representatives(lag, lags)
        self._cells = [of_part[shown] for of_part in cells]
        """For each part, an entry of its flattened G at each lag."""
        entries = size * (size + 1) // 2
        starts = np.append(0, np.bincount(entry, minlength=entries).cumsum())
        values = weight[first] * weight[second]
        self._map = sparse.csr_array((values, lag, starts), shape=(entries, lags))

    def correlations(self, theta: Floats) -> list[Floats]:
        """Return each part's correlation at each lag."""
        matrices = self._effect.matrices(theta)
        return [matrix.take(cells) for matrix, cells in zip(matrices, self._cells, strict=True)]

    def share(self, correlations: list[Floats]) -> Floats:
        """Return its share of A at unit variance."""
        return self._map @ prod(correlations)

    def derivatives(
        self, theta: Floats, correlations: list[Floats]
    ) -> Iterator[tuple[int, Floats]]:
        """Yield each correlation parameter's position in θ, and A's derivative by it."""
        for k, part in enumerate(self._effect.parts):
            others = prod(correlations[:k] + correlations[k + 1 :]) * theta[self.variance_index]
            of_part = part.structure.derivatives(theta[part.parameters])
            for index, derivative in zip(part.parameters.tolist(), of_part, strict=True):
                yield index, self._map @ (derivative.take(self._cells[k]) * others)


@lru_cache(maxsize=2)
def _pairs_of_ends(size: int) -> tuple[Ints, Ints, Ints]:
    """Return the four pairs of ends of each packed entry of A, and that entry."""
    i, j = np.triu_indices(size)
    first = 2 * i[:, None] + np.array([0, 0, 1, 1], np.intp)
    second = 2 * j[:, None] + np.array([0, 1, 0, 1], np.intp)
    return first.ravel(), second.ravel(), np.repeat(np.arange(len(i)), 4)


def _packed(symmetric: Floats) -> Floats:
    """Return the upper triangle, row after row."""
    return lapack.dtrttp(symmetric.T, uplo="L")[0]


class ContrastLikelihood:
    """All that does not depend on θ."""

    def __init__(self, design: Design) -> None:
        fixed = design.fixed
        self.seconds = contrast_seconds(design)
        self.contrasts = _Contrasts.within(fixed.lead.level, fixed.lead.width)
        self.y: Floats = self.contrasts.of(design.y)
        self.size = len(self.y)
        self.constant = (design.size - fixed.rank) * LOG_2PI

        self.regressors: Floats | None = None
        """K′X₂, for the columns X₂ of X beyond D."""
        if fixed.rank > fixed.lead.width:
            rows, columns, values = fixed.entries(np.arange(design.size))
            x = assemble(rows, columns, values, (design.size, fixed.rank))
            self.regressors = dense(self.contrasts.of(x[:, fixed.lead.width :]))

        self.known = _packed(self.contrasts.of_known(design.known))
        """The known errors' share of A."""
        self.correlated: list[_Correlated] = []
        self.plain: list[tuple[int, Floats]] = []
        """For each other effect, its variance's position in θ and its share at unit variance."""
        for effect in design.effects:
            if effect.has_correlations:
                self.correlated.append(_Correlated(effect, self.contrasts))
            else:
                share = self.contrasts.of_effect(effect, len(design.parameters.keys))
                self.plain.append((effect.variance_index, _packed(share)))

    def __call__(self, theta: Floats) -> "ContrastState":
        return ContrastState(self, theta)


class ContrastState:
    """The likelihood at one θ.

    With A = LL′ and H an orthonormal basis of L⁻¹K′X₂, P = KΠK′ for Π = L′⁻¹(I − HH′)L⁻¹.
    """

    def __init__(self, likelihood: ContrastLikelihood, theta: Floats) -> None:
        self._model = likelihood
        self.theta = theta
        self._correlations = [effect.correlations(theta) for effect in likelihood.correlated]
        self._shares = list(likelihood.plain)
        for effect, correlations in zip(likelihood.correlated, self._correlations, strict=True):
            self._shares.append((effect.variance_index, effect.share(correlations)))
        a = likelihood.known.copy()
        for index, share in self._shares:
            blas.daxpy(share, a, a=theta[index])
        unpacked, _ = lapack.dtpttr(likelihood.size, a, uplo="L")
        self._factor, log_determinant = cholesky(unpacked.T)

        self._basis: Floats | None = None
        if likelihood.regressors is not None:
            whitened = blas.dtrsm(1.0, self._factor, likelihood.regressors, lower=1)
            self._basis, triangle = np.linalg.qr(whitened)
            log_determinant += float(np.log(triangle.diagonal() ** 2).sum())
        self._residual = self._off_the_basis(blas.dtrsv(self._factor, likelihood.y, lower=1))
        y_p_y = self._residual @ self._residual
        self.minus2ll = float(likelihood.constant + log_determinant + y_p_y)

    @cached_property
    def py(self) -> Floats:
        return self._model.contrasts.matrix @ self._projected_y()

    def p_diagonal(self) -> Floats:
        root = self._off_the_basis(triangular_inverse(self._factor))
        on_rows = self._model.contrasts.matrix @ root.T
        return row_dots(on_rows, on_rows)

    def derivatives(self) -> Derivatives:
        model = self._model
        by_parameter = list(self._shares)
        for effect, correlations in zip(model.correlated, self._correlations, strict=True):
            by_parameter += effect.derivatives(self.theta, correlations)

        inverse_factor = triangular_inverse(self._factor)
        folded = self._folded_projection(inverse_factor)
        projected_y = self._projected_y()
        trace = np.zeros(len(self.theta))
        working = np.zeros((len(self.theta), model.size))
        for index, derivative in by_parameter:
            trace[index] += 2 * (folded @ derivative)
            working[index] += blas.dspmv(model.size, 1.0, derivative, projected_y, lower=1)
        quadratic = working @ projected_y
        whitened = self._off_the_basis(inverse_factor @ working.T)
        return Derivatives(trace - quadratic, whitened.T @ whitened, quadratic)

    def _off_the_basis(self, whitened: Floats) -> Floats:
        """Return (I − HH′)·whitened."""
        if self._basis is None:
            return whitened
        return whitened - self._basis @ (self._basis.T @ whitened)

    def _projected_y(self) -> Floats:
        """Return ΠK′y."""
        return blas.dtrsv(self._factor, self._residual, lower=1, trans=1)

    def _folded_projection(self, inverse_factor: Floats) -> Floats:
        """Return Π packed, with its diagonal halved."""
        triangle, _ = lapack.dlauum(inverse_factor, lower=1)
        if self._basis is not None:
            explained = inverse_factor.T @ self._basis
            triangle = blas.dsyrk(-1.0, explained, 1.0, triangle, lower=1, overwrite_c=1)
        diagonal_view(triangle.T)[:] *= 0.5
        return _packed(triangle.T)
