"""Stability: the biplots, the axes of AMMI, and each variety's measures."""

from collections.abc import Iterator

import numpy as np

from stook._arrays import Floats
from stook.analyses.publication.tables import FITS
from stook.analyses.stability.report.biplots import biplots
from stook.analyses.stability.tables import AXES, SCORES, STABILITY
from stook.analyses.subject_results import SubjectResults
from stook.model.terms import MAX_ORDER
from stook.report.blocks import MOST_ROWS, Block, Column, Room, Table, Text, filled, flag, number
from stook.report.rows import Rows
from stook.report.wording import MOST_DECIMALS, decimals_giving

_MEASURES = {
    "finlay_wilkinson": (
        "Finlay–Wilkinson slope",
        "above 1, the variety gains more than others where the level is high.",
    ),
    "deviation_mean_square": (
        "Deviation mean square",
        "the scatter around that slope; lower is more predictable.",
    ),
    "wricke": (
        "Wricke's ecovalence",
        "the variety's share of the interaction; lower is more stable.",
    ),
    "shukla": ("Shukla's variance", "the variance of its interaction; lower is more stable."),
    "shukla_reml": (
        "Shukla's, by REML",
        "the same from a mixed model, which allows for missing trials.",
    ),
    "ammi_distance": (
        "AMMI distance",
        "its distance from the centre of the AMMI biplot; lower is more stable.",
    ),
    "fast_performance": ("FAST performance", "its overall effect on the first factor."),
    "fast_stability": (
        "FAST stability",
        "its root mean square deviation from the first factor; lower is more stable.",
    ),
    **{
        f"fast_responsiveness_{factor}": (
            f"Responsiveness to factor {factor}",
            "how much better it does where that factor's loadings are positive than elsewhere.",
        )
        for factor in range(2, MAX_ORDER + 1)
    },
}
"""Each measure's heading, and the note that explains it."""
_SELECTIONS = {"f-test": "F tests", "cross-validation": "cross-validation"}
_MOST_UNFOLDED_VARIETIES = 40


def blocks(results: SubjectResults, room: Room) -> Iterator[Block]:
    """Yield what the plan's `[stability]`, or a factor-analytic term, gave."""
    if not results[STABILITY] and not results[SCORES]:
        return
    yield Text("Stability and adaptation", "heading")
    if results[FITS].where(stage="stability", converged=False):
        yield Text(
            "The fit for Shukla's variances by REML did not converge. Treat them as provisional.",
            "alert",
        )
    yield from biplots(results)
    ammi_axes = results[AXES].where(analysis="ammi")
    if ammi_axes:
        yield _axes_table(ammi_axes)
    if results[STABILITY]:
        yield _measures_table(results)


def methods(results: SubjectResults) -> Iterator[str]:
    """Yield how the interaction was described, and how the number of AMMI axes was found."""
    options = results.plan.stability
    axis_count = results[AXES].where(analysis="ammi", chosen=True).first("axis")
    if options is None or axis_count is None:
        return
    how = f"chosen by {_SELECTIONS[options.select]}" if options.axes is None else "set beforehand"
    yield (
        "The interaction in the table of the trials' means was described by stability measures, "
        f"GGE and AMMI; the number of AMMI axes, {axis_count}, was {how}."
    )


def _axes_table(axes: Rows) -> Table:
    columns = filled(
        number("Axis", axes, "axis"),
        number("Interaction explained, %", axes, "percent_explained", 1),
        number("F", axes, "f", 2),
        number("p", axes, "p", "p"),
        number("Prediction error", axes, "rmspd", "significant"),
        number("MSE of the model", axes, "mse_model", "significant"),
        flag("Model", axes, "chosen", "✓ chosen"),
    )
    lead = "Axis 0 is the model without interaction."
    return Table("The axes of AMMI", columns, lead, folded=True)


def _measures_table(results: SubjectResults) -> Table:
    measures = results[STABILITY]
    measured = set(measures.texts("genotype"))
    names = [name for name in results.overall.texts("genotype") if name in measured][:MOST_ROWS]
    means = results.overall.lookup("genotype", names, "estimate")
    columns = [Column("Variety", names, "name"), Column("Mean", means, "fixed", results.decimals)]
    notes = []
    for measure, (heading, explanation) in _MEASURES.items():
        values = measures.where(measure=measure).lookup("genotype", names, "value")
        if not np.isnan(values).all():
            columns.append(Column(heading, values, "fixed", _decimals(measure, values)))
            notes.append(f"{heading}: {explanation}")
    folded = len(names) > _MOST_UNFOLDED_VARIETIES
    return Table("Stability of each variety", columns, notes=notes, folded=folded)


def _decimals(measure: str, values: Floats) -> int:
    """Return two decimals for a slope, which is near 1, and else four digits for the largest."""
    if measure == "finlay_wilkinson":
        return 2
    largest = np.nanmax(np.abs(values)) or 1.0
    if np.isinf(largest):
        return 0
    return min(max(decimals_giving(4, largest), 0), MOST_DECIMALS)
