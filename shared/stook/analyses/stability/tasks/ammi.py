"""AMMI of a series' table: testing its axes, choosing their number, and the means that they fit."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import nan

import numpy as np
import pyarrow as pa

from stook._arrays import Floats
from stook._notes import Note
from stook.analyses.stability.axes import AxisTests, CellError, axis_tests, shrinkage, shrunken
from stook.analyses.stability.bilinear import Bilinear, ammi
from stook.analyses.stability.cross_validation import Replicates, plot_error_variance, rmspd
from stook.analyses.stability.empty_cells import least_remaining_ss
from stook.analyses.stability.tables import AMMI_MEANS, AXES
from stook.analyses.stability.tasks.cells import Cells
from stook.analyses.stability.tasks.rows import axis_rows, measure_rows, score_rows
from stook.analyses.stability.two_way import Additive, Table
from stook.pipeline.tables import Published

MOST_LISTED_CELLS = 250_000
"""Of a larger table, `ammi_means` lists only the filled cells."""
_MOST_SPLITS = 100
_FEWEST_SPLITS = 5
_CELLS_IN_ALL_SPLITS = 2_000_000
"""A large table gets fewer splits, which bounds the time of the cross-validation."""


@dataclass(frozen=True)
class AxisRule:
    """How the number of axes is chosen: as `fixed`, or else by `replicates`, or else by tests."""

    fixed: int | None
    replicates: Replicates | None
    alpha: float
    seed: int


@dataclass(frozen=True)
class _Choice:
    axes: int
    rmspd: Floats
    """For 0, 1, … axes; NaN without a cross-validation."""
    mse_model: Floats
    notes: list[Note]


def ammi_tables(
    cells: Cells, fit: Additive, whole: Floats, error: CellError | None, rule: AxisRule
) -> Published:
    """Return all that AMMI publishes. `whole` is the table with its empty cells filled in."""
    table = cells.table
    model = ammi(table, whole)
    if not table.is_complete:
        model = replace(model, remaining_ss=least_remaining_ss(table, fit, model.axes))
    tests = axis_tests(table, model.remaining_ss, fit.residual_df, error, rule.seed)
    choice = _choose(table, model.axes, tests, rule)

    is_kept = np.arange(model.axes) < choice.axes
    estimates = {"estimate": model.fitted(is_kept.astype(np.float64))}
    notes = []
    if error is None:
        message = (
            "With no estimate of error, AMMI's axes are tested by a bootstrap, "
            "and nothing is shrunk."
        )
        notes.append(Note("info", "no_ammi_error", message))
    else:
        estimates["shrunken"] = shrunken(table, fit, model, tests, error)
    main_effects = model.fitted(np.zeros(model.axes))
    distance = np.linalg.norm(model.genotype_vectors * model.singular_values * is_kept, axis=1)
    parts = [
        _tested_axis_rows(model, tests, choice, has_error=error is not None),
        score_rows("ammi", model, cells, main_effects),
        _mean_rows(cells, estimates),
        measure_rows(cells.genotype.labels, "ammi_distance", distance),
        Published(notes=notes + choice.notes),
    ]
    return Published.joined(parts)


def _choose(table: Table, available: int, tests: AxisTests, rule: AxisRule) -> _Choice:
    """Choose among 0, …, `available` axes. A cross-validation is shown even if it is overruled."""
    chosen = tests.chosen(rule.alpha)
    errors = np.full(available + 1, nan)
    plot_error = nan
    notes = []
    if rule.replicates is not None:
        splits = int(np.clip(_CELLS_IN_ALL_SPLITS // table.all_cells, _FEWEST_SPLITS, _MOST_SPLITS))
        errors = rmspd(rule.replicates, available, splits, rule.seed)
        if np.isnan(errors).any():
            message = "No trial has replicates, so tests choose AMMI's axes."
            notes.append(Note("warning", "no_replicates", message))
        else:
            chosen = int(errors.argmin())
            plot_error = plot_error_variance(rule.replicates)
    if rule.fixed is not None:
        chosen = min(rule.fixed, available)
        if chosen < rule.fixed:
            message = f"AMMI keeps {available} axes, as the table has no more."
            notes.append(Note("warning", "fewer_axes", message))
    return _Choice(chosen, errors, errors**2 - plot_error, notes)


def _tested_axis_rows(
    model: Bilinear, tests: AxisTests, choice: _Choice, has_error: bool
) -> Published:
    """Return the rows of `axes`, the first of which, axis 0, is the additive model."""
    additive_row = AXES.from_columns(
        1,
        analysis="ammi",
        axis=0,
        p_remainder=tests.p_remainder[0],
        rmspd=choice.rmspd[0],
        mse_model=choice.mse_model[0],
        chosen=choice.axes == 0,
    )
    rows = axis_rows(
        "ammi",
        model,
        choice.axes,
        df=tests.df,
        f=tests.f,
        p=tests.p,
        p_remainder=tests.p_remainder[1:],
        shrinkage=shrinkage(tests.f) if has_error else None,
        rmspd=choice.rmspd[1:],
        mse_model=choice.mse_model[1:],
    )
    return Published.joined([additive_row, rows])


def _mean_rows(cells: Cells, estimates: Mapping[str, Floats]) -> Published:
    """Return the rows of `ammi_means`, from a whole table for each column of estimates."""
    table = cells.table
    observed = table.as_matrix(table.value, empty=nan)
    lists_all = table.all_cells <= MOST_LISTED_CELLS
    row, column = np.nonzero(np.isfinite(observed) | lists_all)
    return AMMI_MEANS.from_columns(
        len(row),
        genotype=pa.array(cells.genotype.labels).take(row),
        trial=pa.array(cells.trial.labels).take(column),
        observed=observed[row, column],
        **{name: whole[row, column] for name, whole in estimates.items()},
    )
