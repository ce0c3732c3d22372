"""The plots of all trials, with each trial's model, as a single-stage fit takes them."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from stook._notes import Note, listing
from stook.analyses.series.data import TRIAL
from stook.analyses.series.single_stage import Fields, TrialModel
from stook.analyses.series.tasks.inputs import FittedTrials
from stook.analyses.subjects import RESPONSE, Subject
from stook.model.frame import Factor, Frame
from stook.model.model import Key
from stook.model.terms import Term

# No column of a user's starts with an underscore.
_TRIAL = "_trial"
_NUMBER = "_plot"


def all_plots(subject: Subject) -> pa.Table:
    """Return the plots that have a value, each with its trial and its number there."""
    tables = []
    for trial in subject.trials:
        size = len(trial.table)
        table = trial.table.append_column(_TRIAL, pa.repeat(trial.label, size))
        tables.append(table.append_column(_NUMBER, pa.array(np.arange(size))))
    plots = pa.concat_tables(tables, promote_options="default")
    return plots.filter(pc.invert(pc.is_nan(plots[RESPONSE]))).combine_chunks()


def read_fields(
    plots: pa.Table, trials: FittedTrials, pooled: Sequence[Term]
) -> tuple[Fields, list[Note]]:
    """Return the trials that have a single-stage form, and warnings about the others."""
    trial = Factor.from_arrow(plots[_TRIAL])
    code_of = {label: code for code, label in enumerate(trial.labels)}
    number = plots[_NUMBER].to_numpy()
    is_kept = np.zeros(len(plots), bool)
    models = {}
    start: dict[Key, float] = {}
    unsupported: dict[str, list[str]] = defaultdict(list)
    for fit in trials.fits:
        model = fit.model
        if model is None or not fit.has_omega or fit.holds_means:
            continue
        if model.unsupported:
            unsupported[model.unsupported].append(fit.label)
            continue
        models[fit.label] = TrialModel(model.fixed, model.random, model.residual)
        rows = np.flatnonzero(trial.codes == code_of[fit.label])
        is_kept[rows] = ~np.isin(number[rows], model.left_out)
        start |= fit.starting_values()
    kept = plots.filter(is_kept).drop_columns(_NUMBER).rename_columns({_TRIAL: TRIAL})
    frame = Frame.from_arrow(kept)
    notes = []
    for reason, labels in unsupported.items():
        message = (
            f"These trials enter the single-stage fit by their means and Ω: {listing(labels)}. "
            f"Their analysis has no single-stage form: {reason}."
        )
        notes.append(Note("warning", "no_single_stage_form", message))
    y = trials.scale.transformed(frame.numbers(RESPONSE))
    return Fields(frame, y, models, tuple(pooled), start), notes
