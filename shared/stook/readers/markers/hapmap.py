"""HapMap text, with a letter for each allele or one IUPAC letter for each call."""

import re

import numpy as np

from stook._arrays import Ints
from stook.genomics.dosages import NO_CALL, chunk_markers, pack
from stook.readers.column import trimmed
from stook.readers.markers.cells import Cells, batched, is_missing
from stook.readers.markers.chunks import Coding, Marker, Sink, position_in, require_ploidy
from stook.readers.markers.grid import Grid
from stook.readers.markers.source import Source
from stook.readers.names import plain

_LEADING = 11
_ALLELES = "ACGT+-"
_IUPAC = {"R": "AG", "Y": "CT", "S": "CG", "W": "AT", "K": "GT", "M": "AC", "0": "+-"}
_DELETION = _ALLELES.index("-")


def is_hapmap(header: list[str]) -> bool:
    """Return whether a header has HapMap's eleven columns before its samples."""
    names = [plain(cell) for cell in header[:5]]
    return len(header) > _LEADING and names[1] in ("alleles", "allele") and names[4] == "strand"


def read_hapmap(source: Source, grid: Grid, planned: int | None, sink: Sink) -> Coding:
    """Read the calls. The dosage counts the alleles other than the first in the `alleles` column: C for `A/C`."""
    samples, ploidy, several, mislisted = grid.header[_LEADING:], None, 0, 0
    sink.begin(samples)
    for block in batched(grid.rows, chunk_markers(len(samples))):
        records = [(line, row.split("\t", _LEADING)) for line, row in block]
        cells = Cells.of(source, [(line, fields[-1]) for line, fields in records], samples)
        counts = np.array(cells.read(_counts, "is not a call such as AG or R."), np.int8)
        sizes = counts.sum(axis=1)
        only_dashes = counts[:, _DELETION] == sizes
        if ploidy is None and not only_dashes.all():
            ploidy = require_ploidy(source, int(sizes[~only_dashes][0]), planned).ploidy
        if (odd := ~only_dashes & (sizes != ploidy)).any():
            raise cells.error(int(odd.argmax()), f"does not have {ploidy} alleles, as the calls before it do.")
        listed = [re.split("[/|>]", trimmed(fields[1]).upper()) for _, fields in records]
        # A dash is a deletion only where the marker has one. Elsewhere it is a missing call.
        has_deletion = np.array(["-" in alleles and len(alleles) > 1 for alleles in listed])
        called = (sizes == ploidy) & (has_deletion[:, None] | (counts[:, _DELETION] == 0))
        occurs = np.zeros(called.shape, bool)
        occurs[np.arange(len(block))[:, None], cells.codes] = True
        chosen = [_orient(own, seen) for own, seen in zip(listed, (occurs & called) @ (counts > 0), strict=True)]
        dosage = np.where(called, sizes - counts[:, [first for first, _ in chosen]].T, NO_CALL).astype(np.int8)
        markers = [
            Marker(trimmed(fields[0]), _label(fields[2]), position_in(source, line, fields[3]), others)
            for (line, fields), (_, others) in zip(records, chosen, strict=True)
        ]
        several += sum("," in (marker.effect_allele or "") for marker in markers)
        for own, (first, others) in zip(listed, chosen, strict=True):
            mislisted += not {_ALLELES[first], *(others or _ALLELES[first]).split(",")} <= set(own)
        sink.add(markers, pack(np.take_along_axis(dosage, cells.codes, axis=1)))
    if several:
        source.note("multiallelic", f"markers with over two alleles, counted together against the first: {several:,}.")
    if mislisted:
        source.note(
            "unlisted_alleles", f"markers read by their calls, as `alleles` does not list those: {mislisted:,}."
        )
    return Coding(ploidy or planned or 2)


def _counts(cell: str) -> list[int]:
    """Return how many of each allele a call has; none if it is missing."""
    call = trimmed(cell).upper()
    if re.fullmatch("[ACGT+/|-]*N[NACGT+/|-]*", call) or call == "00" or (is_missing(call) and set(call) != {"-"}):
        return [0] * len(_ALLELES)
    call = _IUPAC.get(call, call * 2) if len(call) == 1 else re.sub("[/|]", "", call)
    if set(call) - set(_ALLELES) or len(call) > 32:
        raise ValueError(cell)
    return [call.count(allele) for allele in _ALLELES]


def _orient(listed: list[str], seen: Ints) -> tuple[int, str | None]:
    """Return the allele that is not counted, and those that are. Where the list is wrong, the calls decide."""
    found = [allele for allele, present in zip(_ALLELES, seen, strict=True) if present]
    listed = [allele for allele in listed if allele in tuple(_ALLELES)]
    alleles = listed if len(listed) == 2 and set(found) <= set(listed) else [a for a in listed if a in found]
    alleles = list(dict.fromkeys([*alleles, *found])) or ["A"]
    return _ALLELES.index(alleles[0]), ",".join(alleles[1:]) or None


def _label(cell: str) -> str | None:
    return None if is_missing(cell := trimmed(cell)) else cell
