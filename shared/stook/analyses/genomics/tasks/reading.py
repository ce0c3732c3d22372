"""Reading the plan's markers, pedigree and kinship into the store, before any fit."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import pyarrow as pa

from stook._errors import InputError
from stook._labels import natural
from stook._notes import Note
from stook.analyses.genomics.folds import FEWEST_IN_A_FOLD
from stook.analyses.genomics.panel import Panel, Sources
from stook.analyses.genomics.planning import (
    analyses_in_words,
    check_genomics,
    in_terms,
    is_k_fold,
    uses_dominance,
)
from stook.analyses.genomics.quality import Rules
from stook.analyses.genomics.tasks.records import Chunk, Covariates, Markers, PopulationStructure
from stook.analyses.genomics.tasks.relationships import relate_everyone
from stook.analyses.plan import Plan
from stook.model.kinship import MAX_PAIRS, MAX_RELATED, Kinship
from stook.model.pedigree import Pedigree, with_ancestors
from stook.pipeline.graph import Graph
from stook.pipeline.stored import Stored
from stook.pipeline.tables import Published
from stook.readers.limits import check_count
from stook.readers.markers import sidecars
from stook.readers.markers.chunks import Coding, Expected
from stook.readers.markers.dosages import Packed
from stook.readers.markers.formats import MarkerFile, read_markers
from stook.readers.markers.ids import match
from stook.readers.markers.matrices import read_kinship, read_structure
from stook.readers.markers.options import MarkerOptions
from stook.readers.markers.pedigree import read_pedigree
from stook.readers.markers.source import Source
from stook.readers.plots import InputFile
from stook.readers.sheet import quoted


class _Files:
    """The plan's files, each hashed as it is opened."""

    def __init__(self, plan: Plan, files: Mapping[str, InputFile], notes: list[Note]) -> None:
        self._encoding = plan.input.encoding
        self._files = files
        self.notes = notes
        """The readers add to these."""
        self.hashes: dict[str, str] = {}

    def open(self, name: str) -> Source:
        """Return the file that the plan calls `name`."""
        if name not in self._files:
            message = f"The plan needs the file {name}, which was not given."
            raise InputError(message, "NO_SUCH_FILE", file=name)
        source = Source(self._files[name], self._encoding, self.notes)
        digest = source.digest()
        # Different files may have the same name.
        key = source.name
        while key in self.hashes and self.hashes[key] != digest:
            key += " (another)"
        self.hashes[key] = digest
        return source

    def shown_name(self, name: str) -> str:
        """Return what messages call the file that the plan calls `name`."""
        return self._files[name].name


@dataclass(frozen=True)
class _StoredCalls:
    """A marker file whose calls are in the store."""

    file: MarkerFile
    chunks: tuple[Stored[Chunk], ...] = ()
    markers: int = 0


def add_markers(
    graph: Graph, plan: Plan, files: Mapping[str, InputFile], genotypes: Collection[str]
) -> Markers | None:
    """Read what `[markers]` names, and publish its notes. `genotypes` are those of the plots."""
    notes = check_genomics(plan)
    options = plan.markers
    if options is None:
        return None
    inputs = _Files(plan, files, notes)
    pedigree, supplied = _read_pedigree_and_kinship(inputs, options, genotypes)
    expected = Expected(set(genotypes), options, plan.input.missing)
    calls = _store_calls(graph, inputs, expected)
    if options.pedigree and not options.file and options.ploidy is None:
        message = "The pedigree is taken to be of diploids; see [markers] ploidy."
        notes.append(Note("info", "ploidy_assumed", message))
    if options.pedigree and options.inbred == "none":
        message = (
            "The pedigree's individuals are taken to be outbred, unless it shows their selfing. "
            'For pure lines or doubled haploids, set inbred = "all" in [markers].'
        )
        notes.append(Note("info", "outbred_assumed", message))

    coding = calls.file.coding
    sources = Sources(calls.file.samples, supplied.labels if supplied else (), pedigree)
    panel = Panel.of(genotypes, sources)
    _check_limits(plan, sources, panel)
    _check_feasible(plan, panel, coding.ploidy)
    structure = None
    if plan.gwas and plan.gwas.structure:
        structure = _add_structure(graph, inputs.open(plan.gwas.structure), panel)
    markers = Markers(
        sources=graph.put(sources),
        chunks=calls.chunks,
        supplied=graph.put(supplied) if supplied else None,
        structure=structure,
        rules=Rules(coding.ploidy, coding.shift, options.min_maf, options.max_missing),
        blend=options.blend if options.pedigree else None,
        inbred=options.inbred,
        genotypes=len(panel.analysed),
        markers=calls.markers,
        hashes=inputs.hashes,
        analyses=analyses_in_words(plan),
    )
    graph.publish_notes(notes, {})
    if not in_terms(plan):
        return markers
    related = relate_everyone(graph, markers, sorted(set(genotypes), key=natural), in_terms(plan))
    graph.publish(related.panel, {})
    graph.publish(related.relationships, {})
    return replace(markers, for_terms=related.relationships)


