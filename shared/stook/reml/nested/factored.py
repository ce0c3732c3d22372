"""The multifrontal Cholesky factor of C, and those entries of C⁻¹ that its fronts cover."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TypeVar

import numpy as np

from stook import _lapack
from stook._arrays import Floats
from stook._linear import cholesky, diagonal_view, inverse, solve
from stook.reml.nested.fronts import Tree
from stook.reml.nested.workspace import Workspace

_Seen = TypeVar("_Seen")
_Waiting = dict[int, Floats]
"""The matrices of the fronts that some of their children have been added to."""


class Factored:
    """For each front [[F₁₁, F₁₂], [F₂₁, F₂₂]]: F₁₁'s Cholesky factor, and the regression F₁₁⁻¹F₁₂.

    The Schur complement F₂₂ − F₂₁F₁₁⁻¹F₁₂ is added to the parent: it is the absorption of the
    pivots' equations. Only the upper triangle of a front is kept right.
    """

    def __init__(self, tree: Tree, fill: Callable[[int, Floats], None]) -> None:
        """Factor C. `fill(index, matrix)` adds the share of W′R⁻¹W from a front's own blocks."""
        self._tree = tree
        self._factors: dict[int, tuple[Floats, Floats]] = {}
        self._log_determinants = np.zeros(len(tree.fronts))
        self._workspace = Workspace()

        tops = {branch[-1] for branch in tree.branches}
        of_branches = iter(tree.sharing.map(partial(self._absorb_branch, fill), tree.branches))
        waiting: _Waiting = {}
        for index in sorted([*tree.trunk, *tops]):
            schur = next(of_branches) if index in tops else self._absorb(fill, index, waiting)
            self._pass_on(index, schur, waiting)
        self.log_determinant = float(self._log_determinants.sum())
        del self._workspace

    def solve(self, right: Floats) -> Floats:
        """Return C⁻¹·right, with both in W's own order of columns."""
        result = right[self._tree.order]
        steps = [(front, self._factors[k]) for k, front in enumerate(self._tree.fronts)]
        for front, (factor, regression) in steps:
            if result[front.pivots].any():
                result[front.rest] -= regression.T @ result[front.pivots]
                result[front.pivots] = solve(factor, result[front.pivots])
        for front, (_, regression) in reversed(steps):
            if len(front.rest):
                result[front.pivots] -= regression @ result[front.rest]
        return result[self._tree.position]

    def visit_covariances(self, visit: Callable[[int, Floats], _Seen]) -> Iterator[_Seen]:
        """Yield what `visit` makes of each front's index and part of C⁻¹, from the root down."""
        workspace = Workspace()
        branches_under: dict[int | None, list[range]] = defaultdict(list)
        for branch in self._tree.branches:
            branches_under[self._tree.fronts[branch[-1]].parent].append(branch)

        def visit_under(parent: int | None, of_parent: Floats | None) -> Iterator[_Seen]:
            def visit_branch(branch: range) -> list[_Seen]:
                return [visit(*front) for front in self._covariances(branch, of_parent, workspace)]

            for seen in self._tree.sharing.map(visit_branch, branches_under[parent]):
                yield from seen

        yield from visit_under(None, None)
        for index, covariance in self._covariances(self._tree.trunk, None, workspace):
            yield visit(index, covariance)
            yield from visit_under(index, covariance)

    def _absorb_branch(self, fill: Callable[[int, Floats], None], branch: range) -> Floats:
        """Factor a branch, and return the Schur complement of its top."""
        waiting: _Waiting = {}
        for index in branch[:-1]:
            self._pass_on(index, self._absorb(fill, index, waiting), waiting)
        return self._absorb(fill, branch[-1], waiting)

    def _absorb(self, fill: Callable[[int, Floats], None], index: int, waiting: _Waiting) -> Floats:
        """Factor a front whose children are done, and return its Schur complement."""
        front = self._tree.fronts[index]
        matrix = self._matrix_of(index, waiting)
        del waiting[index]
        fill(index, matrix)
        k = front.pivot_count
        diagonal_view(matrix)[:k] += self._tree.prior[front.pivots]
        of_pivots = matrix[:k, :k].copy() if len(front.rest) else matrix
        factor, self._log_determinants[index] = cholesky(of_pivots)
        regression = matrix[:k, k:].copy()
        schur = matrix[k:, k:]
        if len(front.rest):
            # With F₁₁ = LL′, the first division gives F₂₁L′⁻¹.
            _lapack.divide(regression.T, factor, "right", transposed=True)
            _lapack.subtract_square(schur.T, regression.T)
            _lapack.divide(regression.T, factor, "right")
        self._factors[index] = factor, regression
        return schur

    def _pass_on(self, index: int, schur: Floats, waiting: _Waiting) -> None:
        front = self._tree.fronts[index]
        if front.parent is not None and front.in_parent is not None:
            front.in_parent.add_upper(self._matrix_of(front.parent, waiting), schur)
        if len(front.rest):
            self._workspace.give_back(schur)

    def _matrix_of(self, index: int, waiting: _Waiting) -> Floats:
        if index not in waiting:
            waiting[index] = self._workspace.take(self._tree.fronts[index].size)
            waiting[index].fill(0.0)
        return waiting[index]

    def _covariances(
        self, indices: Sequence[int], above: Floats | None, workspace: Workspace
    ) -> Iterator[tuple[int, Floats]]:
        """Yield the parts of C⁻¹ of the trunk, or of a branch whose parent's part is `above`.

        A part holds only until the next is asked for.
        """
        fronts = self._tree.fronts
        last_child = {fronts[index].parent: index for index in reversed(indices)}
        kept: dict[int | None, Floats] = {}
        for index in reversed(indices):
            parent = fronts[index].parent
            covariance = workspace.take(fronts[index].size)
            self._fill_covariance(covariance, index, kept.get(parent, above))
            if parent in kept and last_child[parent] == index:
                workspace.give_back(kept.pop(parent))
            yield index, covariance
            if index in last_child:
                kept[index] = covariance
            else:
                workspace.give_back(covariance)

    def _fill_covariance(self, covariance: Floats, index: int, of_parent: Floats | None) -> None:
        """Work out a front's part of C⁻¹ from its parent's (Takahashi's recursion)."""
        front = self._tree.fronts[index]
        factor, regression = self._factors[index]
        if front.in_parent is None or of_parent is None:
            inverse(factor, out=covariance)
            return
        k = front.pivot_count
        front.in_parent.copy(of_parent, covariance[k:, k:])
        between = -regression @ covariance[k:, k:]
        covariance[:k, k:] = between
        covariance[k:, :k] = between.T
        covariance[:k, :k] = inverse(factor) - between @ regression.T
