"""The list under each treatment, with each variety's response."""

from collections.abc import Iterator

from stook.analyses.series.report.list_columns import with_footers
from stook.analyses.series.report.list_notes import control_marks
from stook.analyses.series.report.variety_list import leading_columns
from stook.analyses.series.tables import TREATMENT_COMPARISONS, TREATMENT_MEANS
from stook.analyses.subject_results import SubjectResults
from stook.report.blocks import Table, filled, first_rows, number


def treatment_tables(results: SubjectResults) -> Iterator[Table]:
    """Yield a list for each treatment. Those of the zones are folded."""
    for zone in (None, *results[TREATMENT_MEANS].levels("zone")):
        for treatment in results.treatments:
            yield _table(results, treatment, zone)


def _table(results: SubjectResults, treatment: str, zone: str | None) -> Table:
    ranked = results[TREATMENT_MEANS].where(treatment=treatment, zone=zone).sorted_by("rank")
    means, notes = first_rows(ranked, TREATMENT_MEANS.file_name)
    comparison = results[TREATMENT_COMPARISONS].where(treatment=treatment, zone=zone)
    columns = filled(
        *leading_columns(results, means, comparison),
        number("Response", means, "response", results.error_decimals),
        number("SE of response", means, "response_se", results.error_decimals),
        number("Trials", means, "trials"),
    )
    if means.having("response"):
        scale = f", on the {results.scale} scale" if results.scale else ""
        reference = results.treatments[0]
        notes.append(f"Response: the variety's mean here, less that under {reference}{scale}.")

    marks = control_marks(results, means)
    title = f"Treatment {treatment}" if zone is None else f"Treatment {treatment}, zone {zone}"
    table = Table(title, columns, notes=notes, marks=marks, folded=zone is not None)
    return with_footers(results, table)
