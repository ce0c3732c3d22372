"""The part of the diagnosis that needs the trials' fits and the series' own."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import nan, sqrt

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from stook._arrays import Bools, Floats, Ints
from stook._figures import figure
from stook._notes import Note
from stook.analyses.diagnosis.agreement import agreement, disagreeing, disagreement_notes
from stook.analyses.diagnosis.deletion import Outlier, outlying_means
from stook.analyses.diagnosis.field_trend import trends_left_in
from stook.analyses.diagnosis.precision import TrialError, extreme_errors
from stook.analyses.diagnosis.tables import MEAN_RESIDUALS, TRIAL_AGREEMENTS
from stook.analyses.diagnosis.wild_plots import FlaggedPlot, wild_plots
from stook.analyses.series.connectivity import connectivity
from stook.analyses.series.data import GENOTYPE, TRIAL, Series
from stook.analyses.series.fit import SeriesFit
from stook.analyses.series.tasks.inputs import FittedTrials
from stook.analyses.treatment import TREATMENT, TREATMENT_ROLE, treatment_of, within_treatments
from stook.analyses.trial.variogram import Variogram
from stook.model.codes import combine, group_means, representatives
from stook.model.frame import Factor
from stook.model.model import RESIDUAL
from stook.pipeline.tables import PLOT_NUMBER, Published
from stook.reml.rows import studentised


@dataclass(frozen=True)
class Reported:
    """What was found before any fit. Its consequences are no further news."""

    gross_plots: Mapping[str, Sequence[int]]
    other_scale: Sequence[str]

    def is_about(self, trial: str) -> bool:
        return trial in self.gross_plots or trial in self.other_scale


def diagnose_trials(
    trials: FittedTrials, reported: Reported, pooled: Sequence[str] | None
) -> Published:
    """Return the warnings that the trials' own fits give, when they are seen together.

    `pooled` are the terms that a single-stage fit pools over trials; None for a fit of means.
    """
    flagged = [plot for plot in _flagged_plots(trials) if not reported.is_about(plot.trial)]
    notes = list(wild_plots(flagged, sum(fit.fitted_plots for fit in trials.fits)))
    has_wild_plot = {note.trial for note in notes}
    errors = []
    for fit in trials.fits:
        is_explained = fit.label in has_wild_plot or reported.is_about(fit.label)
        if fit.error_sd and not fit.scale.is_link and not is_explained:
            # A given transformation is meant to make the errors alike, whatever the means.
            is_stabilised = fit.scale.is_given and fit.scale.name != "original"
            cv_percent = nan if is_stabilised else fit.cv_percent or nan
            errors.append(TrialError(fit.label, fit.error_sd, cv_percent, fit.error_df or 0.0))
    notes += extreme_errors(errors)
    if pooled is None or RESIDUAL not in pooled:
        notes += _few_degrees(trials, is_single_stage=pooled is not None)
    notes += trends_left_in(_variograms(trials))
    return Published(notes=notes)


def _flagged_plots(trials: FittedTrials) -> Iterator[FlaggedPlot]:
    means = pa.concat_tables(fit.means.select([GENOTYPE, "plots"]) for fit in trials.fits)
    genotype = Factor.from_arrow(means[GENOTYPE])
    counts = np.bincount(genotype.codes, means["plots"].to_numpy()).astype(int)
    plots_of_genotype = dict(zip(genotype.labels, counts, strict=True))
    for fit in trials.fits:
        if not fit.outliers or not fit.error_df or fit.scale.name != "original":
            continue
        for plot in fit.plots.filter(fit.plots["outlier"]).to_pylist():
            if plot[GENOTYPE] in plots_of_genotype and not plot.get("left_out"):
                yield FlaggedPlot(
                    trial=fit.label,
                    genotype=plot[GENOTYPE],
                    row=plot[PLOT_NUMBER],
                    value=plot["value"],
                    studentised=plot["studentised"],
                    error_df=fit.error_df,
                    genotype_plots=plots_of_genotype[plot[GENOTYPE]],
                )


def _few_degrees(trials: FittedTrials, is_single_stage: bool) -> Iterator[Note]:
    for fit, variance in zip(trials.fits, trials.moderated_variances, strict=True):
        if variance is None or fit.error_sd is None or fit.error_df is None:
            continue
        finding = (
            f"The error variance of trial {fit.label} has too few degrees of freedom "
            f"to weight it by ({figure(fit.error_df, 2)})."
        )
        if is_single_stage:
            outcome = 'It can rule the list by chance. Set `pooled = ["residual"]` in [stage1].'
        else:
            outcome = (
                "The series leans on the other trials, and takes its error SD as "
                f"{figure(sqrt(variance))} in place of {figure(fit.error_sd)}."
            )
        yield Note("warning", "few_error_degrees", f"{finding} {outcome}", fit.label)


def _variograms(trials: FittedTrials) -> dict[str, Variogram]:
    """Return the variograms of the trials whose plan looked for no trend."""
    variograms = {}
    for fit in trials.fits:
        variogram = fit.variogram
        if variogram is not None and fit.has_omega and not fit.looks_for_trend:
            variograms[fit.label] = variogram
    return variograms


def diagnose_means(
    trials: FittedTrials, series: Series, fit: SeriesFit, reported: Reported
) -> Published:
    """Return each mean's residual and each trial's agreement, with their warnings.

    `fit` is of the means.
    """
    genotype = series.frame.factor(GENOTYPE)
    trial = series.frame.factor(TRIAL)
    field = within_treatments(series.frame, TRIAL)
    outliers = outlying_means(fit.fitted, field, _interaction_df(series))
    is_outlier = np.zeros(len(series.y), bool)
    is_outlier[[outlier.row for outlier in outliers]] = True

    everything = np.ones(len(series.y), bool)
    correlation = agreement(*_one_mean_each(series, everything), len(trial.labels)).correlation
    is_reported = np.array([reported.is_about(label) for label in trial.labels])
    is_doubted = _mixed_up(series, is_outlier | is_reported[trial.codes], is_outlier)
    notes = list(disagreement_notes(trial, correlation, is_doubted))
    unexplained = [outlier for outlier in outliers if not is_doubted[trial.codes[outlier.row]]]
    notes += _outlier_notes(trials, series, unexplained, reported)

    treatment = None
    if TREATMENT_ROLE in series.frame:
        factor = series.frame.factor(TREATMENT_ROLE)
        treatment = pa.array(factor.labels).take(factor.codes)
    residuals = MEAN_RESIDUALS.from_columns(
        len(series.y),
        trial=pa.array(trial.labels).take(trial.codes),
        genotype=pa.array(genotype.labels).take(genotype.codes),
        treatment=treatment,
        studentised=studentised(fit.fitted),
        outlier=is_outlier,
    )
    agreements = TRIAL_AGREEMENTS.from_columns(
        len(trial.labels), trial=trial.labels, agreement=correlation
    )
    return Published.joined([residuals, agreements, Published(notes=notes)])


def _interaction_df(series: Series) -> int:
    """Return the degrees of freedom of genotypes by trials, summed over the treatments."""
    frame = series.frame
    treatment = treatment_of(frame)
    treatments = 1 if treatment is None else len(treatment.labels)
    connected_sets = int(connectivity(frame.factor(GENOTYPE), frame.factor(TRIAL)).component.max())
    effects = sum(int(within_treatments(frame, name).max()) + 1 for name in (GENOTYPE, TRIAL))
    return frame.size - effects + connected_sets * treatments


def _one_mean_each(series: Series, rows: Bools) -> tuple[Ints, Ints, Floats]:
    """Return some rows' genotypes, trials and means, with one mean of a genotype in a trial.

    That is its average over the trial's treatments, each taken about its own mean.
    """
    genotype = series.frame.factor(GENOTYPE).take(rows).codes
    trial = series.frame.factor(TRIAL).codes[rows]
    y = series.y[rows]
    if treatment_of(series.frame) is None:
        return genotype, trial, y
    field = within_treatments(series.frame, TRIAL)[rows]
    cell, cells = combine([trial, genotype], len(y))
    first = representatives(cell, cells)
    return genotype[first], trial[first], group_means(cell, y - group_means(field, y)[field])


def _mixed_up(series: Series, is_spoilt: Bools, is_outlier: Bools) -> Bools:
    """Return the trials that disagree even without the means that other findings explain."""
    trial = series.frame.factor(TRIAL)
    # One or two outliers are findings of their own. More in one trial are a sign of its labels.
    are_many = np.bincount(trial.codes, is_outlier) > 2
    kept = ~is_spoilt | (is_outlier & are_many[trial.codes])
    if not kept.any():
        return np.zeros(len(trial.labels), bool)
    return disagreeing(*_one_mean_each(series, kept), len(trial.labels))


def _outlier_notes(
    trials: FittedTrials, series: Series, outliers: Sequence[Outlier], reported: Reported
) -> Iterator[Note]:
    genotype = series.frame.factor(GENOTYPE)
    trial = series.frame.factor(TRIAL)
    treatment = treatment_of(series.frame)
    plots_of = {fit.label: fit.plots for fit in trials.fits}
    trial_counts = np.bincount(genotype.codes)
    for outlier in outliers:
        code = genotype.codes[outlier.row]
        name = genotype.labels[code]
        label = trial.labels[trial.codes[outlier.row]]
        trial_plots = plots_of[label]
        under = ""
        if treatment is not None:
            level = treatment.labels[treatment.codes[outlier.row]]
            trial_plots = trial_plots.filter(pc.equal(trial_plots[TREATMENT], level))
            under = f" ({level})"
        plots = trial_plots.filter(pc.equal(trial_plots[GENOTYPE], name))[PLOT_NUMBER].to_pylist()
        has_gross_plot = not set(plots).isdisjoint(reported.gross_plots.get(label, ()))
        if label in reported.other_scale or has_gross_plot:
            continue
        mean = series.y[outlier.row]
        direction = "up" if outlier.residual > 0 else "down"
        shift = abs(outlier.residual) / trial_counts[code]
        message = (
            f"In trial {label}, the mean of {name}{under} is {figure(mean, 4)}, "
            f"where the other trials predict {figure(mean - outlier.residual, 4)}. "
            f"It moves {name} {direction} the list, by up to {figure(shift, 2)}. "
            "Check its plots, and leave the cells of any lost ones empty."
        )
        # One of n means moves their mean by a standard error when it is √n standard deviations out.
        matters = abs(outlier.size) > sqrt(trial_counts[code])
        yield Note(
            "warning" if matters else "info", "outlying_mean", message, label, plots=tuple(plots)
        )
