"""Which column has which role."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from stook._errors import InputError
from stook._notes import Note
from stook.readers.column import Column, count_groups, determines
from stook.readers.marks import marking_columns
from stook.readers.names import (
    LAST_RESORT,
    claim,
    find,
    role_of,
)
from stook.readers.numbers import MISSING
from stook.readers.plots import Request
from stook.readers.role_candidates import (
    DECLARED,
    PLANNED,
    Candidate,
    find_candidates,
    holds_whole_numbers,
    reassign_to_free_roles,
    screen,
)
from stook.readers.sheet import Sheet, in_toml, quoted

_ENTRY_TIER = 2
"""From this tier on, a genotype's header is one like `entry`, which often holds numbers."""
_EFFECT_OF_ROLE = {
    "exclude": "the plots that it marks are left out",
    "entry_type": "its checks are the controls",
}


@dataclass(frozen=True)
class Roles:
    """The outcome for one sheet."""

    headers: Mapping[str, str]
    """The header of each role."""
    rivals: Mapping[str, str]
    """For each header that claimed a role and did not get it, that role."""


def assign_roles(sheet: Sheet, request: Request, notes: list[Note]) -> Roles:
    """Return each role's column. Refuse two that claim a role, if neither is clearly the better."""
    candidates, claimed_roles = screen(sheet, find_candidates(sheet, request), notes)
    reassign_to_free_roles(candidates)
    if "genotype" not in candidates:
        raise _no_genotype_error(sheet, request)
    headers: dict[str, str] = {}
    # Blocks come last, as they are compared within the trials and replicates.
    for role in sorted(candidates, key=lambda role: role == "block"):
        headers[role] = _choose(sheet, role, candidates[role], headers)
        _note_choice(sheet, role, headers[role], candidates[role], notes)
    headers |= _roles_by_cells(sheet, request, headers, notes)
    rivals = {
        header: role for header, role in claimed_roles.items() if header not in headers.values()
    }
    return Roles(headers, rivals)


def _choose(
    sheet: Sheet, role: str, candidates: Sequence[Candidate], settled: Mapping[str, str]
) -> str:
    """Return the header that gets a role. `settled` has the headers of the roles given so far."""
    best = candidates[0]
    if len(candidates) == 1 or best.tier in (PLANNED, DECLARED) or role == "plot":
        return best.header
    contenders = _contenders(sheet, role, candidates)
    within = []
    if role == "block":
        outer_roles = [outer for outer in ("trial", "site", "year", "rep") if outer in settled]
        within = [sheet.columns[settled[outer]] for outer in outer_roles]
    for header in contenders:
        column = sheet.columns[header]
        others = [sheet.columns[other] for other in contenders if other != header]
        if not all(determines([*within, column], other) for other in others):
            continue
        # Of nested trials or blocks the finest is taken. Other roles must match level for level.
        is_same = all(count_groups([other], len(sheet)) == len(column.values) for other in others)
        if is_same or role in ("trial", "block"):
            return header
    if role == "trial":
        # They cross, like a series and its environments; the trials are then told apart by both.
        return contenders[0]
    message = (
        f"{sheet.name}: columns {quoted(contenders)} could each be the {role}, and they differ. "
        f"Say which in the plan, such as [columns] {role} = {in_toml(contenders[0])}."
    )
    facts = {"role": role, "column": contenders[0], "candidates": json.dumps(contenders)}
    raise InputError(message, "AMBIGUOUS_COLUMN", file=sheet.name, **facts)


def _contenders(sheet: Sheet, role: str, candidates: Sequence[Candidate]) -> list[str]:
    """Return the headers that their tiers alone cannot decide between, names before numbers."""

    def is_numbers(header: str) -> bool:
        return holds_whole_numbers(sheet.columns[header])

    if role == "block":
        return [candidate.header for candidate in candidates]
    best = candidates[0]
    contenders = [candidate.header for candidate in candidates if candidate.tier == best.tier]
    if role == "genotype" and best.tier >= _ENTRY_TIER and is_numbers(best.header):
        # Entry numbers often start again in each trial, so they must not beat names unasked.
        weaker = [candidate.header for candidate in candidates if candidate.tier > best.tier]
        names = [header for header in weaker if not is_numbers(header)]
        contenders += names[:1]
    if role in ("genotype", "trial", "site"):
        contenders.sort(key=is_numbers)
    return contenders


