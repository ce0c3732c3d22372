"""A delimited table, streamed a row at a time, whatever its separator, quotes, titles and empty margins."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

from stook._notes import listing
from stook.readers.column import trimmed
from stook.readers.markers.source import Line, Source

_HEAD_LINES, _HEAD_BYTES = 200, 1 << 23


@dataclass(frozen=True)
class Grid:
    """Each row is its cells joined by tabs, and has as many as the header."""

    header: list[str]
    header_line: int
    first_labels: list[str]
    """The first cell of the first few rows."""
    rows: Iterator[Line]


def cells_of(row: str) -> list[str]:
    """Return a row's cells, trimmed."""
    return [trimmed(cell) for cell in row.split("\t")]


def read_grid(source: Source, lines: Iterator[Line] | None = None) -> Grid:
    """Find the separator and the header, which is the first row that is about as full as any."""
    lines = source.lines() if lines is None else lines
    head, size = [], 0
    for line in lines:
        head.append(line)
        size += len(line[1])
        if len(head) >= _HEAD_LINES or (size > _HEAD_BYTES and len(head) > 10):
            break
    if not head:
        raise source.error(None, "is empty.")
    separator = _separator([text for _, text in head[:30]])
    rows = [_tabbed(source, line, separator) for line in head]
    filled = [0 if re.match(r"#(\s|#)", row) else len(re.findall(r"[^\t ][^\t]*", row)) for row in rows[:30]]
    start = next((index for index, count in enumerate(filled) if count >= max(2, max(filled) - 1)), None)
    if start is None:
        raise source.error(None, "is not a table: separate its columns by commas, semicolons, tabs or spaces.")
    if titles := [head[index][0] for index in range(start) if rows[index].strip()]:
        source.note("title_rows", f"what stands above the header is passed over (lines: {listing(titles)}).")
    rows = [row for row in rows[start:] if row.strip()]
    margin = min(len(row) - len(row.lstrip("\t")) for row in rows)
    header = cells_of(rows[0][margin:].rstrip())
    # R's write.table gives the row names no header.
    if len(rows) > 1 and header[0] and all(row[margin:].rstrip().count("\t") == len(header) for row in rows[1:]):
        header.insert(0, "")
    labels = [trimmed(row[margin:].partition("\t")[0]) for row in rows[1:]]
    body = _body(source, chain(head[start + 1 :], lines), separator, margin, len(header))
    return Grid(header, head[start][0], labels, body)


def _separator(lines: list[str]) -> str:
    """Return the first separator that most lines have equally often, outside quotation marks."""
    lines = [re.sub(r'"[^"]*"', "", line) if '"' in line else line for line in lines]
    usual = {mark: Counter(line.count(mark) for line in reversed(lines)).most_common(1)[0] for mark in "\t;,|"}
    steady = [mark for mark, (count, times) in usual.items() if count and 2 * times >= len(lines)]
    # Where a label holds a semicolon on every line, the header has none.
    for mark in steady:
        if all(mark in line for line in lines if any(line.count(other) >= usual[other][0] for other in steady)):
            return mark
    return next((mark for mark in "\t;,|" if usual[mark][0]), " ")


def _tabbed(source: Source, line: Line, separator: str) -> str:
    number, text = line
    if separator != "\t":
        text = text.replace("\t", " ")
    if '"' not in text:
        return "\t".join(text.split()) if separator == " " else text.replace(separator, "\t")
    try:
        cells = next(csv.reader([text.strip(" ")], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        raise source.error(number, "a quotation mark is not closed.", "BAD_ROW") from None
    return "\t".join(cell.replace("\t", " ") for cell in cells)


def _body(source: Source, lines: Iterator[Line], separator: str, margin: int, width: int) -> Iterator[Line]:
    for line in lines:
        row = _tabbed(source, line, separator)
        if row.isspace() or not row:
            continue
        if row[:margin].strip("\t"):
            raise source.error(line[0], "a cell stands to the left of the header.", "BAD_ROW")
        row = row[margin:]
        if (count := row.count("\t") + 1) != width:
            cells = row.split("\t")
            if count < width or "".join(cells[width:]).strip():
                raise source.error(line[0], f"{count:,} cells, but the header has {width:,}.", "BAD_ROW")
            row = "\t".join(cells[:width])
        yield line[0], row
