"""The association scan: the null model once, a task for each shard, and the table of all."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from stook._errors import FitError
from stook._notes import Note, listing
from stook.analyses.genomics.contrasts import Contrasts
from stook.analyses.genomics.null_model import Rotation, fit_null
from stook.analyses.genomics.options import GwasOptions
from stook.analyses.genomics.scan import Scanner
from stook.analyses.genomics.significance import inflation, mean_squared_difference, q_values
from stook.analyses.genomics.tables import GWAS, GWAS_SUMMARY
from stook.analyses.genomics.tasks.components import add_components, scanned
from stook.analyses.genomics.tasks.fits import WeightedMeans, fit_tables
from stook.analyses.genomics.tasks.records import Markers, PopulationStructure, Shard
from stook.analyses.genomics.tasks.relationships import Related
from stook.analyses.plan import Plan
from stook.model.kinship import positions
from stook.pipeline.graph import Graph
from stook.pipeline.stored import Stored
from stook.pipeline.tables import TEXT, Output, Published
from stook.pipeline.task import method

CHUNKS_IN_A_SHARD = 4
_ALIASED = "aliased with the population structure"


@dataclass(frozen=True)
class FitNull:
    means: WeightedMeans
    related: Related
    structure: Stored[PopulationStructure] | None
    components: int
    """How many principal components the plan asks for."""
    exact: bool
    stage: str
    """What `fits` and `variances` list it under."""
    has_stand_in: bool
    """Whether another weighting's scan serves, if nothing is known of the means' errors."""


@dataclass(frozen=True)
class NullModel(Output):
    """The fit without a marker."""

    rotation: Rotation | None = None
    """None if there is no fit, and so no scan."""
    weights: str = "none"
    genotypes: int = 0
    is_left_to_stand_in: bool = False


@dataclass(frozen=True)
class ScanShard:
    shard: Shard
    null: Stored[NullModel]


@dataclass(frozen=True)
class MarkerTests:
    rows: pa.Table | None


@dataclass(frozen=True)
class JoinShards:
    null: Stored[NullModel]
    shards: Sequence[Stored[MarkerTests]]
    alpha: float
    stand_in: Stored[Output] | None


@dataclass(frozen=True)
class CompareScans:
    scans: Mapping[str, Stored[Output]]
    """By the names of their strategies."""


def add_scan(
    graph: Graph,
    plan: Plan,
    markers: Markers,
    means: WeightedMeans,
    related: Related,
    stand_in: Stored[Output] | None = None,
) -> tuple[Stored[NullModel], Stored[Output]]:
    """Add a scan, and return its null model and the task that gives its `gwas` table.

    `stand_in` is the scan of another weighting, which is the same if the means' errors are unknown.
    """
    options = plan.gwas or GwasOptions()
    structure = add_components(graph, plan, markers, related) if options.pcs else markers.structure
    stage = "gwas" if plan.prediction else "genomic"
    request = FitNull(
        means, related, structure, options.pcs, options.exact, stage, stand_in is not None
    )
    null = graph.add(fit_null_model, request, seconds=6e-10 * markers.genotypes**3)
    shards = [
        graph.add(scan_shard, ScanShard(shard, null), markers.seconds(shard, 2, by_call=3e-8))
        for shard in markers.shards(related.panel, CHUNKS_IN_A_SHARD)
    ]
    joining = JoinShards(null, shards, plan.alpha, stand_in)
    return null, graph.add(join_shards, joining, seconds=1e-6 * markers.markers)


@method("genomic", version=4)
def fit_null_model(request: FitNull) -> NullModel:
    """Fit the model without a marker, and find its rotation."""
    loaded = scanned(request.related)
    if loaded is None:
        return NullModel(Published())
    blues = request.means.load()
    if request.has_stand_in and blues.covariance is None:
        return NullModel(Published(), is_left_to_stand_in=True)
    genotypes = loaded.genotypes
    structure = request.structure.load().covariates if request.structure else None
    names = structure.names if structure else ()
    if len(names) < request.components:
        return _no_scan(
            f"The relationships have {len(names)} principal components, "
            f"not the {request.components} of the plan."
        )
    covariates = None
    if structure and names:
        covariates = structure.values[positions(genotypes, structure.genotypes)]
    contrasts = Contrasts(len(genotypes), covariates)
    try:
        request.means.require_memory(blues, len(genotypes), terms=1, held=loaded.held)
        response = request.means.response(blues, genotypes)
        variances, rotation = fit_null(response, loaded.kinship, contrasts, request.exact)
    except FitError as error:
        return _no_scan(error.message)

    notes = []
    aliased = [names[index] for index in contrasts.aliased]
    if aliased:
        message = (
            f"The scan leaves out {listing(aliased)} of the structure, "
            "which the intercept and the rest explain."
        )
        notes.append(Note("info", "aliased_structure", message))
    fixed = [name for index, name in enumerate(names) if index not in contrasts.aliased]
    purpose = "the association scan"
    tables = fit_tables(variances, request.means, response, request.stage, purpose, fixed)
    published = Published.joined([Published(notes=notes), tables])
    return NullModel(published, rotation, request.means.weights_used(response), len(genotypes))


def _no_scan(cause: str) -> NullModel:
    note = Note("warning", "no_scan", f"There is no association scan. {cause}")
    return NullModel(Published(notes=[note]))


@method("gwas", version=2)
def scan_shard(request: ScanShard) -> MarkerTests:
    """Test a shard's markers."""
    rotation = request.null.load().rotation
    selection = request.shard.panel.load().selection
    if rotation is None or selection is None:
        return MarkerTests(None)
    scanner = Scanner(rotation)
    parts = []
    for markers, passed in request.shard.screened(selection):
        for name, values in vars(scanner(passed.centred)).items():
            markers = markers.append_column(name, pa.array(values))
        parts.append(markers)
    return MarkerTests(pa.concat_tables(parts))


