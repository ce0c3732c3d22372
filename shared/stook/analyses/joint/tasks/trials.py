"""The task that fits one trial's traits together."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from stook._arrays import Floats
from stook._errors import FitError
from stook.analyses.joint.first_stage import Measured, joint_means
from stook.analyses.series.data import GENOTYPE, first_rows_like
from stook.analyses.series.single_stage import TrialModel
from stook.analyses.treatment import TREATMENT
from stook.analyses.trial.outcome import MeansKind
from stook.analyses.trial.tables import TRIALS
from stook.analyses.trial.tasks.records import TrialFit
from stook.model.codes import combine
from stook.model.frame import Column, Frame
from stook.pipeline.stored import Stored
from stook.pipeline.task import method

_SPARE_DEGREES = 2
"""The errors' matrix needs as many degrees of freedom as it has traits, and some more."""


@dataclass(frozen=True)
class TraitInTrial:
    trait: str
    fit: Stored[TrialFit]
    plots: Stored[pa.Table]
    order: tuple[int, ...]
    """Each of its plots' row among those of the first trait."""


@dataclass(frozen=True)
class FitTraits:
    traits: Sequence[TraitInTrial]


@dataclass(frozen=True)
class JointTrial:
    """The means of the traits that were fitted together, each in the order of its own means."""

    traits: tuple[str, ...] = ()
    estimate: Floats | None = None
    omega: Floats | None = None
    why_apart: str | None = None
    """Why some traits with means are not among them."""


@method("series", version=1)
def fit_trial_traits(request: FitTraits) -> JointTrial:
    """Fit the traits that have a plain mixed model. The others keep their own means."""
    fitted = [(one, one.fit.load()) for one in request.traits]
    with_means = [(one, fit) for one, fit in fitted if fit.has_means]
    if len(with_means) < 2:
        return JointTrial()

    reasons = {one.trait: _why_apart(fit, len(with_means)) for one, fit in with_means}
    why_apart = next(filter(None, reasons.values()), None)
    together = [(one, fit) for one, fit in with_means if reasons[one.trait] is None]
    if len(together) < 2:
        return JointTrial(why_apart=why_apart)

    tables = [one.plots.load() for one, _ in together]
    measured = [_measured(*pair, table) for pair, table in zip(together, tables, strict=True)]
    columns: dict[str, Column] = {}
    for (one, _), table in zip(together, tables, strict=True):
        columns |= Frame.from_arrow(table.take(np.argsort(one.order))).columns
    try:
        estimate, omega = joint_means(measured, Frame(columns, len(tables[0])))
    except FitError as error:
        return JointTrial(why_apart=error.message.rstrip("."))
    return JointTrial(tuple(one.trait for one, _ in together), estimate, omega, why_apart)


def _why_apart(fit: TrialFit, traits: int) -> str | None:
    assert fit.model is not None
    if fit.model.unsupported:
        return fit.model.unsupported
    if fit.published[TRIALS]["analysis"][0].as_py() != MeansKind.FIXED:
        return "too few of its genotypes are replicated"
    if not fit.error_sd or (fit.error_df or 0) < traits + _SPARE_DEGREES:
        return "its errors have too few degrees of freedom"
    return None


def _measured(trait: TraitInTrial, fit: TrialFit, table: pa.Table) -> Measured:
    assert fit.model is not None
    assert fit.error_sd is not None
    kept = np.delete(np.arange(len(table)), fit.model.left_out)
    frame = Frame.from_arrow(table).take(kept)

    names = [name for name in (GENOTYPE, TREATMENT) if name in fit.means.column_names]
    entry = first_rows_like(Frame.from_arrow(fit.means.select(names)), frame, names)
    any_entry, _ = combine([frame.factor(name).codes for name in names], frame.size)
    return Measured(
        frame,
        y=fit.plots["value"].to_numpy()[kept],
        plot=np.array(trait.order)[kept],
        entry=np.where(entry >= 0, entry, len(fit.means) + any_entry),
        means=len(fit.means),
        error_sd=fit.error_sd,
        model=TrialModel(fit.model.fixed, fit.model.random, fit.model.residual),
    )
