"""The single-stage model: the series' terms and those of every trial, over the plots."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from stook._arrays import Bools, Floats, Ints
from stook._notes import Note, listing
from stook.analyses.series.data import GENOTYPE, TRIAL, Series, first_rows_like, recoded
from stook.analyses.series.trial_effects import fixed_columns, stacked_covariates
from stook.analyses.treatment import treatment_factors
from stook.model.codes import representatives, rows_by_code
from stook.model.frame import Column, Factor, Frame
from stook.model.model import RESIDUAL, Key, Known, Model, RandomTerm
from stook.model.terms import UNITS_TERM, Term

OWNER = "_trial"
"""A copy of `trial` that marks the trials' own terms. A mean holds the fixed ones at zero."""
_OWNER_TERM = Term.of(OWNER)

_SOWN = "_sown"
"""Each plot's true genotype, for the trials' own terms, where a filler borrows another's label."""
_RESIDUAL_TERM = Term.of(RESIDUAL)
"""How a plan names the errors among its pooled terms."""


@dataclass(frozen=True)
class TrialModel:
    """What stage 1 chose for a trial, without genotype."""

    fixed: tuple[Term, ...]
    random: tuple[Term, ...]
    residual: Term


@dataclass(frozen=True)
class Fields:
    """The plots of the trials that have a model over plots. The others enter by their means."""

    plots: Frame
    """`trial`, `genotype`, and the columns in the trials' terms."""
    y: Floats
    models: Mapping[str, TrialModel]
    """By the trial's label."""
    pooled: tuple[Term, ...]
    """The trials' terms that share their variance over trials; `residual` for the errors."""
    start: Mapping[Key, float]
    """Stage 1's estimates, scoped by trial."""


@dataclass(frozen=True)
class PlotModel:
    """The rows of a single-stage fit, and the terms that the trials add to those of the series."""

    frame: Frame
    y: Floats
    model: Model
    names: Mapping[Term, Term]
    """How the plan writes each pooled term, which the model nests within trials."""
    notes: tuple[Note, ...]


@dataclass(frozen=True)
class _Rows:
    """The rows of the fit: the plots, and then the means of the trials that have no plots here."""

    of_trial: Mapping[str, Ints]
    """The plots of each trial that has any."""
    mean_of_plot: Ints
    """For each plot, the row of the series whose labels it takes."""
    is_filler: Bools
    """For each plot, whether its genotype has no mean in its trial."""
    means: Ints
    """The rows of the series that enter as they are."""

    @property
    def size(self) -> int:
        return len(self.mean_of_plot) + len(self.means)

    @property
    def after_plots(self) -> Ints:
        """Where the `means` are in the fit."""
        return np.arange(len(self.mean_of_plot), self.size)

    def mask(self, rows: Ints) -> Bools:
        mask = np.zeros(self.size, bool)
        mask[rows] = True
        return mask


def plot_model(series: Series, fields: Fields) -> PlotModel:
    """Return the rows of a single-stage fit, with the trials' terms."""
    rows = _rows(series, fields)
    covariates = _covariates(fields, rows)
    frame = _frame(series, fields, rows).adding(covariates)
    y = np.concatenate([fields.y, series.y[rows.means]])
    fixed = [_OWNER_TERM.cross(Term.wrapped("lin", name)) for name in covariates]

    random, pooled_rows = _random_terms(fields, rows)
    names = {}
    unused = []
    for term, mask in pooled_rows.items():
        if not mask.any():
            unused.append(term)
            continue
        nested = _OWNER_TERM.cross(term)
        random.append(RandomTerm(nested, mask))
        names[nested] = term
    notes = []
    if unused:
        message = f"The plan pools {listing(unused)}, but no trial's model has such a random term."
        notes.append(Note("warning", "pooled_term_unused", message))

    residual = _residual_terms(fields, rows)
    without_omega = rows.after_plots[~series.has_omega[rows.means]]
    if len(without_omega):
        residual.append(RandomTerm(UNITS_TERM, rows.mask(without_omega)))
    if rows.is_filler.any():
        random, names = _on_sown_genotypes(random, names)
    model = Model(fixed, random, residual, _known_errors(series, rows), start=fields.start)
    return PlotModel(frame, y, model, names, tuple(notes))


def _on_sown_genotypes(
    random: Sequence[RandomTerm], names: Mapping[Term, Term]
) -> tuple[list[RandomTerm], dict[Term, Term]]:
    """Return the terms, such as `rep:genotype`, with each filler as itself, and their names."""
    renamed = [replace(one, term=one.term.renamed({GENOTYPE: _SOWN})) for one in random]
    pairs = zip(renamed, random, strict=True)
    return renamed, {new.term: names.get(old.term, old.term) for new, old in pairs}


