"""The general solver: Henderson's mixed-model equations, with the nested effects moved into R.

His equations have one row for each effect, and in a large series most of those are interactions
within one site or one trial. Here those join the errors in the dense blocks of R (`blocks`), and
only the effects that cross blocks have equations (`border`). Their matrix C is sparse, and is
factored in dense fronts (`fronts`). `likelihood` defines the symbols.

The gradient needs P only within the blocks and PW only where W has entries. The part of C⁻¹ that
the fronts cover gives both, so its cost does not grow with the number of parameters.
"""

from dataclasses import dataclass
from functools import partial
from itertools import chain

import numpy as np
from scipy.linalg import blas

from stook._arrays import Floats, Ints, Matrix
from stook._linear import cholesky, inverse, require_memory
from stook._threads import Sharing
from stook.reml.design import Design
from stook.reml.hessian import extra_curvature
from stook.reml.likelihood import LOG_2PI, Derivatives, Likelihood
from stook.reml.nested.adjoints import Adjoints
from stook.reml.nested.blocks import Batch, Blocks
from stook.reml.nested.border import Border
from stook.reml.nested.bundles import Bundle, Member, bundles_of
from stook.reml.nested.factored import Factored
from stook.reml.nested.fronts import Tree
from stook.reml.nested.layout import choose_layout
from stook.reml.nested.sparse_columns import weigh_sparse
from stook.reml.quadratic import inverse_form
from stook.reml.working import working_entries, working_variates


class NestedLikelihood(Likelihood):
    """All the indexing, which does not depend on θ."""

    def __init__(self, design: Design) -> None:
        layout = choose_layout(design)
        super().__init__(design)
        self.in_border = layout.border
        self.seconds = layout.seconds
        local = [index for index in range(len(design.effects)) if index not in self.offsets]
        self.blocks = Blocks(design, layout.block, local)
        self.tree = Tree(layout, design.fixed.rank)
        self.border = Border(design, self.offsets, self.width, self.blocks.order)
        self.bundles = [
            bundles_of(front, self.blocks, self.border, self.tree) for front in self.tree.fronts
        ]
        """Those of each front."""
        self.batch_sharing = Sharing.of([rows.stop - rows.start for rows in self.blocks.rows])
        self.bundle_sharing = [
            Sharing.of([max(one.shape) for one in bundles]) for bundles in self.bundles
        ]
        parameters = len(design.parameters.keys)
        entries = working_entries(design)
        self.dense_working = design.size * parameters <= max(8 * entries, 200_000)
        """Whether the working variates are few enough, or full enough, for a dense matrix."""
        require_memory(entries * 8, f"The {parameters} variance parameters")

    def __call__(self, theta: Floats) -> "NestedState":
        return NestedState(self, theta)


@dataclass(frozen=True)
class _Leverage:
    """A block's place in its bundle, and WC⁻¹W′ on the bundle's patterns."""

    member: Member
    on_patterns: Floats


@dataclass(frozen=True)
class _OfBundle:
    """What C⁻¹ gives for a bundle."""

    bundle: Bundle
    leverage: Floats
    """WC⁻¹W′ on its patterns."""
    entries: Ints
    pw: Floats
    """Its share of PW = R⁻¹WC⁻¹, at these of W's random `entries`."""


