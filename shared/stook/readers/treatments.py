"""Recognising a second factor, such as fungicide, that every genotype is tested under."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from stook._arrays import Bools, Ints
from stook._notes import Note
from stook.readers.column import Column, count_groups, groups
from stook.readers.names import LONG_TRAIT, find, first_of, plain
from stook.readers.plots import TREATMENT, Request
from stook.readers.role_candidates import holds_whole_numbers
from stook.readers.roles import Roles
from stook.readers.sheet import Sheet, in_toml, quoted

_HEADERS = (
    "treatment",
    "trt",
    "intensity",
    "intensitat",
    "intensitaet",
    "stufe",
    "fungicide",
    "fung",
    "management",
    "nitro",
    "nitrogen",
    "irrigation",
)
_FEW_LEVELS = 8
_MOST_BLANK = 0.1
"""The share of the rows that may lack a level, as those of guard plots do."""
_LEAST_REGULAR = 2 / 3
"""The share of a design's cells that have their level's usual number of plots. The rest lost some.

A measurement with few values fills most cells too, but with plots in no regular number.
"""


@dataclass(frozen=True)
class _Factor:
    """A column with a treatment's header, over the rows of all the sheets."""

    headers: Sequence[str | None]
    """In each sheet."""
    cells: Column

    @property
    def header(self) -> str:
        return next(header for header in self.headers if header is not None)


def with_treatment(
    sheets: Sequence[Sheet], roles: Sequence[Roles], request: Request, notes: list[Note]
) -> list[Roles]:
    """Return each sheet's roles, with the treatment if the plan names none and the rows show one.

    The sheets are judged together, since each may hold the trials of one level.
    """
    plan_names = (*request.used, *request.named_traits)
    has_such_column = any(find(TREATMENT, sheet.columns) for sheet in sheets)
    name_is_taken = TREATMENT in plan_names and has_such_column
    if request.columns.treatment is not None or name_is_taken:
        return list(roles)

    crossed = []
    for factor in _factors(sheets, roles, plan_names):
        obstacle = _why_no_treatment(factor.cells, sheets, roles)
        if obstacle is None:
            crossed.append(factor)
        else:
            notes.append(_passed_over([factor], obstacle))
    if not crossed:
        return list(roles)

    columns = [factor.cells for factor in crossed]
    levels = count_groups(columns, len(columns[0]))
    if any(count_groups([column], len(column)) < levels for column in columns):
        notes.append(_passed_over(crossed, "a series has one treatment factor, and these differ"))
        return list(roles)

    # Of columns that match level for level, names come before numbers.
    chosen = min(crossed, key=lambda factor: holds_whole_numbers(factor.cells))
    message = (
        f"Column '{chosen.header}' is taken as the treatment. Each genotype gets a mean under each "
        "of its levels, and their average. For separate analyses, write "
        f"by = [{in_toml(chosen.header)}] in the plan."
    )
    notes.append(Note("info", "role_chosen", message))
    twins = {header for factor in crossed for header in factor.headers if header is not None}
    return [
        _with_header(of_sheet, header, twins)
        for of_sheet, header in zip(roles, chosen.headers, strict=True)
    ]


def left_to_terms(in_terms: Sequence[str], roles: Mapping[str, str]) -> Iterator[Note]:
    """Yield a note for a column that might have been the treatment, had no term named it."""
    for name in in_terms:
        if TREATMENT not in roles and plain(name) in _HEADERS:
            message = (
                f"The plan's terms name column '{name}', so they alone say how it acts. For a mean "
                f"under each of its levels, add [columns] treatment = {in_toml(name)}."
            )
            yield Note("info", "treatment_in_terms", message)


def _with_header(roles: Roles, header: str | None, twins: set[str]) -> Roles:
    if header is None:
        return roles
    rivals = dict.fromkeys(twins - {header}, TREATMENT)
    return Roles({**roles.headers, TREATMENT: header}, {**roles.rivals, **rivals})


