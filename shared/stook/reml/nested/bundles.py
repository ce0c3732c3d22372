"""The passage of W between the blocks of R and the fronts of C.

Blocks of one front that share their patterns (see `border`) form a bundle. Their R⁻¹ are summed
over the patterns first, so that W is applied once for all of them.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from stook._arrays import Floats, Ints, Matrix
from stook._linear import row_dots, summing_matrix
from stook.model.codes import representatives
from stook.reml.nested.blocks import Blocks
from stook.reml.nested.border import Border
from stook.reml.nested.fronts import Front, Tree
from stook.reml.nested.windows import Window

_GATHER_ENTRIES = 2_000_000
"""The most that are copied at a time, which bounds the memory."""
_CALL_COST = 2000
"""What a further bundle costs in calls, counted in entries of a matrix."""
_FEW_ROWS = 100
"""With fewer, a dense matrix sums a block's rows faster than a sparse one."""


@dataclass(frozen=True)
class Member:
    """A block in a bundle."""

    block: int
    in_bundle: Window
    """Where its patterns stand among the bundle's."""
    summing: Matrix | None
    """Patterns × rows, summing the rows of each pattern. None if each row has its own."""


@dataclass(frozen=True)
class Bundle:
    """Blocks of one front, and where W has entries on their patterns."""

    members: list[Member]
    shape: tuple[int, int]
    """Of the bundle's part of W: its patterns × the columns that they touch."""
    in_front: Window
    """Where those columns stand among the front's."""
    rows: Ints
    columns: Ints
    entries: Ints
    """The position of each entry among all of W's."""

    @cached_property
    def _sparse(self) -> tuple[Matrix, Matrix] | None:
        """The part of W and its transpose, to be given values. None if dense is faster."""
        size = self.shape[0] * self.shape[1]
        if size * max(self.shape) <= 300_000 or size <= 12 * len(self.entries):
            return None
        starts = np.searchsorted(self.rows, np.arange(self.shape[0] + 1))
        values = np.zeros(len(self.entries))
        matrix = sparse.csr_array((values, self.columns, starts), shape=self.shape)
        return matrix, matrix.T

    def matrices(self, values: Floats) -> tuple[Matrix, Matrix]:
        """Return the bundle's part of W and of W′, which hold until the next call."""
        if self._sparse is None:
            matrix = np.zeros(self.shape)
            matrix[self.rows, self.columns] = values[self.entries]
            return matrix, matrix.T
        by_rows, transposed = self._sparse
        by_rows.data = values[self.entries]
        transposed.data = by_rows.data
        return by_rows, transposed

    def entries_of_product(self, left: Floats, right: Floats, wanted: Ints) -> Floats:
        """Return left·right at the `wanted` ones of the bundle's entries. `right` is symmetric."""
        rows = self.rows[wanted]
        columns = self.columns[wanted]
        # A whole product is about 30 times as fast, entry for entry, as single dot products.
        if left.size <= 30 * len(wanted):
            return (left @ right)[rows, columns]
        step = max(1, _GATHER_ENTRIES // left.shape[1])
        chunks = [slice(start, start + step) for start in range(0, len(rows), step)]
        return np.concatenate([row_dots(left[rows[at]], right[columns[at]]) for at in chunks])


def bundles_of(front: Front, blocks: Blocks, border: Border, tree: Tree) -> list[Bundle]:
    """Return one bundle of all a front's blocks if they share enough, or else one for each."""
    of_rows = {block: border.pattern[blocks.rows[block]] for block in front.blocks}
    distinct = {block: np.unique(patterns) for block, patterns in of_rows.items()}
    if len(front.blocks) > 1:
        shared = np.unique(np.concatenate(list(distinct.values())))
        cost_apart = sum(len(patterns) ** 2 + _CALL_COST for patterns in distinct.values())
        if 2 * len(shared) ** 2 <= cost_apart:
            return [_bundle(of_rows, shared, front, border, tree)]
    return [
        _bundle({block: of_rows[block]}, distinct[block], front, border, tree)
        for block in front.blocks
    ]


def _bundle(
    of_rows: dict[int, Ints], patterns: Ints, front: Front, border: Border, tree: Tree
) -> Bundle:
    """Bundle blocks, given each one's rows' patterns and the sorted `patterns` of them all."""
    # Patterns are listed as the rows first meet them, so that windows are long runs.
    met = np.searchsorted(patterns, np.concatenate(list(of_rows.values())))
    sequence = np.argsort(representatives(met, len(patterns)))
    place = np.argsort(sequence)
    members = [
        _member(block, place[np.searchsorted(patterns, of_block)], len(patterns))
        for block, of_block in of_rows.items()
    ]
    entries, counts = border.entries_of(patterns[sequence])
    rows = np.repeat(np.arange(len(patterns)), counts)
    touched, columns = np.unique(tree.position[border.entry_columns[entries]], return_inverse=True)
    in_front = Window(np.searchsorted(front.columns, touched), front.size)
    return Bundle(members, (len(patterns), len(touched)), in_front, rows, columns, entries)


def _member(block: int, places: Ints, size: int) -> Member:
    """Return a block whose rows have these `places` among its bundle's `size` patterns."""
    distinct, pattern = np.unique(places, return_inverse=True)
    if len(distinct) == len(places):
        return Member(block, Window(places, size), None)
    summing = summing_matrix(pattern)
    if len(pattern) < _FEW_ROWS:
        summing = summing.toarray()
    return Member(block, Window(distinct, size), summing)
