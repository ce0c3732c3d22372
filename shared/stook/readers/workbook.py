"""Workbooks (xlsx, xlsb, xls and ods), and which of their sheets hold plots."""

import io
import marshal
import subprocess
import sys
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from stook._errors import InputError, suggestion
from stook._notes import Note
from stook.readers.bms import with_description
from stook.readers.column import Column
from stook.readers.header import SEARCHED_ROWS, Row, find_header, likeness, no_header, title_notes
from stook.readers.limits import MAX_WORKBOOK_CELLS, MIB, check_bytes, check_shape
from stook.readers.names import claim, find, folded
from stook.readers.plots import Request
from stook.readers.sheet import Sheet, in_toml, quoted, stem, under_headers

ZIP, OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_MEMORY = 800 * MIB
_SECONDS = 300
_DESIGN = {"rep", "block", "row", "column", "plot"}
Merged = list[tuple[int, int, int]]


def read_workbook(data: bytes, name: str, request: Request, notes: list[Note]) -> list[Sheet]:
    """Return the sheets that the plan names, or else those that hold plots."""
    if data.startswith(ZIP):
        _check_archive(data, name)
    grids, merged, hidden = {}, {}, set()
    for title, visible, columns, spans in _cells(data, name):
        if columns:
            grids[title] = [
                Column.listed(values, typed).take(np.frombuffer(codes, np.int32)) for values, codes, typed in columns
            ]
            merged[title] = spans
            hidden |= set() if visible else {title}
    description, observation = find("Description", grids), find("Observation", grids)
    bms = description is not None and observation is not None
    if request.input.sheets is not None:
        titles = [title for wanted in request.input.sheets if (title := find(wanted, grids))]
        if not titles:
            wanted = request.input.sheets[0]
            message = f"{name} has no sheet '{wanted}', only {quoted(grids)}.{suggestion(wanted, grids)}"
            raise InputError(message, "NO_SUCH_SHEET", file=name)
    else:
        titles = [observation] if bms and observation else [title for title in grids if title not in hidden]
    read = {}
    for title in dict.fromkeys(titles):
        label = name if len(grids) == 1 else f"{name} [{title}]"
        own: list[Note] = []
        if (sheet := _sheet(grids[title], merged[title], label, title, request, own)) is not None:
            read[title] = (sheet, own)
        elif request.input.sheets is not None:
            raise no_header(label, request)
    if not read:
        raise no_header(name, request)
    if request.input.sheets is None and not bms:
        chosen = _with_plots({title: sheet for title, (sheet, _) in read.items()}, request)
        if passed := [title for title in grids if title not in chosen]:
            doubt = any(_roles(read[title][0], request) > {"genotype"} for title in passed if title in read)
            message = (
                f"{name}: the plots are read from {quoted(chosen)}, and not from {quoted(passed)}. "
                f"To choose, write [input] sheets = [{', '.join(map(in_toml, chosen[:3]))}, ...] in the plan."
            )
            notes.append(Note("warning" if doubt else "info", "sheets_passed_over", message))
        read = {title: read[title] for title in chosen}
    notes += [note for _, own in read.values() for note in own]
    sheets = [sheet for sheet, _ in read.values()]
    if bms and description:
        return [with_description(sheet, _rows(grids[description], 5000), stem(name)) for sheet in sheets]
    return sheets


def _check_archive(data: bytes, name: str) -> None:
    try:
        members = zipfile.ZipFile(io.BytesIO(data)).infolist()
    except (zipfile.BadZipFile, ValueError, NotImplementedError, OSError) as error:
        raise InputError(f"{name} is a damaged workbook ({error}).", "BAD_FILE", file=name) from None
    check_bytes(name, sum(member.file_size for member in members), " when unpacked")
    if not any(member.filename.startswith("xl") or member.filename == "content.xml" for member in members):
        message = f"{name} is a zip archive but not a workbook. Unpack it, and give the files of plots in it."
        raise InputError(message, "BAD_FILE", file=name)


