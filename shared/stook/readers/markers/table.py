"""Tables of dosages, with a row for each marker or a row for each genotype."""

import tempfile
from collections.abc import Collection
from itertools import takewhile

import numpy as np

from stook._errors import StookError
from stook.genomics.dosages import CHUNK_CELLS, Dosages, as_fractions, chunk_markers, narrowed, pack
from stook.genomics.panel import loosely
from stook.readers.column import trimmed
from stook.readers.limits import check_count
from stook.readers.markers.cells import Cells, batched, number
from stook.readers.markers.chunks import MAX_CALLS, MAX_MARKERS, MAX_SAMPLES, Coding, Marker, Sink
from stook.readers.markers.coding import Range
from stook.readers.markers.columns import FIELDS, describe, find_fields
from stook.readers.markers.grid import Grid
from stook.readers.markers.source import Line, Source
from stook.readers.names import claim, plain

_PLINK_RAW = ["FID", "IID", "PAT", "MAT", "SEX", "PHENOTYPE"]
_SAMPLE_NAMES = ("sample", "samples", "sampleid", "taxa", "taxon", "iid", "ind", "individual", "gid")


def read_table(source: Source, grid: Grid, planned: int | None, genotypes: Collection[str], sink: Sink) -> Coding:
    """Read the table whichever way round it is."""
    values = Range(source)
    if _has_marker_rows(source, grid, genotypes):
        _read_marker_rows(source, grid, genotypes, values, sink)
    else:
        _read_sample_rows(source, grid, values, sink)
    return values.coding(planned)


def _has_marker_rows(source: Source, grid: Grid, genotypes: Collection[str]) -> bool:
    """The genotypes of the plots show the way round. Failing that the corner does, or else the table's shape."""
    if grid.header[:6] == _PLINK_RAW:
        return False
    corner = plain(grid.header[0])
    says = None
    if corner not in ("id", "name"):
        is_sample = corner in _SAMPLE_NAMES or (claim(corner) or ("",))[0] == "genotype"
        says = True if corner in FIELDS else False if is_sample else None
    sides = grid.header[1:], grid.first_labels
    across, down = (any(label in genotypes for label in labels) for labels in sides)
    if not across and not down:
        alike = set(map(loosely, genotypes))
        across, down = (not alike.isdisjoint(map(loosely, labels[:MAX_SAMPLES])) for labels in sides)
    if across != down:
        return across
    if says is None and across:
        cause = "both the rows and the columns have genotypes' names. Head the first column 'marker' or 'genotype'."
        raise source.error(grid.header_line, cause, "AMBIGUOUS_TABLE")
    return len(grid.header) <= len(grid.first_labels) if says is None else says


def _dosages(source: Source, rows: list[Line], columns: list[str], values: Range) -> Dosages:
    cells = Cells.of(source, rows, columns)
    meanings = cells.read(number, "is not a dosage. A table of markers holds numbers, such as 0, 1, 2 and NA.")
    return narrowed(values.seen(cells, meanings))[cells.codes]


def _read_marker_rows(source: Source, grid: Grid, genotypes: Collection[str], values: Range, sink: Sink) -> None:
    described = list(takewhile(lambda cell: plain(cell) in FIELDS and cell not in genotypes, grid.header[1:]))
    leading = 1 + len(described)
    fields, samples = find_fields(grid.header[:leading]), grid.header[leading:]
    sink.begin(samples)
    for block in batched(grid.rows, chunk_markers(len(samples))):
        records = [(line, row.split("\t", leading)) for line, row in block]
        dosages = _dosages(source, [(line, cells[-1]) for line, cells in records], samples, values)
        sink.add([describe(source, line, cells, fields) for line, cells in records], pack(dosages))


def _read_sample_rows(source: Source, grid: Grid, values: Range, sink: Sink) -> None:
    """Turn the table round through a temporary file, which holds each block of samples marker by marker."""
    is_raw = grid.header[:6] == _PLINK_RAW
    leading = 6 if is_raw else 1
    names, samples = grid.header[leading:], list[str]()
    check_count(source.name, len(names), MAX_MARKERS, "markers")
    if not names or not all(names):
        raise source.error(grid.header_line, "a marker has no name.", "MISSING_LABEL")
    with tempfile.TemporaryFile() as spill:
        blocks = []
        for block in batched(grid.rows, max(1, CHUNK_CELLS // len(names))):
            records = [(line, row.split("\t", leading)) for line, row in block]
            samples += [trimmed(cells[is_raw]) for _, cells in records]
            check_count(source.name, len(samples), MAX_SAMPLES, "samples or more")
            check_count(source.name, len(samples) * len(names), MAX_CALLS, "calls or more")
            dosages = _dosages(source, [(line, cells[-1]) for line, cells in records], names, values)
            blocks.append((spill.tell(), len(block), dosages.dtype))
            try:
                spill.write(dosages.T.tobytes())
                spill.flush()
            except OSError as error:
                message = f"The temporary folder cannot hold {source.name} while it is turned round: {error.strerror}."
                raise StookError(message, "WRITE_FAILED") from None
        sink.begin(samples)
        step = chunk_markers(len(samples))
        for start in range(0, len(names), step):
            own, parts = names[start : start + step], []
            for offset, width, kind in blocks:
                spill.seek(offset + start * width * kind.itemsize)
                parts.append(np.frombuffer(spill.read(len(own) * width * kind.itemsize), kind).reshape(-1, width))
            if len({part.dtype for part in parts}) > 1:
                parts = [as_fractions(part) for part in parts]
            sink.add([_in_raw(name) if is_raw else Marker(name) for name in own], pack(np.hstack(parts)))


def _in_raw(header: str) -> Marker:
    """PLINK heads each column with the marker and the allele that it counts: `rs1_A`."""
    name, _, allele = header.rpartition("_")
    return Marker(name, effect_allele=allele) if name else Marker(header)
