"""A trial's analysis as the rows that it publishes, and the record that later stages read."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from stook._arrays import Floats
from stook.analyses.publication.fits import ListedFit, fit_rows, variance_rows
from stook.analyses.treatment import TREATMENT, TREATMENT_ROLE
from stook.analyses.trial.analysis import TrialAnalysis
from stook.analyses.trial.left_out import LeftOut
from stook.analyses.trial.outcome import MeansKind, Outcome
from stook.analyses.trial.plots import FILLER, Trial
from stook.analyses.trial.positions import asks_for_spatial_method
from stook.analyses.trial.tables import OMEGA, PLOTS, TRIAL_MEANS, TRIALS, VARIOGRAM
from stook.analyses.trial.tasks.records import ChosenModel, TrialFit
from stook.analyses.trial.terms import Terms, is_spatial
from stook.analyses.trial.variogram import sample_variogram
from stook.model.statement import Statement
from stook.pipeline.tables import PLOT_NUMBER, TEXT, Published, matrix_column

_PLOT_LABELS = ("plot", "rep", "block", "row", "column", "genotype")


def trial_fit(
    trial: Trial, analysis: TrialAnalysis, plots: pa.Table, place: Mapping[str, str]
) -> TrialFit:
    """Return the result of a trial's task. An excluded trial publishes no means."""
    outcome = analysis.outcome
    row: dict[str, Any] = {**_trial_row(trial, analysis), **place}
    statement = _statement(outcome)
    if statement is not None:
        row["model"] = str(statement)
    parts = [
        TRIALS.from_rows([row]),
        _plot_rows(trial, analysis, plots),
        Published(notes=list(dict.fromkeys(analysis.journal.notes))),
        Published(models=[] if statement is None else [statement]),
    ]
    if analysis.journal.fits:
        parts.append(_fit_rows(trial, analysis))
    model = None
    if outcome is not None:
        if outcome.parameters:
            parts.append(variance_rows(outcome.parameters, "1", trial.label))
        parts.append(_variogram_rows(trial, outcome))
        if analysis.excluded is None:
            parts.append(_mean_rows(trial, outcome))
            model = _chosen_model(trial, analysis, outcome)
    return TrialFit(
        Published.joined(parts),
        label=trial.label,
        place=place,
        scale=trial.scale,
        fitted_plots=row["plots"],
        outliers=row.get("outliers", 0),
        error_sd=row.get("error_sd"),
        error_df=_known(outcome.error_df.within_treatments) if outcome else None,
        overall_df=_known(outcome.error_df.overall) if outcome else None,
        cv_percent=row.get("cv_percent"),
        converged=row.get("converged", True),
        holds_means=outcome is not None and outcome.kind is MeansKind.GIVEN,
        looks_for_trend=_looks_for_trend(trial),
        model=model,
    )


def _known(value: float) -> float | None:
    return None if np.isnan(value) else value


def _trial_row(trial: Trial, analysis: TrialAnalysis) -> dict[str, Any]:
    left_out = analysis.left_out
    row: dict[str, Any] = {
        "trial": trial.label,
        "status": "ok",
        "plots": left_out.count(None),
        "missing_plots": left_out.count(LeftOut.MISSING),
        "excluded_plots": left_out.count(LeftOut.EXCLUDED),
        "scale": trial.scale.name,
        "box_cox_lambda": trial.scale.power,
        "box_cox_centre": trial.scale.centre,
    }
    if analysis.figures is not None:
        row |= vars(analysis.figures)
    warnings = analysis.journal.warnings
    if analysis.excluded:
        row |= {"status": "excluded", "reason": analysis.excluded.sentence}
    elif warnings:
        row |= {"status": "warning", "reason": " ".join(dict.fromkeys(warnings))}
    outcome = analysis.outcome
    if outcome is None:
        return row
    row["genotypes"] = len(np.unique(outcome.sample.entries.genotype[outcome.means.entries]))
    row["analysis"] = outcome.kind
    if outcome.sample.field is not None:
        row["positions"] = outcome.sample.field.within or "field"
    if outcome.outlier_test is not None:
        flagged = int(outcome.outlier_test.is_outlier.sum())
        row["outliers"] = flagged + left_out.count(LeftOut.OUTLIER)
    if outcome.chosen is not None and outcome.parameters:
        row["converged"] = outcome.chosen.failure is None
    return row


def _statement(outcome: Outcome | None) -> Statement | None:
    """Return the model behind the trial's means, if one was fitted."""
    if outcome is None or outcome.chosen is None or not outcome.parameters:
        return None
    return replace(outcome.chosen.tried.model, neighbour_method=outcome.neighbour_method)


def _fit_rows(trial: Trial, analysis: TrialAnalysis) -> Published:
    fits = analysis.journal.fits
    chosen = fits[-1]
    if analysis.outcome is not None and analysis.outcome.chosen is not None:
        chosen = analysis.outcome.chosen.tried
    listed = []
    for fit in fits:
        why = None if fit.failure is None else fit.failure.clause
        listed.append(ListedFit(fit.model, fit.summary, fit is chosen, why is None, why))
    return fit_rows(listed, "1", trial.label)