def _factors(
    sheets: Sequence[Sheet], roles: Sequence[Roles], plan_names: Sequence[str]
) -> list[_Factor]:
    """Return the free columns that have a treatment's header and few levels."""
    free: list[Mapping[str, str]] = []
    for sheet, of_sheet in zip(sheets, roles, strict=True):
        taken = {*of_sheet.headers.values(), *(find(name, sheet.columns) for name in plan_names)}
        headers = [header for header in sheet.columns if header not in taken]
        free.append({plain(one): one for one in headers if not sheet.declares_trait(one)})

    factors = []
    for name in _HEADERS:
        in_sheets = [by_name.get(name) for by_name in free]
        if not any(in_sheets):
            continue
        cells = _joined(sheets, in_sheets)
        levels = len(np.unique(cells.codes[~cells.blank()]))
        if 1 < levels <= _FEW_LEVELS:
            factors.append(_Factor(in_sheets, cells))
    return factors


def _joined(sheets: Sequence[Sheet], headers: Sequence[str | None]) -> Column:
    """Return the cells under a header in each sheet; empty ones for a sheet that has none."""
    columns = [
        Column.constant("", len(sheet)) if header is None else sheet.columns[header]
        for sheet, header in zip(sheets, headers, strict=True)
    ]
    return Column.joined(columns)


def _why_no_treatment(cells: Column, sheets: Sequence[Sheet], roles: Sequence[Roles]) -> str | None:
    def of_role(role: str) -> Column:
        return _joined(sheets, [of_sheet.headers.get(role) for of_sheet in roles])

    genotype = of_role("genotype")
    has_genotype = ~genotype.blank()
    if cells.blank()[has_genotype].mean() > _MOST_BLANK:
        return "it is empty on many plots"

    rows = has_genotype & ~cells.blank()
    site = of_role("site")
    place = of_role("trial") if site.blank().all() else site
    # In the long form, each trait's rows repeat the design.
    trait = _joined(sheets, [first_of(LONG_TRAIT, sheet.columns) for sheet in sheets])
    keys = [column.codes[rows] for column in (place, of_role("year"), trait)]
    site_year, _ = groups(keys, int(rows.sum()))
    level = cells.codes[rows]

    is_mixed = _has_several_levels(site_year, level)
    if 2 * is_mixed.sum() <= len(is_mixed):
        return "its levels do not occur together in most site-years"
    kept = is_mixed[site_year]
    if _regular_share(site_year[kept], genotype.codes[rows][kept], level[kept]) < _LEAST_REGULAR:
        return "its levels are not crossed with the genotypes by design"
    return None


def _has_several_levels(site_year: Ints, level: Ints) -> Bools:
    _, first = groups([site_year, level], len(level))
    return np.bincount(site_year[first]) > 1


def _regular_share(site_year: Ints, genotype: Ints, level: Ints) -> float:
    """Return the share of all genotype × level cells that have the usual number of plots.

    That is the commonest number, other than none, for the level in its site-year.
    """
    size = len(level)
    cell, first_of_cell = groups([site_year, level, genotype], size)
    plots = np.bincount(cell)
    field, first_of_field = groups([site_year, level], size)
    alike, first_alike = groups([field[first_of_cell], plots], len(plots))
    regular_cells = np.zeros(len(first_of_field), np.int64)
    np.maximum.at(regular_cells, field[first_of_cell][first_alike], np.bincount(alike))

    _, first_of_entry = groups([site_year, genotype], size)
    genotypes = np.bincount(site_year[first_of_entry])
    return float(regular_cells.sum() / genotypes[site_year[first_of_field]].sum())


def _passed_over(factors: Sequence[_Factor], cause: str) -> Note:
    headers = [factor.header for factor in factors]
    message = (
        f"Column {quoted(headers)} is not taken as the treatment, as {cause}. "
        f"If it is one, write [columns] treatment = {in_toml(headers[0])}."
    )
    return Note("info", "role_passed_over", message)
