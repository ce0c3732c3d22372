"""One step of the optimiser: the minimum of the quadratic g′s + ½s′Hs within bounds on s."""

import math

import numpy as np
from scipy.linalg import lapack

from stook._arrays import Bools, Floats
from stook._linear import NotPositiveDefinite, diagonal_view

RIDGE = 1e-9
"""Added to the scaled Hessian, so that directions which the likelihood ignores are left alone."""
_FEW_PARAMETERS = 20
_MOST_DAMPING = 1e6
"""A Hessian that is not definite even with this much added has entries that are not finite."""
_MOST_GUESSES = 12


def bounded_step(
    hessian: Floats, gradient: Floats, down: Floats, up: Floats, unit: Floats, damping: float
) -> tuple[Floats, float]:
    """Return the best step s within down ≤ s ≤ up, and the decrease that it promises.

    H is scaled to a unit diagonal, to which `damping` is added. `unit` is each parameter's usual
    size. A parameter that the step takes to a bound gets exactly `down` or `up`.
    """
    scale = np.sqrt(np.maximum(hessian.diagonal(), 1e-24 / unit**2))
    scaled_hessian = np.divide(hessian, scale * scale[:, None], order="C")
    scaled_gradient = gradient / scale
    diagonal_view(scaled_hessian)[:] = 1 + damping

    # Most steps of a small model meet no bound, and its time goes on calls and not on arithmetic.
    if len(gradient) <= _FEW_PARAMETERS:
        _, solved, failed = lapack.dposv(scaled_hessian, scaled_gradient)
        step = -solved / scale
        if not failed and ((down < step) & (step < up)).all():
            return step, 0.5 * float(solved @ scaled_gradient)

    scaled_down = down * scale
    scaled_up = up * scale
    scaled_hessian.clip(-1, 1, out=scaled_hessian)
    while True:
        diagonal_view(scaled_hessian)[:] = 1 + damping
        try:
            scaled_step = _active_set(scaled_hessian, scaled_gradient, scaled_down, scaled_up)
            break
        except NotPositiveDefinite:
            if damping > _MOST_DAMPING:
                raise
            damping *= 100
    decrease = -float(scaled_step @ (scaled_gradient + 0.5 * (scaled_hessian @ scaled_step)))
    step = np.where(scaled_step >= scaled_up, up, scaled_step / scale)
    return np.where(scaled_step <= scaled_down, down, step), decrease


def _active_set(hessian: Floats, gradient: Floats, down: Floats, up: Floats) -> Floats:
    """Guess which bounds hold, solve for the rest, and correct all wrong guesses at once.

    This is the primal–dual active-set method. A bound stays while the gradient there points out.
    """
    at_lower = (down == 0) & ((gradient >= 0) | (up == 0))
    at_upper = (up == 0) & (gradient < 0)
    for _ in range(_MOST_GUESSES):
        given = np.where(at_upper, up, 0.0)
        given = np.where(at_lower, down, given)
        step = _solve_free(hessian, gradient, given, ~(at_lower | at_upper))
        gradient_there = gradient + hessian @ step
        next_lower = (at_lower & ((gradient_there >= 0) | (up == down))) | (step < down)
        next_upper = (at_upper & (gradient_there <= 0)) | (step > up)
        if (next_lower == at_lower).all() and (next_upper == at_upper).all():
            return step
        at_lower = next_lower
        at_upper = next_upper
    return _one_bound_at_a_time(hessian, gradient, down, up)


def _one_bound_at_a_time(hessian: Floats, gradient: Floats, down: Floats, up: Floats) -> Floats:
    """Go towards the free minimum as far as the first bound, fix that parameter, and repeat.

    It is slower but always descends, so it serves when the guesses go round in a circle.
    """
    step = np.zeros(len(gradient))
    free = ~(((down == 0) & (gradient >= 0)) | ((up == 0) & (gradient <= 0)))
    while True:
        aim = _solve_free(hessian, gradient, np.where(free, 0.0, step), free)
        allowed = np.clip(aim, down, up)
        blocked = np.flatnonzero(allowed != aim)
        if not len(blocked):
            return aim
        shares = (allowed - step)[blocked] / (aim - step)[blocked]
        first = blocked[np.argmin(shares)]
        step = np.clip(step + shares.min() * (aim - step), down, up)
        step[first] = allowed[first]
        free[first] = False


def _solve_free(hessian: Floats, gradient: Floats, step: Floats, free: Bools) -> Floats:
    """Fill in the free entries of a step, which are zero, given its others."""
    (index,) = free.nonzero()
    if len(index):
        rows = hessian.take(index, axis=0)
        right = gradient.take(index) + rows @ step
        _, solved, failed = lapack.dposv(rows.take(index, axis=1), right)
        if failed or not math.isfinite(solved @ right):
            raise NotPositiveDefinite
        step[index] = -solved
    return step
