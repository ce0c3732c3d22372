"""One sheet once its rows and roles are known."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from stook._arrays import Floats
from stook._errors import InputError, suggestion
from stook._notes import Note
from stook.readers import several_values
from stook.readers.breedbase import with_declared_traits
from stook.readers.column import Column
from stook.readers.decimal_marks import NumberColumn, sure_marks
from stook.readers.long_form import widened
from stook.readers.names import LEVEL, UNIT_ID, find, first_of
from stook.readers.numbers import Readings, readings
from stook.readers.options import InputOptions
from stook.readers.plots import Request
from stook.readers.role_candidates import find_candidates
from stook.readers.roles import Roles, assign_roles
from stook.readers.rows import plot_rows
from stook.readers.sheet import Sheet, quoted
from stook.readers.treatments import with_treatment
from stook.readers.values import read_values

_FIRST_OF_SEVERAL = r"(?s)^[|\s]*([^|]*?)\s*(\|.*)?$"
"""Captures the first value in a cell such as `40.4|80.8`."""


class CellCounts(NamedTuple):
    """How many cells of a column are numbers and how many are words. The rest are missing."""

    numbers: int
    words: int


@dataclass(frozen=True)
class Part:
    """A sheet with a row for each plot."""

    sheet: Sheet
    roles: Roles
    options: InputOptions
    _readings: dict[str, Readings] = field(default_factory=dict)

    def free(self) -> list[str]:
        """Return the headers that have no role."""
        with_role = self.roles.headers.values()
        return [header for header in self.sheet.columns if header not in with_role]

    def readings(self, header: str) -> Readings:
        """Return a column's readings as numbers. The first of several in a cell stands for all."""
        if header not in self._readings:
            column = self.sheet.columns[header]
            if _has_several_in_a_cell(column):
                firsts = pc.replace_substring_regex(column.values, _FIRST_OF_SEVERAL, r"\1")
                column = replace(column, values=firsts)
            self._readings[header] = readings(column, self.options.missing)
        return self._readings[header]

    def cell_counts(self, header: str) -> CellCounts:
        """Return how many of a column's cells are numbers, and how many are words."""
        read = self.readings(header)
        counts = np.bincount(self.sheet.columns[header].codes)
        is_word = ~read.numeric & ~read.missing
        return CellCounts(int(counts[read.numeric].sum()), int(counts[is_word].sum()))

    def numbers(self, header: str, notes: list[Note]) -> Floats:
        """Return a column as numbers, NaN where missing."""
        column = self.sheet.columns[header]
        if not _has_several_in_a_cell(column):
            return self._read(self.sheet, header, self.readings(header), notes)
        pieces, row = several_values.split_cells(column)
        lines = self.sheet.lines_of(header)[row]
        row_for_each_piece = replace(
            self.sheet, columns={header: pieces}, lines=lines, cell_lines={}
        )
        read = readings(pieces, self.options.missing)
        numbers = self._read(row_for_each_piece, header, read, notes)
        rule = self.options.repeats
        return several_values.one_in_each_cell(self.sheet, header, numbers, rule, notes)

    def _read(self, sheet: Sheet, header: str, read: Readings, notes: list[Note]) -> Floats:
        marks_elsewhere = partial(self._decimal_marks_outside, header)
        column = NumberColumn(sheet, header, read, self.options.decimal, marks_elsewhere)
        return read_values(column, notes)

    def _decimal_marks_outside(self, header: str) -> set[str]:
        marks: set[str] = set()
        for other in self.free():
            if other != header and not self.cell_counts(other).words:
                marks |= sure_marks(self.readings(other))
        return marks


def _has_several_in_a_cell(column: Column) -> bool:
    return pc.match_substring(column.values, "|").true_count > 0


def make_parts(sheets: Sequence[Sheet], request: Request, notes: list[Note]) -> list[Part]:
    """Return the sheets that have plots, each with its roles."""
    _check_planned_columns(sheets, request)
    with_plots = []
    roles = []
    empty_sheet_errors = []
    for sheet in sheets:
        try:
            kept = _without(sheet, request.input.ignore)
            kept = plot_rows(kept, find_candidates(kept, request), notes)
        except InputError as error:
            if error.reason != "NO_DATA":
                raise
            empty_sheet_errors.append(error)
            notes.append(Note("warning", "no_plots", error.message))
        else:
            with_plots.append(kept)
            roles.append(assign_roles(kept, request, notes))
    if not with_plots:
        raise empty_sheet_errors[0]

    roles = with_treatment(with_plots, roles, request, notes)
    pairs = zip(with_plots, roles, strict=True)
    return [_part(sheet, of_sheet, request, notes) for sheet, of_sheet in pairs]


def no_such_column(name: str, purpose: str, known: Sequence[str]) -> InputError:
    """Return the error for a name that no file has."""
    hint = suggestion(name, known) or f" There are: {quoted(known, 30)}."
    message = f"There is no column '{name}' {purpose}.{hint}"
    return InputError(message, "NO_SUCH_COLUMN", column=name)


def _check_planned_columns(sheets: Sequence[Sheet], request: Request) -> None:
    """Refuse a name under `[columns]` or `[input] ignore` that no sheet has."""
    headers = list(dict.fromkeys(header for sheet in sheets for header in sheet.columns))

    def is_header(name: str) -> bool:
        return any(find(name, sheet.columns) for sheet in sheets)

    for role, name in request.columns.by_role().items():
        if not is_header(name):
            raise no_such_column(name, f"that the plan names under [columns] {role}", headers)
    for name in request.input.ignore:
        # In the long form, a trait's name is a cell and not a header.
        if not is_header(name) and not any(_has_cell(sheet, name) for sheet in sheets):
            raise no_such_column(name, "that the plan names under [input] ignore", headers)


def _has_cell(sheet: Sheet, text: str) -> bool:
    return any(column.is_in([text]).any() for column in sheet.columns.values())


def _part(sheet: Sheet, roles: Roles, request: Request, notes: list[Note]) -> Part:
    sheet = widened(sheet, _identifying_headers(sheet, roles, request), notes)
    # The traits of the long form have become columns, and some may be ignored too.
    sheet = _without(sheet, request.input.ignore)
    return Part(with_declared_traits(sheet), roles, request.input)


def _identifying_headers(sheet: Sheet, roles: Roles, request: Request) -> list[str]:
    """Return the headers of the columns that together tell one plot from another."""
    headers: list[str | None] = list(roles.headers.values())
    for header, role in roles.rivals.items():
        if role in ("trial", "site", "year", "plot"):
            headers.append(header)
    headers += [first_of(LEVEL, sheet.columns), first_of(UNIT_ID, sheet.columns)]
    headers += [find(name, sheet.columns) for name in request.used]
    return [header for header in dict.fromkeys(headers) if header]


def _without(sheet: Sheet, names: Sequence[str]) -> Sheet:
    ignored = {find(name, sheet.columns) for name in names}
    kept = {header: cells for header, cells in sheet.columns.items() if header not in ignored}
    return replace(sheet, columns=kept)
