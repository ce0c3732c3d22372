"""The principal components of the relationships."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stook._arrays import Floats
from stook.analyses.genomics.kinship import principal_components
from stook.analyses.genomics.tables import PRINCIPAL_COMPONENTS, SCREE
from stook.analyses.genomics.tasks.records import Covariates, Markers, PopulationStructure
from stook.analyses.genomics.tasks.relationships import Related
from stook.analyses.plan import Plan
from stook.pipeline.graph import Graph
from stook.pipeline.stored import Stored
from stook.pipeline.tables import Published
from stook.pipeline.task import method

_SCREE_LENGTH = 20
_FEWEST_SCORES_SHOWN = 3


@dataclass(frozen=True)
class FindComponents:
    related: Related
    count: int
    """How many of them the scan uses."""


@dataclass(frozen=True)
class Scanned:
    genotypes: Sequence[str]
    kinship: Floats
    held: int
    """How many numbers stay in memory with `kinship`, which may be part of a stored object."""


def add_components(
    graph: Graph, plan: Plan, markers: Markers, related: Related
) -> Stored[PopulationStructure]:
    """Add the task that gives `scree` and `principal_components`."""
    request = FindComponents(related, plan.gwas.pcs if plan.gwas else 0)
    return graph.add(find_components, request, seconds=1e-7 * markers.genotypes**2)


def scanned(related: Related) -> Scanned | None:
    """Load the genotypes that a scan is made on, and their additive relationships, if any.

    They are the analysed genotypes that have markers, or all if there are no markers.
    """
    matrices = related.relationships.load().matrices
    selection = related.panel.load().selection
    if "kin" not in matrices or selection is None:
        return None
    kinship = matrices["kin"]
    genotypes = selection.typed[: selection.typed_analysed] or kinship.labels[: selection.analysed]
    if len(genotypes) == selection.analysed:
        return Scanned(genotypes, kinship.square, len(matrices) * kinship.columns.size)
    of_typed = kinship.arranged(genotypes, len(genotypes)).columns
    return Scanned(genotypes, of_typed, of_typed.size)


@method("genomic", version=3)
def find_components(request: FindComponents) -> PopulationStructure:
    """Return the eigenvalues, and the genotypes' scores on the first components."""
    loaded = scanned(request.related)
    if loaded is None:
        return PopulationStructure(Published(), None)
    genotypes = loaded.genotypes
    count = max(request.count, _SCREE_LENGTH)
    eigenvalues, scores, total = principal_components(loaded.kinship, count)
    numbers = np.arange(1, len(eigenvalues) + 1)
    scree = SCREE.from_columns(
        len(numbers), component=numbers, eigenvalue=eigenvalues, percent=100 * eigenvalues / total
    )
    shown = scores[:, : max(request.count, _FEWEST_SCORES_SHOWN)]
    score_rows = PRINCIPAL_COMPONENTS.from_columns(
        shown.size,
        genotype=list(genotypes) * shown.shape[1],
        component=np.repeat(numbers[: shown.shape[1]], len(genotypes)),
        score=shown.T.ravel(),
    )
    names = [f"PC{number}" for number in numbers[: request.count]]
    covariates = Covariates(genotypes, names, scores[:, : request.count])
    return PopulationStructure(Published.joined([scree, score_rows]), covariates)
