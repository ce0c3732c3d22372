"""Shukla's stability variances by REML: fixed genotypes, random trials, a variance by genotype."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stook._errors import FitError
from stook._notes import Note
from stook.analyses.series.data import GENOTYPE, TRIAL, Series
from stook.analyses.series.fit import fit_means
from stook.analyses.series.options import SeriesOptions
from stook.analyses.series.over_treatments import over_treatments
from stook.analyses.series.tasks.fit_tables import fit_tables
from stook.analyses.series.tasks.inputs import FittedTrials
from stook.analyses.stability.tasks.cells import cells_of
from stook.analyses.stability.tasks.rows import measure_rows
from stook.analyses.trial.tasks.records import TrialFit
from stook.model.frame import Frame
from stook.model.model import RESIDUAL, Key
from stook.pipeline.stored import Stored
from stook.pipeline.tables import Output, Published
from stook.pipeline.task import method

FEWEST_GENOTYPES = 3
"""The differences between two genotypes show only the sum of their variances."""
MOST_GENOTYPES = 1000
"""Each adds a parameter to the fit."""


@dataclass(frozen=True)
class FitShukla:
    trials: Sequence[Stored[TrialFit]]


@method("series", version=3)
def shukla(request: FitShukla) -> Output:
    """Return each genotype's variance, which includes the error of its means."""
    try:
        cells = cells_of(over_treatments(FittedTrials.load(request.trials).series()).series)
    except FitError:
        # The task of the other measures gives the reason.
        return Output(Published())
    genotypes = cells.genotype.labels
    if not FEWEST_GENOTYPES <= len(genotypes) <= MOST_GENOTYPES:
        message = (
            f"Shukla's variances by REML need from {FEWEST_GENOTYPES} to {MOST_GENOTYPES:,} "
            f"genotypes, not {len(genotypes):,}."
        )
        return Output(Published(notes=[Note("info", "no_shukla_reml", message)]))

    frame = Frame({GENOTYPE: cells.genotype, TRIAL: cells.trial}, len(cells.table.value))
    options = SeriesOptions(
        weights="none", fixed=(GENOTYPE,), random=(TRIAL,), residual="diag(genotype)"
    )
    try:
        fit = fit_means(Series(frame, cells.table.value), options, {})
    except FitError as error:
        message = f"Shukla's variances by REML are left out. {error.message}"
        return Output(Published(notes=[Note("warning", "no_shukla_reml", message)]))
    keys = [Key(RESIDUAL, f"variance[{genotype}]") for genotype in genotypes]
    variances = np.array([fit.fitted.values[key] for key in keys])
    parts = [fit_tables(fit, "stability"), measure_rows(genotypes, "shukla_reml", variances)]
    return Output(Published.joined(parts))
