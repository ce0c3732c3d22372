"""The result tables of `[[rules]]`, which `docs/season.md` describes."""

from stook.pipeline.tables import COUNT, FLAG, NUMBER, TEXT, ResultTable

DECISIONS = ResultTable(
    "decisions",
    "Every variety under every rule, and under all together",
    {
        "rule": TEXT,
        "genotype": TEXT,
        "value": NUMBER,
        "limit": NUMBER,
        "met": FLAG,
        "probability": NUMBER,
        "reason": TEXT,
        "reversing_trials": COUNT,
    },
    is_of_season=True,
)

REVERSALS = ResultTable(
    "reversals",
    "The decisions that would be reversed without one trial",
    {"rule": TEXT, "genotype": TEXT, "trial": TEXT, "value": NUMBER},
    is_of_season=True,
)

TABLES = (DECISIONS, REVERSALS)