class NestedState:
    """The equations at one θ. Private vectors are in block order, public ones in the data's."""

    def __init__(self, likelihood: NestedLikelihood, theta: Floats) -> None:
        design = likelihood.design
        blocks = likelihood.blocks
        border = likelihood.border
        self._model = likelihood
        self.theta = theta
        self._matrices = [effect.matrices(theta) for effect in design.effects]
        self._roots = {index: design.effects[index].roots(theta) for index in likelihood.offsets}
        self._w_entries = border.values(theta, self._roots)
        self._w = border.matrix(self._w_entries)
        self._w_transposed = self._w.T

        self._precisions: list[Floats] = []
        log_r = 0.0
        by_batch = likelihood.batch_sharing.map(self._inverted, blocks.batches)
        for precisions, log_determinant in by_batch:
            self._precisions += precisions
            log_r += log_determinant
        self._factored = Factored(likelihood.tree, self._fill_front)
        self._p_diagonal: Floats | None = None

        y = design.y[blocks.order]
        self.solution = self.solve(self._w_transposed_times(self._r_inverse_times(y)))
        # y′Py is summed from the residuals: y′R⁻¹y − … would cancel when the errors are small.
        residual = y - self._w_times(self.solution)
        self._py = self._r_inverse_times(residual)
        self.py = self._py[blocks.position]
        v = self.solution[design.fixed.rank :]
        y_p_y = residual @ self._py + v @ v
        constant = (design.size - design.fixed.rank) * LOG_2PI
        self.minus2ll = float(log_r + self._factored.log_determinant + y_p_y + constant)

    def solve(self, right: Floats) -> Floats:
        return self._factored.solve(right)

    def cross(self, columns: Matrix) -> tuple[Floats, Matrix]:
        columns = columns[self._model.blocks.order]
        if isinstance(columns, np.ndarray):
            weighted = self._r_inverse_times(columns)
            gram = columns.T @ weighted
        else:
            gram, weighted = weigh_sparse(columns.tocsr(), self._model.blocks, self._precisions)
        return gram, self._w_transposed_times(weighted)

    def weighted_rows(self, data: Floats, coefficients: Floats) -> Floats:
        blocks = self._model.blocks
        rows = data[blocks.order] + self._w_times(coefficients)
        return self._r_inverse_times(rows)[blocks.position]

    def error_precisions(self) -> None:
        return None

    def p_diagonal(self) -> Floats:
        if self._p_diagonal is None:
            self._adjoints()
        assert self._p_diagonal is not None
        return self._p_diagonal

    def derivatives(self) -> Derivatives:
        design = self._model.design
        adjoints = self._adjoints()
        working = working_variates(
            design, self.theta, self._matrices, self.py, self._model.dense_working
        )
        gram, cross = self.cross(working)
        information = gram - inverse_form(self, cross)
        gradient = adjoints.gradient
        curvature = None
        for (effect, k), adjoint in adjoints.matrices.items():
            part = design.effects[effect].parts[k]
            indices = part.parameters
            theta = self.theta[indices]
            gradient[indices] += part.structure.gradient(theta, adjoint)
            added = extra_curvature(part.structure, theta, adjoint, information[indices, indices])
            if added is not None:
                if curvature is None:
                    curvature = np.zeros(information.shape)
                curvature[np.ix_(indices, indices)] += added
        return Derivatives(gradient, information, working.T @ self.py, curvature)

    def _inverted(self, batch: Batch) -> tuple[list[Floats], float]:
        """Return a batch's blocks of R⁻¹, and its share of log|R|."""
        blocks = self._model.blocks
        precisions = blocks.views(batch, blocks.fill(batch, self.theta, self._matrices))
        total = 0.0
        for block in precisions:
            factor, log_determinant = cholesky(block)
            total += log_determinant
            inverse(factor, out=block)
        return precisions, total

    def _w_times(self, coefficients: Floats) -> Floats:
        return (self._w @ coefficients)[self._model.border.pattern]

    def _w_transposed_times(self, data: Matrix) -> Matrix:
        return self._w_transposed @ (self._model.border.summing @ data)

    def _r_inverse_times(self, data: Floats) -> Floats:
        result = np.empty(data.shape)
        for rows, precision in zip(self._model.blocks.rows, self._precisions, strict=True):
            np.matmul(precision, data[rows], out=result[rows])
        return result

    def _precision_on_patterns(self, bundle: Bundle) -> Floats:
        """Return R⁻¹ summed over the rows of each of a bundle's patterns."""
        patterns, _ = bundle.shape
        total = np.zeros((patterns, patterns))
        for member in bundle.members:
            precision = self._precisions[member.block]
            if member.summing is not None:
                precision = member.summing @ (member.summing @ precision).T
            member.in_bundle.add(total, precision)
        return total

    def _fill_front(self, front: int, matrix: Floats) -> None:
        """Add W′R⁻¹W of the front's own blocks."""
        bundles = self._model.bundles[front]
        grams = self._model.bundle_sharing[front].map(self._gram, bundles)
        for bundle, gram in zip(bundles, grams, strict=True):
            bundle.in_front.add_upper(matrix, gram)

    def _gram(self, bundle: Bundle) -> Floats:
        _, w_transposed = bundle.matrices(self._w_entries)
        half = w_transposed @ self._precision_on_patterns(bundle)
        return w_transposed @ half.T

    def _adjoints(self) -> Adjoints:
        """Return the derivatives of −2LL by each variance and each G, from P − Pyy′P.

        P's diagonal comes out on the way, and is kept.
        """
        blocks = self._model.blocks
        border = self._model.border
        adjoints = Adjoints(np.zeros(len(self.theta)))
        # (P − Pyy′P)W on W's entries. For the random columns, y′PW is the solution.
        py_on_patterns = border.summing @ self._py
        by_entry = -py_on_patterns[border.entry_patterns] * self.solution[border.entry_columns]
        leverages = {}
        for found in chain.from_iterable(self._factored.visit_covariances(self._of_bundles)):
            by_entry[found.entries] += found.pw
            for member in found.bundle.members:
                leverages[member.block] = _Leverage(member, found.leverage)

        diagonals = []
        of_batch = partial(self._of_batch, leverages)
        for share, diagonal in self._model.batch_sharing.map(of_batch, blocks.batches):
            adjoints.include(share)
            diagonals.append(diagonal)
        self._p_diagonal = np.concatenate(diagonals)[blocks.position]
        border.pull_back(by_entry, self._w_entries, self.theta, self._roots, adjoints)
        return adjoints

    def _of_bundles(self, front: int, covariance: Floats) -> list[_OfBundle]:
        """Return what a front's part of C⁻¹ gives for each of its bundles."""
        of_bundle = partial(self._of_bundle, covariance)
        return list(self._model.bundle_sharing[front].map(of_bundle, self._model.bundles[front]))

    def _of_bundle(self, of_front: Floats, bundle: Bundle) -> _OfBundle:
        w, w_transposed = bundle.matrices(self._w_entries)
        covariance = bundle.in_front.of(of_front)
        leverage = np.ascontiguousarray(w @ (w @ covariance).T)
        random = np.flatnonzero(bundle.entries >= self._model.border.fixed_entries)
        pw: Floats = np.zeros(0)
        if len(random):
            half = w_transposed @ self._precision_on_patterns(bundle)
            pw = bundle.entries_of_product(np.ascontiguousarray(half.T), covariance, random)
        return _OfBundle(bundle, leverage, bundle.entries[random], pw)

    def _of_batch(self, leverages: dict[int, _Leverage], batch: Batch) -> tuple[Adjoints, Floats]:
        """Return a batch's share of the adjoints, and P's diagonal. Let its leverages go."""
        blocks = self._model.blocks
        adjoints = Adjoints(np.zeros(len(self.theta)))
        if batch.components is None:
            buffer, diagonal = self._adjoint_of_blocks(batch, leverages)
            blocks.pull_back(batch, buffer, self.theta, self._matrices, adjoints)
            return adjoints, diagonal

        (block,) = batch.blocks
        left, middle = self._low_rank_part(leverages.pop(block))
        py = self._py[blocks.rows[block]]
        adjoints.gradient, diagonal = batch.components.gradient(
            self._precisions[block], left, middle, py, len(self.theta)
        )
        return adjoints, diagonal

    def _low_rank_part(self, leverage: _Leverage) -> tuple[Floats, Floats]:
        """Return A and H such that a block of P is R⁻¹ − AHA′."""
        member = leverage.member
        left = self._precisions[member.block]
        if member.summing is not None:
            left = (member.summing @ left).T
        return left, member.in_bundle.of(leverage.on_patterns)

    def _adjoint_of_blocks(
        self, batch: Batch, leverages: dict[int, _Leverage]
    ) -> tuple[Floats, Floats]:
        """Return a batch's buffer of the blocks of P − Pyy′P, and the diagonal of P."""
        blocks = self._model.blocks
        buffer = np.empty(batch.size)
        diagonals = []
        for index, block in zip(batch.blocks, blocks.views(batch, buffer), strict=True):
            left, middle = self._low_rank_part(leverages.pop(index))
            np.matmul(left, (left @ middle).T, out=block)
            np.subtract(self._precisions[index], block, out=block)
            diagonals.append(block.diagonal().copy())
            py = self._py[blocks.rows[index]]
            blas.dger(-1.0, py, py, a=block.T, overwrite_a=1)
        return buffer, np.concatenate(diagonals)
