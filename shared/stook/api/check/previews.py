"""The first rows of each sheet, with the role of each column: also of a file that is refused."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from stook._errors import InputError
from stook.analyses.expand import Source
from stook.analyses.plan import Plan, term_columns
from stook.analyses.traits.derived import Formulas
from stook.readers.formats import open_sheets
from stook.readers.names import find
from stook.readers.part import Part, make_parts
from stook.readers.plots import Request
from stook.readers.sheet import Sheet, shortened
from stook.readers.traits import default_traits
from stook.readers.variables import find_variables

FIRST_ROWS = 5
MOST_SHEETS = 20


@dataclass(frozen=True)
class ColumnPreview:
    """A column as it stands in its file."""

    header: str
    role: str | None
    trait: str | None
    """What the results would call it, if it were analysed."""
    is_used: bool
    """Whether a term or a formula of the plan names it."""
    cells: Sequence[str]


@dataclass(frozen=True)
class SheetPreview:
    """One file, or one sheet of a workbook."""

    name: str
    form: str
    """How it was read, in words."""
    rows: int
    columns: Sequence[ColumnPreview]


@dataclass(frozen=True)
class Previews:
    """As much as could be learnt of the files."""

    sheets: Sequence[SheetPreview] = ()
    """The first `MOST_SHEETS`."""
    sheet_count: int = 0
    measurements: Sequence[str] = ()
    """The traits that a plan without `traits` would get."""


def previews(sources: Sequence[Source], plan: Plan) -> Previews:
    """Go through the readers' steps until one refuses the files. The check itself says why."""
    used = (*term_columns(plan), *plan.by)
    request = Request(plan.columns, plan.input, plan.traits, used, mentioned=tuple(plan.trait))
    sheets: list[Sheet] = []
    parts: list[Part] = []
    measurements: list[str] = []
    in_formulas: list[str] = []
    with suppress(InputError):
        sheets, _ = open_sheets(sources, request, [])
        parts = make_parts(sheets, request, [])
        unused = [each for each in find_variables(parts) if each.name not in used]
        traits = default_traits(parts, unused, [], has_others=True)
        measurements = [trait.name for trait in traits]
        formulas = Formulas.of(plan.trait)
        in_formulas = formulas.columns(list(formulas.by_trait))

    role_headers = {part.sheet.name: part.roles.headers for part in parts}
    trait_names = _trait_names(parts)
    shown = []
    for sheet in sheets[:MOST_SHEETS]:
        headers = role_headers.get(sheet.name) or _planned_headers(sheet, plan)
        names = trait_names.get(sheet.name, {})
        shown.append(_preview(sheet, headers, names, [*used, *in_formulas]))
    return Previews(shown, len(sheets), measurements)


def _trait_names(parts: Sequence[Part]) -> dict[str, dict[str, str]]:
    """Return the name of each column without a role, by its sheet and its header."""
    names: dict[str, dict[str, str]] = {part.sheet.name: {} for part in parts}
    for variable in find_variables(parts):
        for index, header in variable.headers.items():
            names[parts[index].sheet.name][header] = variable.name
    return names


def _planned_headers(sheet: Sheet, plan: Plan) -> dict[str, str]:
    found = {role: find(name, sheet.columns) for role, name in plan.columns.by_role().items()}
    return {role: header for role, header in found.items() if header is not None}


def _preview(
    sheet: Sheet,
    role_headers: Mapping[str, str],
    trait_names: Mapping[str, str],
    used: Sequence[str],
) -> SheetPreview:
    roles = {header: role for role, header in role_headers.items()}
    used_headers = {find(name, sheet.columns) for name in used}
    rows = np.arange(min(FIRST_ROWS, len(sheet)))
    columns = []
    for header, column in sheet.columns.items():
        preview = ColumnPreview(
            header=header,
            role=roles.get(header),
            trait=trait_names.get(header),
            is_used=header in used_headers,
            cells=[shortened(cell) for cell in column.at(rows)],
        )
        columns.append(preview)
    return SheetPreview(sheet.name, sheet.form, len(sheet), columns)
