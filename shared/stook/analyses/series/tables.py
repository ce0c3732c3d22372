"""The result tables of stages 2 and 3, which `docs/series.md` describes."""

from stook.pipeline.tables import COUNT, FLAG, MATRIX_ROW, NUMBER, TEXT, ResultTable

MEANS = ResultTable(
    "means",
    "Every variety's mean: overall, and by zone or site",
    {
        "genotype": TEXT,
        "zone": TEXT,
        "site": TEXT,
        "estimate": NUMBER,
        "se": NUMBER,
        "kind": TEXT,
        "rank": COUNT,
        "trials": COUNT,
        "years": COUNT,
        "percent_of_controls": NUMBER,
        "letters": TEXT,
        "is_control": FLAG,
        "controls_sed": NUMBER,
        "beats_controls": NUMBER,
        "median": NUMBER,
        "converged": FLAG,
        "set": COUNT,
        "class": COUNT,
    },
    always_written=True,
)
MEANS_COVARIANCE = ResultTable(
    "means_covariance",
    "The covariance of the means",
    {"genotype": TEXT, "zone": TEXT, "site": TEXT, "covariance": MATRIX_ROW},
    arrow_only=True,
)
COMPARISONS = ResultTable(
    "comparisons",
    "Standard errors of differences, LSDs and the controls' mean",
    {
        "zone": TEXT,
        "site": TEXT,
        "alpha": NUMBER,
        "sed": NUMBER,
        "sed_min": NUMBER,
        "sed_max": NUMBER,
        "df": NUMBER,
        "lsd": NUMBER,
        "controls": COUNT,
        "controls_mean": NUMBER,
        "controls_sed": NUMBER,
        "controls_df": NUMBER,
        "controls_lsd": NUMBER,
        "lsd_percent": NUMBER,
        "controls_lsd_percent": NUMBER,
    },
)
TREATMENT_MEANS = ResultTable(
    "treatment_means",
    "Every variety's mean under each treatment, and its response",
    {
        "genotype": TEXT,
        "zone": TEXT,
        "treatment": TEXT,
        "estimate": NUMBER,
        "se": NUMBER,
        "rank": COUNT,
        "letters": TEXT,
        "percent_of_controls": NUMBER,
        "response": NUMBER,
        "response_se": NUMBER,
        "trials": COUNT,
        "years": COUNT,
        "controls_sed": NUMBER,
        "beats_controls": NUMBER,
        "median": NUMBER,
        "class": COUNT,
    },
    is_of_season=True,
)

TREATMENT_COMPARISONS = ResultTable(
    "treatment_comparisons",
    "Standard errors of differences and LSDs under each treatment",
    {"treatment": TEXT}
    | {name: kind for name, kind in COMPARISONS.columns.items() if name != "site"},
    is_of_season=True,
)

YEAR_MEANS = ResultTable(
    "year_means",
    "Every variety's mean in each year",
    {
        "genotype": TEXT,
        "year": TEXT,
        "estimate": NUMBER,
        "trials": COUNT,
        "percent_of_controls": NUMBER,
        "median": NUMBER,
    },
)
LEVEL_MEANS = ResultTable(
    "level_means",
    "Means for other levels that the plan predicts",
    {
        "genotype": TEXT,
        "term": TEXT,
        "level": TEXT,
        "estimate": NUMBER,
        "se": NUMBER,
        "kind": TEXT,
        "rank": COUNT,
        "trials": COUNT,
        "median": NUMBER,
    },
)
CONNECTIVITY = ResultTable(
    "connectivity",
    "How each trial is linked to the others",
    {"trial": TEXT, "component": COUNT, "genotypes": COUNT, "shared": COUNT},
)
OVERLAP = ResultTable(
    "overlap",
    "Varieties common to two trials, sites or years",
    {"term": TEXT, "level_1": TEXT, "level_2": TEXT, "genotypes": COUNT},
)
LOADINGS = ResultTable(
    "loadings",
    "Loadings of factor-analytic terms",
    {"term": TEXT, "level": TEXT, "axis": COUNT, "loading": NUMBER, "percent_explained": NUMBER},
)
TABLES = (
    MEANS,
    MEANS_COVARIANCE,
    COMPARISONS,
    TREATMENT_MEANS,
    TREATMENT_COMPARISONS,
    YEAR_MEANS,
    LEVEL_MEANS,
    CONNECTIVITY,
    OVERLAP,
    LOADINGS,
)
