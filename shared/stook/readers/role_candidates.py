"""The columns that could have each role, by their headers, and those that their cells rule out."""

from collections.abc import Sequence
from dataclasses import dataclass

from stook._notes import Note
from stook.readers.column import Column
from stook.readers.labels import ANY_ENTRY_TYPE
from stook.readers.names import (
    LAST_RESORT,
    LONG_TRAIT,
    LONG_VALUE,
    SUB_BLOCKS,
    Claim,
    claim,
    find,
    first_of,
    folded,
    plain,
)
from stook.readers.numbers import MISSING
from stook.readers.plots import Request
from stook.readers.sheet import Sheet

PLANNED = -2
DECLARED = -1
"""The tiers of a role that the plan gives and that the file itself gives. Both beat any header."""
_GPS_POSITION = r"|-?\d+[.,]\d{3,}\s*[;, ]\s*-?\d+[.,]\d{3,}.*"


@dataclass(frozen=True)
class Candidate:
    """A column that could have a role."""

    header: str
    tier: int
    """The lower, the surer."""


Candidates = dict[str, list[Candidate]]
"""The candidates for each role, the surest first."""


def find_candidates(sheet: Sheet, request: Request) -> Candidates:
    """Return what the plan, the file's own description and the headers say."""
    candidates: Candidates = {}
    taken = {find(trait, sheet.columns) for trait in request.named_traits}
    for role, name in request.columns.by_role().items():
        if header := find(name, sheet.columns):
            candidates[role] = [Candidate(header, PLANNED)]
            taken.add(header)
    declared = {header: Claim(role, DECLARED) for role, header in sheet.declared.items()}
    for header in sheet.columns:
        claimed = declared.get(header) or claim(header)
        if claimed and header not in taken and not sheet.declares_trait(header):
            candidates.setdefault(claimed.role, []).append(Candidate(header, claimed.tier))
    for of_role in candidates.values():
        of_role.sort(key=lambda candidate: candidate.tier)
    return candidates


@dataclass(frozen=True)
class _Objection:
    """Why a column cannot have the role that its header suggests."""

    cause: str | None
    """For the note, if one is called for."""
    is_unrelated: bool = False
    """Whether the column holds something else altogether, and so is no rival for the role."""


def screen(
    sheet: Sheet, candidates: Candidates, notes: list[Note]
) -> tuple[Candidates, dict[str, str]]:
    """Return the candidates whose cells suit their role, and the role claimed by each header.

    A column that proves to hold something else altogether is in neither.
    """
    usable: Candidates = {}
    claimed_roles: dict[str, str] = {}
    for role, of_role in candidates.items():
        for candidate in of_role:
            objection = _objection(sheet, role, candidate)
            if objection is None or not objection.is_unrelated:
                claimed_roles[candidate.header] = role
            if objection is None:
                usable.setdefault(role, []).append(candidate)
            elif objection.cause:
                message = (
                    f"{sheet.name}: column '{candidate.header}' {objection.cause}, "
                    f"and is not taken as the {role}."
                )
                notes.append(Note("info", "role_passed_over", message))
    return usable, claimed_roles


def _objection(sheet: Sheet, role: str, candidate: Candidate) -> _Objection | None:
    header = candidate.header
    column = sheet.columns[header]
    is_planned = candidate.tier == PLANNED
    if is_planned and role == "genotype":
        return None
    has_few_values = len(column.values) < 10
    if has_few_values and column.matches(MISSING).all():
        # A site called NA is a site; it is an empty column that says nothing.
        if role == "site" and column.matches("na").all():
            return None
        return _Objection("is empty")
    if is_planned:
        return None
    if role == "site" and _holds_gps_positions(sheet, header):
        return _Objection("holds positions from a GPS", is_unrelated=True)
    if role == "entry_type":
        if not has_few_values and column.matches(rf"{MISSING}|[\d.,]+").all():
            # Percent weed control, say: a measurement.
            return _Objection(cause=None, is_unrelated=True)
        if plain(header) != "entrytype" and not column.matches(ANY_ENTRY_TYPE).any():
            return _Objection("marks no control")
    never_recurs = len(column.values) == len(column)
    if candidate.tier >= LAST_RESORT and never_recurs and holds_whole_numbers(column):
        return _Objection("numbers the rows")
    return None


def _holds_gps_positions(sheet: Sheet, header: str) -> bool:
    if sheet.columns[header].matches(_GPS_POSITION).all():
        return True
    # Field Book writes `location` just after its own `timestamp` and `person`.
    headers = list(sheet.columns)
    before = [folded(other) for other in headers[: headers.index(header)][-2:]]
    is_long = bool(first_of(LONG_TRAIT, headers) and first_of(LONG_VALUE, headers))
    return is_long and plain(header) == "location" and before == ["timestamp", "person"]


def holds_whole_numbers(column: Column) -> bool:
    """Return whether every cell is a whole number or missing."""
    return bool(column.matches(rf"{MISSING}|\d+(\.0+)?").all())


def reassign_to_free_roles(candidates: Candidates) -> None:
    """Give a free role to a column that would lose its usual one to another column.

    Blocks that hold sub-blocks are replicates, and ranges beside columns are rows.
    """
    blocks = candidates.get("block", [])
    sub_blocks = [block for block in blocks if plain(block.header).startswith(tuple(SUB_BLOCKS))]
    whole_blocks = _except(blocks, sub_blocks)
    if "rep" not in candidates and sub_blocks and whole_blocks and blocks[0].tier != PLANNED:
        candidates["rep"] = whole_blocks
        candidates["block"] = sub_blocks

    columns = candidates.get("column", [])
    ranges = [
        one for one in columns if plain(one.header).startswith("range") and one.tier != PLANNED
    ]
    other_columns = _except(columns, ranges)
    if "row" not in candidates and ranges and other_columns:
        candidates["row"] = ranges
        candidates["column"] = other_columns


def _except(candidates: Sequence[Candidate], removed: Sequence[Candidate]) -> list[Candidate]:
    return [candidate for candidate in candidates if candidate not in removed]
