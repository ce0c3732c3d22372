"""The tables that every stage adds to: its fits, their parameters and its notes."""

from collections.abc import Iterable

import pyarrow as pa

from stook._notes import Note
from stook.pipeline.tables.build import COUNT, FLAG, NUMBER, TEXT, from_rows

VARIANCES = pa.schema(
    {"stage": TEXT, "trial": TEXT, "term": TEXT, "parameter": TEXT}
    | {"estimate": NUMBER, "se": NUMBER, "at_bound": FLAG}
)
FITS = pa.schema(
    {"stage": TEXT, "trial": TEXT, "model": TEXT, "chosen": FLAG, "minus2ll": NUMBER, "aic": NUMBER}
    | {"parameters": COUNT, "iterations": COUNT, "converged": FLAG, "message": TEXT}
)
CORRELATIONS = pa.schema(
    {
        "stage": TEXT,
        "term": TEXT,
        "level_1": TEXT,
        "level_2": TEXT,
        "covariance": NUMBER,
        "correlation": NUMBER,
    }
)
NOTES = pa.schema({"level": TEXT, "trial": TEXT, "line": COUNT, "reason": TEXT, "message": TEXT})
SCHEMAS = {"variances": VARIANCES, "fits": FITS, "correlations": CORRELATIONS, "notes": NOTES}

_NOTES_WITH_PLOTS = NOTES.append(pa.field("plots", pa.list_(COUNT)))


def notes_table(notes: Iterable[Note]) -> pa.Table:
    """Return notes as a task gives them, with the plots whose lines are yet to be looked up."""
    return from_rows(_NOTES_WITH_PLOTS, [vars(note) for note in notes])
