"""BLUEs and BLUPs of a target, with the covariance of their errors.

The target is t = K̃·(β, v) + t₀, as in `split`. With c = cov(y, t₀) and A = K̃ − c′R⁻¹W,

    t̂ = K̃·(β̂, v̂) + c′Py  and  var(t̂ − t) = var t₀ − c′R⁻¹c + AC⁻¹A′.

Without t₀ that is Henderson's K̃C⁻¹K̃′.
"""

from dataclasses import dataclass

import numpy as np

from stook._arrays import Bools, Floats, Matrix
from stook._linear import dense, require_memory
from stook.reml.fitted import Fitted
from stook.reml.quadratic import inverse_form, inverse_form_diagonal
from stook.reml.split import Split, split_target
from stook.reml.target import FIXED, Target

_ROWS_AT_ONCE = 1000
"""Of the target, when only variances are wanted. It bounds the size of c′R⁻¹c."""


@dataclass(frozen=True)
class Prediction:
    """NaN marks what is not estimable, in the covariance too."""

    estimate: Floats
    variance: Floats
    covariance: Floats | None
    is_random: Bools
    """Which rows include a random effect, and so are BLUPs."""

    @property
    def se(self) -> Floats:
        return np.sqrt(self.variance)

    def with_errors(self, errors: Floats) -> "Prediction":
        """Return the same estimates with other variances, or with another covariance."""
        if errors.ndim == 1:
            return Prediction(self.estimate, errors, None, self.is_random)
        return Prediction(self.estimate, np.maximum(errors.diagonal(), 0), errors, self.is_random)


def predict(fitted: Fitted, target: Target, covariance: bool = True) -> Prediction:
    """Return the predictions with their variances and, unless it is declined, their covariance."""
    size = len(target)
    if covariance:
        require_memory(3.0 * size * size, f"The covariance of {size} predictions")
    split = split_target(fitted, target)
    matrix = _error_covariance(fitted, split) if covariance else None
    variance = _error_variances(fitted, split) if matrix is None else matrix.diagonal()
    variance = np.where(split.estimable, np.maximum(variance, 0), np.nan)
    is_random = np.zeros(size, bool)
    for key in target.entries.keys() - {FIXED}:
        is_random[target.entries[key].row] = True
    return Prediction(_estimate(fitted, split), variance, matrix, is_random)


def estimate_only(fitted: Fitted, target: Target) -> Floats:
    """Return the predictions without their variances, which are most of the work."""
    return _estimate(fitted, split_target(fitted, target))


def data_weights(fitted: Fitted, target: Target) -> Floats:
    """Return the data's weights a, as rows × predictions, such that the predictions are a′y."""
    split = split_target(fitted, target)
    _, a_transposed = _given_the_blocks(fitted, split, slice(None))
    coefficients = fitted.state.solve(dense(a_transposed))
    if split.with_data is None:
        c = np.zeros((fitted.design.size, len(target)))
        return fitted.state.weighted_rows(c, coefficients)
    return fitted.state.weighted_rows(dense(split.with_data), coefficients)


def _estimate(fitted: Fitted, split: Split) -> Floats:
    estimate = split.centre + split.border @ fitted.state.solution
    if split.with_data is not None:
        estimate += split.with_data.T @ fitted.state.py
    return np.where(split.estimable, estimate, np.nan)


def _error_covariance(fitted: Fitted, split: Split) -> Floats:
    explained, a_transposed = _given_the_blocks(fitted, split, slice(None))
    matrix = inverse_form(fitted.state, a_transposed)
    for part in split.apart:
        matrix += dense(part @ part.T)
    if explained is not None:
        matrix -= explained
    # Rounding leaves it not quite symmetric.
    matrix += matrix.T.copy()
    matrix *= 0.5
    matrix[~split.estimable] = np.nan
    matrix[:, ~split.estimable] = np.nan
    return matrix


def _error_variances(fitted: Fitted, split: Split) -> Floats:
    size = len(split.estimable)
    variance = np.zeros(size)
    for part in split.apart:
        variance += (part * part).sum(axis=1)
    for start in range(0, size, _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        explained, a_transposed = _given_the_blocks(fitted, split, rows)
        added = inverse_form_diagonal(fitted.state, a_transposed)
        variance[rows] += added if explained is None else added - explained.diagonal()
    return variance


def _given_the_blocks(fitted: Fitted, split: Split, rows: slice) -> tuple[Floats | None, Matrix]:
    """Return c′R⁻¹c, or None if c is zero, and A′, for some rows of the target."""
    if split.with_data is None:
        return None, split.border[rows].T
    explained, cross = fitted.state.cross(split.with_data[:, rows])
    return explained, split.border[rows].T - cross
