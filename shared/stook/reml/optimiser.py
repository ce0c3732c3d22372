"""Maximising the restricted likelihood by average-information steps (Gilmour et al. 1995).

It is Newton's method on −2LL, with the average information for the Hessian. Each iteration
1. minimises a quadratic model of −2LL within the parameters' bounds (`steps`), and stops if that
   promises too small a decrease;
2. looks for a step that does lower −2LL: see `_Search._find_step`;
3. near the optimum, records how the gradient changed, to correct the next Hessian by BFGS.
"""

import math
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from stook._arrays import Bools, Floats
from stook._errors import FitError
from stook._fit_progress import fit_in_hand, note_iteration
from stook._linear import NotPositiveDefinite
from stook.reml.hessian import Secant, model_hessian, with_secants
from stook.reml.likelihood import Derivatives, Objective, Point
from stook.reml.parameters import Parameters
from stook.reml.steps import RIDGE, bounded_step

TOLERANCE = 1e-10
"""Converged means that the gradient promises no larger decrease of −2LL than this. A promise of t
leaves each parameter within √t standard errors of the optimum."""
MAX_ITERATIONS = 300
_TOLERANCE_PER_SQUARED_ROW = 1e-14
_LOOSEST_TOLERANCE = 1e-5
_STALLED = 1e-4
"""If rounding hides every further gain, a promise below this still counts as converged."""

_NEAR_OPTIMUM = 0.5
"""With a larger promise than this, the curvature changes too fast for a secant to help."""
_MOST_SECANTS = 12
_MOST_HALVINGS = 3
_MOST_DAMPING = 1e3
"""With more, the step is a thousandth of the gradient's. If even that fails, no step will do."""
_SUFFICIENT_SHARE = 1e-4
"""A step must gain this share of what it promised (Armijo's rule)."""
_MOST_SHRINKAGE = 0.97
"""The share of its value that a scale may lose in one step, if it must shrink in stages."""
_SMALL = 1e-4
"""Below this share of its usual size, such a scale may go straight to its bound."""

_P = TypeVar("_P", bound=Point)


@dataclass(frozen=True)
class Optimum(Generic[_P]):
    """Where the search ended, and why."""

    state: _P
    derivatives: Derivatives
    iterations: int
    failure: str | None
    """Why it did not converge."""
    inert: Bools
    """Variances that the likelihood ignores, as X spans their terms. They are 0."""


@dataclass(frozen=True)
class _QuadraticModel:
    """−2LL near θ as g′s + ½s′Hs, for steps s from `down` to `up`."""

    gradient: Floats
    hessian: Floats
    down: Floats
    up: Floats
    unit: Floats

    def minimum(self, secants: list[Secant], damping: float) -> tuple[Floats, float]:
        """Return the best step with a corrected and damped H, and the decrease that it promises."""
        hessian = with_secants(self.hessian, secants)
        return bounded_step(hessian, self.gradient, self.down, self.up, self.unit, damping)


def tolerance_for(rows: int, asked: float) -> float:
    """Return a tolerance that grows with the data, as errors shrink and iterations get dear."""
    return max(asked, min(_TOLERANCE_PER_SQUARED_ROW * rows**2, _LOOSEST_TOLERANCE))


@fit_in_hand()
def maximise(
    likelihood: Objective[_P],
    start: Floats | None = None,
    tolerance: float = TOLERANCE,
    max_iterations: int = MAX_ITERATIONS,
) -> Optimum[_P]:
    """Return the optimum reached from `start`, or else from the parameters' own starts."""
    parameters = likelihood.parameters
    theta = parameters.start if start is None else start
    if parameters.held.all():
        zeros = np.zeros(len(theta))
        derivatives = Derivatives(zeros, np.diag(zeros), zeros)
        inert = np.zeros(len(theta), bool)
        return Optimum(_starting_state(likelihood, theta), derivatives, 0, None, inert)
    search = _Search(likelihood, theta)
    failure = search.run(tolerance, max_iterations)
    if _is_unbounded(parameters, search.theta, search.derivatives.gradient):
        failure = "it fits some of the data exactly, so the likelihood has no maximum"
    state = search.state or likelihood(search.theta)
    return Optimum(state, search.derivatives, search.iterations, failure, search.inert)


def _starting_state(likelihood: Objective[_P], theta: Floats) -> _P:
    try:
        return likelihood(theta)
    except NotPositiveDefinite:
        raise FitError("The covariance matrix of the errors is singular.", "SINGULAR") from None


def _is_unbounded(parameters: Parameters, theta: Floats, gradient: Floats) -> bool:
    """Return whether an error variance is on its floor, with −2LL still falling as its log does."""
    has_floor = parameters.is_variance & (parameters.lower > 0) & ~parameters.held
    on_floor = has_floor & (theta <= parameters.lower)
    return bool((on_floor & (gradient * theta > 0.1)).any())


