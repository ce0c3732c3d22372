"""A header of two rows: `Height` over `Plant` and `Ear` gives `Height Plant` and `Height Ear`."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from stook._notes import Note
from stook.readers.header import NUMBER, Row, is_number, planned_roles
from stook.readers.names import claim, folded, role_of
from stook.readers.numbers import MISSING_NUMBER, UNIT_CELL
from stook.readers.plots import Request
from stook.readers.sheet import quoted

_FRACTION = re.compile(r"[-+]?\d*[.,]\d*[1-9]\d*")
_YEAR = re.compile(r"(19|20)\d\d")
_MISSING = re.compile(f"(?i){MISSING_NUMBER}")
_TITLE = re.compile(r".*:.*|(\S+\s+){3,}\S+|.*\s(19|20)\d\d\b.*")
"""A cell with a colon, four words, or a year after a word."""


@dataclass(frozen=True)
class Span:
    """A cell of a workbook that is merged over others. Rows and columns count from 0."""

    top: int
    bottom: int
    left: int
    right: int


@dataclass(frozen=True)
class Header:
    """The name of each column, and the one or two rows that the names come from."""

    names: list[str]
    first: Row
    last: Row

    def lines(self) -> str:
        """Return "4" or "4 and 5"."""
        if self.first.line == self.last.line:
            return str(self.first.line)
        return f"{self.first.line} and {self.last.line}"


@dataclass(frozen=True)
class _Stack:
    """One column's cells in the two rows, and the first cells below them."""

    upper: str
    lower: str
    group: str
    """`upper`, or else the cell to its left that reaches over this column."""
    below: list[str]

    def joined(self) -> str:
        if folded(self.group) == folded(self.lower):
            return self.group
        return f"{self.group} {self.lower}".strip()

    def holds_numbers(self) -> bool:
        numbers = sum(is_number(cell) for cell in self.below)
        return 2 * numbers > len(self.below)

    def holds_fractions(self) -> bool:
        return any(_FRACTION.fullmatch(cell[:40]) for cell in self.below)


def whole_header(
    name: str,
    rows: Sequence[Row],
    detected: Row,
    request: Request,
    notes: list[Note],
    spans: Sequence[Span] = (),
) -> Header:
    """Return the header that was `detected`, joined to a neighbouring row that is part of it."""
    index = rows.index(detected)
    planned = _planned_names(request)
    header = None
    if index + 1 < len(rows):
        stacks = _stacks(rows, index, spans)
        if _continues_below(stacks, request):
            names = [_name_from_upper(stack, stacks, planned) for stack in stacks]
            header = Header(names, detected, rows[index + 1])
    if header is None and index > 0 and request.input.header_line is None:
        stacks = _stacks(rows, index - 1, spans)
        if _has_groups_above(stacks):
            names = [_name_from_lower(stack, stacks, planned) for stack in stacks]
            header = Header(names, rows[index - 1], detected)
    if header is None:
        return Header(detected.cells, detected, detected)
    written = {cell.strip() for cell in detected.cells}
    changed = [new for new in header.names if new and new not in written]
    gives = f", which gives {quoted(changed)}" if changed else ""
    message = f"{name}: the header is read from lines {header.lines()}{gives}."
    notes.append(Note("info", "header_of_two_rows", message, line=header.first.line))
    return header


def _planned_names(request: Request) -> set[str]:
    names = [*request.named_traits, *request.used, *request.input.ignore]
    names += [header for header in request.columns.by_role().values() if header]
    return set(map(folded, names))


def _cell(row: Row, column: int) -> str:
    return row.cells[column].strip() if column < len(row.cells) else ""


def _shares_group(stack: _Stack, stacks: Sequence[_Stack]) -> bool:
    return bool(stack.group) and sum(other.group == stack.group for other in stacks) > 1


def _stacks(rows: Sequence[Row], index: int, spans: Sequence[Span]) -> list[_Stack]:
    """Return the columns of row `index` and the next.

    Merged cells say how far a group reaches. Without any, it covers the empty cells to its right.
    """
    upper_row = rows[index]
    lower_row = rows[index + 1]
    merged = [span for span in spans if span.top == upper_row.line - 1 and span.right > span.left]
    stacks: list[_Stack] = []
    for column in range(max(len(upper_row.cells), len(lower_row.cells))):
        upper = _cell(upper_row, column)
        lower = _cell(lower_row, column)
        group = upper
        if not upper and lower and stacks and _reaches_over(stacks[-1], column, merged):
            group = stacks[-1].group
        cells = (_cell(row, column) for row in rows[index + 2 :])
        below = [cell for cell in cells if not _is_missing(cell)]
        stacks.append(_Stack(upper, lower, group, below))
    return stacks


