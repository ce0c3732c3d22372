"""One rule's value for each genotype, and the probability that the true value reaches its limit."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr

from stook._arrays import Bools, Floats, Ints
from stook.analyses.decisions.options import Rule
from stook.analyses.series.sets import controls_means
from stook.analyses.trial.scale import Scale

_ROUNDING = 1e-10
"""A value within this share of the limit is on it, as a lone control's 100% is."""
_NO_VARIANCE = 1e-11
"""A comparison with less than this share of a mean's variance has none."""


@dataclass(frozen=True)
class Yardstick:
    """A rule, with what it needs to judge some means. Arrays are over the genotypes."""

    rule: Rule
    scale: Scale
    is_control: Bools
    sets: Ints

    def values(self, means: Floats) -> Floats:
        """Return what the rule compares with its limit, on the scale of the data."""
        level = self.scale.back(means)
        if self.rule.of == "mean":
            return level
        base = self.scale.back(controls_means(means, self.is_control, self.sets))
        if self.rule.of == "difference":
            return level - base
        return 100 * level / np.where(base > 0, base, np.nan)

    def reached(self, values: Floats) -> Bools:
        slack = _ROUNDING * max(abs(self.rule.limit), 1.0)
        return self.rule.side * (values - self.rule.limit) >= -slack

    def probabilities(self, means: Floats, covariance: Floats, df: float) -> Floats:
        """Return the probabilities by Student's t; NaN where there is no value or no error.

        The rule holds where a mean m passes a threshold τ(c) that the controls' mean c sets. On
        the data's scale τ is linear, and m − τ has an exact variance (Fieller). On another it is
        linearised at the estimate of c.
        """
        threshold, slope = self._threshold(controls_means(means, self.is_control, self.sets))
        variance = covariance.diagonal().copy()
        negligible = _NO_VARIANCE * np.nanmax(variance, initial=0.0)
        is_counted = self.is_control & np.isfinite(means)
        for number in np.unique(self.sets[is_counted]):
            members = self.sets == number
            controls = is_counted & members
            with_base = covariance[:, controls].mean(axis=1)
            of_base = with_base[controls].mean()
            variance[members] += (slope**2 * of_base - 2 * slope * with_base)[members]

        se = np.sqrt(np.where(variance > negligible, variance, np.nan))
        probability = stdtr(df, self.rule.side * (means - threshold) / se)
        return np.where(np.isnan(self.values(means)), np.nan, probability)

    def _threshold(self, controls_mean: Floats) -> tuple[Floats, Floats]:
        """Return τ and dτ/dc. τ is infinite if the limit is beyond all that the trait can be."""
        limit = self.rule.limit
        base = self.scale.back(controls_mean)
        if self.rule.of == "mean":
            factor = 0.0
            needed = np.full(len(base), limit)
        elif self.rule.of == "difference":
            factor = 1.0
            needed = base + limit
        else:
            factor = limit / 100
            needed = factor * base

        with np.errstate(divide="ignore", invalid="ignore"):
            slope = factor * self.scale.derivative(needed) / self.scale.derivative(base)
        low, high = self.scale.domain
        threshold = np.select(
            [needed < low, needed > high], [-np.inf, np.inf], self.scale.forward(needed)
        )
        return threshold, np.where(np.isfinite(slope), slope, 0.0)
