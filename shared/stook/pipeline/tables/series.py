"""The result tables of stages 2 and 3."""

import pyarrow as pa

from stook.pipeline.tables.build import COUNT, MATRIX_ROW, NUMBER, TEXT

_CELL = {"genotype": TEXT, "zone": TEXT, "site": TEXT}
MEANS = pa.schema(
    _CELL
    | {"estimate": NUMBER, "se": NUMBER, "kind": TEXT, "rank": COUNT, "trials": COUNT, "years": COUNT}
    | {"percent_of_controls": NUMBER}
)
MEANS_COVARIANCE = pa.schema(_CELL | {"covariance": MATRIX_ROW})
CV = pa.schema({"strategy": TEXT, "metric": TEXT, "value": NUMBER})
STABILITY = pa.schema({"genotype": TEXT, "measure": TEXT, "value": NUMBER})
SCHEMAS = {"means": MEANS, "means_covariance": MEANS_COVARIANCE, "cv": CV, "stability": STABILITY}
