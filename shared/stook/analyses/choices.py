"""The years and the controls that the plan chooses, held against the plots."""

from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc

from stook._errors import InputError, suggestion
from stook._notes import Note, listing
from stook.analyses.plan import Plan
from stook.analyses.subjects import labels_in


def select_years(table: pa.Table, plan: Plan) -> tuple[pa.Table, list[Note]]:
    """Return the plots of the years that the plan asks for."""
    if plan.years is None and plan.last_years is None:
        return table, []
    chosen = list(plan.years or ())
    _check_years(table, chosen)
    if plan.last_years:
        chosen = labels_in(table["year"])[-plan.last_years :]
    kept = table.filter(pc.is_in(table["year"], pa.array(chosen)))
    left_out = len(table) - len(kept)
    if not left_out:
        return kept, []
    message = f"{left_out} plots are left out, as the plan keeps only {listing(chosen, 30)}."
    return kept, [Note("info", "years_left_out", message)]


def _check_years(table: pa.Table, years: Sequence[str]) -> None:
    if "year" not in table.column_names:
        message = "The plan chooses years, but the data have no year column."
        raise InputError(message, "NO_SUCH_COLUMN")
    present = labels_in(table["year"])
    for year in years:
        if year not in present:
            message = (
                f"The plan's year {year} is not in the data, which have {listing(present, 30)}."
            )
            raise InputError(message, "UNKNOWN_YEAR", year=year)


def find_controls(table: pa.Table, plan: Plan) -> tuple[str, ...]:
    """Return the plan's controls, or else those that `entry_type` marks."""
    _check_controls_by_year(table, plan)
    if plan.controls is None:
        if "entry_type" not in table.column_names:
            return ()
        return tuple(labels_in(table["genotype"].filter(pc.equal(table["entry_type"], "control"))))
    _check_genotypes(table, plan.controls)
    return tuple(dict.fromkeys(plan.controls))


def _check_controls_by_year(table: pa.Table, plan: Plan) -> None:
    if not plan.controls_by_year:
        return
    _check_years(table, list(plan.controls_by_year))
    for controls in plan.controls_by_year.values():
        _check_genotypes(table, controls)


def _check_genotypes(table: pa.Table, controls: Sequence[str]) -> None:
    genotypes = labels_in(table["genotype"])
    for control in controls:
        if control not in genotypes:
            hint = suggestion(control, genotypes)
            message = f"The control '{control}' is not among the genotypes.{hint}"
            raise InputError(message, "UNKNOWN_CONTROL", control=control)