def _read_pedigree_and_kinship(
    inputs: _Files, options: MarkerOptions, genotypes: Collection[str]
) -> tuple[Pedigree, Kinship | None]:
    """Read whichever the plan names, and note how their ids match the plots' genotypes."""
    pedigree = read_pedigree(inputs.open(options.pedigree)) if options.pedigree else {}
    supplied = read_kinship(inputs.open(options.kinship)) if options.kinship else None
    if options.pedigree:
        ids = Sources(samples=(), supplied=(), pedigree=pedigree).related()
        inputs.notes += match(genotypes, ids, inputs.shown_name(options.pedigree))
    if options.kinship and supplied:
        inputs.notes += match(genotypes, supplied.labels, inputs.shown_name(options.kinship))
    return pedigree, supplied


def _store_calls(graph: Graph, inputs: _Files, expected: Expected) -> _StoredCalls:
    """Read the marker file, if there is one, and store each chunk as soon as it is read."""
    options = expected.options
    if not options.file:
        return _StoredCalls(MarkerFile([], Coding(options.ploidy or 2)))
    source = inputs.open(options.file)
    companions = [inputs.open(name) for name in sidecars(options.file)]
    marker_map = inputs.open(options.map) if options.map else None
    chunks = []
    sizes = []

    def store(markers: pa.Table, calls: Packed) -> None:
        chunks.append(graph.put(Chunk(markers, calls)))
        sizes.append(len(markers))

    file = read_markers(source, companions, marker_map, expected, store)
    return _StoredCalls(file, tuple(chunks), sum(sizes))


def _check_limits(plan: Plan, sources: Sources, panel: Panel) -> None:
    """Refuse matrices that would be too large, while that is still quick."""
    analysed = len(panel.analysed)
    check_count("The analysis", analysed, MAX_RELATED, "genotypes with plots and relationships")
    candidates = panel.candidates if plan.prediction else []
    pairs = analysed * (analysed + len(candidates))
    check_count("The prediction", pairs, MAX_PAIRS, "pairs of a tested and any genotype")
    if sources.pedigree:
        wanted = [*panel.analysed, *candidates, *(sources.supplied or sources.samples)]
        individuals = len(with_ancestors(sources.pedigree, wanted))
        check_count("The pedigree", individuals, MAX_RELATED, "individuals in use")


def _check_feasible(plan: Plan, panel: Panel, ploidy: int) -> None:
    """Refuse what the plan asks for and these genotypes cannot give."""
    if ploidy == 1 and uses_dominance(plan):
        raise InputError("Markers of ploidy 1 have no dominance.", "BAD_PLAN", key="markers.ploidy")
    analysed = len(panel.analysed)
    if plan.cv and is_k_fold(plan) and analysed < FEWEST_IN_A_FOLD * plan.cv.folds:
        message = (
            f"{plan.cv.folds} folds are too many for {analysed} genotypes: "
            f"each fold needs {FEWEST_IN_A_FOLD}."
        )
        raise InputError(message, "BAD_PLAN", key="cv.folds")


def _add_structure(graph: Graph, source: Source, panel: Panel) -> Stored[PopulationStructure]:
    """Store the scan's covariates, which every scanned genotype must have."""
    labels, names, values = read_structure(source, panel.typed)
    lacking = sorted(set(panel.typed).difference(labels), key=natural)
    if lacking:
        cause = (
            f"lacks {len(lacking):,} of the genotypes to be scanned: {quoted(lacking)}. "
            f"It has {quoted(labels, 5)}."
        )
        raise source.error(None, cause, "UNMATCHED_IDS")
    return graph.put(PopulationStructure(Published(), Covariates(labels, names, values)))