def _note_choice(
    sheet: Sheet, role: str, chosen: str, candidates: Sequence[Candidate], notes: list[Note]
) -> None:
    """Say which column got a role, if it was a last resort or another could have had it."""
    tier = next(candidate.tier for candidate in candidates if candidate.header == chosen)
    headers = [candidate.header for candidate in candidates]
    others = [header for header in headers if header != chosen and not header.endswith("DbId")]
    was_contested = bool(others) and role != "plot"
    if tier == PLANNED or not (was_contested or tier >= LAST_RESORT):
        return
    rather = f", rather than {quoted(others)}" if others else ""
    message = (
        f"{sheet.name}: column '{chosen}' is taken as the {role}{rather}. "
        f"[columns] {role} can change that."
    )
    notes.append(Note("info", "role_chosen", message))


def _roles_by_cells(
    sheet: Sheet, request: Request, headers: Mapping[str, str], notes: list[Note]
) -> dict[str, str]:
    """Return the header of each role that no header claimed, but that a column's cells show."""
    asked_for = {find(name, sheet.columns) for name in (*request.named_traits, *request.used)}
    taken = {*headers.values(), *asked_for, *(sheet.measured or ())}
    free = [header for header in sheet.columns if header not in taken]
    added: dict[str, str] = {}
    for role, header in marking_columns(sheet, free, sheet.columns[headers["genotype"]]):
        holder = headers.get(role) or added.get(role)
        if holder is None:
            added[role] = header
            message = (
                f"{sheet.name}: column '{header}' is taken as the {role}, by its cells: "
                f"{_EFFECT_OF_ROLE[role]}. "
                f"To do without it, write [input] ignore = [{in_toml(header)}]."
            )
            notes.append(Note("info", "role_chosen", message))
        elif role == "exclude":
            message = (
                f"{sheet.name}: column '{header}' seems to mark plots to leave out, "
                f"but only '{holder}' is used for that, so they count in the list. "
                "Mark them all in one column."
            )
            notes.append(Note("warning", "marks_not_used", message))
    return added


def _no_genotype_error(sheet: Sheet, request: Request) -> InputError:
    for trait in request.named_traits:
        if find(trait, sheet.columns) and role_of(trait) == "genotype":
            message = f"'{trait}' is the column of genotypes, and cannot be a trait."
            return InputError(message, "BAD_PLAN", key="traits")
    likely = _likely_genotype(sheet)
    ruled_out = [header for header in sheet.columns if role_of(header) == "genotype"]
    if ruled_out:
        message = (
            f"{sheet.name}: column {quoted(ruled_out)} does not name genotypes: "
            "it is empty, or numbers the rows. Name their column in the plan, "
            f"such as [columns] genotype = {in_toml(likely or ruled_out[0])}."
        )
        return InputError(message, "NO_GENOTYPE_COLUMN", file=sheet.name)
    headers = quoted(sheet.columns, 20) or "its columns"
    message = (
        f"{sheet.name}: no column is recognised as the genotype among {headers}. "
        f"Name it in the plan, such as [columns] genotype = {in_toml(likely or 'HEADER')}."
    )
    if len(sheet.columns) < 2 or likely is None:
        message += " If those are not the headers, set [input] header_line or separator."
    return InputError(message, "NO_GENOTYPE_COLUMN", file=sheet.name)


def _likely_genotype(sheet: Sheet) -> str | None:
    """Return the free column with the most labels that recur. Words come before whole numbers."""

    def likeness(header: str) -> tuple[bool, bool, int]:
        column = sheet.columns[header]
        labels_recur = 2 < len(column.values) <= 2 * len(column) / 3
        return labels_recur, not holds_whole_numbers(column), len(column.values)

    free = [header for header in sheet.columns if not claim(header)]
    possible = [header for header in free if _could_name_genotypes(sheet.columns[header])]
    return max(possible, key=likeness, default=None)


def _could_name_genotypes(column: Column) -> bool:
    has_words = not column.matches(rf"{MISSING}|[-+]?[\d.,]+").all()
    if has_words:
        return True
    # Entry numbers are whole, and each is on about as many plots as the next.
    plots = np.bincount(column.codes)
    return holds_whole_numbers(column) and len(plots) > 2 and 2 <= plots.max() <= 2 * plots.min()
