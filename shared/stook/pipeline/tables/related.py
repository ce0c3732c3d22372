"""Relationship matrices as they pass between tasks."""

from collections.abc import Mapping

import pyarrow as pa

from stook.pipeline.tables.build import TEXT, column_matrix, matrix_column
from stook.pipeline.task import Bundle
from stook.reml.structures.relationship import Relationship

_FUNCTIONS = ("kin", "dom", "epi")


def relationships_bundle(relationships: Mapping[str, Relationship]) -> Bundle:
    """Return a table for each matrix, by the function that uses it."""
    return {
        f"_{name}": pa.table({"genotype": pa.array(own.labels, TEXT), "row": matrix_column(own.matrix)})
        for name, own in relationships.items()
    }


def relationships_of(bundle: Bundle) -> dict[str, Relationship]:
    """Return the matrices in a bundle, as a model takes them."""
    tables = {name: bundle[f"_{name}"] for name in _FUNCTIONS if f"_{name}" in bundle}
    return {name: Relationship(tuple(t["genotype"].to_pylist()), column_matrix(t["row"])) for name, t in tables.items()}
