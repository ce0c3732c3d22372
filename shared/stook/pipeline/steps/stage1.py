"""Stage 1: a task for each trial and trait."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from stook._errors import FitError, InputError, suggestion
from stook._notes import Note
from stook.pipeline.graph import Graph
from stook.pipeline.plan import Plan
from stook.pipeline.subjects import RESPONSE, Subject
from stook.pipeline.tables.build import from_columns, from_rows, matrix_column
from stook.pipeline.tables.fits import FITS, fit_row, notes_table, variances_table
from stook.pipeline.tables.trial import OMEGA, TRIAL_MEANS, TRIALS
from stook.pipeline.task import Bundle, method
from stook.readers.plots import Plots
from stook.reml.engine import fit_model
from stook.reml.estimates import estimates
from stook.reml.frame import Frame
from stook.reml.grid import means_grid
from stook.reml.model import Model
from stook.reml.predict import predict
from stook.trial.design import design_terms
from stook.trial.options import Stage1Options, TrialOptions


def check_stage1(plots: Plots, plan: Plan) -> None:
    """Refuse a plan whose stage 1 cannot apply to these plots."""
    trials = plots.table["trial"].unique().to_pylist()
    for trial in plan.stage1.trials:
        if trial not in trials:
            raise InputError(
                f"The plan's trial '{trial}' is not in the data.{suggestion(trial, trials)}", "UNKNOWN_TRIAL"
            )


def add_stage1(graph: Graph, subject: Subject, options: Stage1Options, publish: bool = True) -> list[str]:
    """Add the fit of each of the subject's trials, and return their keys in the order of `subject.trials`."""
    keys = []
    for trial in subject.trials:
        parameters = {
            "trial": trial.label,
            "place": trial.place,
            "options": options.for_trial(trial.label).model_dump(),
        }
        keys.append(graph.add(fit_trial, parameters, [graph.put({"plots": trial.table})], seconds=0.005))
        if publish:
            graph.publish(keys[-1], subject.labels, trial.label)
    return keys


@method("stage1", version=1)
def fit_trial(parameters: Mapping[str, Any], inputs: Sequence[Bundle]) -> Bundle:
    """Return a trial's tables. An excluded trial has no `trial_means`, and one with no error estimate no `omega`."""
    trial, options = parameters["trial"], TrialOptions(**parameters["options"])
    frame = Frame.from_arrow(inputs[0]["plots"])
    frame = frame.take(~np.isnan(frame.numbers(RESPONSE)))
    row = {"trial": trial, **parameters["place"], "status": "ok", "plots": frame.size}
    try:
        bundle = _fitted(frame, trial, options)
    except FitError as error:
        row |= {"status": "excluded", "reason": error.message}
        bundle = {"notes": notes_table([Note("warning", "trial_excluded", f"Trial {trial}: {error.message}", trial)])}
    return bundle | {"trials": from_rows(TRIALS, [row])}


def _fitted(frame: Frame, trial: str, options: TrialOptions) -> Bundle:
    y, genotype = frame.numbers(RESPONSE), frame.factor("genotype")
    names = {"trial": trial, "genotype": genotype.labels}
    if frame.size == len(genotype.labels) > 0:
        return {"trial_means": from_columns(TRIAL_MEANS, len(y), **names, estimate=y[np.argsort(genotype.codes)])}
    random, notes = design_terms(frame, trial) if options.random is None else (list(options.random), [])
    model = Model(["genotype", *options.fixed], random, [options.residual or "units"])
    fitted = fit_model(frame, y, model)
    means = predict(fitted, means_grid(fitted.design, ["genotype"]).target)
    assert means.covariance is not None
    size, smith = len(means.estimate), np.linalg.inv(means.covariance).diagonal()
    return {
        "trial_means": from_columns(
            TRIAL_MEANS, size, **names, estimate=means.estimate, se=means.se, smith_weight=smith
        ),
        "omega": from_columns(OMEGA, size, **names, covariance=matrix_column(means.covariance)),
        "variances": variances_table(estimates(fitted), "1", trial),
        "fits": from_rows(
            FITS, [{"stage": "1", "trial": trial, "model": str(model), "chosen": True, **fit_row(fitted)}]
        ),
        "notes": notes_table(notes),
    }
