"""What the optimiser and the predictions ask of a solver.

Each solver writes V = R + W₂W₂′. R is block-diagonal: the errors, and the random effects that lie
within its blocks. The border W = [X | W₂] holds the fixed effects and the other random effects.
Those are written u = Lv, where G = LL′ and v is standard normal, so that W₂ = ZL. Then

    C·(β̂, v̂) = W′R⁻¹y,  with C = W′R⁻¹W + diag(0, I),

are Henderson's mixed-model equations for v. They have I where his have G⁻¹, so G is never inverted
and may be singular. The REML projection is P = R⁻¹ − R⁻¹WC⁻¹W′R⁻¹, and
log|V| + log|X′V⁻¹X| = log|R| + log|C|.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, TypeVar

import numpy as np

from stook._arrays import Floats, Matrix
from stook.reml.design import Design
from stook.reml.parameters import Parameters

LOG_2PI = float(np.log(2 * np.pi))


@dataclass(frozen=True)
class Derivatives:
    """The derivatives of −2LL at θ. Vₖ stands for ∂V/∂θₖ."""

    gradient: Floats
    """tr(PVₖ) − y′PVₖPy."""
    average_information: Floats
    """y′PVₖPVₗPy, which stands in for the Hessian (Gilmour et al. 1995)."""
    quadratic: Floats
    """y′PVₖPy."""
    curvature: Floats | None = None
    """What the structures add to the average information for the sake of the steps."""

    @property
    def trace(self) -> Floats:
        """tr(PVₖ)."""
        return self.gradient + self.quadratic


class Point(Protocol):
    """All that the optimiser needs of the model at one θ."""

    theta: Floats
    minus2ll: float
    """log|V| + log|X′V⁻¹X| + y′Py + (n − rank X)·log 2π."""

    def derivatives(self) -> Derivatives:
        """Return the gradient and the average information."""


P_co = TypeVar("P_co", bound=Point, covariant=True)


class Objective(Protocol[P_co]):
    """What the optimiser searches: −2LL as a function of θ."""

    parameters: Parameters
    size: int
    """The number of observations."""

    def __call__(self, theta: Floats) -> P_co:
        """Factor the model, or raise `NotPositiveDefinite`."""

    def absorbs(self, variance: int) -> bool:
        """Return whether the fixed effects span the term of θ[variance]."""


class Projection(Point, Protocol):
    """What depends on V and X alone, whichever way the equations are arranged."""

    @property
    def py(self) -> Floats:
        """Py."""

    def p_diagonal(self) -> Floats:
        """Return the diagonal of P."""


class State(Projection, Protocol):
    """The mixed-model equations, factored and solved at one θ."""

    @property
    def solution(self) -> Floats:
        """C⁻¹W′R⁻¹y: β̂, then v̂."""

    def solve(self, right: Floats) -> Floats:
        """Return C⁻¹·right."""

    def cross(self, columns: Matrix) -> tuple[Floats, Matrix]:
        """Return Q′R⁻¹Q and W′R⁻¹Q for `columns` Q."""

    def weighted_rows(self, data: Floats, coefficients: Floats) -> Floats:
        """Return R⁻¹(data + W·coefficients)."""

    def error_precisions(self) -> Floats | None:
        """Return the diagonal of R⁻¹, if R holds correlated errors and no other effect."""


class Likelihood(Objective[State]):
    """A solver: a design, indexed once for repeated factoring."""

    in_border: list[int]
    """The effects that are in W. The others are in R."""
    seconds = 0.0
    """An iteration's nominal cost, if another solver may compete. Its rates are fixed, so that the
    same model always gets the same solver."""

    def __init__(self, design: Design) -> None:
        self.design = design
        self.parameters = design.parameters
        self.size = design.size

    @cached_property
    def offsets(self) -> dict[int, int]:
        """For each effect in the border, its first column in W."""
        offsets = {}
        column = self.design.fixed.rank
        for index in self.in_border:
            offsets[index] = column
            column += self.design.effects[index].width
        return offsets

    @cached_property
    def width(self) -> int:
        """The number of columns of W."""
        random = sum(self.design.effects[index].width for index in self.in_border)
        return self.design.fixed.rank + random

    def absorbs(self, variance: int) -> bool:
        return self.design.absorbs(variance)
