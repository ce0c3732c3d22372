"""The data of a later stage: means, with what is known of their errors."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from math import inf

import numpy as np

from stook._arrays import Bools, Floats, Ints
from stook.model.codes import combine, match, representatives
from stook.model.frame import Factor, Frame
from stook.model.model import Known

GENOTYPE = "genotype"
TRIAL = "trial"
ZONE = "zone"
SITE = "site"
YEAR = "year"
PLACES = (ZONE, SITE, YEAR, TRIAL)


@dataclass(frozen=True)
class Series:
    """A mean on each row.

    In stage 2 a row is a genotype in a trial, under one treatment if there are any. A trial's rows
    are adjacent.
    """

    frame: Frame
    """`genotype`, the places that the data have, any treatment, and the terms' further columns."""
    y: Floats
    omegas: tuple[Known, ...] = ()
    """Ω as a matrix, for each trial that has one."""
    error_df: float = inf
    """The degrees of freedom behind all the Ω together."""

    @property
    def has_omega(self) -> Bools:
        """Which rows have a known error."""
        covered = np.zeros(len(self.y), bool)
        for block in self.omegas:
            covered[block.rows] = True
        return covered


def levels(frame: Frame, name: str) -> int:
    """Return how many levels a factor has; 0 if the frame lacks it."""
    return len(frame.factor(name).labels) if name in frame else 0


def crossed(frame: Frame, names: Iterable[str]) -> tuple[Ints, int]:
    """Return each row's code among the combinations of some factors that occur, and their count."""
    return combine([frame.factor(name).codes for name in names], frame.size)


def rows_in(frame: Frame, place: Mapping[str, str]) -> Bools:
    """Return which rows have the given level of each of some factors."""
    is_in_place = np.ones(frame.size, bool)
    for name, level in place.items():
        factor = frame.factor(name)
        is_level = np.array([label == level for label in (*factor.labels, None)])
        is_in_place &= is_level[factor.codes]
    return is_in_place


def distinct_counts(frame: Frame, name: str, rows: Bools) -> Ints:
    """Return how many of a factor's levels each genotype has among some rows."""
    genotype = frame.factor(GENOTYPE)
    codes = genotype.codes[rows]
    first = representatives(*combine([codes, frame.factor(name).codes[rows]], len(codes)))
    return np.bincount(codes[first], minlength=len(genotype.labels))


def recoded(factor: Factor, like: Factor) -> Ints:
    """Return a factor's codes among the labels of another; −1 for a label that it lacks."""
    position = {label: code for code, label in enumerate(like.labels)}
    new_codes = [position.get(label, -1) for label in factor.labels]
    # A missing label has the code −1, and so picks the last entry.
    return np.array([*new_codes, -1])[factor.codes]


def first_rows_like(frame: Frame, other: Frame, names: Sequence[str]) -> Ints:
    """Return for each of the other's rows the first of `frame` with its labels; −1 if none has."""
    first = representatives(*crossed(frame, names))
    keys = [frame.factor(name).codes[first] for name in names]
    asked = [recoded(other.factor(name), frame.factor(name)) for name in names]
    found = match(keys, len(first), asked, other.size)
    return np.where(found >= 0, first[found], -1)
