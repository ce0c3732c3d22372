"""GBLUP for every genotype that has relationships, and the marker effects that it implies."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from stook._arrays import Floats
from stook._errors import FitError
from stook._notes import Note
from stook.analyses.genomics.gblup import Gblup
from stook.analyses.genomics.products import additive
from stook.analyses.genomics.tables import MARKER_EFFECTS, PREDICTIONS
from stook.analyses.genomics.tasks.fits import WeightedMeans, fit_tables
from stook.analyses.genomics.tasks.records import Markers, Shard
from stook.analyses.genomics.tasks.relationships import CHUNKS_IN_A_SHARD, Related
from stook.analyses.genomics.variances import ADDITIVE, Response
from stook.analyses.relationships import Relationships
from stook.analyses.series.tasks.records import Blues
from stook.analyses.traits.options import Better
from stook.model.kinship import Kinship
from stook.pipeline.graph import Graph
from stook.pipeline.stored import Stored
from stook.pipeline.tables import Output, Published
from stook.pipeline.task import method


@dataclass(frozen=True)
class Predict:
    means: WeightedMeans
    relationships: Stored[Relationships]
    is_low_better: bool


@dataclass(frozen=True)
class PredictRival:
    means: WeightedMeans
    relationships: Stored[Relationships]
    stand_in: Stored[Output] | None
    """Another weighting's predictions, which are the same if the means' errors are unknown."""


@dataclass(frozen=True)
class Prediction(Output):
    solution: Floats | None = None
    """σ²ₐPy, from which the marker effects follow. None if there is no prediction."""


@dataclass(frozen=True)
class SolveShard:
    shard: Shard
    prediction: Stored[Prediction]


@dataclass(frozen=True)
class ShardEffects:
    """A shard's markers with σ²ₐW′Py as their `effect`, and its share of K's divisor."""

    rows: pa.Table | None
    scale: float = 0.0


@dataclass(frozen=True)
class JoinEffects:
    shards: Sequence[Stored[ShardEffects]]


def add_prediction(
    graph: Graph, markers: Markers, means: WeightedMeans, related: Related, better: Better
) -> Stored[Prediction]:
    """Add the task that gives `predictions`."""
    request = Predict(means, related.relationships, better == "low")
    return graph.add(gblup, request, seconds=5e-10 * markers.genotypes**3)


def add_rival_prediction(
    graph: Graph,
    markers: Markers,
    means: WeightedMeans,
    related: Related,
    stand_in: Stored[Output] | None,
) -> Stored[Output]:
    """Add the task that gives a strategy's predictions, to be compared and not published."""
    request = PredictRival(means, related.relationships, stand_in)
    return graph.add(rival_gblup, request, seconds=4e-10 * markers.genotypes**3)


def add_marker_effects(
    graph: Graph, markers: Markers, related: Related, prediction: Stored[Prediction]
) -> Stored[Output] | None:
    """Add the tasks that give `marker_effects`. Markers have effects only if they alone make K."""
    if not markers.chunks:
        return None
    if not markers.makes_kinship or markers.blend is not None:
        message = (
            "There are no marker effects, as the predictions rest on a pedigree "
            "or a supplied kinship."
        )
        return graph.put(Output(Published(notes=[Note("info", "no_marker_effects", message)])))
    shards = [
        graph.add(solve_shard, SolveShard(shard, prediction), markers.seconds(shard, 0))
        for shard in markers.shards(related.panel, CHUNKS_IN_A_SHARD)
    ]
    return graph.add(join_effects, JoinEffects(shards), seconds=1e-7 * markers.markers)


def by_term(relationships: Stored[Relationships]) -> dict[str, Kinship]:
    """Load the matrices under the names of their terms."""
    matrices = relationships.load().matrices
    return {f"{function}(genotype)": matrix for function, matrix in matrices.items()}


