"""Means that are far from what all the other means predict: deletion residuals of the series' fit.

A gross mean inflates the variance that would judge it, and hides others. So the worst mean is
deleted, then the worst of the rest, and each is judged against the standard deviation of those
that remain (Rosner's generalised extreme studentised deviate). A deletion is a rank-one update of
REML's projection P at the fitted variances, and needs no new fit.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, stdtrit

from stook._arrays import Bools, Floats, Ints
from stook._robust import NORMAL_MAD, GroupQuantiles
from stook.reml.fitted import Fitted
from stook.reml.rows import p_column

FALSE_ALARMS = 0.01
"""The chance that a series with normal errors has a mean flagged."""
_MOST_DELETED = 30
_FEWEST_DEGREES = 3
"""The deletions leave the interaction at least this many degrees of freedom."""
_WORTH_MEANS = 4
"""How many means' worth of weight the series' variance has in a single trial's."""
_NO_INFORMATION = 1e-7
"""A mean with less than this share of its Pᵢᵢ left only fits itself."""


@dataclass(frozen=True)
class Outlier:
    """A mean that the others do not bear out."""

    row: int
    residual: float
    """The mean, less what all the others predict for it."""
    size: float
    """That residual in standard errors, at the standard deviation of the sound means."""


class _Remaining:
    """Py and the diagonal of P, for the means that are not deleted."""

    def __init__(self, fitted: Fitted) -> None:
        self._fitted = fitted
        self.py = fitted.state.py.copy()
        self.diagonal = fitted.state.p_diagonal().copy()
        self._floor = np.maximum(_NO_INFORMATION * self.diagonal, 1e-9 * self.diagonal.max())
        self._deleted: list[Floats] = []

    def studentised(self) -> Floats:
        """NaN for a mean that is deleted, or only fits itself."""
        is_informative = self.diagonal > self._floor
        return self.py / np.sqrt(np.where(is_informative, self.diagonal, np.nan))

    def delete(self, row: int) -> None:
        column = p_column(self._fitted, row)
        for earlier in self._deleted:
            column -= earlier * earlier[row]
        root = np.sqrt(self.diagonal[row])
        column /= root
        self.py -= column * self.py[row] / root
        self.diagonal -= column**2
        self.diagonal[row] = 0.0
        self._deleted.append(column)


def outlying_means(fitted: Fitted, trial: Ints, interaction_df: int) -> list[Outlier]:
    """Return the outliers, worst first. The interaction is that of genotypes and trials."""
    remaining = _Remaining(fitted)
    studentised = remaining.studentised()
    judged = int(np.isfinite(studentised).sum())
    # A gross mean inflates the variance, but never so far that its own residual falls below 1.
    if not judged or np.nanmax(np.abs(studentised)) < 1:
        return []
    most_deleted = min(_MOST_DELETED, judged // 10 + 1, interaction_df - _FEWEST_DEGREES)
    tail_probability = FALSE_ALARMS / (2 * judged)
    y = fitted.design.y
    from_trial_median = np.abs(y - GroupQuantiles(trial, y).at(0.5)[trial])

    candidates: list[Outlier] = []
    confirmed = 0
    while len(candidates) < most_deleted and np.isfinite(studentised).any():
        row = _worst(studentised, from_trial_median)
        worst = float(studentised[row])
        residual = float(remaining.py[row] / remaining.diagonal[row])
        remaining.delete(row)
        studentised = remaining.studentised()
        is_left = np.isfinite(studentised)
        if not is_left.any():
            break
        if abs(worst) <= -ndtri(tail_probability) * _robust_sd(studentised[is_left]):
            break
        sd = _sd_in_trial(studentised[is_left], in_trial=trial[is_left] == trial[row])
        size = worst / max(sd, 1e-9 * abs(worst))
        candidates.append(Outlier(row, residual, size))
        # A significant one confirms all before it, which it may have been hiding.
        if abs(size) > -stdtrit(interaction_df - len(candidates), tail_probability):
            confirmed = len(candidates)
    return candidates[:confirmed]


def _worst(studentised: Floats, from_trial_median: Floats) -> int:
    """Return the row of the largest residual.

    A genotype's only two means tie, and the one further from its trial's median is blamed.
    """
    size = np.nan_to_num(np.abs(studentised))
    is_largest = size >= size.max() * (1 - 1e-3)
    return int(np.argmax(np.where(is_largest, from_trial_median, -1.0)))


def _robust_sd(studentised: Floats) -> float:
    """Return an SD that further outliers do not inflate, by which a mean is worth a closer look."""
    from_median = np.median(np.abs(studentised)) / NORMAL_MAD
    return float(min(from_median, np.sqrt(np.mean(studentised**2))))


def _sd_in_trial(studentised: Floats, in_trial: Bools) -> float:
    """Return the standard deviation by which to judge a mean of this trial.

    Some trials depart from the rest more than others do. A mean in one is judged by its own trial.
    """
    pooled = float(np.mean(studentised**2))
    squares = studentised[in_trial] ** 2
    of_trial = (squares.sum() + _WORTH_MEANS * pooled) / (len(squares) + _WORTH_MEANS)
    return float(np.sqrt(max(pooled, of_trial)))
