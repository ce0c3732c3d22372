"""Moving a dense matrix into and out of some rows and columns of a larger one."""

from itertools import pairwise

import numpy as np

from stook._arrays import Floats, Ints

_SHORTEST_RUN = 25
"""Taking a slice costs as much as gathering about 25 × 25 entries."""
_STRIP = 128
"""The rows of a triangle that are taken as one rectangle."""


class Window:
    """The rows `index`, and the same columns, of a square matrix with `size` rows.

    An index made of long runs of consecutive rows is read and written by slices.
    """

    def __init__(self, index: Ints, size: int) -> None:
        self._index = index
        self._size = size
        self._runs = _long_runs(index)

    def add(self, whole: Floats, part: Floats) -> None:
        """Add `part` to the window's entries in `whole`, which is contiguous."""
        if self._runs is None:
            np.add.at(whole.ravel(), self._flat_index().ravel(), part.ravel())
            return
        for part_rows, rows in self._runs:
            for part_columns, columns in self._runs:
                whole[rows, columns] += part[part_rows, part_columns]

    def add_upper(self, whole: Floats, part: Floats) -> None:
        """Add at least the upper triangle. The window's rows must be in increasing order."""
        if self._runs is None:
            self.add(whole, part)
            return
        for first, (part_rows, rows) in enumerate(self._runs):
            _add_upper_triangle(whole[rows, rows], part[part_rows, part_rows])
            for part_columns, columns in self._runs[first + 1 :]:
                whole[rows, columns] += part[part_rows, part_columns]

    def of(self, whole: Floats) -> Floats:
        """Return the window's entries in `whole`, perhaps as a view."""
        if self._runs is None:
            return whole.take(self._flat_index())
        if len(self._runs) == 1:
            _, rows = self._runs[0]
            return whole[rows, rows]
        part = np.empty((len(self._index), len(self._index)))
        self.copy(whole, part)
        return part

    def copy(self, whole: Floats, part: Floats) -> None:
        """Copy the window's entries in `whole` to `part`."""
        if self._runs is None:
            part[:] = self.of(whole)
            return
        for part_rows, rows in self._runs:
            for part_columns, columns in self._runs:
                part[part_rows, part_columns] = whole[rows, columns]

    def _flat_index(self) -> Ints:
        return self._index[:, None] * self._size + self._index


def _add_upper_triangle(square: Floats, added: Floats) -> None:
    for top in range(0, len(square), _STRIP):
        square[top : top + _STRIP, top:] += added[top : top + _STRIP, top:]


def _long_runs(index: Ints) -> list[tuple[slice, slice]] | None:
    """Return each run's place in `index` and its values; None if the runs are too short to pay."""
    breaks = (np.flatnonzero(index[1:] != index[:-1] + 1) + 1).tolist()
    if not len(index) or (breaks and len(index) < _SHORTEST_RUN * (len(breaks) + 1)):
        return None
    runs = []
    for start, end in pairwise([0, *breaks, len(index)]):
        first = int(index[start])
        runs.append((slice(start, end), slice(first, first + end - start)))
    return runs