class _Search(Generic[_P]):
    """The best point so far: its `theta`, `minus2ll` and `derivatives`.

    Its `state` may take gigabytes, so it is let go before the next is made. It is None after a
    trial step that failed.
    """

    def __init__(self, likelihood: Objective[_P], theta: Floats) -> None:
        parameters = likelihood.parameters
        self._likelihood = likelihood
        self._parameters = parameters
        self._secants: list[Secant] = []
        self._damping = RIDGE
        self.iterations = 0
        self.state: _P | None = None
        self.derivatives: Derivatives
        self._start_at(theta)
        self.inert = self._inert_variances()
        if self.inert.any():
            self._start_at(np.where(self.inert & (parameters.lower == 0), 0.0, theta))
        self._never_move = parameters.held | self.inert
        self._staged_above = np.where(
            parameters.shrinks_in_stages, _SMALL * parameters.unit, np.inf
        )

    def run(self, tolerance: float, max_iterations: int) -> str | None:
        """Step until the gradient promises too little. Return None then, or else why it stopped."""
        while True:
            note_iteration(self.iterations, self.minus2ll)
            model = self._quadratic_model()
            if not math.isfinite(model.hessian.sum() + model.gradient.sum()):
                return "its derivatives are not finite"
            step, promise = model.minimum([], RIDGE)
            if promise < tolerance:
                if not self._takes_a_variance_to_its_bound(step):
                    return None
                # That last step is taken as it is, so that the estimate is exactly zero.
                self._secants = []
            if self.iterations == max_iterations:
                return f"it was still moving after {max_iterations} iterations"

            theta_before = self.theta
            minus2ll_before = self.minus2ll
            halvings = self._find_step(model, step, promise)
            if self.state is None:
                if promise < _STALLED:
                    return None
                return "no step lowered −2LL, though the gradient is not zero"
            self.iterations += 1
            self.derivatives = self.state.derivatives()
            if promise < _STALLED and halvings and self.minus2ll >= minus2ll_before:
                return None

            if promise < _NEAR_OPTIMUM and self.iterations > 2:
                change = self.derivatives.gradient - model.gradient
                self._secants.append(Secant(self.theta - theta_before, change))
                del self._secants[:-_MOST_SECANTS]
            else:
                self._secants = []

    def _start_at(self, theta: Floats) -> None:
        self.state = None
        state = _starting_state(self._likelihood, theta)
        self._accept(state)
        self.derivatives = state.derivatives()

    def _accept(self, state: _P) -> None:
        self.state = state
        self.theta = state.theta
        self.minus2ll = state.minus2ll

    def _inert_variances(self) -> Bools:
        """Return the variances whose terms X spans. Only one with tr(PVₖ) near 0 is tested."""
        parameters = self._parameters
        has_no_trace = self.derivatives.trace * parameters.unit < 1e-3
        inert = parameters.is_variance & ~parameters.held & has_no_trace
        for index in np.flatnonzero(inert).tolist():
            inert[index] = self._likelihood.absorbs(index)
        return inert

    def _quadratic_model(self) -> _QuadraticModel:
        parameters = self._parameters
        theta = self.theta
        down = np.maximum(parameters.lower - theta, -parameters.max_step)
        up = np.minimum(parameters.upper - theta, parameters.max_step)
        np.maximum(down, -_MOST_SHRINKAGE * theta, out=down, where=theta > self._staged_above)
        stays = self._never_move
        if parameters.scales_of:
            stays = stays | parameters.dormant(theta)
        down[stays] = 0.0
        up[stays] = 0.0
        hessian = model_hessian(self.derivatives, parameters.is_variance, self._likelihood.size)
        return _QuadraticModel(self.derivatives.gradient, hessian, down, up, parameters.unit)

    def _takes_a_variance_to_its_bound(self, step: Floats) -> bool:
        lands_on_bound = (step != 0) & (step == self._parameters.lower - self.theta)
        return bool((lands_on_bound & self._parameters.is_variance).any())

    def _find_step(self, model: _QuadraticModel, plain_step: Floats, plain_promise: float) -> int:
        """Move to a lower −2LL, and return how often the step that led there had been halved.

        Three kinds of direction are tried in turn, each at full length and then halved up to three
        times: the one that the secants correct; the one without them; and ever more damped ones,
        which are shorter and nearer to steepest descent (Levenberg–Marquardt). The damping carries
        over to the next iteration. If no step lowers −2LL, `state` is None.
        """
        while True:
            if self._secants or self._damping > RIDGE:
                step, promise = model.minimum(self._secants, self._damping)
            else:
                step = plain_step
                promise = plain_promise
            for halvings in range(_MOST_HALVINGS + 1):
                share = 0.5**halvings
                if self._try_step(step * share, promise * share):
                    self._adapt_damping(halvings)
                    return halvings
            if self._damping > _MOST_DAMPING:
                return 0
            if self._secants:
                self._secants = []
            else:
                self._damping = max(100 * self._damping, 1e-3)

    def _adapt_damping(self, halvings: int) -> None:
        """Trust the quadratic model less if its step was far too long, and otherwise more."""
        if halvings > 1:
            self._damping = max(self._damping * 10, 1e-5)
        else:
            self._damping = max(self._damping / 10, RIDGE)

    def _try_step(self, step: Floats, promise: float) -> bool:
        """Take a step if it lowers −2LL enough, as far as rounding shows."""
        lower = self._parameters.lower
        upper = self._parameters.upper
        # A step to a bound lands exactly on it, which θ + (bound − θ) may not.
        moved = np.where(step >= upper - self.theta, upper, self.theta + step)
        moved = np.where(step <= lower - self.theta, lower, moved)
        self.state = None
        try:
            state = self._likelihood(moved)
        except NotPositiveDefinite:
            return False
        rounding = 1e-13 * (abs(self.minus2ll) + 100 * self._likelihood.size)
        is_lower = state.minus2ll <= self.minus2ll - _SUFFICIENT_SHARE * promise + rounding
        if is_lower:
            self._accept(state)
        return is_lower
