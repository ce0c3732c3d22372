"""The treatment: a second factor, such as fungicide, under which the genotypes are tested."""

from dataclasses import dataclass

import numpy as np

from stook._arrays import Floats, Ints
from stook.model.codes import combine, representatives
from stook.model.frame import Factor, Frame
from stook.model.terms import Term

TREATMENT = "treatment"
TREATMENT_TERM = Term.of(TREATMENT)

TREATMENT_ROLE = "_treatment"
"""A copy of `treatment`, which is there only if that column has the role.

A plan may also use a column of that name as it uses any other.
"""


def treatment_of(frame: Frame) -> Factor | None:
    """Return each row's treatment, if the rows have several."""
    if TREATMENT_ROLE not in frame:
        return None
    treatment = frame.factor(TREATMENT_ROLE)
    return treatment if len(treatment.labels) > 1 else None


def treatment_factors(frame: Frame) -> list[str]:
    """Return `treatment` if the rows have several, and otherwise nothing."""
    return [] if treatment_of(frame) is None else [TREATMENT]


def within_treatments(frame: Frame, name: str) -> Ints:
    """Return a code for each combination of a factor's levels with the rows' treatments."""
    codes = [frame.factor(factor).codes for factor in (name, *treatment_factors(frame))]
    return combine(codes, frame.size)[0]


@dataclass(frozen=True)
class Average:
    """Equal means over the treatments, for the units that have them all. A unit is any group."""

    units: Ints
    weights: Floats
    """Units × rows."""

    @staticmethod
    def of(unit: Ints, treatment: Ints, treatments: int) -> "Average":
        """Rows that share their unit and their treatment share its weight."""
        cell, cells = combine([unit, treatment], len(unit))
        treatments_of_unit = np.bincount(unit[representatives(cell, cells)])
        units = np.flatnonzero(treatments_of_unit == treatments)
        share = 1 / (treatments * np.bincount(cell)[cell])
        return Average(units, (unit == units[:, None]) * share)

    def covariance(self, of_rows: Floats) -> Floats:
        return self.weights @ of_rows @ self.weights.T
