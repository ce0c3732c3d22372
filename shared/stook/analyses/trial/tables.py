"""The result tables of stage 1, which `docs/stage1.md` describes."""

from stook.pipeline.tables import COUNT, FLAG, MATRIX_ROW, NUMBER, TEXT, ResultTable

TRIAL_MEANS = ResultTable(
    "trial_means",
    "Every variety's mean in each trial",
    {
        "trial": TEXT,
        "genotype": TEXT,
        "estimate": NUMBER,
        "se": NUMBER,
        "smith_weight": NUMBER,
        "plots": COUNT,
        "median": NUMBER,
        "studentised": NUMBER,
        "outlier": FLAG,
        "treatment": TEXT,
    },
    always_written=True,
)
TRIALS = ResultTable(
    "trials",
    "Each trial's status and precision",
    {
        "trial": TEXT,
        "site": TEXT,
        "year": TEXT,
        "zone": TEXT,
        "status": TEXT,
        "reason": TEXT,
        "plots": COUNT,
        "genotypes": COUNT,
        "mean": NUMBER,
        "cv_percent": NUMBER,
        "heritability": NUMBER,
        "sed": NUMBER,
        "lsd": NUMBER,
        "heritability_piepho": NUMBER,
        "heritability_oakey": NUMBER,
        "f_value": NUMBER,
        "f_df": COUNT,
        "error_df": NUMBER,
        "f_p": NUMBER,
        "error_sd": NUMBER,
        "outliers": COUNT,
        "missing_plots": COUNT,
        "excluded_plots": COUNT,
        "analysis": TEXT,
        "model": TEXT,
        "converged": FLAG,
        "positions": TEXT,
        "scale": TEXT,
        "box_cox_lambda": NUMBER,
        "box_cox_centre": NUMBER,
        "agreement": NUMBER,
    },
    always_written=True,
)
OMEGA = ResultTable(
    "omega",
    "The covariance Ω of each trial's means",
    {"trial": TEXT, "genotype": TEXT, "covariance": MATRIX_ROW, "treatment": TEXT},
    arrow_only=True,
)
PLOTS = ResultTable(
    "plots",
    "Every plot, with its fitted value and residual",
    {
        "trial": TEXT,
        "file": TEXT,
        "line": COUNT,
        "plot": TEXT,
        "rep": TEXT,
        "block": TEXT,
        "row": TEXT,
        "column": TEXT,
        "genotype": TEXT,
        "filler": FLAG,
        "value": NUMBER,
        "fitted": NUMBER,
        "trend": NUMBER,
        "residual": NUMBER,
        "studentised": NUMBER,
        "outlier": FLAG,
        "left_out": TEXT,
        "treatment": TEXT,
    },
)
VARIOGRAM = ResultTable(
    "variogram",
    "The trials' variograms",
    {"trial": TEXT, "row_lag": COUNT, "column_lag": COUNT, "semivariance": NUMBER, "pairs": COUNT},
)
BOX_COX = ResultTable(
    "box_cox",
    "The choice of the Box–Cox transformation",
    {"lambda": NUMBER, "minus2ll": NUMBER, "chosen": FLAG, "likelihood_ratio": NUMBER, "p": NUMBER},
)
TABLES = (TRIAL_MEANS, TRIALS, OMEGA, PLOTS, VARIOGRAM, BOX_COX)
