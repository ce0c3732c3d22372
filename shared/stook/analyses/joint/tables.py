"""The result tables of `[joint]`, which `docs/joint.md` describes."""

from stook.pipeline.tables import COUNT, NUMBER, TEXT, ResultTable

TRAIT_CORRELATIONS = ResultTable(
    "trait_correlations",
    "Genetic covariances and correlations between traits",
    {"other_trait": TEXT, "term": TEXT, "covariance": NUMBER, "correlation": NUMBER, "se": NUMBER},
    is_of_season=True,
)
JOINT_MEANS = ResultTable(
    "joint_means",
    "Every variety in every trait, predicted from all traits together",
    {
        "genotype": TEXT,
        "effect": NUMBER,
        "estimate": NUMBER,
        "se": NUMBER,
        "reliability": NUMBER,
        "trials": COUNT,
    },
    is_of_season=True,
)
INDEX = ResultTable(
    "index",
    "Every variety's index over the traits",
    {"genotype": TEXT, "value": NUMBER, "se": NUMBER, "rank": COUNT},
    is_of_season=True,
    spans_traits=True,
)
INDEX_WEIGHTS = ResultTable(
    "index_weights",
    "Each trait's weight in the index, and its expected response",
    {"weight": NUMBER, "response": NUMBER},
    is_of_season=True,
)

TABLES = (TRAIT_CORRELATIONS, JOINT_MEANS, INDEX, INDEX_WEIGHTS)
