"""The plots of a series of counts, with each trial's model, as its linearisation takes them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from stook.analyses.series.counts import CountedTrial
from stook.analyses.series.tasks.inputs import FittedTrials
from stook.analyses.trial.journal import Journal
from stook.analyses.trial.plots import sample_of
from stook.analyses.trial.setting import setting_of
from stook.analyses.trial.tasks.records import TrialData


def counted_trials(trials: FittedTrials, plots: Sequence[TrialData]) -> Iterator[CountedTrial]:
    """Yield the trials that have an Ω and a mean for each entry. The others keep their own."""
    by_label = {data.label: data for data in plots}
    start = 0
    for fit in trials.fits:
        rows = np.arange(start, start + len(fit.means))
        start += len(rows)
        model = fit.model
        if model is None or not fit.has_omega or fit.holds_means:
            continue

        data = by_label[fit.label]
        trial = data.as_trial(data.plots.load())
        fitted_plots = np.delete(np.arange(trial.frame.size), model.left_out)
        # Stage 1 has published all that this journal will be told.
        journal = Journal(fit.label, fitted_plots)
        sample = sample_of(trial, fitted_plots, journal)
        if np.count_nonzero(sample.tested) != len(rows):
            continue

        setting = setting_of(trial, sample, journal)
        fixed = tuple(term for term in model.fixed if term in setting.terms.fixed)
        surface = tuple(term for term in model.fixed if term not in fixed)
        terms = replace(
            setting.terms,
            fixed=fixed,
            surface=surface,
            random=model.random,
            residual=model.residual,
        )
        yield CountedTrial(rows, sample, setting.problem, terms)
