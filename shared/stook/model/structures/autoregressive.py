"""`ar1(f)`: correlation ρ to the power of the distance between whole-number positions."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from stook._arrays import Floats, Ints
from stook.model.codes import compact, representatives
from stook.model.kinds import Arguments, Kind
from stook.model.structures.base import (
    Context,
    Parameter,
    Structure,
    Summand,
    correlation_parameter,
)
from stook.model.structures.positions import labels_of, positions_of
from stook.model.terms import Piece

LARGEST_RHO = 0.9999
"""At 1, G would be singular."""


@dataclass(frozen=True, eq=False)
class Autoregressive(Structure):
    """G = ρ^lag."""

    name: str
    lags: Ints
    lower: float

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return (correlation_parameter(self.name, 0.2, self.lower, LARGEST_RHO),)

    @property
    def lag_codes(self) -> Ints:
        return self.lags

    def matrix(self, theta: Floats) -> Floats:
        (rho,) = theta
        distinct, which = self._distinct_lags
        return (rho**distinct).take(which)

    def derivatives(self, theta: Floats) -> Iterable[Floats]:
        (rho,) = theta
        distinct, which = self._distinct_lags
        return [(distinct * rho ** np.maximum(distinct - 1, 0)).take(which)]

    @cached_property
    def _distinct_lags(self) -> tuple[Ints, Ints]:
        """The lags that occur, and which of them each entry has. Powers are dear."""
        which, count = compact(self.lags.ravel())
        return self.lags.take(representatives(which, count)), which.reshape(self.lags.shape)


@dataclass(frozen=True)
class Chain:
    """G⁻¹, which is tridiagonal, or its derivative by ρ. A gap of 0 parts independent series."""

    diagonal: Floats
    beside: Floats
    log_determinant: float

    @staticmethod
    def precision(rho: float, gaps: Ints) -> "Chain":
        """Return G⁻¹ for positions that are `gaps` apart."""
        link = np.where(gaps > 0, rho**gaps, 0.0)
        left = 1 - link**2
        return Chain(1 + _on_both_ends(link**2 / left), -link / left, -float(np.log(left).sum()))

    @staticmethod
    def derivative(rho: float, gaps: Ints) -> "Chain":
        """Return the derivative of each field of `precision`."""
        link = np.where(gaps > 0, rho**gaps, 0.0)
        slope = gaps * rho ** np.maximum(gaps - 1, 0)
        left = 1 - link**2
        diagonal = _on_both_ends(2 * link * slope / left**2)
        return Chain(diagonal, -slope * (1 + link**2) / left**2, float(2 * link @ (slope / left)))

    def as_sparse(self) -> sparse.dia_array:
        return sparse.diags_array([self.beside, self.diagonal, self.beside], offsets=[-1, 0, 1])

    def matrix(self) -> Floats:
        return np.diag(self.diagonal) + np.diag(self.beside, 1) + np.diag(self.beside, -1)


def _on_both_ends(of_links: Floats) -> Floats:
    """Return for each position the sum over its links to the one before and the one after."""
    return np.append(of_links, 0.0) + np.append(0.0, of_links)


def first_order(piece: Piece, context: Context) -> list[Summand]:
    """Build `ar1(f)` or `ar1(f, min=0)`."""
    positions, level = positions_of(piece, context, whole=True)
    lags = np.abs(positions - positions.T).astype(np.intp)
    lower = 0.0 if ("min", "0") in piece.options else -LARGEST_RHO
    structure = Autoregressive(piece.columns[0], lags, lower)
    return [Summand(level, len(positions), structure, labels=labels_of(piece, context, level))]


_ARGUMENTS = Arguments(("f", "f, min=0"), options={"min": ("0", "-1")})
KINDS = (Kind("ar1", first_order, _ARGUMENTS, words="autoregressive", on_positions=True),)
