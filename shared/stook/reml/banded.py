"""The solver for a large field with AR1×AR1 errors, whose cost is linear in the field's length.

The errors are a field f on a whole grid, seen where there are plots, plus independent errors of
variances T: a nugget, known variances, or as good as none. The field's precision Q is a Kronecker
product of two tridiagonal matrices. Given some rows x, f has the banded precision M = Q + T⁻¹,
where a hole in the grid adds nothing, and the mean M⁻¹T⁻¹x. Then

    R⁻¹x = Q·M⁻¹T⁻¹x on the plots,  and  log|R| = log|M| − log|Q| + log|T|.

With both ρ at their bound, Q is so ill-conditioned that −2LL keeps only about four decimals.
The other effects are in the border. `likelihood` defines the symbols.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import blas

from stook._arrays import Floats, Ints, Matrix
from stook._linear import (
    FLOPS,
    cholesky,
    dense,
    diagonal_view,
    from_inverse_factor,
    require_memory,
    row_dots,
    solve,
    triangular_inverse,
)
from stook._tridiagonal import BlockTridiagonal
from stook.model.codes import combine, representatives
from stook.model.structures.autoregressive import Autoregressive, Chain
from stook.reml.design import Design
from stook.reml.effect import Effect, standard_deviations
from stook.reml.likelihood import LOG_2PI, Derivatives, Likelihood
from stook.reml.working import working_variates

_FEWEST_ROWS_IN_A_GROUP = 250
_MOST_CELLS_PER_ROW = 3
_MOST_COLUMNS_PER_ROW = 0.9
"""Past any of these the nested solver is the quicker."""
_NO_VARIANCE = 1e-24
"""The least of T, relative to the field's variance."""


@dataclass(frozen=True)
class _Grid:
    """The field as lines of cells. A line runs along the shorter axis, within one group."""

    along: int
    """The part of the effect whose levels are a line's cells. The other's follow the lines."""
    shape: tuple[int, int]
    cell: Ints
    """Each row's, in the flattened grid."""
    line_gaps: Ints
    """From each line to the next; 0 if that is in another group."""
    cell_gaps: Ints

    @staticmethod
    def of(field: Effect) -> "_Grid":
        grids = [_Grid._with_lines_along(field, along) for along in (0, 1)]
        return min(grids, key=lambda grid: grid.shape[0] * grid.shape[1] ** 2)

    @staticmethod
    def _with_lines_along(field: Effect, along: int) -> "_Grid":
        at = field.at
        structures = [part.structure for part in field.parts]
        inner = structures[along]
        outer = structures[1 - along]
        assert isinstance(inner, Autoregressive)
        assert isinstance(outer, Autoregressive)

        line, lines = combine([at.group, at.levels[1 - along]], len(at.group))
        first = representatives(line, lines)
        level = at.levels[1 - along][first]
        is_same_group = np.diff(at.group[first]) == 0
        line_gaps = np.where(is_same_group, outer.lags[level[:-1], level[1:]], 0)
        width = field.parts[along].size
        cell = line * width + at.levels[along]
        return _Grid(along, (lines, width), cell, line_gaps, inner.lags.diagonal(1))


def is_banded(design: Design) -> bool:
    """Return whether this solver fits the design, and is the quicker one."""
    if not design.effects or any(block.covariance.ndim > 1 for block in design.known):
        return False
    *others, field = design.effects
    structures = [type(part.structure) for part in field.parts]
    if structures != [Autoregressive] * 2 or not field.is_residual:
        return False
    assert field.at.variance is not None
    if len(field.rows) < design.size or np.ptp(field.at.variance):
        return False
    if any(effect.has_correlations for effect in others):
        return False
    if np.bincount(field.at.group).max() < _FEWEST_ROWS_IN_A_GROUP:
        return False

    grid = _Grid.of(field)
    columns = design.fixed.rank + sum(one.width for one in others if not _is_independent(one))
    return (
        len(np.unique(grid.cell)) == design.size
        and grid.shape[0] * grid.shape[1] <= _MOST_CELLS_PER_ROW * design.size
        and columns <= _MOST_COLUMNS_PER_ROW * design.size
    )