def _cells(data: bytes, name: str) -> list[Any]:
    script = Path(__file__).with_name("workbook_process.py")
    command = [sys.executable, "-P", str(script), str(MAX_WORKBOOK_CELLS), str(_MEMORY)]
    try:
        done = subprocess.run(command, input=data, capture_output=True, timeout=_SECONDS, check=False)
    except subprocess.TimeoutExpired:
        message = f"{name} takes longer to open than the limit of {_SECONDS} seconds. Save its plots as CSV."
        raise InputError(message, "LIMIT_EXCEEDED", file=name) from None
    last_words: Any = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
    kind, content = marshal.loads(done.stdout) if done.returncode == 0 else ("damaged", last_words)
    if kind == "large" or b"memory allocation" in done.stderr:
        message = (
            f"{name} is past the limit for a workbook, {MAX_WORKBOOK_CELLS:,} cells or {_MEMORY // MIB} MiB of memory. "
            "Empty cells count up to the last one in use: clear stray cells, or save the plots as CSV."
        )
        raise InputError(message, "LIMIT_EXCEEDED", file=name, limit=MAX_WORKBOOK_CELLS)
    if kind == "damaged":
        message = f"{name} cannot be opened as a workbook ({content}). Save it again, without a password."
        raise InputError(message, "BAD_FILE", file=name)
    return content


def _rows(grid: list[Column], most: int) -> list[Row]:
    columns = [column.at(np.arange(min(most, len(column)))) for column in grid]
    return [Row(line, list(cells)) for line, cells in enumerate(zip(*columns, strict=True), 1)]


def _sheet(
    grid: list[Column], merged: Merged, name: str, title: str, request: Request, notes: list[Note]
) -> Sheet | None:
    height = len(grid[0])
    check_shape(name, height, len(grid))
    head = _rows(grid, SEARCHED_ROWS + (request.input.header_line or 0))
    # Where headers are merged over two rows, the lower row names the other columns.
    for index, top, bottom in merged:
        if 0 <= index < len(grid) and top + 1 == bottom < len(head) and claim(head[top].cells[index]):
            head[top].cells[index], head[bottom].cells[index] = "", head[top].cells[index]
    header = find_header(head, request)
    if header is None:
        return None
    notes += title_notes(name, head, header)
    rows = [np.arange(height) for _ in grid]
    named = {folded(written) for _, written in request.columns if written}
    for index, top, bottom in merged:
        # A label that is merged over several plots belongs to each; a measurement would be counted too often.
        if 0 <= index < len(grid) and header.line <= top < height:
            label = header.cells[index]
            if claim(label) or folded(label) in named or not grid[index].typed:
                rows[index][top : bottom + 1] = top
    cells = [column.take(own[header.line :]) for column, own in zip(grid, rows, strict=True)]
    columns = under_headers(name, header.cells, cells, notes)
    return Sheet(
        name, title, f"a workbook's sheet, header in row {header.line}", columns, np.arange(header.line, height) + 1
    )


def _roles(sheet: Sheet, request: Request) -> set[str]:
    named = {role for role, header in request.columns if header and find(header, sheet.columns)}
    return named | {found[0] for header in sheet.columns if (found := claim(header))}


def _with_plots(sheets: dict[str, Sheet], request: Request) -> list[str]:
    """Return the sheet that is most like plots, and those like it; not lists of entries, or tables of means."""
    roles = {title: _roles(sheet, request) for title, sheet in sheets.items()}
    traits = {title: {folded(h) for h in sheet.columns if not claim(h)} for title, sheet in sheets.items()}

    def merit(title: str) -> tuple[bool, bool, bool, int]:
        has_genotype = likeness(Row(1, list(sheets[title].columns)), request).has_genotype
        return has_genotype, bool(traits[title]), bool(roles[title] & _DESIGN), len(sheets[title])

    best = max(sheets, key=merit)

    def alike(title: str) -> bool:
        if roles[title] == roles[best] and roles[best] & _DESIGN:
            return bool(traits[title])
        return merit(title)[:3] == merit(best)[:3] and bool(traits[title] & traits[best])

    return [title for title in sheets if title == best or alike(title)]
