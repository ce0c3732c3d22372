"""The result tables of stage 1."""

import pyarrow as pa

from stook.pipeline.tables.build import COUNT, MATRIX_ROW, NUMBER, TEXT

TRIALS = pa.schema(
    {"trial": TEXT, "site": TEXT, "year": TEXT, "zone": TEXT, "status": TEXT, "reason": TEXT}
    | {"plots": COUNT, "genotypes": COUNT, "mean": NUMBER, "cv_percent": NUMBER, "heritability": NUMBER}
    | {"sed": NUMBER, "lsd": NUMBER}
)
TRIAL_MEANS = pa.schema({"trial": TEXT, "genotype": TEXT, "estimate": NUMBER, "se": NUMBER, "smith_weight": NUMBER})
OMEGA = pa.schema({"trial": TEXT, "genotype": TEXT, "covariance": MATRIX_ROW})
SCHEMAS = {"trial_means": TRIAL_MEANS, "trials": TRIALS, "omega": OMEGA}
