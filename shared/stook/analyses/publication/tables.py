"""The result tables of fits, their parameters and notes, which every analysis adds to."""

from stook.pipeline.tables import COUNT, FLAG, NUMBER, TEXT, ResultTable

VARIANCES = ResultTable(
    "variances",
    "Variance components",
    {
        "stage": TEXT,
        "trial": TEXT,
        "term": TEXT,
        "parameter": TEXT,
        "estimate": NUMBER,
        "se": NUMBER,
        "at_bound": FLAG,
    },
    always_written=True,
)
FITS = ResultTable(
    "fits",
    "Every model that was tried",
    {
        "stage": TEXT,
        "trial": TEXT,
        "model": TEXT,
        "chosen": FLAG,
        "minus2ll": NUMBER,
        "aic": NUMBER,
        "parameters": COUNT,
        "iterations": COUNT,
        "converged": FLAG,
        "message": TEXT,
    },
    always_written=True,
)
CORRELATIONS = ResultTable(
    "correlations",
    "Genetic correlations",
    {
        "stage": TEXT,
        "term": TEXT,
        "level_1": TEXT,
        "level_2": TEXT,
        "covariance": NUMBER,
        "correlation": NUMBER,
    },
    always_written=True,
)
NOTES = ResultTable(
    "notes",
    "Everything dropped, assumed or doubtful",
    {"level": TEXT, "trial": TEXT, "line": COUNT, "reason": TEXT, "message": TEXT},
    always_written=True,
    spans_traits=True,
)
TABLES = (VARIANCES, FITS, CORRELATIONS, NOTES)
