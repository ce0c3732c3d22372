"""The data from which the page draws one trial, when the reader opens it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from stook._arrays import Bools
from stook.analyses.publication.report.variances import bounds_column, parameter_columns
from stook.analyses.publication.report.wording import MINUS_2LL
from stook.analyses.publication.tables import FITS, NOTES, VARIANCES
from stook.analyses.subject_results import SubjectResults
from stook.analyses.trial.report.section import (
    left_out_plots,
    left_out_table,
    outliers_table,
    overview_table,
    trial_decimals,
)
from stook.analyses.trial.tables import PLOTS, TRIAL_MEANS, TRIALS, VARIOGRAM
from stook.report.blocks import Room, Table, filled, flag, number, text
from stook.report.rows import Rows
from stook.report.wording import decimals_for

_TRIAL_LABELS = ("trial", "status", "reason", "positions")
_PLOT_LABELS = ("trial", "genotype", "rep", "block", "row", "column", "left_out")
_PLOT_NUMBERS = ("line", "value", "fitted", "trend", "studentised")
_VARIOGRAM_NUMBERS = ("row_lag", "column_lag", "semivariance", "pairs")


@dataclass(frozen=True)
class Details:
    """Tables and columns over all trials, from which the page picks the rows of one."""

    overview: Table
    about: dict[str, Any]
    """Columns with a value for each trial."""
    tables: list[tuple[pa.ChunkedArray, Table]]
    """Each table, after the trial of each of its rows."""
    plots: dict[str, Any]
    variogram: dict[str, Any]
    decimals: int


def trial_details(results: SubjectResults, room: Room) -> Details:
    """Return the trials' data, as far as there is room."""
    trials = results[TRIALS]
    is_shown = _with_room(trials, results[PLOTS], room)
    shown_labels = trials.take(is_shown).texts("trial")

    def of_shown_trials(rows: Rows) -> Rows:
        return rows.take(rows.index_in("trial", shown_labels) >= 0)

    decimals = trial_decimals(results)
    plots = of_shown_trials(results[PLOTS])
    outliers = plots.where(outlier=True)
    left_out = left_out_plots(plots, results.used_trials)
    fits = of_shown_trials(results[FITS].where(stage="1"))
    variances = of_shown_trials(results[VARIANCES].where(stage="1"))
    notes = of_shown_trials(results[NOTES].where(level="info"))
    means = of_shown_trials(results[TRIAL_MEANS])
    tables = [
        (outliers, outliers_table(outliers, decimals)),
        (left_out, left_out_table(left_out, decimals)),
        (fits, _models_table(fits)),
        (variances, _variances_table(variances)),
        (notes, Table("Notes on this trial", [text("Note", notes, "message", "prose")])),
        (means, _means_table(means, decimals, results.has(TRIAL_MEANS, "treatment"))),
    ]

    about = _packed(trials, _TRIAL_LABELS)
    about["shown"] = is_shown.astype(np.uint8)
    about["unconverged"] = trials.equals("converged", False).astype(np.uint8)
    plot_columns = _packed(plots, _PLOT_LABELS, _PLOT_NUMBERS)
    plot_columns["outlier"] = plots.equals("outlier", True).astype(np.uint8)
    return Details(
        overview=overview_table(results),
        about=about,
        tables=[(rows.table["trial"], table) for rows, table in tables if rows],
        plots=plot_columns,
        variogram=_packed(of_shown_trials(results[VARIOGRAM]), ["trial"], _VARIOGRAM_NUMBERS),
        decimals=decimals,
    )


def _with_room(trials: Rows, plots: Rows, room: Room) -> Bools:
    """Return which trials get room: first those that are not ok, and first those with outliers."""
    sizes = np.bincount(plots.index_in("trial", trials.texts("trial")), minlength=len(trials))
    is_ok = trials.equals("status", "ok")
    has_outliers = trials.numbers("outliers") > 0
    is_shown = np.zeros(len(trials), bool)
    # lexsort orders by its last key first, and False before True.
    for index in np.lexsort((~has_outliers, is_ok)):
        is_shown[index] = room.take_plots(int(sizes[index]))
    return is_shown


def _packed(rows: Rows, labels: Sequence[str], numbers: Sequence[str] = ()) -> dict[str, Any]:
    """Return columns in their smallest forms. Single precision is enough to draw them."""
    columns = {name: rows.table[name] for name in labels}
    for name in numbers:
        columns[name] = rows.numbers(name).astype(np.float32)
    return columns


def _models_table(fits: Rows) -> Table:
    columns = filled(
        text("Model", fits, "model", "prose"),
        flag("Chosen", fits, "chosen", "✓ chosen"),
        number("AIC", fits, "aic", 1),
        number(MINUS_2LL, fits, "minus2ll", 1),
        number("Parameters", fits, "parameters"),
        flag("Converged", fits, "converged", "yes", "no"),
        text("Remark", fits, "message", "prose"),
    )
    note = "AIC: lower is better, among models with the same fixed terms."
    return Table("Models tried", columns, notes=[note])


def _variances_table(parameters: Rows) -> Table:
    columns = filled(*parameter_columns(parameters), bounds_column(parameters))
    return Table("Variance parameters", columns)


def _means_table(means: Rows, decimals: int, has_treatment: bool) -> Table:
    treatment = [text("Treatment", means, "treatment")] if has_treatment else []
    columns = filled(
        text("Variety", means, "genotype", "name"),
        *treatment,
        number("Mean", means, "estimate", decimals),
        number("SE", means, "se", decimals),
        number("Median", means, "median", decimals_for(means.numbers("median"))),
        number("Plots", means, "plots"),
    )
    return Table("Variety means in this trial", columns, folded=True)
