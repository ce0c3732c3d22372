"""The result tables of AMMI, GGE and the stability measures. Factor-analytic fits add to them."""

from stook.pipeline.tables import COUNT, FLAG, NUMBER, TEXT, ResultTable

AXES = ResultTable(
    "axes",
    "The axes of AMMI, GGE and factor-analytic terms",
    {
        "analysis": TEXT,
        "axis": COUNT,
        "singular_value": NUMBER,
        "sum_of_squares": NUMBER,
        "percent_explained": NUMBER,
        "df": NUMBER,
        "f": NUMBER,
        "p": NUMBER,
        "p_remainder": NUMBER,
        "shrinkage": NUMBER,
        "rmspd": NUMBER,
        "chosen": FLAG,
        "mse_model": NUMBER,
    },
)
SCORES = ResultTable(
    "scores",
    "The points of the biplots",
    {"analysis": TEXT, "kind": TEXT, "level": TEXT, "axis": COUNT, "score": NUMBER, "mean": NUMBER},
)
AMMI_MEANS = ResultTable(
    "ammi_means",
    "The trials' means as AMMI fits them",
    {"genotype": TEXT, "trial": TEXT, "observed": NUMBER, "estimate": NUMBER, "shrunken": NUMBER},
)
STABILITY = ResultTable(
    "stability", "Stability measures", {"genotype": TEXT, "measure": TEXT, "value": NUMBER}
)
TABLES = (AXES, SCORES, AMMI_MEANS, STABILITY)
