"""A fitted model. Estimates, predictions and diagnostics are functions beside it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stook._arrays import Bools, Floats, Ints
from stook.model.model import Key
from stook.reml.design import Design
from stook.reml.likelihood import Likelihood, State
from stook.reml.optimiser import Optimum
from stook.reml.summary import FitSummary


@dataclass(frozen=True)
class Attempt:
    """One of the fits among which `fa(f, auto)` chose."""

    orders: dict[str, int]
    """The number of factors in each term, by its name."""
    summary: FitSummary
    chosen: bool = False


@dataclass(frozen=True, eq=False)
class Fitted:
    """The design with the optimum that was reached."""

    likelihood: Likelihood
    optimum: Optimum[State]
    attempts: tuple[Attempt, ...] = ()

    @property
    def design(self) -> Design:
        return self.likelihood.design

    @property
    def state(self) -> State:
        return self.optimum.state

    @property
    def theta(self) -> Floats:
        return self.state.theta

    @property
    def minus2ll(self) -> float:
        return self.state.minus2ll

    @property
    def converged(self) -> bool:
        return self.optimum.failure is None

    @property
    def residual_df(self) -> int:
        """n − rank X."""
        return self.design.size - self.design.fixed.rank

    @cached_property
    def at_zero(self) -> Bools:
        """Which parameters are at zero, or on an error variance's floor, which stands for it."""
        parameters = self.design.parameters
        on_lower_bound = (self.theta <= parameters.lower) & (parameters.lower >= 0)
        return on_lower_bound & (parameters.is_variance | (self.theta == 0))

    @cached_property
    def at_bound(self) -> Bools:
        """Which parameters were estimated, and ended on a bound."""
        parameters = self.design.parameters
        on_bound = (self.theta <= parameters.lower) | (self.theta >= parameters.upper)
        return on_bound & ~parameters.held

    @cached_property
    def counted(self) -> Bools:
        """Which parameters were estimated, have an effect, and are not zero."""
        parameters = self.design.parameters
        has_no_effect = parameters.dormant(self.theta) | self.optimum.inert
        return ~(parameters.held | has_no_effect | self.at_zero)

    @cached_property
    def free(self) -> Ints:
        """The positions in θ of the counted parameters that are not on a bound."""
        return np.flatnonzero(self.counted & ~self.at_bound)

    @cached_property
    def parameter_count(self) -> int:
        """The parameters that AIC charges for: those counted, less any that rotations make free."""
        count = int(self.counted.sum())
        seen = np.zeros(len(self.theta), bool)
        for effect in self.design.effects:
            for part in effect.parts:
                indices = part.parameters
                if len(indices) and self.counted[indices].all() and not seen[indices].any():
                    usual_variance = float(self.design.parameters.unit[indices[0]]) ** 2
                    count -= part.structure.redundancy(self.theta[indices], usual_variance)
                    seen[indices] = True
        return count

    @property
    def summary(self) -> FitSummary:
        optimum = self.optimum
        return FitSummary(self.minus2ll, self.parameter_count, optimum.iterations, optimum.failure)

    @cached_property
    def values(self) -> dict[Key, float]:
        """θ by name, as a later model's `hold` or `start` takes it."""
        values = np.where(self.at_zero, 0.0, self.theta).tolist()
        return dict(zip(self.design.parameters.keys, values, strict=True))
