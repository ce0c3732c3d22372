"""Error variances that follow the mean μ, as σ²|μ|^θ or σ²·exp(θμ).

Both are σ²·exp(θx), where the variance covariate x is log|μ| or μ, and μ is the fitted value
without the plot error. They are fitted by restricted pseudo-likelihood: each round takes x from
the last fit as given, and moves θ by a Newton step on −2LL, with the other parameters estimated
again. The rounds end when neither x nor θ changes.

θ·sd(x) is the standard deviation of the plots' log variances, whatever the trait's unit. The
constants that bound θ and its steps are on that standardised scale.
"""

from dataclasses import replace

import numpy as np

from stook._arrays import Floats
from stook.analyses.trial.candidate import Candidate, fit_from
from stook.analyses.trial.effects import blup, is_error
from stook.model.model import RESIDUAL, Key
from stook.reml.estimates import Estimate

_MOST_ROUNDS = 60
_THETA_LIMIT = 2.5
_AT_LIMIT = 1e-3
"""A θ that is this near its limit, and steps outwards, has no finite estimate."""
_LONGEST_STEP = 0.5
_PROBE = 0.02
"""The step of the central differences that give −2LL's gradient and curvature."""
_LEAST_CURVATURE = 1e-6
"""Keeps Newton's step downhill where −2LL is flat or concave."""
_THETA_SETTLED = 1e-4
_COVARIATE_SETTLED = 1e-3
"""In standard deviations of x, on the plot where it moves most."""
_SMALLEST_MEAN = 1e-3
"""As a share of the average |μ|. It keeps log|μ| finite."""
_ROUNDING = 1e-9
"""An x whose standard deviation is within this share of its size is constant."""
_UNDAMPED_MOVES = 2
_STALLED = 0.9
"""After those moves of x, one longer than this share of the last halves the later ones."""
_SHORTEST_SHARE = 0.25


def with_variance_function(first: Candidate, function: str) -> Candidate:
    """Return the model of `first`, which converged, under `power` or `exponential`."""
    current = first
    theta = 0.0
    damping = _Damping()
    for _ in range(_MOST_ROUNDS):
        covariate = _variance_covariate(current, function)
        varies = covariate.std() > _ROUNDING * np.abs(covariate).max()
        if not varies:
            unweighted = _refit(current, function, covariate, theta=0.0)
            return unweighted.failed("its fitted means are all the same")
        covariate = damping.move_towards(covariate)
        unit = 1 / float(covariate.std())
        theta = float(np.clip(theta, -_THETA_LIMIT * unit, _THETA_LIMIT * unit))

        current = _refit(current, function, covariate, theta)
        below = _refit(current, function, covariate, theta - _PROBE * unit)
        above = _refit(current, function, covariate, theta + _PROBE * unit)
        for candidate in (current, below, above):
            if candidate.failure:
                return candidate
        step, curvature = _newton_step(below.minus2ll, current.minus2ll, above.minus2ll)

        if _presses_on_limit(theta / unit, step):
            return current.failed("θ grows without limit")
        theta += step * unit
        if abs(step) < _THETA_SETTLED and damping.last_move < _COVARIATE_SETTLED:
            # The information on θ is half the curvature of −2LL.
            se = unit * np.sqrt(2 / curvature)
            return _refit(current, function, covariate, theta, se)
    return current.failed(f"its weights were still changing after {_MOST_ROUNDS} rounds")


def _variance_covariate(candidate: Candidate, function: str) -> Floats:
    assert candidate.fitted is not None
    mean = candidate.problem.y - blup(candidate.fitted, is_error)
    if function == "exponential":
        return mean
    size = np.abs(mean)
    return np.log(np.maximum(size, _SMALLEST_MEAN * size.mean()))


class _Damping:
    """Carries x from round to round.

    Means and weights can chase each other round a cycle, which shorter steps break.
    """

    def __init__(self) -> None:
        self.last_move = np.inf
        """How far the latest fit's x was from the one that weighted it, in standard deviations."""
        self._covariate: Floats | None = None
        self._moves = 0
        self._share = 1.0

    def move_towards(self, target: Floats) -> Floats:
        """Return the next round's x, given that of the latest fit."""
        if self._covariate is None:
            self._covariate = target
            return target
        change = target - self._covariate
        move = float(np.abs(change).max() / target.std())
        if self._moves >= _UNDAMPED_MOVES and move > _STALLED * self.last_move:
            self._share = max(self._share / 2, _SHORTEST_SHARE)
        self._moves += 1
        self.last_move = move
        self._covariate = self._covariate + self._share * change
        return self._covariate


def _newton_step(below: float, here: float, above: float) -> tuple[float, float]:
    """Return the step in standardised θ, and the curvature, from −2LL at points `_PROBE` apart."""
    gradient = (above - below) / (2 * _PROBE)
    curvature = max((above - 2 * here + below) / _PROBE**2, _LEAST_CURVATURE)
    step = float(np.clip(-gradient / curvature, -_LONGEST_STEP, _LONGEST_STEP))
    return step, curvature


def _presses_on_limit(standardised_theta: float, step: float) -> bool:
    is_at_limit = _THETA_LIMIT - _AT_LIMIT < abs(standardised_theta) <= _THETA_LIMIT
    return is_at_limit and abs(standardised_theta + step) > _THETA_LIMIT


def _refit(
    earlier: Candidate, function: str, covariate: Floats, theta: float, se: float = np.nan
) -> Candidate:
    """Fit with variances exp(θx), scaled so that the weights, their inverses, have mean 1."""
    weights = np.exp(-theta * (covariate - covariate.mean()))
    problem = replace(
        earlier.problem,
        relative_sd=np.sqrt(weights.mean() / weights),
        weighting={"variance": function},
        weighting_parameters=(Estimate(Key(RESIDUAL, function), theta, se, False),),
    )
    start = None if earlier.fitted is None else earlier.fitted.values
    return fit_from(problem, earlier.terms, start)
