"""The tasks that choose one Box–Cox power for all of a subject's trials."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stook._arrays import Floats
from stook._notes import Note, listing
from stook.analyses.trial.box_cox import POWERS, best_power, profile
from stook.analyses.trial.rejection import below_min_mean
from stook.analyses.trial.scale import Scale
from stook.analyses.trial.tables import BOX_COX
from stook.analyses.trial.tasks.records import TrialData
from stook.pipeline.stored import Stored
from stook.pipeline.tables import Output, Published
from stook.pipeline.task import method


@dataclass(frozen=True)
class TrialProfile:
    """A trial's share of the profile likelihood of λ, and of the series' geometric mean."""

    trial: str
    plots: int
    is_positive: bool
    """Whether all its values are above zero."""
    sum_of_logs: float = 0.0
    minus2ll: Floats | None = None
    """For each of the `POWERS`. None if the trial says nothing of λ."""


@dataclass(frozen=True)
class ChoosePower:
    profiles: Sequence[Stored[TrialProfile]]


@dataclass(frozen=True)
class ChosenPower(Output):
    scale: Scale | None
    """None if the trait cannot be transformed."""


@method("stage1", version=2)
def profile_trial(request: TrialData) -> TrialProfile:
    """Return a trial's −2LL for each power."""
    trial = request.as_trial(request.plots.load())
    if trial.options.exclude is not None:
        return TrialProfile(trial.label, 0, is_positive=True)
    values = trial.values[~np.isnan(trial.values)]
    if len(values) and below_min_mean(trial, np.flatnonzero(~np.isnan(trial.values))):
        return TrialProfile(trial.label, 0, is_positive=True)
    if not (values > 0).all():
        return TrialProfile(trial.label, len(values), is_positive=False)
    return TrialProfile(trial.label, len(values), True, float(np.log(values).sum()), profile(trial))


@method("stage1", version=2)
def choose_power(request: ChoosePower) -> ChosenPower:
    """Return the power at which the trials' summed profile is least."""
    trials = [stored.load() for stored in request.profiles]
    not_positive = [trial.trial for trial in trials if not trial.is_positive]
    if not_positive:
        return _not_transformed(f"values of zero or less in trial {listing(not_positive)}")
    profiles = [trial.minus2ll for trial in trials if trial.minus2ll is not None]
    if not profiles:
        return _not_transformed("no replicated trial to choose λ")

    minus2ll = np.sum(profiles, axis=0)
    best = best_power(minus2ll)
    mean_log = sum(trial.sum_of_logs for trial in trials) / sum(trial.plots for trial in trials)
    message = (
        f"The values are transformed by Box–Cox with λ = {best.value:g}, "
        f"chosen on {len(profiles)} of the trials. Against no transformation, "
        f"the likelihood ratio is {best.likelihood_ratio:.2f} (p = {best.p:.2g}). "
        "Estimates are on the new scale; back-transformed, they are medians."
    )
    notes = [Note("info", "box_cox", message)]
    if best.at_edge:
        message = f"λ = {best.value:g} is at the edge of the powers that fit."
        notes.append(Note("warning", "box_cox_at_edge", message))

    rows = {
        power: {"lambda": power, "minus2ll": value, "chosen": False}
        for power, value in zip(POWERS.tolist(), minus2ll.tolist(), strict=True)
    }
    rows[best.value] = {
        "lambda": best.value,
        "minus2ll": best.minus2ll,
        "chosen": True,
        "likelihood_ratio": best.likelihood_ratio,
        "p": best.p,
    }
    table = BOX_COX.from_rows([rows[power] for power in sorted(rows)])
    scale = Scale("box-cox", power=best.value, centre=float(np.exp(mean_log)))
    return ChosenPower(Published(table.tables, notes), scale)


def _not_transformed(obstacle: str) -> ChosenPower:
    message = f"The values are not transformed: Box–Cox is not possible with {obstacle}."
    return ChosenPower(Published(notes=[Note("warning", "box_cox_not_used", message)]), None)
