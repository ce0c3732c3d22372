"""What the series' tasks start from: the trials' fits, and the columns that stage 1 drops."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import inf

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from stook._errors import FitError, InputError
from stook.analyses.series.data import GENOTYPE, TRIAL, Series, first_rows_like
from stook.analyses.series.moderation import ErrorVariance, moderated, with_error_variance
from stook.analyses.subjects import PLACES, Subject
from stook.analyses.treatment import TREATMENT, TREATMENT_ROLE
from stook.analyses.trial.scale import Scale
from stook.analyses.trial.tasks.records import TrialFit
from stook.model.frame import Column, Factor, Frame
from stook.model.model import Known
from stook.pipeline.graph import Graph
from stook.pipeline.stored import Stored
from stook.readers.plots import FILE, LINE


@dataclass(frozen=True)
class FittedTrials:
    """The trials that have means."""

    fits: list[TrialFit]

    @staticmethod
    def load(stored: Iterable[Stored[TrialFit]]) -> "FittedTrials":
        fits = [fit.load() for fit in stored]
        return FittedTrials([fit for fit in fits if fit.has_means])

    @property
    def scale(self) -> Scale:
        return self.fits[0].scale

    @cached_property
    def moderated_variances(self) -> list[float | None]:
        """The error variance that the series takes for each trial whose own is too uncertain."""
        return moderated([_error_variance(fit) for fit in self.fits])

    def series(self, further_columns: Stored[pa.Table] | None = None) -> Series:
        """Return the trials' means, one trial after another."""
        if not self.fits:
            raise FitError("No trial has means.", "NO_DATA")
        labels = [name for name in (GENOTYPE, TREATMENT) if name in self.fits[0].means.column_names]
        means = pa.concat_tables(fit.means.select([*labels, "estimate"]) for fit in self.fits)
        frame = self._labels(means)
        if further_columns is not None:
            frame = _with_columns(frame, further_columns.load())
        omegas = []
        error_df = 0.0
        start = 0
        for fit, variance in zip(self.fits, self.moderated_variances, strict=True):
            rows = np.arange(start, start + len(fit.means))
            start += len(rows)
            if not fit.has_omega:
                continue
            omega = fit.omega
            if variance is not None and fit.error_sd is not None:
                plots = fit.means["plots"].to_numpy()
                omega = with_error_variance(omega, plots, fit.error_sd**2, variance)
            omegas.append(Known(rows, omega))
            error_df += fit.error_df if fit.error_df is not None and fit.error_df > 0 else inf
        return Series(frame, means["estimate"].to_numpy(), tuple(omegas), error_df)

    def _labels(self, means: pa.Table) -> Frame:
        """Return each mean's genotype, trial and places, and its treatment if it has one."""
        of_trials: dict[str, list[str | None]] = {TRIAL: [fit.label for fit in self.fits]}
        for name in PLACES:
            if name in self.fits[0].place:
                of_trials[name] = [fit.place.get(name) for fit in self.fits]
        sizes = [len(fit.means) for fit in self.fits]
        columns: dict[str, Column] = {GENOTYPE: Factor.from_arrow(means[GENOTYPE])}
        for name, labels in of_trials.items():
            factor = Factor.of(labels)
            columns[name] = Factor(np.repeat(factor.codes, sizes), factor.labels)
        if TREATMENT in means.column_names:
            columns[TREATMENT] = Factor.from_arrow(means[TREATMENT])
            columns[TREATMENT_ROLE] = columns[TREATMENT]
        return Frame(columns, len(means))


def _error_variance(fit: TrialFit) -> ErrorVariance | None:
    """Return the trial's error variance, if it was estimated from its plots."""
    # On the scale of a link, the errors of counts follow from their means.
    if fit.scale.is_link or fit.error_sd is None or fit.error_df is None:
        return None
    if fit.error_sd > 0 and 0 < fit.error_df < inf:
        return ErrorVariance(fit.error_sd**2, fit.error_df)
    return None


def _with_columns(frame: Frame, table: pa.Table) -> Frame:
    further = Frame.from_arrow(table)
    keys = [name for name in (TRIAL, GENOTYPE, TREATMENT_ROLE) if name in further]
    rows = first_rows_like(further, frame, keys)
    return further.take(rows).adding(frame.columns)


def put_further_columns(
    graph: Graph, subject: Subject, names: Sequence[str]
) -> Stored[pa.Table] | None:
    """Store the `further_columns`, if there are any."""
    table = further_columns(subject, names)
    return None if table is None else graph.put(table)


def further_columns(subject: Subject, names: Sequence[str]) -> pa.Table | None:
    """Return those of `names` that the means lack, with a row for each of the trials' means."""
    keys = [TRIAL, GENOTYPE]
    known = {*keys, *PLACES}
    if subject.treatments:
        keys.append(TREATMENT_ROLE)
        known.add(TREATMENT)
    further = sorted(set(names) - known)
    if not further:
        return None
    plots = subject.measured()
    extremes = [(name, end) for name in further for end in ("min", "max")]
    cells = plots.group_by(keys, use_threads=False).aggregate(extremes)
    cells = cells.sort_by([(key, "ascending") for key in keys])
    columns = {key: cells[key] for key in keys}
    for name in further:
        varying = cells.filter(pc.not_equal(cells[f"{name}_min"], cells[f"{name}_max"]))
        if len(varying):
            raise _not_constant(
                plots, name, varying[TRIAL][0].as_py(), varying[GENOTYPE][0].as_py()
            )
        columns[name] = cells[f"{name}_min"]
    return pa.table(columns)


def _not_constant(plots: pa.Table, name: str, trial: str, genotype: str) -> InputError:
    in_cell = (pc.field(TRIAL) == trial) & (pc.field(GENOTYPE) == genotype)
    plot = plots.filter(in_cell).to_pylist()[0]
    message = (
        f"{plot[FILE]}, line {plot[LINE]}: column '{name}' differs between the plots of "
        f"{genotype} in trial {trial}. A term of the series needs one value there; "
        "a column of the plots belongs in [stage1]."
    )
    return InputError(
        message, "NOT_CONSTANT", column=name, trial=trial, genotype=genotype, line=plot[LINE]
    )