def _is_independent(effect: Effect) -> bool:
    """Return whether an effect has a level of its own on each of its rows, as a nugget has."""
    return not effect.parts and effect.groups == len(effect.rows)


class BandedLikelihood(Likelihood):
    """All that does not depend on θ."""

    def __init__(self, design: Design) -> None:
        *others, self.field = design.effects
        super().__init__(design)
        self.in_border = [k for k, effect in enumerate(others) if not _is_independent(effect)]
        self.nuggets = [effect for effect in others if _is_independent(effect)]
        self.grid = _Grid.of(self.field)
        lines, width = self.grid.shape
        what = f"A field of {design.size:,} plots"
        require_memory(lines * width * (5.0 * self.width + 4 * width), what)

        arithmetic = self.width**2 * (lines * width + self.width) / FLOPS
        self.seconds = arithmetic + 3e-8 * lines * width * self.width + 1e-4 * lines
        self.variance_index = self.field.variance_index
        self.known = np.zeros(self.size)
        for block in design.known:
            self.known[block.rows] += block.covariance
        self.w, self.variance_of_column = self._border()

    def __call__(self, theta: Floats) -> "BandedState":
        return BandedState(self, theta)

    def _border(self) -> tuple[sparse.csr_array, Ints]:
        """Return W at unit variances, and the position in θ of each random column's variance."""
        design = self.design
        triplets = [design.fixed.entries(np.arange(self.size))]
        variance_of_column = np.zeros(self.width, np.intp)
        for index, offset in self.offsets.items():
            effect = design.effects[index]
            assert effect.at.variance is not None
            columns = offset + effect.root_columns(effect.at)
            values = effect.unit_root_values(len(design.parameters.keys))
            triplets.append((np.repeat(effect.rows, effect.rank), columns.ravel(), values.ravel()))
            variance_of_column[columns] = effect.at.variance[:, None]
        rows, columns, values = (np.concatenate(parts) for parts in zip(*triplets, strict=True))
        w = sparse.csr_array((values, (rows, columns)), shape=(self.size, self.width))
        return w, variance_of_column[design.fixed.rank :]


@dataclass(frozen=True)
class _Moments:
    """Second moments of the field: a line's cells with themselves, and with the next line's.

    Q links only neighbours, so of each block only the diagonal and the sum of the two entries
    beside it are kept. Each array is lines × cells, less one wherever it pairs two.
    """

    own: Floats
    beside: Floats
    next_own: Floats
    next_beside: Floats

    @staticmethod
    def of_blocks(within: Floats, between: Floats) -> "_Moments":
        def band(blocks: Floats) -> tuple[Floats, Floats]:
            return blocks.diagonal(0, 1, 2), blocks.diagonal(1, 1, 2) + blocks.diagonal(-1, 1, 2)

        return _Moments(*band(within), *band(between))

    @staticmethod
    def of_fields(fields: Floats) -> "_Moments":
        """Return the sums of the products over some fields, given as lines × cells × fields."""

        def dots(first: Floats, second: Floats) -> Floats:
            return np.einsum("lck,lck->lc", first, second)

        this = fields[:-1]
        following = fields[1:]
        return _Moments(
            dots(fields, fields),
            2 * dots(fields[:, :-1], fields[:, 1:]),
            dots(this, following),
            dots(this[:, :-1], following[:, 1:]) + dots(this[:, 1:], following[:, :-1]),
        )

    def trace_with(self, outer: Chain, inner: Chain) -> float:
        """Return the trace of their product with outer ⊗ inner."""
        within = self.own @ inner.diagonal + self.beside @ inner.beside
        between = self.next_own @ inner.diagonal + self.next_beside @ inner.beside
        return float(outer.diagonal @ within + 2 * outer.beside @ between)