@method("genomic", version=3)
def gblup(request: Predict) -> Prediction:
    """Return the predictions, the best first."""
    kinships = by_term(request.relationships)
    if not kinships:
        return Prediction(Published())
    genotypes = kinships[ADDITIVE].labels
    phenotyped = len(kinships[ADDITIVE].square)
    try:
        response, fitted = _fit(request.means, request.means.load(), kinships)
    except FitError as error:
        note = Note("warning", "no_prediction", f"There is no genomic prediction. {error.message}")
        return Prediction(Published(notes=[note]))
    predictions = fitted.predict(kinships)
    # Clones differ only by rounding, and share a rank.
    shortfall = -np.round((predictions.estimate - fitted.mean) / response.y.std(), 6)
    if request.is_low_better:
        shortfall = -shortfall
    rows = PREDICTIONS.from_columns(
        len(genotypes),
        genotype=genotypes,
        **vars(predictions),
        phenotyped=np.arange(len(genotypes)) < phenotyped,
        rank=np.searchsorted(np.sort(shortfall), shortfall) + 1,
        observed=np.pad(response.y, (0, len(genotypes) - phenotyped), constant_values=np.nan),
    )
    ranked = PREDICTIONS.from_arrow(rows[PREDICTIONS].take(np.argsort(shortfall, kind="stable")))
    fit = fit_tables(fitted.variances, request.means, response, "genomic", "genomic prediction")
    return Prediction(Published.joined([fit, ranked]), fitted.variances[ADDITIVE] * fitted.py)


@method("genomic", version=1)
def rival_gblup(request: PredictRival) -> Output:
    """Return the estimates alone. Their errors would cost as much as an unweighted fit."""
    kinships = by_term(request.relationships)
    if not kinships:
        return Output(Published())
    blues = request.means.load()
    if request.stand_in is not None and blues.covariance is None:
        return request.stand_in.load()
    try:
        _, fitted = _fit(request.means, blues, kinships)
    except FitError:
        return Output(Published())
    genotypes = kinships[ADDITIVE].labels
    estimate = fitted.estimate({term: kinship.columns for term, kinship in kinships.items()})
    return Output(PREDICTIONS.from_columns(len(genotypes), genotype=genotypes, estimate=estimate))


def _fit(
    means: WeightedMeans, blues: Blues, kinships: Mapping[str, Kinship]
) -> tuple[Response, Gblup]:
    """Fit the model to all the genotypes that have a mean."""
    matrices = {term: kinship.square for term, kinship in kinships.items()}
    phenotyped = kinships[ADDITIVE].labels[: len(matrices[ADDITIVE])]
    held = sum(kinship.columns.size for kinship in kinships.values())
    means.require_memory(blues, len(phenotyped), len(matrices), held)
    response = means.response(blues, phenotyped)
    return response, Gblup(response, matrices)


@method("genomic", version=2)
def solve_shard(request: SolveShard) -> ShardEffects:
    """Return the effects of a shard's markers, before they are scaled."""
    solution = request.prediction.load().solution
    selection = request.shard.panel.load().selection
    if solution is None or selection is None:
        return ShardEffects(None)
    parts = []
    total_scale = 0.0
    for markers, passed in request.shard.screened(selection):
        codes, scale = additive(passed, request.shard.rules.ploidy)
        parts.append(markers.append_column("effect", pa.array(codes @ solution)))
        total_scale += scale
    return ShardEffects(pa.concat_tables(parts), total_scale)


@method("genomic", version=2)
def join_effects(request: JoinEffects) -> Output:
    """Return the ridge-regression effects. Times centred dosages, they give the additive values."""
    shards = [shard.load() for shard in request.shards]
    if any(shard.rows is None for shard in shards):
        return Output(Published())
    rows = pa.concat_tables(shard.rows for shard in shards)
    effect = rows["effect"].to_numpy() / sum(shard.scale for shard in shards)
    rows = rows.drop_columns("effect").append_column("effect", pa.array(effect))
    return Output(MARKER_EFFECTS.from_arrow(rows))
