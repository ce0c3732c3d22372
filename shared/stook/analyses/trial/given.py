"""Trials that have no model: means with their standard errors, and values without any."""

import numpy as np

from stook._arrays import Floats
from stook._errors import FitError
from stook._notes import listing
from stook.analyses.trial.journal import Journal, counted
from stook.analyses.trial.means import Means
from stook.analyses.trial.options import TrialOptions
from stook.analyses.trial.plots import Sample, Trial

_OPTIONS_FOR_PLOTS = (
    "genotypes",
    "fixed",
    "random",
    "residual",
    "select",
    "trend",
    "variance",
    "max_cv",
    "outliers",
)


def holds_means(sample: Sample) -> bool:
    """Return whether the rows are means that come with standard errors."""
    if "se" not in sample.frame or sample.counts is not None:
        return False
    return bool((sample.frame.numbers("se") > 0).any())


def given_means(trial: Trial, sample: Sample, journal: Journal) -> Means:
    """Return the means with Ω = diag(se²). Several of a genotype are pooled, weighted by 1/se²."""
    se = _standard_errors(trial, sample, journal)
    entry = sample.entries.of_plot
    is_pooled = sample.replication > 1
    if is_pooled.any():
        names = listing(sample.entry_names(np.flatnonzero(is_pooled)))
        clause = (
            f"the several means of {names} are pooled by their se. "
            "If the rows are plots, remove that column"
        )
        journal.note("warning", "means_pooled", clause, is_pooled[entry])
    unused = _unusable_options(trial.options)
    if unused:
        clause = f"it holds means with their se, so the plan's {listing(unused)} cannot apply"
        journal.note("warning", "options_not_used", clause)
    precision = np.bincount(entry, se**-2.0)
    estimate = np.bincount(entry, sample.y / se**2) / precision
    return Means(np.arange(len(estimate)), estimate, np.diag(1 / precision))


def _standard_errors(trial: Trial, sample: Sample, journal: Journal) -> Floats:
    """Return a positive standard error for each row, on the scale of the analysis."""
    # The delta method.
    se = sample.frame.numbers("se") * trial.scale.derivative(sample.observed)
    is_positive = np.isfinite(se) & (se > 0)
    if not is_positive.any():
        raise FitError(f"none of its means has an se on the {trial.scale.name} scale", "NO_DATA")
    if is_positive.all():
        return se
    lacking = ~is_positive
    clause = f"its largest se is given to {counted(lacking, 'mean')} without a positive one"
    journal.note("warning", "no_se", clause, lacking)
    return np.where(is_positive, se, se[is_positive].max())


def _unusable_options(options: TrialOptions) -> list[str]:
    """Return the keys that the plan sets and that need plots. Box–Cox applies to means too."""
    defaults = TrialOptions.model_fields
    keys = [key for key in _OPTIONS_FOR_PLOTS if getattr(options, key) != defaults[key].default]
    if options.variance == "box-cox":
        keys.remove("variance")
    return keys


def arithmetic_means(sample: Sample, trend: Floats | float = 0.0) -> Means:
    """Return the mean of each entry's values, less a trend, with no Ω."""
    estimate = np.bincount(sample.entries.of_plot, sample.y - trend) / sample.replication
    return Means(np.arange(len(estimate)), estimate)