def _rows(series: Series, fields: Fields) -> _Rows:
    trial = series.frame.factor(TRIAL)
    trial_of_plot = recoded(fields.plots.factor(TRIAL), trial)
    places = [TRIAL, *treatment_factors(series.frame)]
    mean_of_plot = first_rows_like(series.frame, fields.plots, [*places, GENOTYPE])
    # A filler borrows the labels of a tested genotype, and a fixed effect of its own absorbs them.
    is_filler = mean_of_plot < 0
    first_mean = representatives(trial.codes, len(trial.labels))
    in_place = first_rows_like(series.frame, fields.plots, places)
    borrowed = np.where(in_place >= 0, in_place, first_mean[trial_of_plot])
    mean_of_plot[is_filler] = borrowed[is_filler]
    by_trial = zip(trial.labels, rows_by_code(trial_of_plot, len(trial.labels)), strict=True)
    of_trial = {label: plots for label, plots in by_trial if len(plots)}
    means = np.flatnonzero(~np.isin(trial.codes, trial_of_plot))
    return _Rows(of_trial, mean_of_plot, is_filler, means)


def _frame(series: Series, fields: Fields, rows: _Rows) -> Frame:
    """Return the columns of the series on every row, and those of the plots on theirs."""
    of_plots = {name: _padded(column, rows.size) for name, column in fields.plots.columns.items()}
    of_series = series.frame.take(np.concatenate([rows.mean_of_plot, rows.means]))
    private = {OWNER: of_series.factor(TRIAL), _SOWN: of_plots[GENOTYPE]}
    return Frame({**of_plots, **of_series.columns, **private}, rows.size)


def _padded(column: Column, size: int) -> Column:
    """Return a column with missing values after its last, up to `size` rows."""
    if isinstance(column, Factor):
        codes = np.pad(column.codes, (0, size - len(column.codes)), constant_values=-1)
        return Factor(codes, column.labels)
    return np.pad(column, (0, size - len(column)), constant_values=np.nan)


def _covariates(fields: Fields, rows: _Rows) -> dict[str, Floats]:
    """Return the trials' fixed effects as numbers, to be crossed with trial."""
    parts = []
    for label, plots in rows.of_trial.items():
        fixed = fields.models[label].fixed
        is_filler = rows.is_filler[plots]
        if not fixed and not is_filler.any():
            continue
        columns = fixed_columns(fields.plots.take(plots), fixed, is_filler)
        parts.append((plots, columns))
    return stacked_covariates(parts, rows.size)


def _random_terms(fields: Fields, rows: _Rows) -> tuple[list[RandomTerm], dict[Term, Bools]]:
    """Return the terms that have a variance in each trial, and the rows of each pooled term."""
    pooled = {term.identity: term for term in fields.pooled if term != _RESIDUAL_TERM}
    pooled_rows = {term: np.zeros(rows.size, bool) for term in pooled.values()}
    separate = []
    for label, plots in rows.of_trial.items():
        mask = rows.mask(plots)
        for term in fields.models[label].random:
            if term.identity in pooled:
                pooled_rows[pooled[term.identity]][plots] = True
            else:
                separate.append(RandomTerm(term, mask, scope=label))
    return separate, pooled_rows


def _residual_terms(fields: Fields, rows: _Rows) -> list[RandomTerm]:
    """Return the errors of the plots. Where they are pooled, the independent ones are one term."""
    is_pooled = _RESIDUAL_TERM in fields.pooled
    terms = []
    is_independent = np.zeros(rows.size, bool)
    for label, plots in rows.of_trial.items():
        residual = fields.models[label].residual
        if is_pooled and residual == UNITS_TERM:
            is_independent[plots] = True
        else:
            terms.append(RandomTerm(residual, rows.mask(plots), scope=None if is_pooled else label))
    if is_independent.any():
        terms.append(RandomTerm(UNITS_TERM, is_independent))
    return terms


def _known_errors(series: Series, rows: _Rows) -> list[Known]:
    """Return the Ω of the trials that enter by their means."""
    row_in_fit = np.full(len(series.y), -1)
    row_in_fit[rows.means] = rows.after_plots
    entering = [omega for omega in series.omegas if row_in_fit[omega.rows[0]] >= 0]
    return [Known(row_in_fit[omega.rows], omega.covariance) for omega in entering]
