"""The errors and degrees of freedom from which intervals are made."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from stook._arrays import Floats, Ints
from stook.model.model import Inference
from stook.reml.fitted import Fitted
from stook.reml.inference import SamplingCovariance, affordable_covariance, satterthwaite
from stook.reml.kenward_roger import Sensitivity, observed_covariance
from stook.reml.predict import Prediction, data_weights, predict
from stook.reml.target import Target, some_rows
from stook.reml.uncertain_variances import Quadrature
from stook.reml.variance_gradients import gradients_by_weights

_MOST_WEIGHTS = 250_000
"""The data's rows × the means."""
_ROWS_AT_ONCE = 500
"""Of a target whose covariance is not wanted. The data's weights in each take memory."""


@dataclass(frozen=True, eq=False)
class Intervals:
    """A fit, and how its intervals allow for the estimation of θ.

    The errors are averaged over the `averaged` variances. The other parameters set the degrees of
    freedom, and with Kenward–Roger they adjust the errors too. Known errors count as exact.
    """

    fitted: Fitted
    inference: Inference = "satterthwaite"
    averaged: Ints = field(default_factory=lambda: np.zeros(0, np.intp))
    """Positions in θ."""

    @property
    def adjusts(self) -> bool:
        """Whether the errors differ from those at θ̂."""
        return self.inference == "kenward-roger" or len(self.averaged) > 0

    def predict(self, target: Target, covariance: bool = True) -> Prediction:
        """Return the predictions at θ̂, with the errors for their intervals."""
        return self.widened([target], [predict(self.fitted, target, covariance)])[0]

    def widened(
        self, targets: Sequence[Target], estimated: Sequence[Prediction]
    ) -> list[Prediction]:
        """Return what `predict` does for several targets, given their predictions at θ̂."""
        predictions = list(estimated)
        if self._quadrature is not None and targets:
            predictions = self._quadrature.averaged(targets, predictions)
        if self.inference == "kenward-roger":
            predictions = list(map(self._adjusted, targets, predictions))
        return predictions

    def df(self, target: Target, variance: Floats) -> Floats:
        """Return the degrees of freedom of each row of a target, given `predict`'s variances."""
        if self.adjusts:
            variance = predict(self._typical, target, covariance=False).variance
        gradients = np.zeros((len(target), len(self.fitted.theta)))
        for rows, part in _in_parts(target):
            weights = data_weights(self._typical, part)
            gradients[rows] = gradients_by_weights(self._typical, weights, part.entries)
        gradients[:, self.averaged] = 0.0
        return satterthwaite(variance, gradients, self._covariance)

    def sensitivity(self, target: Target) -> Sensitivity:
        return Sensitivity.of(self._typical, self._directions, target)

    @cached_property
    def _quadrature(self) -> Quadrature | None:
        return Quadrature.over(self.fitted, self.averaged) if len(self.averaged) else None

    @cached_property
    def _typical(self) -> Fitted:
        """The fit with the averaged variances at their medians, where none is zero."""
        quadrature = self._quadrature
        return self.fitted if quadrature is None else quadrature.fit_at(quadrature.medians)

    @cached_property
    def _covariance(self) -> SamplingCovariance:
        if self.inference == "kenward-roger":
            return observed_covariance(self.fitted)
        return affordable_covariance(self.fitted)

    @cached_property
    def _directions(self) -> Floats:
        directions = self._covariance.directions(len(self.fitted.theta))
        directions[:, self.averaged] = 0.0
        return directions

    def _adjusted(self, target: Target, prediction: Prediction) -> Prediction:
        if prediction.covariance is not None:
            return prediction.with_errors(self.sensitivity(target).adjusted(prediction.covariance))
        variance = prediction.variance.copy()
        for rows, part in _in_parts(target):
            at_theta = predict(self._typical, part).covariance
            assert at_theta is not None
            variance[rows] += (self.sensitivity(part).adjusted(at_theta) - at_theta).diagonal()
        return prediction.with_errors(variance)


def affords_own_df(rows: int, means: int, inference: Inference) -> bool:
    """Return whether each mean gets its degrees of freedom, which cost a pass over the data."""
    return inference == "kenward-roger" or rows * means <= _MOST_WEIGHTS


def _in_parts(target: Target) -> list[tuple[Ints, Target]]:
    """Return a target's rows a few at a time, as their numbers and as a target."""
    parts: list[tuple[Ints, Target]] = []
    for start in range(0, len(target), _ROWS_AT_ONCE):
        rows = np.arange(start, min(start + _ROWS_AT_ONCE, len(target)))
        parts.append((rows, some_rows(target, rows)))
    return parts
