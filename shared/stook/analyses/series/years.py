"""A mean for each genotype in each year that it was grown."""

from dataclasses import dataclass

import numpy as np

from stook._arrays import Bools, Floats, Ints
from stook.analyses.series.data import GENOTYPE, TRIAL, YEAR, Series, crossed
from stook.analyses.treatment import within_treatments
from stook.model.codes import group_means, representatives


@dataclass(frozen=True)
class YearMeans:
    """A row for each genotype and year in the data."""

    genotype: Ints
    year: Ints
    estimate: Floats
    trials: Ints
    controls_mean: Floats


def year_means(series: Series, expected: Floats, overall: Floats, is_control: Bools) -> YearMeans:
    """Return each genotype's mean over a year's trials, adjusted for those that it missed.

    A genotype that was in all of a year's trials gets its plain mean. `expected` is the series'
    prediction for each row, `overall` are the means of the list by genotype, and `is_control` is
    years × genotypes.
    """
    frame = series.frame
    adjusted = series.y - _trial_effects(series, expected)
    cell, cells = crossed(frame, [GENOTYPE, YEAR])
    first = representatives(cell, cells)
    genotype = frame.factor(GENOTYPE).codes[first]
    year = frame.factor(YEAR).codes[first]
    estimate = group_means(cell, adjusted)

    # A control that missed a year is taken to have done as the other controls did, relative to
    # their overall means, so that the base of a percentage stays the same.
    is_control = is_control & np.isfinite(overall)
    of_controls = is_control[year, genotype]
    excess = estimate - overall[genotype]
    year_count = len(frame.factor(YEAR).labels)
    controls_excess = group_means(year[of_controls], excess[of_controls], year_count)
    control_year, control = np.nonzero(is_control)
    controls_overall = group_means(control_year, overall[control], year_count)
    controls_mean = (controls_excess + controls_overall)[year]

    in_trial = representatives(*crossed(frame, [GENOTYPE, TRIAL]))
    return YearMeans(genotype, year, estimate, np.bincount(cell[in_trial]), controls_mean)


def _trial_effects(series: Series, expected: Floats) -> Floats:
    """Return on each row its trial's mean excess over `expected`, centred on those of its year.

    Each treatment of a trial has its own.
    """
    trial = within_treatments(series.frame, TRIAL)
    count = int(trial.max()) + 1
    is_known = np.isfinite(expected)
    excess = series.y - expected
    effects = group_means(trial[is_known], excess[is_known], count)
    first = representatives(trial, count)
    year = series.frame.factor(YEAR).codes[first]
    return (effects - group_means(year, effects)[year])[trial]
