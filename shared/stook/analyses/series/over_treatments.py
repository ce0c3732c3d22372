"""A series' means over its treatments, for the analyses that take one value of a genotype."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from stook._arrays import Ints
from stook._errors import FitError
from stook._notes import Note
from stook.analyses.series.data import GENOTYPE, SITE, TRIAL, YEAR, Series, crossed
from stook.analyses.treatment import TREATMENT, TREATMENT_ROLE, Average, treatment_of
from stook.model.codes import representatives, rows_by_code
from stook.model.frame import Factor, Frame
from stook.model.model import Known


@dataclass(frozen=True)
class Averaged:
    """A series without treatments. Trials that share a site-year's treatments are one trial."""

    series: Series
    joined: Mapping[str, str]
    """For each trial that is now part of another, that one's label."""
    left_out: int
    """The means of genotypes that lack a treatment where they were grown."""

    def notes(self, analysis: str) -> list[Note]:
        if not self.left_out:
            return []
        message = (
            f"The {analysis} is of the means over the treatments. It leaves out {self.left_out:,} "
            "of the trials' means, whose genotypes lack a treatment at that site in that year."
        )
        return [Note("info", "treatment_lacking", message)]


def over_treatments(series: Series) -> Averaged:
    """Return the equal means over the treatments, with their Ω."""
    frame = series.frame
    treatment = treatment_of(frame)
    if treatment is None:
        return Averaged(series, {}, 0)

    joined = _joined_trials(frame, treatment)
    trial = frame.factor(TRIAL)
    environment = trial.renamed(joined)
    genotype = frame.factor(GENOTYPE).codes
    omega_of_trial = {int(trial.codes[omega.rows[0]]): omega for omega in series.omegas}

    first_rows: list[Ints] = []
    estimates = []
    omegas = []
    used = 0
    for rows in rows_by_code(environment.codes, len(environment.labels)):
        average = Average.of(genotype[rows], treatment.codes[rows], len(treatment.labels))
        parts = [omega_of_trial.get(code) for code in dict.fromkeys(trial.codes[rows].tolist())]
        known = [part.covariance for part in parts if part is not None]
        if len(average.units) and len(known) == len(parts):
            new_rows = sum(map(len, first_rows)) + np.arange(len(average.units))
            omegas.append(Known(new_rows, average.covariance(block_diag(*known))))
        first_rows.append(rows[average.weights.argmax(axis=1)])
        estimates.append(average.weights @ series.y[rows])
        used += int(average.weights.any(axis=0).sum())
    if not used:
        raise FitError("No genotype has every treatment at any site in one year.", "NO_DATA")

    columns = {**frame.columns, TRIAL: environment}
    del columns[TREATMENT], columns[TREATMENT_ROLE]
    kept = Frame(columns, frame.size).take(np.concatenate(first_rows))
    averaged = Series(kept, np.concatenate(estimates), tuple(omegas), series.error_df)
    return Averaged(averaged, joined, frame.size - used)


def _joined_trials(frame: Frame, treatment: Factor) -> dict[str, str]:
    """Give the trials of a site-year that lack a treatment one label, made of theirs."""
    trial = frame.factor(TRIAL)
    first_of_field = representatives(*crossed(frame, [TRIAL, TREATMENT]))
    treatments = np.bincount(trial.codes[first_of_field])
    site_year, _ = crossed(frame, [name for name in (SITE, YEAR) if name in frame])
    of_trial = site_year[representatives(trial.codes, len(trial.labels))]

    partial = np.flatnonzero(treatments < len(treatment.labels))
    joined: dict[str, str] = {}
    for group in rows_by_code(of_trial[partial], 0):
        labels = [trial.labels[code] for code in partial[group].tolist()]
        joined |= dict.fromkeys(labels, " + ".join(labels))
    return joined
