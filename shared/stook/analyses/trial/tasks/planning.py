"""Refusing a plan whose stage 1 cannot apply."""

import pyarrow as pa

from stook._errors import FitError, InputError, suggestion
from stook.analyses.plan import Plan
from stook.analyses.trial.conflicts import conflicts
from stook.analyses.trial.field import AXES, coordinates
from stook.analyses.trial.options import Stage1Options, TrialOptions, planned_terms
from stook.analyses.trial.positions import asks_for_spatial_method
from stook.analyses.trial.terms import is_on_numbers
from stook.model.frame import Factor, Frame
from stook.model.terms import RELATIONSHIPS, UNITS, Piece
from stook.readers.plots import Plots


def check_stage1(plots: Plots, plan: Plan) -> None:
    """Refuse a plan whose stage 1 cannot apply to these plots."""
    trials = plots.table["trial"].unique().to_pylist()
    for trial in plan.stage1.trials:
        if trial not in trials:
            message = f"The plan's trial '{trial}' is not in the data.{suggestion(trial, trials)}"
            raise InputError(message, "UNKNOWN_TRIAL", trial=trial)
    has_positions = any(axis in plots.table.column_names for axis in AXES)
    for options in options_by_trial(plan.stage1).values():
        for piece in pieces_of(options):
            _check_columns(piece, plots.table)
            if piece.wrapper in RELATIONSHIPS and plan.markers is None:
                raise InputError(f"{piece} in [stage1] needs a [markers] table.", "NO_RELATIONSHIP")
        if asks_for_spatial_method(options) and not has_positions:
            key = "select" if options.select != "none" else "trend"
            message = (
                f"{key} in [stage1] needs the plots' positions. "
                "Name their row and column in [columns]."
            )
            raise InputError(message, "NO_SUCH_COLUMN", column="row")


def options_by_trial(stage1: Stage1Options) -> dict[str | None, TrialOptions]:
    """Return the options of each trial that has its own, and under None those of the rest.

    Options that conflict are refused.
    """
    by_trial = {trial: stage1.for_trial(trial) for trial in (None, *stage1.trials)}
    if stage1.exclude is not None:
        message = 'In [stage1], exclude would reject all trials. Put it in [stage1.trials."NAME"].'
        raise InputError(message, "BAD_PLAN", key="stage1.exclude")
    for trial, options in by_trial.items():
        table = "[stage1]" if trial is None else f'[stage1.trials."{trial}"]'
        conflict = next(conflicts(options), None)
        if conflict is not None:
            raise InputError(f"In {table}, {conflict}", "BAD_PLAN", key="stage1")
        if not _have_one_scale(options, stage1):
            message = (
                f"{table} puts one trial on another scale than the rest. "
                "Give family, transform or Box–Cox in [stage1] only."
            )
            raise InputError(message, "BAD_PLAN", key="stage1")
    return by_trial


def _have_one_scale(first: TrialOptions, second: TrialOptions) -> bool:
    agree_on_box_cox = (first.variance == "box-cox") == (second.variance == "box-cox")
    agree_on_the_rest = (first.family, first.transform) == (second.family, second.transform)
    return agree_on_box_cox and agree_on_the_rest


def pieces_of(options: TrialOptions) -> list[Piece]:
    """Return the factors of all the options' terms, with a binomial total as a covariate."""
    planned = planned_terms(options)
    pieces = [piece for term in planned.in_model for piece in term.pieces]
    if planned.total is not None:
        pieces.append(Piece("lin", planned.total.columns[:1]))
    return pieces


def _check_columns(piece: Piece, table: pa.Table) -> None:
    for name in piece.columns:
        if name == UNITS:
            continue
        if name not in table.column_names:
            known = [column for column in table.column_names if not column.startswith("_")]
            message = f"[stage1] uses '{name}', which the data lack.{suggestion(name, known)}"
            raise InputError(message, "NO_SUCH_COLUMN", column=name)
        if is_on_numbers(piece):
            _check_numbers(name, table)


def _check_numbers(name: str, table: pa.Table) -> None:
    """Refuse a column that holds neither numbers nor, if it is a position, labels such as R7."""
    if name in AXES and coordinates(Factor.from_arrow(table[name])) is not None:
        return
    try:
        Frame.from_arrow(table.select([name])).numbers(name)
    except FitError as error:
        raise InputError(error.message, error.reason, **error.facts) from None
