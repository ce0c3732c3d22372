"""The markers in the store, and the genotypes that a genomic analysis is made on."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import pyarrow as pa

from stook._arrays import Floats, Ints
from stook.analyses.genomics.panel import Sources
from stook.analyses.genomics.quality import Rules, Screened, screen
from stook.analyses.relationships import Relationships
from stook.model.kinship import Kinship
from stook.pipeline.stored import Stored
from stook.pipeline.tables import Output
from stook.readers.markers.dosages import Packed


@dataclass(frozen=True)
class Chunk:
    """Some markers, with their calls in every sample."""

    markers: pa.Table
    calls: Packed


@dataclass(frozen=True)
class Covariates:
    """Columns that stand for the population's structure."""

    genotypes: Sequence[str]
    names: Sequence[str]
    values: Floats
    """Genotypes × names."""


@dataclass(frozen=True)
class PopulationStructure(Output):
    """The covariates of a scan: from a file, or principal components."""

    covariates: Covariates | None


@dataclass(frozen=True)
class Markers:
    """The plan's marker files, read into the store."""

    sources: Stored[Sources]
    chunks: tuple[Stored[Chunk], ...]
    supplied: Stored[Kinship] | None
    structure: Stored[PopulationStructure] | None
    rules: Rules
    blend: float | None
    """None without a pedigree."""
    inbred: str
    genotypes: int
    """How many of those in the plots have relationships."""
    markers: int
    hashes: Mapping[str, str]
    """The SHA-256 of each file, by its name."""
    analyses: tuple[str, ...]
    """What the plan asks for that needs relationships, in words."""
    for_terms: Stored[Relationships] | None = None
    """The relationships between all the genotypes in the plots, if a term uses them."""

    @property
    def makes_kinship(self) -> bool:
        """Whether the markers give the genomic relationships."""
        return bool(self.chunks) and self.supplied is None

    def shards(self, panel: "Stored[ChosenPanel]", size: int) -> list["Shard"]:
        """Return the chunks in groups of at most `size`."""
        starts = range(0, len(self.chunks), size)
        return [Shard(self.chunks[start : start + size], panel, self.rules) for start in starts]

    def seconds(self, shard: "Shard", flops: float, by_call: float = 1e-8) -> float:
        """Return a shard's rough cost, from its `flops` for each marker and pair of genotypes."""
        calls = self.genotypes * self.markers * len(shard.chunks) / len(self.chunks)
        return calls * (flops * self.genotypes / 7e10 + by_call)


@dataclass(frozen=True)
class Selection:
    """The genotypes to relate, and the samples to read. In both, the analysed come first."""

    genotypes: Sequence[str]
    analysed: int
    typed: Sequence[str]
    """The genotypes whose markers are read."""
    samples: Ints
    """Where each of those stands in the marker file."""
    typed_analysed: int


@dataclass(frozen=True)
class ChosenPanel(Output):
    selection: Selection | None
    """None if there is to be no genomic analysis."""


@dataclass(frozen=True)
class Shard:
    """The markers that one task reads, and how to screen them."""

    chunks: Sequence[Stored[Chunk]]
    panel: Stored[ChosenPanel]
    rules: Rules

    def screened(
        self, selection: Selection, *, with_candidates: bool = False
    ) -> Iterator[tuple[pa.Table, Screened]]:
        """Yield the markers of each chunk that pass quality control, and their dosages."""
        analysed = selection.typed_analysed
        samples = selection.samples if with_candidates else selection.samples[:analysed]
        for stored in self.chunks:
            chunk = stored.load()
            passed = screen(chunk.calls.unpacked(), samples, analysed, self.rules)
            markers = chunk.markers.take(passed.kept)
            yield markers.append_column("frequency", pa.array(passed.frequency)), passed
