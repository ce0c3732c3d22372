"""The result tables of association scans and genomic prediction."""

import pyarrow as pa

from stook.pipeline.tables.build import COUNT, FLAG, NUMBER, TEXT

GWAS = pa.schema(
    {"marker": TEXT, "chromosome": TEXT, "position": COUNT, "effect_allele": TEXT, "frequency": NUMBER}
    | {"effect": NUMBER, "se": NUMBER, "p": NUMBER, "q": NUMBER}
)
PREDICTIONS = pa.schema({"genotype": TEXT, "estimate": NUMBER, "se": NUMBER, "reliability": NUMBER, "phenotyped": FLAG})
SCHEMAS = {"gwas": GWAS, "predictions": PREDICTIONS}
