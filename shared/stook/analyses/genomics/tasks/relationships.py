"""From the genotypes that have a mean to their relationships.

One task chooses the panel, one for each shard of markers sums over it, and one makes the matrices.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from stook._notes import Note, listing
from stook.analyses.genomics.kinship import epistatic
from stook.analyses.genomics.panel import Sources
from stook.analyses.genomics.pedigree import inbred_lines, numerator, single_step
from stook.analyses.genomics.planning import SCAN
from stook.analyses.genomics.products import Products, additive, dominant
from stook.analyses.genomics.tables import MARKER_QUALITY
from stook.analyses.genomics.tasks.panel import (
    ChooseAnalysed,
    ChooseEveryone,
    choose_analysed,
    choose_everyone,
)
from stook.analyses.genomics.tasks.records import ChosenPanel, Markers, Selection, Shard
from stook.analyses.relationships import Relationships
from stook.analyses.series.tasks.records import Combined
from stook.model.kinship import Kinship
from stook.pipeline.graph import Graph
from stook.pipeline.stored import Stored
from stook.pipeline.tables import Published
from stook.pipeline.task import method

CHUNKS_IN_A_SHARD = 16
"""At up to 2,000 genotypes, and more beyond: a shard's matrix should not outweigh its markers."""
_CODINGS = {"kin": additive, "dom": dominant}


@dataclass(frozen=True)
class Related:
    """A panel, and its relationships."""

    panel: Stored[ChosenPanel]
    relationships: Stored[Relationships]


@dataclass(frozen=True)
class SumShard:
    shard: Shard
    functions: Sequence[str]
    joins_pedigree: bool


@dataclass(frozen=True)
class Sums:
    """Some markers' counts of quality control, and their share of each matrix."""

    counts: Mapping[str, int]
    products: Mapping[str, Products]


@dataclass(frozen=True)
class Relate:
    panel: Stored[ChosenPanel]
    sources: Stored[Sources]
    supplied: Stored[Kinship] | None
    shards: Sequence[Stored[Sums]]
    functions: Sequence[str]
    """The matrices wanted: some of `kin`, `dom` and `epi`."""
    blend: float | None
    ploidy: int
    inbred: str
    analyses: Sequence[str]
    """What needs the matrices, in words."""


def relate_analysed(
    graph: Graph,
    markers: Markers,
    means: Stored[Combined],
    functions: Sequence[str],
    with_candidates: bool,
) -> Related:
    """Add the relationships of the genotypes that have both a BLUE and a source of them."""
    request = ChooseAnalysed(means, markers.sources, with_candidates, _joins_pedigree(markers))
    panel = graph.add(choose_analysed, request, seconds=0.01)
    return _add_matrices(graph, markers, panel, functions, markers.analyses)


def relate_everyone(
    graph: Graph, markers: Markers, genotypes: Sequence[str], functions: Sequence[str]
) -> Related:
    """Add the relationships of all these genotypes, for the terms of a model."""
    request = ChooseEveryone(graph.put(genotypes), markers.sources, _joins_pedigree(markers))
    panel = graph.add(choose_everyone, request, seconds=0.01)
    analyses = [f"every fit with {name}()" for name in functions]
    return _add_matrices(graph, markers, panel, functions, analyses)


def _joins_pedigree(markers: Markers) -> bool:
    return markers.makes_kinship and markers.blend is not None


def _add_matrices(
    graph: Graph,
    markers: Markers,
    panel: Stored[ChosenPanel],
    functions: Sequence[str],
    analyses: Sequence[str],
) -> Related:
    from_markers = []
    if markers.makes_kinship:
        from_markers.append("kin")
    if "dom" in functions:
        from_markers.append("dom")
    size = CHUNKS_IN_A_SHARD * max(1, round(markers.genotypes / 2000) ** 2)
    shards = []
    for shard in markers.shards(panel, size):
        summing = SumShard(shard, from_markers, _joins_pedigree(markers))
        shards.append(graph.add(sum_shard, summing, markers.seconds(shard, len(from_markers))))
    request = Relate(
        panel=panel,
        sources=markers.sources,
        supplied=markers.supplied,
        shards=shards,
        functions=functions,
        blend=markers.blend,
        ploidy=markers.rules.ploidy,
        inbred=markers.inbred,
        analyses=analyses,
    )
    seconds = 2e-8 * markers.genotypes**2 * (len(shards) + 2)
    return Related(panel, graph.add(relate, request, seconds))


