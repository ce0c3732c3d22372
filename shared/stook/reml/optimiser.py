"""Maximising the restricted likelihood by average-information steps within bounds."""

from dataclasses import dataclass

import numpy as np

from stook._arrays import Bools, Floats
from stook._errors import FitError
from stook.reml.likelihood import Likelihood, Slope, State
from stook.reml.linear import NotPositiveDefinite
from stook.reml.parameters import Parameters
from stook.reml.steps import RIDGE, bounded_step, model_hessian, with_secants

TOLERANCE = 1e-10
"""Converged means that the gradient promises no larger decrease of −2LL than this, or than `_PER_ROW` a row.
A promise of 10⁻⁸ leaves each parameter within 10⁻⁴ standard errors of the optimum."""
_PER_ROW = 1e-12
MAX_ITERATIONS = 300
_STALLED = 1e-4
"""If rounding hides every further gain, a promise below this still counts as converged."""
_NEARLY, _MANY_ROWS = 1e-5, 3000
"""With variance components alone and this many rows, a whole step from so small a promise is the last. The
derivatives, which are most of the cost, then stay those from before it: 0.003 standard errors away at most."""
_SECANTS = 12


@dataclass(frozen=True)
class Optimum:
    """Where the search ended, and why."""

    state: State
    slope: Slope
    iterations: int
    failure: str | None
    """Why it did not converge."""
    inert: Bools
    """Variances that the likelihood does not depend on, as the fixed effects absorb their terms. They are 0."""


def maximise(
    likelihood: Likelihood,
    start: Floats | None = None,
    tolerance: float = TOLERANCE,
    max_iterations: int = MAX_ITERATIONS,
) -> Optimum:
    """Return the optimum reached from `start`, or else from the design's starting values."""
    parameters = likelihood.design.parameters
    tolerance = max(tolerance, _PER_ROW * len(likelihood.design.y))
    state = _first_state(likelihood, parameters.start if start is None else start)
    if parameters.held.all():
        nothing = np.zeros(len(state.theta))
        return Optimum(state, Slope(nothing, np.diag(nothing), nothing), 0, None, nothing > 0)
    slope = state.slope()
    inert = parameters.is_variance & ~parameters.held & ((slope.gradient + slope.quadratic) * parameters.unit < 1e-3)
    inert[inert] = [likelihood.design.absorbs(index) for index in np.flatnonzero(inert).tolist()]
    if (inert & (parameters.lower == 0)).any():
        state = _first_state(likelihood, np.where(inert & (parameters.lower == 0), 0.0, state.theta))
        slope = state.slope()
    history: list[tuple[Floats, Floats]] = []
    damping, iterations, failure = RIDGE, 0, None
    while True:
        theta, value = state.theta, state.minus2ll
        down, up = _reach(parameters, theta, inert)
        plain = model_hessian(slope, parameters.is_variance, len(likelihood.design.y))
        if not (np.isfinite(plain).all() and np.isfinite(slope.gradient).all()):
            failure = "its derivatives are not finite"
            break
        step, promise = bounded_step(plain, slope.gradient, down, up, parameters.unit, RIDGE)
        lands = (step != 0) & (step == parameters.lower - theta) & parameters.is_variance
        if promise < tolerance and not lands.any():
            break
        if iterations == max_iterations:
            failure = f"it was still moving after {max_iterations} iterations"
            break
        del state
        history = [] if promise < tolerance else history
        hessian, gain = with_secants(plain, history), promise
        while True:
            if history or damping > RIDGE:
                step, gain = bounded_step(hessian, slope.gradient, down, up, parameters.unit, damping)
            found, halvings = _descend(likelihood, theta, value, step, gain)
            if found is not None or damping > 1e3:
                break
            damping, hessian, history = max(100 * damping, 1e-3) if not history else damping, plain, []
            step, gain = bounded_step(hessian, slope.gradient, down, up, parameters.unit, damping)
        if found is None:
            state = likelihood(theta)
            failure = None if promise < _STALLED else "no step lowered −2LL, though the gradient is not zero"
            break
        damping = max(damping * 10, 1e-5) if halvings > 1 else max(damping / 10, RIDGE)
        state, earlier, iterations = found, slope.gradient, iterations + 1
        del found
        if promise < _NEARLY and not halvings and len(state.py) >= _MANY_ROWS and parameters.is_variance.all():
            break
        slope = state.slope()
        # Far from the optimum the curvature changes too fast for a secant to help.
        near = promise < 0.5 and iterations > 2
        history = [*history[1 - _SECANTS :], (state.theta - theta, slope.gradient - earlier)] if near else []
        if promise < _STALLED and value - state.minus2ll <= 0 and halvings:
            break
    floored = (state.theta <= parameters.lower) & (parameters.lower > 0) & parameters.is_variance & ~parameters.held
    if (floored & (slope.gradient * state.theta > 0.1)).any():
        failure = "it fits some of the data exactly, so the likelihood has no maximum"
    return Optimum(state, slope, iterations, failure, inert)


def _first_state(likelihood: Likelihood, theta: Floats) -> State:
    try:
        return likelihood(theta)
    except NotPositiveDefinite:
        raise FitError("The covariance matrix of the errors is singular.", "SINGULAR") from None


def _reach(parameters: Parameters, theta: Floats, inert: Bools) -> tuple[Floats, Floats]:
    """Return how far down and up each parameter may move in one step."""
    down = np.maximum(parameters.lower - theta, -parameters.stride)
    up = np.minimum(parameters.upper - theta, parameters.stride)
    # A variance that R rests on, or that other parameters need in order to be seen, nears zero in stages.
    gentle = parameters.gentle & (theta > 1e-4 * parameters.unit)
    down = np.where(gentle, np.maximum(down, -0.97 * theta), down)
    still = parameters.held | inert | parameters.dormant(theta)
    return np.where(still, 0.0, down), np.where(still, 0.0, up)


def _descend(
    likelihood: Likelihood, theta: Floats, value: float, step: Floats, gain: float
) -> tuple[State | None, int]:
    """Halve the step until −2LL falls; return the new state, if any, and the number of halvings."""
    parameters = likelihood.design.parameters
    noise = 1e-13 * (abs(value) + 100 * len(likelihood.design.y))
    for halvings in range(4):
        share = 0.5**halvings
        moved = np.clip(theta + share * step, parameters.lower, parameters.upper)
        moved = np.where(share * step == parameters.lower - theta, parameters.lower, moved)
        moved = np.where(share * step == parameters.upper - theta, parameters.upper, moved)
        try:
            state = likelihood(moved)
        except NotPositiveDefinite:
            continue
        if state.minus2ll <= value - 1e-4 * share * gain + noise:
            return state, halvings
        del state
    return None, 0
