"""Choosing the number of AMMI's axes by how well they predict replicates that are kept back."""

from dataclasses import dataclass

import numpy as np

from stook._arrays import Floats, Ints
from stook.analyses.stability.bilinear import Bilinear, ammi
from stook.analyses.stability.empty_cells import completed
from stook.analyses.stability.two_way import Table
from stook.model.codes import combine, compact, group_means, representatives, rows_by_code


@dataclass(frozen=True)
class Replicates:
    """The plots behind a table, each with its cell's row and column."""

    row: Ints
    column: Ints
    replicate: Ints
    value: Floats


def rmspd(plots: Replicates, axes: int, splits: int, seed: int) -> Floats:
    """Return the root mean square predictive difference of AMMI with 0, …, `axes` axes.

    Each split keeps back one whole replicate of each trial, drawn at random, and fits the means of
    the others. The result is NaN if no trial has replicates.
    """
    # The replicates are numbered through the series, trial by trial.
    replicate, replicates = combine([plots.column, plots.replicate], len(plots.value))
    replicates_by_trial = np.bincount(plots.column[representatives(replicate, replicates)])
    cell, cells = combine([plots.row, plots.column], len(plots.value))
    first_plots = representatives(cell, cells)
    within_cells = plots.value - group_means(cell, plots.value)[cell]
    adjusted = plots.value - group_means(replicate, within_cells)[replicate]

    rng = np.random.default_rng(seed)
    error_ss = np.zeros(axes + 1)
    df = 0
    for _ in range(splits):
        is_held = replicate == _draw_replicates(replicates_by_trial, rng)[plots.column]
        # Every cell must keep a plot to be fitted.
        is_held &= np.bincount(cell, ~is_held)[cell] > 0
        if not is_held.any():
            continue
        means = group_means(cell[~is_held], adjusted[~is_held])
        training = Table(plots.row[first_plots], plots.column[first_plots], means)
        model = ammi(training, completed(training))
        row = plots.row[is_held]
        column = plots.column[is_held]
        error_ss += _error_ss(model, row, column, adjusted[is_held], axes)
        df += len(column) - len(np.unique(column))
    if not df:
        return np.full(axes + 1, np.nan)
    return np.sqrt(error_ss / df)


def plot_error_variance(plots: Replicates) -> float:
    """Return the pooled residual mean square of cells and replicates; NaN if it has no df.

    RMSPD² less this is the MSE of the model itself (Ye). Piepho's further term, for the replicate
    that is kept back, is not needed, as `rmspd` frees its errors of that replicate's effect.
    """
    squares = 0.0
    df = 0
    for rows in rows_by_code(plots.column, 0):
        if not len(rows):
            continue
        cell, cells = compact(plots.row[rows])
        replicate, replicates = compact(plots.replicate[rows])
        columns = np.column_stack([plots.value[rows], replicate[:, None] == np.arange(replicates)])
        within = np.column_stack([one - group_means(cell, one)[cell] for one in columns.T])
        effects, _, rank, _ = np.linalg.lstsq(within[:, 1:], within[:, 0], rcond=1e-9)
        squares += float(((within[:, 0] - within[:, 1:] @ effects) ** 2).sum())
        df += len(rows) - cells - int(rank)
    return squares / df if df else np.nan


def _draw_replicates(counts: Ints, rng: np.random.Generator) -> Ints:
    """Return the number of one of each trial's `counts` replicates; −1 if it has only one."""
    first = counts.cumsum() - counts
    drawn = first + rng.integers(0, np.maximum(counts, 1))
    return np.where(counts > 1, drawn, -1)


def _error_ss(model: Bilinear, row: Ints, column: Ints, value: Floats, axes: int) -> Floats:
    """Return the sum of these plots' squared errors of prediction, with 0, …, `axes` axes.

    Errors are taken about their trial's mean, which frees them of the replicate's effect.
    """
    deviations = value - model.genotype_means[row]
    axis_terms = model.genotype_vectors[row] * model.singular_values * model.trial_vectors[column]
    sums = np.empty(axes + 1)
    for k in range(axes + 1):
        errors = deviations - axis_terms[:, :k].sum(axis=1)
        sums[k] = ((errors - group_means(column, errors)[column]) ** 2).sum()
    return sums
