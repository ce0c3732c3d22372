"""Searching by a quicker form of the same likelihood.

Most fits that are made to choose a model are never asked for a prediction. So the mixed-model
equations are set up only when one is.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Protocol

from stook._arrays import Floats, Matrix
from stook.reml.design import Design
from stook.reml.likelihood import Derivatives, Likelihood, Projection, State


class Shortcut(Protocol):
    """A form of the likelihood that serves the search, and gives no prediction."""

    seconds: float

    def __call__(self, theta: Floats) -> Projection:
        """Factor the model, or raise `NotPositiveDefinite`."""


class WithShortcut(Likelihood):
    """A general solver, and a `shortcut` that has the same V and X."""

    def __init__(
        self, design: Design, shortcut: Shortcut, general: Callable[[], Likelihood]
    ) -> None:
        super().__init__(design)
        self.seconds = shortcut.seconds
        self._shortcut = shortcut
        self._make_general = general

    @cached_property
    def general(self) -> Likelihood:
        return self._make_general()

    @cached_property
    def in_border(self) -> list[int]:  # type: ignore[override]
        return self.general.in_border

    def __call__(self, theta: Floats) -> "ShortcutState":
        return ShortcutState(self, self._shortcut(theta))


class ShortcutState:
    """P and −2LL come from the shortcut, and all that concerns W from the general solver."""

    def __init__(self, likelihood: WithShortcut, quick: Projection) -> None:
        self._likelihood = likelihood
        self._quick = quick
        self.theta = quick.theta
        self.minus2ll = quick.minus2ll

    @cached_property
    def _general(self) -> State:
        return self._likelihood.general(self.theta)

    @property
    def py(self) -> Floats:
        return self._quick.py

    def derivatives(self) -> Derivatives:
        return self._quick.derivatives()

    def p_diagonal(self) -> Floats:
        return self._quick.p_diagonal()

    @property
    def solution(self) -> Floats:
        return self._general.solution

    def solve(self, right: Floats) -> Floats:
        return self._general.solve(right)

    def cross(self, columns: Matrix) -> tuple[Floats, Matrix]:
        return self._general.cross(columns)

    def weighted_rows(self, data: Floats, coefficients: Floats) -> Floats:
        return self._general.weighted_rows(data, coefficients)

    def error_precisions(self) -> Floats | None:
        return self._general.error_precisions()
