"""The result tables of `[influence]`, which `docs/season.md` describes."""

from stook.pipeline.tables import NUMBER, TEXT, ResultTable

INFLUENCE = ResultTable(
    "influence",
    "How far each variety would move without each trial",
    {"genotype": TEXT, "trial": TEXT, "change": NUMBER, "weight": NUMBER},
    is_of_season=True,
)

ZONE_WEIGHTS = ResultTable(
    "zone_weights",
    "The weight of each zone's trials in each zone's predictions",
    {"genotype": TEXT, "zone": TEXT, "source_zone": TEXT, "weight": NUMBER},
    is_of_season=True,
)

TABLES = (INFLUENCE, ZONE_WEIGHTS)