def _reaches_over(left: _Stack, column: int, merged: Sequence[Span]) -> bool:
    """Return whether the group of the column to the `left` also covers `column`."""
    if not left.lower:
        return False
    if merged:
        return any(span.left < column <= span.right for span in merged)
    return claim(left.joined()) is None


def _is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(cell[:40]) is not None


def _is_name(cell: str) -> bool:
    """Return whether a cell is words, and no number, unit or mark for "missing"."""
    return not any(pattern.fullmatch(cell[:100]) for pattern in (NUMBER, UNIT_CELL, _MISSING))


def _continues_below(stacks: Sequence[_Stack], request: Request) -> bool:
    """Return whether the row under the header names columns, and is no plot or row of units."""
    planned = planned_roles(request)
    roles = [planned.get(folded(stack.upper)) or role_of(stack.upper) for stack in stacks]
    if not any(roles):
        return False
    measured = []
    for stack, role in zip(stacks, roles, strict=True):
        if _is_missing(stack.lower):
            continue
        if role is not None and _lower_is_label(stack, role):
            return False
        holds_measurements = stack.holds_numbers() if role is None else stack.holds_fractions()
        if holds_measurements:
            measured.append(stack)
    # Under a group, a whole number such as a year can name a column.
    if any(_shares_group(stack, stacks) for stack in measured):
        return not any(_FRACTION.fullmatch(stack.lower[:40]) for stack in measured)
    if any(is_number(stack.lower) for stack in measured):
        return False
    return any(_is_name(stack.lower) for stack in measured)


def _lower_is_label(stack: _Stack, role: str) -> bool:
    """Return whether the lower cell of a role's column is a plot's label and not a header."""
    if is_number(stack.lower) or stack.lower in stack.below:
        return True
    return role == "genotype" and not claim(stack.joined()) and role_of(stack.lower) != role


def _has_groups_above(stacks: Sequence[_Stack]) -> bool:
    """Return whether the row over the header groups its columns, and is no title."""
    filled = [stack for stack in stacks if stack.upper]
    if not filled:
        return False
    if not all(_is_name(stack.upper) or _YEAR.fullmatch(stack.upper) for stack in filled):
        return False
    named = [stack for stack in stacks if stack.lower]
    parts_namesakes = len({stack.joined() for stack in named}) > len(
        {stack.lower for stack in named}
    )
    if parts_namesakes:
        return True
    if any(_TITLE.fullmatch(stack.upper[:100]) for stack in filled if stack.lower):
        return False
    # A title starts over the labels, or beside the table.
    if any(claim(stack.lower) and not claim(stack.joined()) for stack in filled):
        return False
    if any(not stack.below and not stack.lower for stack in filled):
        return False
    return len(filled) > 1 or not filled[0].lower or _shares_group(filled[0], stacks)


def _name_from_upper(stack: _Stack, stacks: Sequence[_Stack], planned: set[str]) -> str:
    """Return a column's name, where the upper row has the roles."""
    if _is_missing(stack.lower):
        return stack.upper
    if not _shares_group(stack, stacks) and stack.upper:
        is_translation = claim(stack.upper) and role_of(stack.upper) == role_of(stack.lower)
        if folded(stack.upper) in planned or not _is_name(stack.lower) or is_translation:
            return stack.upper
    # `Row` under `Position` is the row, but `Plot` under `Yield` is a weight.
    role = role_of(stack.lower)
    if role and not claim(stack.joined()) and not stack.holds_fractions():
        rivals = [other for other in stacks if role in (role_of(other.upper), role_of(other.lower))]
        if len(rivals) == 1:
            return stack.lower
    return stack.joined()


def _name_from_lower(stack: _Stack, stacks: Sequence[_Stack], planned: set[str]) -> str:
    """Return a column's name, where the lower row has the roles."""
    counts = Counter(other.lower for other in stacks)
    if stack.lower and counts[stack.lower] == 1:
        is_label = claim(stack.lower) and not stack.holds_fractions()
        if is_label or folded(stack.lower) in planned:
            return stack.lower
    return stack.joined()
