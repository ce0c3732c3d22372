"""A short cut to the gradient for a large block of R that holds only plain variance components.

Such a variance's derivative is Σ z′(P − Pyy′P)z over the indicators z of its groups. Sparse
products give that without the dense product that would form P.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from stook._arrays import Floats, Ints
from stook._linear import row_dots, times_folded
from stook.model.codes import compact, representatives, totals
from stook.reml.effect import Placement


@dataclass(frozen=True)
class Components:
    """A block's local effects, as the groups of rows that they join."""

    groups: sparse.csr_array
    """Groups × rows, for the effects whose groups are not all single rows."""
    entry_groups: Ints
    """The group of each stored entry of `groups`."""
    single_rows: Ints
    """The rows of the other effects."""
    variances: Ints
    """The position in θ for each of the groups, and then for each of the single rows."""

    def gradient(
        self, precision: Floats, left: Floats, middle: Floats, py: Floats, parameters: int
    ) -> tuple[Floats, Floats]:
        """Return the block's share of ∂(−2LL)/∂θ, and P's diagonal.

        P is `precision` − left·middle·left′.
        """
        right = times_folded(left, middle)
        diagonal = precision.diagonal() - row_dots(left, right)
        by_row = diagonal - py**2
        summed = self.groups @ precision
        within_groups = summed[self.entry_groups, self.groups.indices]
        by_group = np.add.reduceat(within_groups, self.groups.indptr[:-1])
        summed_left = summed if left is precision else self.groups @ left
        by_group -= row_dots(summed_left, self.groups @ right)
        by_group -= (self.groups @ py) ** 2
        forms = np.concatenate([by_group, by_row[self.single_rows]])
        return totals(self.variances, forms, parameters), diagonal


def plain_components(effects: Sequence[tuple[Ints, Placement]], size: int) -> Components | None:
    """Return a block's components, given each effect's rows in it; None if any is not plain."""
    empty: Ints = np.zeros(0, np.intp)
    entry_groups = [empty]
    entry_rows = [empty]
    group_variances = [empty]
    single_rows = [empty]
    single_variances = [empty]
    count = 0
    for rows, at in effects:
        if at.variance is None or at.levels or (at.weight != 1).any():
            return None
        group, added = compact(at.group)
        if added == len(rows):
            single_rows.append(rows)
            single_variances.append(at.variance)
        else:
            entry_groups.append(count + group)
            entry_rows.append(rows)
            group_variances.append(at.variance[representatives(group, added)])
            count += added
    group = np.concatenate(entry_groups)
    cells = group, np.concatenate(entry_rows)
    indicators = sparse.csr_array((np.ones(len(group)), cells), shape=(count, size))
    variances = np.concatenate(group_variances + single_variances)
    return Components(indicators, np.sort(group), np.concatenate(single_rows), variances)
