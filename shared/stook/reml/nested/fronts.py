"""The tree of the dense fronts in which C is eliminated."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stook._arrays import Ints
from stook._threads import Sharing
from stook.model.codes import spans
from stook.reml.nested.layout import Layout
from stook.reml.nested.windows import Window

_MOST_OF_A_BRANCH = 1 / 16
"""Its share of the tree's cost."""


@dataclass(frozen=True)
class Front:
    """A dense submatrix of C. It eliminates its `pivots`, and passes on the `rest`."""

    pivots: slice
    rest: Ints
    blocks: list[int]
    """The blocks of R whose share of W′R⁻¹W enters here."""
    parent: int | None
    in_parent: Window | None
    """Where `rest` stands among the parent's columns."""

    @property
    def pivot_count(self) -> int:
        return int(self.pivots.stop - self.pivots.start)

    @property
    def size(self) -> int:
        return self.pivot_count + len(self.rest)

    @cached_property
    def columns(self) -> Ints:
        return np.concatenate([np.arange(self.pivots.start, self.pivots.stop), self.rest])


class Tree:
    """The fronts, children first. They count the columns of W in the order of elimination."""

    def __init__(self, layout: Layout, fixed_columns: int) -> None:
        nodes = layout.ordering.nodes
        classes = layout.ordering.classes
        # The classes of columns in their order of elimination, and each one's turn.
        sequence = np.concatenate([node.pivots for node in nodes])
        turn = np.argsort(sequence)
        self.order = np.argsort(np.repeat(turn[classes], layout.widths), kind="stable")
        """W's columns in the order of elimination."""
        self.position = np.argsort(self.order)
        self.prior = (self.order >= fixed_columns).astype(np.float64)
        """The diagonal of diag(0, I), in that order."""
        sizes = np.bincount(classes, layout.widths).astype(np.intp)[sequence]
        starts = np.cumsum(sizes) - sizes

        parents = {child: index for index, node in enumerate(nodes) for child in node.children}
        fronts: dict[int, Front] = {}
        for index in reversed(range(len(nodes))):
            node = nodes[index]
            start = int(starts[turn[node.pivots[0]]])
            pivots = slice(start, start + node.pivot_columns)
            later_turns = np.sort(turn[list(node.rest)])
            rest = spans(starts[later_turns], sizes[later_turns])
            parent = parents.get(node)
            in_parent = None
            if parent is not None:
                above = fronts[parent]
                in_parent = Window(np.searchsorted(above.columns, rest), above.size)
            fronts[index] = Front(pivots, rest, sorted(node.blocks), parent, in_parent)
        self.fronts = [fronts[index] for index in range(len(nodes))]
        self.branches = _branches(self.fronts, [node.seconds for node in nodes])
        """Small subtrees, none of which needs another. The last front of each is its top."""
        in_branches = {index for branch in self.branches for index in branch}
        self.trunk = [index for index in range(len(nodes)) if index not in in_branches]
        self.sharing = Sharing.of([self.fronts[index].size for index in in_branches])
        """That of the branches."""


def _branches(fronts: list[Front], seconds: list[float]) -> list[range]:
    """Return the largest subtrees that cost no more than `_MOST_OF_A_BRANCH`."""
    limit = _MOST_OF_A_BRANCH * sum(seconds)
    of_subtree = list(seconds)
    first = list(range(len(fronts)))
    for index, front in enumerate(fronts):
        if front.parent is not None:
            of_subtree[front.parent] += of_subtree[index]
            first[front.parent] = min(first[front.parent], first[index])
    branches = []
    for index, front in enumerate(fronts):
        above = np.inf if front.parent is None else of_subtree[front.parent]
        if of_subtree[index] <= limit < above:
            branches.append(range(first[index], index + 1))
    return branches