class BandedState:
    """The equations at one θ. Within R⁻¹, each row is first divided by the field's weight on it."""

    def __init__(self, likelihood: BandedLikelihood, theta: Floats) -> None:
        self._model = likelihood
        self.theta = theta
        design = likelihood.design
        log_r = self._factor_errors()

        rank = design.fixed.rank
        deviations = standard_deviations(theta, likelihood.parameters.unit)
        self._scale = np.append(np.ones(rank), deviations[likelihood.variance_of_column])
        self._w = likelihood.w * self._scale
        self._fields_of_w = self._fields(self._w.toarray())
        self._gram = self._w.T @ self._weighted(self._fields_of_w)
        c = self._gram.copy()
        diagonal_view(c)[rank:] += 1.0
        self._cholesky_factor, log_c = cholesky(c)

        self.solution = self.solve(self._w.T @ self._r_inverse_times(design.y))
        residual = design.y - self._w @ self.solution
        self.py = self._r_inverse_times(residual)
        v = self.solution[rank:]
        constant = (design.size - rank) * LOG_2PI
        self.minus2ll = float(log_r + log_c + residual @ self.py + v @ v + constant)

    def solve(self, right: Floats) -> Floats:
        return solve(self._cholesky_factor, right)

    def cross(self, columns: Matrix) -> tuple[Floats, Matrix]:
        columns = dense(columns)
        weighted = self._r_inverse_times(columns)
        return columns.T @ weighted, self._w.T @ weighted

    def weighted_rows(self, data: Floats, coefficients: Floats) -> Floats:
        return self._r_inverse_times(data + self._w @ coefficients)

    def p_diagonal(self) -> Floats:
        weighted = self._weighted(self._spread_of_fields())
        return self.error_precisions() - row_dots(weighted, weighted)

    def error_precisions(self) -> Floats:
        """Return the diagonal of R⁻¹, which is that of QM⁻¹T⁻¹."""
        within, between = self._inverse_band
        inner = self._inner.matrix() / self._variance
        products = self._outer.diagonal[:, None] * np.einsum("ij,lji->li", inner, within)
        links = self._outer.beside[:, None]
        products[:-1] += links * np.einsum("ij,lij->li", inner, between)
        products[1:] += links * np.einsum("ij,lji->li", inner, between)
        weight = self._model.field.at.weight
        return products.ravel()[self._model.grid.cell] / (self._independent * weight**2)

    def derivatives(self) -> Derivatives:
        model = self._model
        design = model.design
        rank = design.fixed.rank
        trace = self._traces_of_errors()

        # A column's effective dimension is its share of the trace of the hat matrix.
        covariance = from_inverse_factor(self._inverse_factor.copy(order="F"))
        dimensions = row_dots(covariance, self._gram) / self._scale**2
        trace += np.bincount(model.variance_of_column, dimensions[rank:], len(trace))

        matrices = [effect.matrices(self.theta) for effect in design.effects]
        working = dense(working_variates(design, self.theta, matrices, self.py, True))
        gram, cross = self.cross(working)
        quadratic = self.py @ working
        return Derivatives(trace - quadratic, gram - cross.T @ self.solve(dense(cross)), quadratic)

    def _factor_errors(self) -> float:
        """Factor M, and return log|R|."""
        model = self._model
        grid = model.grid
        weight = model.field.at.weight
        self._variance = float(self.theta[model.variance_index])
        self._inner_index = int(model.field.parts[grid.along].parameters[0])
        self._outer_index = int(model.field.parts[1 - grid.along].parameters[0])
        self._inner = Chain.precision(self.theta[self._inner_index], grid.cell_gaps)
        self._outer = Chain.precision(self.theta[self._outer_index], grid.line_gaps)

        independent = model.known.copy()
        for nugget in model.nuggets:
            independent[nugget.rows] += self.theta[nugget.at.variance] * nugget.at.weight**2
        self._independent = np.maximum(independent / weight**2, _NO_VARIANCE * self._variance)
        added = np.zeros(grid.shape)
        added.ravel()[grid.cell] = 1 / self._independent
        inner = self._inner.matrix() / self._variance
        self._m = BlockTridiagonal(self._outer.diagonal, self._outer.beside, inner, added)

        lines, width = grid.shape
        log_q = width * self._outer.log_determinant + lines * self._inner.log_determinant
        log_q -= lines * width * np.log(self._variance)
        return float(self._m.log_determinant - log_q + np.log(self._independent * weight**2).sum())

    def _fields(self, columns: Floats) -> Floats:
        """Return M⁻¹T⁻¹·columns, as lines × cells × columns."""
        model = self._model
        fields = np.zeros((*model.grid.shape, columns.shape[1]))
        by_cell = fields.reshape(-1, columns.shape[1])
        by_cell[model.grid.cell] = columns / (self._independent * model.field.at.weight)[:, None]
        self._m.solve_in_place(fields)
        return fields

    @cached_property
    def _q_on_rows(self) -> sparse.csr_array:
        """Q's rows of the plots, each divided by its weight."""
        model = self._model
        q = sparse.kron(self._outer.as_sparse(), self._inner.as_sparse(), format="csr")
        scale = 1 / (self._variance * model.field.at.weight)
        return sparse.csr_array(sparse.diags_array(scale) @ q[model.grid.cell])

    def _weighted(self, fields: Floats) -> Floats:
        """Return R⁻¹ times the columns that gave these `_fields`."""
        return self._q_on_rows @ fields.reshape(-1, fields.shape[2])

    def _r_inverse_times(self, data: Floats) -> Floats:
        columns = data.reshape(len(data), -1)
        return self._weighted(self._fields(columns)).reshape(data.shape)

    @cached_property
    def _inverse_band(self) -> tuple[Floats, Floats]:
        return self._m.inverse_band()

    @cached_property
    def _inverse_factor(self) -> Floats:
        return triangular_inverse(self._cholesky_factor)

    def _spread_of_fields(self) -> Floats:
        """Return F·L′⁻¹, for the fields F of W and C = LL′. Its square is FC⁻¹F′."""
        by_cell = self._fields_of_w.reshape(-1, self._model.width)
        spread = blas.dtrmm(1.0, self._inverse_factor, by_cell.T, lower=1).T
        return spread.reshape(self._fields_of_w.shape)

    def _traces_of_errors(self) -> Floats:
        """Return tr(PVₖ) for the parameters of R, and zero for the others.

        For those of the field it is tr((M⁻¹ + FC⁻¹F′)·∂Q) − ∂log|Q|.
        """
        model = self._model
        grid = model.grid
        lines, width = grid.shape
        spread = self._spread_of_fields()
        of_m = _Moments.of_blocks(*self._inverse_band)
        of_border = _Moments.of_fields(spread)
        trace = np.zeros(len(self.theta))

        # tr(M⁻¹Q) nears the number of cells as the variance falls, so their difference is summed.
        explained = (of_m.own.ravel()[grid.cell] / self._independent).sum()
        explained -= of_border.trace_with(self._outer, self._inner) / self._variance
        trace[model.variance_index] = explained / self._variance

        inner = Chain.derivative(self.theta[self._inner_index], grid.cell_gaps)
        outer = Chain.derivative(self.theta[self._outer_index], grid.line_gaps)
        for moments in (of_m, of_border):
            trace[self._inner_index] += moments.trace_with(self._outer, inner) / self._variance
            trace[self._outer_index] += moments.trace_with(outer, self._inner) / self._variance
        trace[self._inner_index] -= lines * inner.log_determinant
        trace[self._outer_index] -= width * outer.log_determinant

        if model.nuggets:
            weighted = self._weighted(spread)
            diagonal = self.error_precisions() - row_dots(weighted, weighted)
            for nugget in model.nuggets:
                assert nugget.at.variance is not None
                on_rows = diagonal[nugget.rows] * nugget.at.weight**2
                trace += np.bincount(nugget.at.variance, on_rows, len(trace))
        return trace
