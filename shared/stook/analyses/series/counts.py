"""A series of counts, linearised at its own fitted values.

A trial's own fit weights each mean by the cases that it happened to have. A mean that is low by
chance then gets little weight, and the series' differences shrink. Here each round fits the trials'
working responses, combines their means, and takes the plots' next η from that combined fit.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from stook._arrays import Floats, Ints
from stook._errors import FitError
from stook._notes import Note
from stook.analyses.series.data import TRIAL, Series, crossed
from stook.analyses.series.fit import SeriesFit
from stook.analyses.trial.candidate import fit_from
from stook.analyses.trial.fixed_genotypes import functions_of_fixed_genotypes
from stook.analyses.trial.glmm import Counts, Steps
from stook.analyses.trial.means import MeanFunctions
from stook.analyses.trial.plots import Sample
from stook.analyses.trial.problem import Problem
from stook.analyses.trial.terms import Terms
from stook.analyses.trial.uncertainty import Uncertainty
from stook.model.model import Inference, Key, Known
from stook.model.terms import Term

_MOST_ROUNDS = 50
_SETTLED = 1e-4
"""The rounds end when no plot's η would move by this much."""


@dataclass(frozen=True, eq=False)
class CountedTrial:
    """A trial's plots with the model that stage 1 chose, and its means' rows in the series."""

    rows: Ints
    sample: Sample
    problem: Problem
    terms: Terms


class _Working:
    """A trial in the rounds."""

    def __init__(self, trial: CountedTrial, counts: Counts) -> None:
        self._trial = trial
        self._counts = counts
        self._start: dict[Key, float] = {}

    def fit(self, eta: Floats, inference: Inference) -> tuple[Floats, Known]:
        """Return the means of the working response around η, and their Ω."""
        self._problem = self._counts.working_problem(self._trial.problem, eta)
        candidate = fit_from(self._problem, self._trial.terms, self._start)
        if candidate.fitted is None:
            raise FitError(f"a trial's fit failed, as {candidate.failure}", "NOT_FITTED")
        self._start = candidate.fitted.values
        self._functions: MeanFunctions = functions_of_fixed_genotypes(candidate)
        means = Uncertainty(self._functions, candidate.fitted, inference).means()
        means = means.only(self._trial.sample.tested)
        assert means.omega is not None
        return means.estimate, Known(self._trial.rows, means.omega)

    def linear_predictor(self, series_py: Floats) -> Floats:
        """Return η where the means are the series' fitted ones.

        With the means Lz, V⁻¹(z − Xβ) is then the trial's Pz plus L′ times the series' Py.
        """
        fitted = self._functions.fitted
        weights = self._functions.weights()[self._trial.sample.tested[self._functions.entries]]
        weighted = fitted.state.py + series_py[self._trial.rows] @ weights
        return self._counts.linear_predictor(self._problem, fitted, weighted)


def linearised(
    series: Series,
    trials: Sequence[CountedTrial],
    combine: Callable[[Series], SeriesFit],
    inference: Inference,
) -> Series:
    """Return the series with the means and Ω of these trials at the fit that `combine` makes."""
    fixed = combine(series).terms.fixed
    counts = _with_finite_means(series, trials, fixed)
    working = list(map(_Working, trials, counts))
    cuts = np.cumsum([len(one.y) for one in counts])[:-1]
    replaced = {int(trial.rows[0]) for trial in trials}
    others = [omega for omega in series.omegas if int(omega.rows[0]) not in replaced]

    def around(eta: Floats, inference: Inference) -> Series:
        y = series.y.copy()
        omegas = list(others)
        for trial, its_eta in zip(working, np.split(eta, cuts), strict=True):
            means, omega = trial.fit(its_eta, inference)
            y[omega.rows] = means
            omegas.append(omega)
        return replace(series, y=y, omegas=tuple(omegas))

    steps = Steps(np.concatenate([one.empirical_link for one in counts]))
    try:
        for _ in range(_MOST_ROUNDS):
            py = combine(around(steps.eta, "satterthwaite")).fitted.state.py
            steps.move_towards(np.concatenate([trial.linear_predictor(py) for trial in working]))
            if steps.last_move < _SETTLED:
                return around(steps.eta, inference)
        why = f"the fitted values were still changing after {_MOST_ROUNDS} rounds"
    except FitError as error:
        why = error.message.rstrip(".")

    message = (
        "The counts are combined with each trial's own weights, which make the differences between "
        f"genotypes too small where cases are few. The series' weights failed: {why}."
    )
    return replace(series, notes=(Note("warning", "counts_not_linearised", message),))


def _with_finite_means(
    series: Series, trials: Sequence[CountedTrial], fixed: Sequence[Term]
) -> list[Counts]:
    """Return the trials' counts, with half a case for each fixed effect that has none at all.

    The fixed effects are the series' and the fillers'.
    """
    rows = []
    for trial in trials:
        row_of_entry = np.full(len(trial.sample.tested), -1)
        row_of_entry[trial.sample.tested] = trial.rows
        rows.append(row_of_entry[trial.sample.entries.of_plot])
    row = np.concatenate(rows)
    each = [trial.sample.counts for trial in trials if trial.sample.counts is not None]
    counts = Counts.joined(each)

    trial_code = np.concatenate([np.full(len(one), code) for code, one in enumerate(rows)])
    entry = np.concatenate([trial.sample.entries.of_plot for trial in trials])
    filler = len(series.y) + trial_code * (entry.max() + 1) + entry
    for term in (*fixed, Term.of(TRIAL)):
        level, _ = crossed(series.frame, term.bare_factors)
        _, codes = np.unique(np.where(row >= 0, level[row], filler), return_inverse=True)
        counts, _ = counts.with_finite_means(codes)
    return counts.split([len(one) for one in rows])
