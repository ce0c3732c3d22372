"""Turning means into the notes from 1 to 9 that a descriptive list prints."""

from collections.abc import Sequence

import numpy as np

from stook._arrays import Floats


def classes(values: Floats, limits: Sequence[float]) -> Floats:
    """Return 1 plus the number of limits that each value reaches; NaN where it has none.

    Under falling limits a value reaches those that it is no higher than, so the lowest get a 9.
    """
    direction = -1 if limits[0] > limits[-1] else 1
    reached = np.searchsorted(direction * np.array(limits), direction * values, "right")
    return np.where(np.isnan(values), np.nan, reached + 1)
