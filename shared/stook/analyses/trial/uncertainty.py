"""What the estimation of a trial's variance parameters adds to the errors of its means."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stook._arrays import Floats
from stook.analyses.trial.entries import Entries
from stook.analyses.trial.means import MeanFunctions, Means
from stook.model.model import Inference
from stook.reml.fitted import Fitted
from stook.reml.inference import Information, SamplingCovariance, sampling_covariance, satterthwaite
from stook.reml.kenward_roger import Sensitivity, observed_covariance
from stook.reml.variance_gradients import gradients_by_weights


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """A trial's means, and the fit that their variance parameters come from."""

    functions: MeanFunctions
    estimated: Fitted
    """Under de-regression it is another fit than that of the means."""
    inference: Inference

    @cached_property
    def covariance(self) -> SamplingCovariance:
        """var θ̂, over those parameters of the means' fit that were estimated."""
        if self.inference == "kenward-roger":
            of_estimated = observed_covariance(self.estimated)
        else:
            # Every trial needs this, and the observed information would cost as much as its fit.
            of_estimated = sampling_covariance(self.estimated, Information.AVERAGE)

        # The two fits share some parameters, at different positions in θ.
        position = {key: k for k, key in enumerate(self.functions.fitted.design.parameters.keys)}
        keys = self.estimated.design.parameters.keys
        free = np.array([position.get(keys[k], -1) for k in of_estimated.free], np.intp)
        shared = free >= 0
        return SamplingCovariance(
            free[shared],
            of_estimated.root[shared],
            of_estimated.scale[shared],
            of_estimated.flat_directions[shared],
        )

    @property
    def most_df(self) -> int:
        """All that the plots can give."""
        design = self.functions.fitted.design
        return design.size if design.known else self.estimated.residual_df

    def means(self) -> Means:
        """Return the means, with Kenward and Roger's Ω if that is the inference."""
        means = self.functions.means
        if self.inference != "kenward-roger":
            return means
        assert means.omega is not None
        fitted = self.functions.fitted
        directions = self.covariance.directions(len(fitted.theta))
        sensitivity = Sensitivity(fitted, directions, self.functions.weights().T, {})
        return replace(means, omega=sensitivity.adjusted(means.omega))

    def genotype_df(self, entries: Entries) -> dict[int, float]:
        """Return the degrees of freedom of each genotype's mean, by its code."""
        average = entries.average(self.functions.entries)
        weights = (average.weights @ self.functions.weights()).T
        omega = self.functions.means.omega
        assert omega is not None
        variance: Floats = average.covariance(omega).diagonal()
        gradients = gradients_by_weights(self.functions.fitted, weights, {})
        df = satterthwaite(variance, gradients, self.covariance, bounds=(1, self.most_df))
        return dict(zip(average.units.tolist(), df.tolist(), strict=True))
