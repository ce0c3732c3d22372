"""How predictions would move if one trial were left out, at the fitted variances.

Leaving out the rows J is the same as giving each a fixed effect of its own. With REML's projection
P, those effects are δ = (P_JJ)⁻(Py)_J, and a prediction a′y moves by −a_J′δ. It stays estimable
only if a_J has no part in the null space of P_JJ. So no trial needs a fit of its own.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from stook._arrays import Floats, Ints
from stook._linear import dense
from stook.analyses.series.data import TRIAL
from stook.model.codes import rows_by_code
from stook.reml.fitted import Fitted
from stook.reml.quadratic import inverse_form

MOST_WEIGHTS = 25_000_000
"""Rows × genotypes. A matrix of this many weights takes 200 MB, and a few are held at once."""

_NULL = 1e-9
"""An eigenvalue of P_JJ is zero below this share of the rows' precision within their block."""
_NO_WEIGHT = 1e-6


@dataclass(frozen=True)
class _Deletion:
    rows: Ints
    shift: Floats
    """δ."""
    null_space: Floats
    """Rows × directions: what only these rows tell."""


@dataclass(frozen=True)
class Deletions:
    """The deletion of each of a fit's trials."""

    trials: tuple[str, ...]
    of_trials: list[_Deletion]

    @staticmethod
    def of(fitted: Fitted) -> "Deletions":
        trial = fitted.design.frame.factor(TRIAL)
        by_trial = rows_by_code(trial.codes, len(trial.labels))
        return Deletions(trial.labels, [_deletion(fitted, rows) for rows in by_trial])

    def changes(self, weights: Floats, anchors: Ints) -> Floats:
        """Return trials × predictions; NaN for one that cannot do without that trial.

        `weights` is rows × predictions. The general level may rest on a single trial, so each
        prediction need only remain comparable with its anchor, another of them.
        """
        changes = np.empty((len(self.trials), weights.shape[1]))
        for number, deletion in enumerate(self.of_trials):
            in_trial = weights[deletion.rows]
            unique_part = deletion.null_space.T @ (in_trial - in_trial[:, anchors])
            is_lost = (np.abs(unique_part) > _NO_WEIGHT).any(axis=0)
            changes[number] = np.where(is_lost, np.nan, -deletion.shift @ in_trial)
        return changes


def anchors_of(sets: Ints, trials: Ints, estimate: Floats) -> Ints:
    """Return for each genotype the estimable one of its connected set that has the most trials."""
    evidence = np.where(np.isfinite(estimate), trials, -1)
    anchors = np.zeros(len(sets), np.intp)
    for number in np.unique(sets):
        members = np.flatnonzero(sets == number)
        anchors[members] = members[evidence[members].argmax()]
    return anchors


def _deletion(fitted: Fitted, rows: Ints) -> _Deletion:
    count = len(rows)
    shape = (fitted.design.size, count)
    indicators = sparse.csr_array((np.ones(count), (rows, np.arange(count))), shape=shape)
    precision, with_border = fitted.state.cross(indicators)
    projection = dense(precision) - inverse_form(fitted.state, with_border)

    values, vectors = np.linalg.eigh(projection)
    is_null = values < _NULL * precision.diagonal().max()
    informative = vectors[:, ~is_null]
    shift = informative @ (fitted.state.py[rows] @ informative / values[~is_null])
    return _Deletion(rows, shift, vectors[:, is_null])
