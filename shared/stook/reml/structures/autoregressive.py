"""`ar1(f)`: correlation ρ to the power of the distance between whole-number positions."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from stook._arrays import Floats, Ints
from stook._errors import FitError
from stook.reml.structures.base import Context, Parameter, Structure, Summand
from stook.reml.terms import Piece

_LARGEST_RHO = 0.9999


@dataclass(frozen=True, eq=False)
class Autoregressive(Structure):
    """G = ρ^lag."""

    name: str
    lags: Ints
    lower: float

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return (Parameter(f"rho[{self.name}]", 0.2, self.lower, _LARGEST_RHO, stride=0.4),)

    def matrix(self, theta: Floats) -> Floats:
        return theta[0] ** self.lags

    def derivatives(self, theta: Floats) -> Iterable[Floats]:
        return [self.lags * theta[0] ** np.maximum(self.lags - 1, 0)]


def first_order(piece: Piece, context: Context) -> list[Summand]:
    """Build `ar1(f)` or `ar1(f, min=0)`."""
    (name,) = piece.columns
    numbers = context.frame.numbers(name)
    positions = np.unique(numbers[~np.isnan(numbers)])
    if (positions != np.round(positions)).any():
        raise FitError(f"{piece} needs whole numbers in '{name}'; use exp({name}) instead.", "BAD_POSITION")
    level = np.where(np.isnan(numbers), -1, np.searchsorted(positions, numbers))
    lags = np.abs(positions[:, None] - positions).astype(np.intp)
    lower = 0.0 if ("min", "0") in piece.options else -_LARGEST_RHO
    factor = context.frame.factor(name)
    labels = factor.labels if np.array_equal(factor.codes, level) else None
    return [Summand(level, len(positions), Autoregressive(name, lags, lower), labels=labels)]