@method("gwas", version=3)
def join_shards(request: JoinShards) -> Output:
    """Return every marker that passed quality control, in the file's order, and their summary."""
    null = request.null.load()
    if null.is_left_to_stand_in and request.stand_in is not None:
        return request.stand_in.load()
    if null.rotation is None:
        return Output(Published())
    markers = pa.concat_tables(shard.load().rows for shard in request.shards)
    p = markers["p"].to_numpy()
    q = q_values(p)
    is_untested = np.isnan(p)
    reason = pa.array([None, _ALIASED], TEXT).take(is_untested.astype(np.int8))
    markers = markers.append_column("q", pa.array(q)).append_column("reason", reason)

    tested = len(p) - int(is_untested.sum())
    summary: dict[str, object] = {
        "strategy": "plan",
        "weights": null.weights,
        "genotypes": null.genotypes,
        "tested": tested,
    }
    if tested:
        summary["inflation"] = inflation(p)
        summary["msd"] = mean_squared_difference(p)
        summary["bonferroni"] = request.alpha / tested
        summary["significant"] = int((q <= request.alpha).sum())
    notes = []
    if is_untested.any():
        names = listing(markers["marker"].filter(pa.array(is_untested)).to_pylist())
        message = f"Markers {_ALIASED} have no p-value: {names}."
        notes.append(Note("info", "markers_untested", message))
    parts = [GWAS.from_arrow(markers), GWAS_SUMMARY.from_rows([summary]), Published(notes=notes)]
    return Output(Published.joined(parts))


@method("gwas", version=2)
def compare_scans(request: CompareScans) -> Output:
    """Return the summary of each strategy's scan."""
    rows = []
    notes = []
    for name, scan in request.scans.items():
        published = scan.load().published
        if GWAS_SUMMARY in published:
            rows.append(published[GWAS_SUMMARY].to_pylist()[0] | {"strategy": name})
        else:
            message = f"The strategy '{name}' gives no association scan."
            notes.append(Note("warning", "no_scan", message))
    return Output(Published(GWAS_SUMMARY.from_rows(rows).tables, notes))
