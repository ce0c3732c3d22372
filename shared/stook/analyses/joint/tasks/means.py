"""The trials' means of all traits as one series, with their Ω across traits."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from stook._arrays import Floats, Ints
from stook._errors import FitError
from stook.analyses.joint.second_stage import TRAIT
from stook.analyses.joint.tasks.trials import JointTrial
from stook.analyses.series.data import GENOTYPE, TRIAL, Series
from stook.analyses.series.tasks.inputs import FittedTrials
from stook.analyses.subjects import PLACES
from stook.analyses.treatment import TREATMENT, Average
from stook.analyses.trial.tasks.records import TrialFit
from stook.model.frame import Column, Factor, Frame
from stook.model.model import Known


@dataclass(frozen=True)
class _Own:
    """One trait's own analysis of a trial."""

    trait: str
    fit: TrialFit
    omega: Floats | None
    """As its series takes it."""


@dataclass(frozen=True)
class _Block:
    """Means of one trial, over its treatments, whose errors are independent of all others."""

    labels: dict[str, list[str | None]]
    estimate: Floats
    omega: Floats | None


def series_of_traits(
    by_trait: Mapping[str, FittedTrials], joint: Mapping[str, JointTrial]
) -> Series:
    """Return a row for each trait of each genotype in each trial. `joint` is by trial."""
    by_trial: dict[str, list[_Own]] = {label: [] for label in joint}
    for trait, trials in by_trait.items():
        if not trials.fits:
            raise FitError(f"No trial has means of {trait}.", "NO_DATA")
        omegas = iter(trials.series().omegas)
        for fit in trials.fits:
            omega = next(omegas).covariance if fit.has_omega else None
            by_trial[fit.label].append(_Own(trait, fit, omega))

    blocks = [block for label, own in by_trial.items() for block in _blocks(own, joint[label])]
    known = []
    start = 0
    for block in blocks:
        rows = np.arange(start, start + len(block.estimate))
        start += len(rows)
        if block.omega is not None and len(rows):
            known.append(Known(rows, block.omega))

    columns: dict[str, Column] = {}
    for name in blocks[0].labels:
        labels = [label for block in blocks for label in block.labels[name]]
        if any(labels):
            columns[name] = Factor.of(labels)
    y = np.concatenate([block.estimate for block in blocks])
    return Series(Frame(columns, len(y)), y, tuple(known))


def _blocks(own: Sequence[_Own], joint: JointTrial) -> Iterator[_Block]:
    together = [one for one in own if one.trait in joint.traits]
    if joint.estimate is not None:
        yield _block(together, joint.estimate, joint.omega)
    for one in own:
        if one.trait not in joint.traits:
            yield _block([one], one.fit.means["estimate"].to_numpy(), one.omega)


def _block(traits: Sequence[_Own], estimate: Floats, omega: Floats | None) -> _Block:
    labels: dict[str, list[str | None]] = {name: [] for name in (TRAIT, GENOTYPE, TRIAL, *PLACES)}
    weights = []
    for one in traits:
        means = one.fit.means
        genotype = Factor.from_arrow(means[GENOTYPE])
        treatment: Ints = np.zeros(len(means), np.intp)
        if TREATMENT in means.column_names:
            treatment = Factor.from_arrow(means[TREATMENT]).codes
        average = Average.of(genotype.codes, treatment, int(treatment.max()) + 1)
        weights.append(average.weights)

        labels[GENOTYPE] += [genotype.labels[code] for code in average.units.tolist()]
        constant = {TRAIT: one.trait, TRIAL: one.fit.label, **one.fit.place}
        for name in (TRAIT, TRIAL, *PLACES):
            labels[name] += [constant.get(name)] * len(average.units)

    averaging = block_diag(*weights)
    covariance = None if omega is None else averaging @ omega @ averaging.T
    return _Block(labels, averaging @ estimate, covariance)
