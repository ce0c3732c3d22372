"""The columns that describe a marker, in a map or in front of a table's dosages."""

from collections.abc import Sequence

from stook.readers.column import trimmed
from stook.readers.markers.cells import is_missing
from stook.readers.markers.chunks import Marker, position_in
from stook.readers.markers.grid import read_grid
from stook.readers.markers.source import Source
from stook.readers.names import plain
from stook.readers.sheet import shortened

_NAMES = {
    "marker": "marker markers markername markerid snp snpid snpname snpnames rs rsid locus variant variantid name id",
    "chromosome": "chromosome chrom chr chrid lg linkagegroup",
    "position": "position pos bp positionbp position(bp) physicalposition cm positioncm position(cm) (c)m",
    "effect_allele": "effectallele counted countedallele",
    "other": "ref alt allele alleles allele1 allele2 a1 a2 strand",
}
FIELDS = {name: field for field, names in _NAMES.items() for name in names.split()}
Map = dict[str, tuple[str | None, float | None]]


def find_fields(header: Sequence[str]) -> dict[str, int]:
    """Return the column of each of a marker's fields. The name is in the first if no header says."""
    found: dict[str, int] = {}
    names = [plain(cell) for cell in header]
    for name, field in FIELDS.items():
        if name in names and field != "other":
            found.setdefault(field, names.index(name))
    return found if 0 in found.values() else {"marker": 0} | found


def describe(source: Source, line: int, cells: Sequence[str], fields: dict[str, int]) -> Marker:
    """Return the marker that a row describes."""
    text = {field: trimmed(cells[column]) for field, column in fields.items()}
    name = text.get("marker", f"{text.get('chromosome')}:{text.get('position')}")
    if not name:
        raise source.error(line, "the marker has no name.", "MISSING_LABEL")
    chromosome = text.get("chromosome", "")
    position = position_in(source, line, text["position"]) if "position" in text else None
    return Marker(name, None if is_missing(chromosome) else chromosome, position, text.get("effect_allele") or None)


def read_map(source: Source) -> Map:
    """Return each marker's chromosome and position."""
    grid = read_grid(source)
    fields = find_fields(grid.header)
    if not fields.keys() >= {"marker", "chromosome", "position"}:
        raise source.error(grid.header_line, "a map needs the headers marker, chromosome and position.")
    places: Map = {}
    for line, row in grid.rows:
        name, chromosome, position, _ = describe(source, line, row.split("\t"), fields)
        if places.setdefault(name, (chromosome, position)) != (chromosome, position):
            raise source.error(line, f"the marker '{shortened(name)}' is listed twice, at two places.", "BAD_ROW")
    return places
