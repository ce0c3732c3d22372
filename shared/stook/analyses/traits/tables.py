"""The result table of the traits' descriptions, which `docs/season.md` describes."""

from stook.pipeline.tables import COUNT, NUMBER, TEXT, ResultTable

TRAITS = ResultTable(
    "traits",
    "The traits, as the plan describes them",
    {
        "formula": TEXT,
        "unit": TEXT,
        "decimals": COUNT,
        "better": TEXT,
        "low": NUMBER,
        "high": NUMBER,
    },
    is_of_season=True,
)

TABLES = (TRAITS,)