@method("markers", version=2)
def sum_shard(request: SumShard) -> Sums:
    """Screen a shard's markers, and sum their products."""
    shard = request.shard
    selection = shard.panel.load().selection
    if selection is None:
        return Sums({}, {})
    size = len(selection.typed)
    width = size if request.joins_pedigree else selection.typed_analysed
    products = {name: Products.zero(size, width) for name in request.functions}
    counts = Counter[str]()
    for _, passed in shard.screened(selection, with_candidates=True):
        counts.update(passed.counts)
        for name, total in products.items():
            total.add(*_CODINGS[name](passed, shard.rules.ploidy))
    return Sums(counts, products)


@method("markers", version=4)
def relate(request: Relate) -> Relationships:
    """Return the panel's matrices, and publish the counts of quality control."""
    selection = request.panel.load().selection
    if selection is None:
        return Relationships(Published())
    sums = _total(request.shards)
    lacks_markers = any(products.scale == 0 for products in sums.products.values())
    quality = Published()
    if sums.counts:
        quality = _quality(sums.counts, selection.typed_analysed, request.analyses, lacks_markers)
    if lacks_markers:
        return Relationships(quality)

    typed = tuple(selection.typed)
    matrices = {name: Kinship(typed, *total.scaled()) for name, total in sums.products.items()}
    genomic = request.supplied.load() if request.supplied else matrices.get("kin")
    matrices["kin"] = _with_pedigree(request, selection, genomic)
    notes = []
    if "dom" in matrices:
        related = set(selection.genotypes).intersection(matrices["kin"].labels)
        untyped = sorted(related.difference(typed))
        if untyped:
            message = (
                "Without markers, dominance is taken as independent in "
                f"{len(untyped):,} genotypes: {listing(untyped)}."
            )
            notes.append(Note("info", "no_relationships", message))
    arranged = {
        name: matrix.arranged(selection.genotypes, selection.analysed)
        for name, matrix in matrices.items()
    }
    if "epi" in request.functions:
        arranged["epi"] = epistatic(arranged["kin"])
    wanted = {name: arranged[name] for name in request.functions}
    return Relationships(Published.joined([quality, Published(notes=notes)]), wanted)


def _with_pedigree(request: Relate, selection: Selection, genomic: Kinship | None) -> Kinship:
    """Return the additive relationships: the genomic ones, the pedigree's, or both joined."""
    if request.blend is None:
        assert genomic is not None
        return genomic
    sources = request.sources.load()
    wanted = sources.related().intersection(selection.genotypes)
    wanted.update(genomic.labels if genomic else ())
    # A genotype that only the markers have is a founder.
    pedigree = dict.fromkeys(wanted, (None, None)) | dict(sources.pedigree)
    by_descent = numerator(pedigree, wanted, request.ploidy, inbred_lines(pedigree, request.inbred))
    return by_descent if genomic is None else single_step(by_descent, genomic, request.blend)


def _total(shards: Sequence[Stored[Sums]]) -> Sums:
    """Add the shards one at a time, as each holds whole matrices."""
    counts = Counter[str]()
    totals: dict[str, Products] = {}
    for stored in shards:
        shard = stored.load()
        counts.update(shard.counts)
        for name, products in shard.products.items():
            if name not in totals:
                totals[name] = Products.zero(*products.columns.shape)
            totals[name].columns += products.columns
            totals[name].diagonal += products.diagonal
            totals[name].scale += products.scale
    return Sums(counts, totals)


def _quality(
    counts: Mapping[str, int], genotypes: int, analyses: Sequence[str], lacks_markers: bool
) -> Published:
    """Return the row of `marker_quality`, and its note."""
    skipped = list(analyses)
    if not lacks_markers:
        # A supplied kinship serves all but the scan, which needs markers to test.
        skipped = [SCAN] if SCAN in analyses and not counts["kept"] else []
    message = (
        f"On the {genotypes:,} genotypes analysed, {counts['kept']:,} of {counts['markers']:,} "
        f"markers pass quality control: {counts['monomorphic']:,} are monomorphic, "
        f"{counts['too_often_missing']:,} too often missing and {counts['too_rare']:,} too rare. "
        f"{counts['imputed_calls']:,} missing calls are replaced by the marker's mean."
    )
    if skipped:
        message += f" That is too few, so Stook skips {listing(skipped)}."
    is_mostly_missing = 2 * counts["too_often_missing"] > counts["markers"]
    if skipped or is_mostly_missing or not counts["kept"]:
        note = Note(
            "warning", "marker_quality", f"{message} See [markers] max_missing and min_maf."
        )
    else:
        note = Note("info", "marker_quality", message)
    return Published(MARKER_QUALITY.from_rows([{"genotypes": genotypes, **counts}]).tables, [note])
