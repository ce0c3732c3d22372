"""Trials that the plan rejects: by hand, or as they show too little disease or lodging."""

import numpy as np

from stook._arrays import Floats, Ints
from stook._figures import figure
from stook.analyses.treatment import treatment_of
from stook.analyses.trial.journal import Failure
from stook.analyses.trial.outcome import Outcome
from stook.analyses.trial.plots import FILLER, Trial
from stook.model.codes import group_means


def rejected_by_hand(trial: Trial) -> Failure | None:
    """Return the plan's reason, if it gives one."""
    reason = trial.options.exclude
    return None if reason is None else Failure(f"the plan rejects it: {reason.rstrip('.')}")


def below_min_mean(trial: Trial, plots: Ints) -> Failure | None:
    """Return the failure if these plots' mean is too low under every treatment.

    A fungicide that works must not hide that the disease was there.
    """
    least = trial.options.min_mean
    plots = plots[~trial.marked(FILLER)[plots]]
    if least is None or not len(plots):
        return None

    treatment = treatment_of(trial.frame)
    level = np.zeros(len(plots), np.intp) if treatment is None else treatment.codes[plots]
    highest = float(np.nanmax(group_means(level, _observed(trial)[plots])))
    if not highest < least:
        return None
    which = "mean" if treatment is None else "highest mean of a treatment"
    return Failure(f"its {which}, {figure(highest)}, is below min_mean = {least:g}")


def below_min_range(trial: Trial, outcome: Outcome) -> Failure | None:
    """Return the failure if the genotypes' means, on the data's scale, span too little."""
    least = trial.options.min_range
    if least is None or not len(outcome.means.entries):
        return None

    means = trial.scale.back(outcome.means.estimate)
    level = outcome.sample.entries.treatment[outcome.means.entries]
    widest = max(float(np.ptp(means[level == code])) for code in np.unique(level))
    if not widest < least:
        return None
    return Failure(f"its genotypes' means span {figure(widest)}, less than min_range = {least:g}")


def _observed(trial: Trial) -> Floats:
    """Return the values; for a binomial trait, the proportions."""
    total = trial.planned.total
    if total is None or total.columns[0] not in trial.frame:
        return trial.values
    with np.errstate(divide="ignore", invalid="ignore"):
        return trial.values / trial.frame.numbers(total.columns[0])