def _variogram_rows(trial: Trial, outcome: Outcome) -> Published:
    field = outcome.sample.field
    if outcome.residuals is None or field is None or len(field.shared):
        return Published()
    variogram = sample_variogram(field, outcome.residuals.error)
    if variogram is None:
        return Published()
    return VARIOGRAM.from_columns(len(variogram.pairs), trial=trial.label, **vars(variogram))


def _mean_rows(trial: Trial, outcome: Outcome) -> Published:
    means = outcome.means
    size = len(means.estimate)
    frame = outcome.sample.frame
    plots = outcome.sample.entries.first_plot[means.entries]

    def labels_of(name: str) -> pa.Array:
        factor = frame.factor(name)
        return pa.array([factor.labels[code] for code in factor.codes[plots].tolist()], TEXT)

    names = {"trial": pa.array([trial.label] * size, TEXT), "genotype": labels_of("genotype")}
    if TREATMENT_ROLE in frame:
        names[TREATMENT] = labels_of(TREATMENT_ROLE)
    columns = {"estimate": means.estimate, "plots": outcome.sample.replication[means.entries]}
    if trial.scale.name != "original":
        columns["median"] = trial.scale.back(means.estimate)
    omega = Published()
    if means.omega is not None:
        columns["se"] = np.sqrt(means.omega.diagonal())
        columns["smith_weight"] = means.precision.diagonal().copy()
        omega = OMEGA.from_columns(size, **names, covariance=matrix_column(means.omega))
    return Published.joined([TRIAL_MEANS.from_columns(size, **names, **columns), omega])


def _plot_rows(trial: Trial, analysis: TrialAnalysis, plots: pa.Table) -> Published:
    columns: dict[str, Any] = {
        name: plots[name] for name in _PLOT_LABELS if name in plots.column_names
    }
    if TREATMENT_ROLE in plots.column_names:
        columns[TREATMENT] = plots[TREATMENT_ROLE]
    columns[PLOT_NUMBER] = pa.array(np.arange(len(plots)))
    columns["filler"] = trial.marked(FILLER)
    columns["value"] = trial.scale.transformed(trial.values)
    left_out = analysis.left_out
    if analysis.outcome is not None:
        columns |= _fitted_columns(analysis.outcome, left_out)
    if analysis.excluded:
        left_out = [reason or LeftOut.TRIAL for reason in left_out]
    if any(left_out):
        columns["left_out"] = left_out
    return PLOTS.from_columns(len(plots), trial=trial.label, **columns)


def _fitted_columns(outcome: Outcome, left_out: list[LeftOut | None]) -> dict[str, Any]:
    """Return what the fit says of each of the trial's plots; NaN for those that it left out."""
    fitted_plots = outcome.sample.plots

    def on_all_plots(values: Floats) -> Floats:
        column = np.full(len(left_out), np.nan)
        column[fitted_plots] = values
        return column

    columns: dict[str, Any] = {}
    y = outcome.sample.y if outcome.chosen is None else outcome.chosen.problem.y
    if outcome.sample.counts is not None:
        columns["value"] = on_all_plots(y)
    residuals = outcome.residuals
    if residuals is not None:
        columns["fitted"] = on_all_plots(y - residuals.residual)
        columns["trend"] = on_all_plots(residuals.trend)
        columns["residual"] = on_all_plots(residuals.residual)
    if outcome.outlier_test is not None:
        is_outlier = np.array([reason is LeftOut.OUTLIER for reason in left_out])
        is_outlier[fitted_plots] = outcome.outlier_test.is_outlier
        columns["studentised"] = on_all_plots(outcome.outlier_test.studentised)
        columns["outlier"] = is_outlier
    return columns


def _chosen_model(trial: Trial, analysis: TrialAnalysis, outcome: Outcome) -> ChosenModel:
    terms = Terms()
    if outcome.chosen is not None and outcome.kind is not MeansKind.VALUES:
        terms = outcome.chosen.terms
    return ChosenModel(
        fixed=(*terms.fixed, *terms.surface),
        random=terms.random,
        residual=terms.residual,
        left_out=tuple(plot for plot, reason in enumerate(analysis.left_out) if reason),
        unsupported=_why_no_single_stage_form(trial, outcome),
    )


def _why_no_single_stage_form(trial: Trial, outcome: Outcome) -> str | None:
    if outcome.kind is MeansKind.GIVEN:
        return "it holds means, not plots"
    if not trial.scale.is_given:
        return f"it is analysed on the {trial.scale.name} scale"
    if outcome.neighbour_method:
        return f"the {outcome.neighbour_method} method is not a mixed model"
    if outcome.chosen is not None and outcome.chosen.problem.relative_sd is not None:
        return "it has a variance function"
    if outcome.sample.has_altered_positions:
        return "its rows or columns are not all numbers"
    if outcome.kind is MeansKind.VALUES and outcome.parameters:
        return "its model gives no error variance"
    return None


def _looks_for_trend(trial: Trial) -> bool:
    if asks_for_spatial_method(trial.options):
        return True
    return any(is_spatial(term) for term in trial.planned.random_and_residual)
