"""VCF of any ploidy. The dosage counts the alleles that are not REF, from GT, or from DS where there is no GT."""

import math
import re
from collections import Counter
from collections.abc import Iterator

import numpy as np

from stook.genomics.dosages import Dosages, chunk_markers, pack
from stook.genomics.options import MAX_PLOIDY
from stook.readers.column import trimmed
from stook.readers.markers.cells import Cells, batched, number
from stook.readers.markers.chunks import Coding, Marker, Sink, position_in, require_ploidy
from stook.readers.markers.coding import Range
from stook.readers.markers.source import Line, Source
from stook.readers.sheet import shortened

_CALL = re.compile(r"[/|]?(?:\d+|\.)(?:[/|](?:\d+|\.))*")
_REMARKS = {
    "multiallelic": "markers with several ALT alleles, which are counted together against REF",
    "filtered": "markers whose FILTER is not PASS, which are kept; remove them first if they are not to be",
    "other_ploidy": "calls of another ploidy than the rest, which are taken as missing",
}


def read_vcf(source: Source, lines: Iterator[Line], planned: int | None, sink: Sink) -> Coding:
    """Read the samples and records. A call with an unknown allele, such as `./1`, is missing."""
    line, text = next((line for line in lines if not line[1].startswith("##")), (None, ""))
    header = text.rstrip().split("\t")
    if header[0] != "#CHROM" or header[8:9] != ["FORMAT"] or len(header) < 10:
        raise source.error(line, "the VCF lacks a tab-separated #CHROM line with FORMAT and samples.")
    samples = [trimmed(cell) for cell in header[9:]]
    sink.begin(samples)
    reader = _Records(source, samples, planned)
    for block in batched(lines, chunk_markers(len(samples))):
        markers, dosages = reader.read(block)
        sink.add(markers, pack(dosages))
    for reason, text in _REMARKS.items():
        if reader.remarks[reason]:
            source.note(reason, f"{text}: {reader.remarks[reason]:,}.", warn=reason != "multiallelic")
    if reader.range.is_empty:
        return Coding(reader.ploidy or planned or 2)
    return reader.range.coding(reader.ploidy or planned, centred=False)


class _Records:
    """The file's ploidy is that of most calls in the first chunk that has any."""

    def __init__(self, source: Source, samples: list[str], planned: int | None) -> None:
        self._source, self._samples, self._planned = source, samples, planned
        self.ploidy: int | None = None
        self.range = Range(source)
        self.remarks: Counter[str] = Counter()

    def read(self, block: list[Line]) -> tuple[list[Marker], Dosages]:
        markers = []
        rows: dict[str, dict[int, Line]] = {"GT": {}, "DS": {}}
        for index, (line, text) in enumerate(block):
            fields = text.rstrip().split("\t", 9)
            if len(fields) < 10:
                raise self._source.error(line, f"{len(fields)} columns, but a record has 9 and its calls.", "BAD_ROW")
            chromosome, position, name, _, alt, _, passed, _, form, calls = fields
            keys = form.split(":")
            if (key := next((key for key in rows if key in keys), None)) is None:
                raise self._source.error(line, f"FORMAT '{shortened(form)}' has neither GT nor DS.", "BAD_ROW")
            if place := keys.index(key):
                calls = "\t".join((call.split(":")[place:] or ["."])[0] for call in calls.split("\t"))
            rows[key][index] = line, calls
            name = f"{chromosome}:{position}" if name == "." else name
            markers.append(Marker(name, chromosome, position_in(self._source, line, position), alt.strip(".") or None))
            self.remarks["multiallelic"] += "," in alt
            self.remarks["filtered"] += passed not in ("PASS", ".")
        dosages = np.empty((len(block), len(self._samples)), np.float32)
        for key, own in rows.items():
            if own:
                cut = ":" if any(":" in calls for _, calls in own.values()) else None
                cells = Cells.of(self._source, list(own.values()), self._samples, cut)
                dosages[list(own)] = (self._calls(cells) if key == "GT" else self._expected(cells))[cells.codes]
        return markers, dosages

    def _calls(self, cells: Cells) -> Dosages:
        dosage, ploidy = np.array(cells.read(_call, "is not a call such as 0/1."), np.float32).T
        if len(found := np.unique(ploidy[ploidy > 0])) > 1 or (len(found) and self.ploidy != found[0]):
            uses = np.bincount(cells.codes.ravel(), minlength=len(ploidy))
            self.ploidy = self.ploidy or int(max(found, key=lambda value: uses[ploidy == value].sum()))
            require_ploidy(self._source, self.ploidy, self._planned)
            odd = (ploidy > 0) & (ploidy != self.ploidy)
            self.remarks["other_ploidy"] += int(uses[odd].sum())
            dosage[odd] = np.nan
        return dosage

    def _expected(self, cells: Cells) -> Dosages:
        values = cells.read(lambda cell: sum(map(number, cell.split(","))), "is not a dosage.")
        return self.range.seen(cells, values)


def _call(cell: str) -> tuple[float, int]:
    """Return the dosage and the ploidy; NaN and 0 if the call is missing."""
    alleles = re.findall(r"\d+|\.", cell)
    if not _CALL.fullmatch(cell) or len(alleles) > MAX_PLOIDY:
        raise ValueError(cell)
    return (math.nan, 0) if "." in alleles else (sum(int(allele) > 0 for allele in alleles), len(alleles))
