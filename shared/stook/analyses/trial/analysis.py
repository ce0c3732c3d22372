"""The whole analysis of one trial. It never fails: a trial that cannot be analysed is excluded."""

from dataclasses import dataclass, replace

import numpy as np

from stook._errors import FitError
from stook._notes import listing
from stook.analyses.trial.figures import TrialFigures, figures_of
from stook.analyses.trial.journal import Failure, Journal
from stook.analyses.trial.left_out import LeftOut, plots_to_fit, reasons_left_out
from stook.analyses.trial.outcome import MeansKind, Outcome, outcome_of
from stook.analyses.trial.plots import Trial, sample_of
from stook.analyses.trial.rejection import below_min_mean, below_min_range, rejected_by_hand

MOST_REMOVED = 0.05
"""The share of a trial's plots that may be removed as outliers; one plot always may."""
_TIE = 1e-6
"""Studentised residuals whose sizes differ by less than this share are equal."""


@dataclass(frozen=True, eq=False)
class TrialAnalysis:
    """All that is known of a trial after stage 1."""

    journal: Journal
    left_out: list[LeftOut | None]
    """For each of the trial's plots, why it was not fitted."""
    outcome: Outcome | None = None
    """None if there was no fit. With one, a trial may still be excluded for its CV or its range."""
    figures: TrialFigures | None = None
    """Those of the outcome."""
    excluded: Failure | None = None


def analyse_trial(trial: Trial, alpha: float) -> TrialAnalysis:
    """Analyse a trial; `alpha` is the level of its LSD."""
    journal = Journal(trial.label, np.arange(trial.frame.size))
    left_out: list[LeftOut | None] = [None] * trial.frame.size
    try:
        left_out = reasons_left_out(trial, journal)
        rejection = rejected_by_hand(trial) or below_min_mean(trial, plots_to_fit(left_out))
        if rejection is not None:
            return _excluded(TrialAnalysis(journal, left_out), rejection)
        outcome = _outcome_after_removals(trial, left_out, journal)
        figures = figures_of(outcome, trial.scale, alpha)
    except FitError as error:
        return _excluded(TrialAnalysis(journal, left_out), Failure.of(error))
    except (ArithmeticError, np.linalg.LinAlgError):
        singular = Failure("its model is numerically singular")
        return _excluded(TrialAnalysis(journal, left_out), singular)
    if outcome.has_outliers:
        _note_kept_outliers(trial, outcome, journal)

    analysis = TrialAnalysis(journal, left_out, outcome, figures)
    too_alike = below_min_range(trial, outcome)
    if too_alike is not None:
        return _excluded(analysis, too_alike)
    max_cv = trial.options.max_cv
    if max_cv is None:
        return analysis
    if np.isnan(figures.cv_percent) and outcome.kind is not MeansKind.GIVEN:
        clause = "max_cv cannot apply, as a CV needs an error variance and a positive mean"
        journal.note("warning", "no_cv", clause)
    if figures.cv_percent > max_cv:
        imprecise = Failure(f"its CV of {figures.cv_percent:.2f}% is above max_cv = {max_cv:g}")
        return _excluded(analysis, imprecise)
    return analysis


def _excluded(analysis: TrialAnalysis, why: Failure) -> TrialAnalysis:
    analysis.journal.note("warning", "trial_excluded", f"excluded, as {why}")
    return replace(analysis, excluded=why)


def _outcome_after_removals(
    trial: Trial, left_out: list[LeftOut | None], journal: Journal
) -> Outcome:
    """Analyse the plots, and again after each outlier that the plan has removed.

    Each removal is entered in `left_out`. The journal keeps only the last analysis.
    """
    plots = plots_to_fit(left_out)
    removals_left = 0
    if trial.options.outliers == "remove":
        removals_left = max(int(MOST_REMOVED * len(plots)), 1)
    while True:
        journal.plots = plots
        lasting_remarks = len(journal.remarks)
        outcome = outcome_of(trial, sample_of(trial, plots, journal), journal)
        if not removals_left or not outcome.has_outliers:
            return outcome
        worst = _worst_outlier(outcome)
        journal.start_again(lasting_remarks)
        clause = f"an outlier is removed: {_described(trial, outcome, worst)}"
        journal.note("info", "outlier_removed", clause, np.array([worst]))
        left_out[plots[worst]] = LeftOut.OUTLIER
        plots = np.delete(plots, worst)
        removals_left -= 1


def _worst_outlier(outcome: Outcome) -> int:
    """Return the plot with the largest studentised residual.

    A genotype's only two plots tie. The one that is further from the trial's median then goes.
    """
    assert outcome.outlier_test is not None
    assert outcome.residuals is not None
    size = np.nan_to_num(np.abs(outcome.outlier_test.studentised))
    is_largest = size > size.max() * (1 - _TIE)
    detrended = outcome.sample.y - outcome.residuals.trend
    distance = np.abs(detrended - np.median(detrended))
    return int(np.argmax(np.where(is_largest, distance, -1.0)))


def _note_kept_outliers(trial: Trial, outcome: Outcome, journal: Journal) -> None:
    assert outcome.outlier_test is not None
    plots = np.flatnonzero(outcome.outlier_test.is_outlier)
    descriptions = [_described(trial, outcome, plot) for plot in plots.tolist()]
    subject = "an outlier is" if len(plots) == 1 else f"{len(plots)} outliers are"
    journal.note("info", "outlier", f"{subject} flagged and kept: {listing(descriptions)}", plots)


def _described(trial: Trial, outcome: Outcome, plot: int) -> str:
    """Return "9.1 for G7 (studentised residual 4.2)" for one of the fitted plots."""
    assert outcome.outlier_test is not None
    genotype = outcome.sample.genotype
    label = genotype.labels[genotype.codes[plot]]
    value = trial.values[outcome.sample.plots[plot]]
    studentised = outcome.outlier_test.studentised[plot]
    return f"{value:g} for {label} (studentised residual {studentised:.1f})"
